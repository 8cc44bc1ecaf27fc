"""The public `Study`."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from strewn.study.fields import located, validated
from strewn.study.files import with_files_read
from strewn.study.model import LIVE, build_model, find_source, with_data
from strewn.study.sampling import build_sampler
from strewn.study.schema import Tables
from strewn.study.toml_file import read_toml
from strewn.study.wiring import check_inputs, check_outputs
from strewn.tasks.designs.version import DesignRecord
from strewn.tasks.experiment import Experiment
from strewn.tasks.formula import CONSTANTS, Formula
from strewn.tasks.models.base import Model


class Study:
    """Uncertain inputs, a model and a design. The arguments are the tables of a study file.

    `model` may also be any callable, or `{"python": callable, "vectorized": True}`, and an input
    may be a frozen scipy distribution. A callable is captured as it is at this moment. Anything
    wrong raises `StudyError`.

    >>> study = Study(
    ...     model=lambda x: {"y": x**2},
    ...     inputs={"x": {"dist": "normal", "mean": 0, "std": 1}},
    ...     design={"method": "lhs", "runs": 1000},
    ... )
    """

    _tables: Tables
    _experiment: Experiment
    _file: str  # for messages
    _record: DesignRecord | None  # its store's, once it is tied to one

    def __init__(
        self,
        *,
        inputs: Mapping[str, Any] | None = None,
        model: Callable[..., Any] | Mapping[str, Any] | None = None,
        correlation: Mapping[str, Any] | None = None,
        outputs: Mapping[str, str] | None = None,
        limits: Mapping[str, Mapping[str, float]] | None = None,
        design: Mapping[str, Any] | None = None,
        cases: Mapping[str, Any] | None = None,
        analysis: Mapping[str, Any] | None = None,
        optimize: Mapping[str, Any] | None = None,
        title: str = "",
    ) -> None:
        model = {"python": model} if callable(model) else model
        function = model.get("python") if isinstance(model, Mapping) else None
        if model and callable(function):
            model = {**model, "python": LIVE}
        given = {
            "title": title,
            "model": model,
            "inputs": inputs,
            "correlation": correlation,
            "outputs": outputs,
            "limits": limits,
            "design": design,
            "cases": cases,
            "analysis": analysis,
            "optimize": optimize,
        }
        tables = validated(
            Tables, {key: table for key, table in given.items() if table is not None}
        )
        tables = with_files_read(tables, Path.cwd())
        if callable(function):
            from strewn.tasks.models.python.capture import capture

            with located("model"):
                live = capture(function)
            source = with_data(live, tables.model, Path.cwd())
        else:
            source = find_source(tables.model, Path.cwd())
        self._assemble(tables, build_model(tables, source), "")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **design: Any) -> "Study":
        """Read a TOML study. Keywords replace keys of its [design] table, as in `runs=100`."""
        path = Path(path).expanduser()
        with located(path):
            data = read_toml(path)
            if design and isinstance(table := data.get("design", {}), dict):
                data["design"] = table | design
            tables = with_files_read(validated(Tables, data), path.parent.resolve())
            source = find_source(tables.model, path.parent.resolve())
            return cls._of(tables, build_model(tables, source), str(path))

    def with_design(self, **design: Any) -> "Study":
        """A copy with these keys of [design] replaced."""
        return self._changed(design=self._tables.to_json()["design"] | design)

    def _changed(self, **changes: Any) -> "Study":
        """A copy with whole tables replaced. They must name no files."""
        tables = validated(Tables, self._tables.to_json() | changes)
        return self._of(tables, self._experiment.model, self._file, self._record)

    def _as_recorded(self, record: DesignRecord) -> "Study":
        """A copy that draws the points which a store of this study has."""
        if record == self._experiment.sampler.design.record:
            return self
        return self._of(self._tables, self._experiment.model, self._file, record)

    def __repr__(self) -> str:
        tables, runs = self._tables, self._experiment.sampler.total
        return f"<Study {tables.title!r}: {tables.design.method}, {runs:,} runs>"

    @classmethod
    def _of(
        cls, tables: Tables, model: Model, file: str, record: DesignRecord | None = None
    ) -> "Study":
        study = cls.__new__(cls)
        study._assemble(tables, model, file, record)
        return study

    def _assemble(
        self, tables: Tables, model: Model, file: str, record: DesignRecord | None = None
    ) -> None:
        formulas = {}
        for name, text in tables.outputs.items():
            with located(f"outputs.{name}"):
                formulas[name] = Formula(text)
        self._tables, self._file, self._record = tables, file, record
        sampler, named = build_sampler(tables, record), _named_outputs(tables, formulas)
        self._experiment = Experiment(sampler, model, formulas, named - {*sampler.names})
        check_inputs(tables, self._experiment)
        check_outputs(tables, self._experiment, model.outputs)


def _named_outputs(tables: Tables, formulas: Mapping[str, Formula]) -> frozenset[str]:
    """The names that the study uses and its formulas do not define."""
    names = {name for formula in formulas.values() for name in formula.names} - {*CONSTANTS}
    names |= {*tables.limits, *tables.design.standard_error}
    if tables.analysis.ellipses or tables.analysis.areas:
        names |= {"latitude", "longitude"}
    return frozenset(names - {*formulas})
