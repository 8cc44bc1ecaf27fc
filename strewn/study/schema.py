"""A study's tables as frozen data. Validating them runs and imports nothing of the user's."""

import os
import unicodedata
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from strewn.study.fields import Listed, Name, Number, Table, Whole, choice, number, shown
from strewn.study.inputs import InputEntry, input_entry
from strewn.study.tables.text import known_encoding
from strewn.tasks.arrays import Json
from strewn.tasks.designs.correlated import CORRELATION_METHODS
from strewn.tasks.designs.latin_hypercube import PLACEMENTS
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.correlation import KINDS, NORMS
from strewn.tasks.inputs.marginal import RandomInput
from strewn.tasks.registry import BUILTIN_MODELS, DESIGNS

MAX_INPUTS = 1000
MAX_OUTPUTS = 1000
MAX_CASES = 100_000
MAX_RUNS = 10**12
MAX_REPLICATES = 10**6

Share = Annotated[Number, Field(ge=0, le=1)]
Wind = tuple[tuple[Number, Number, Number], ...]
Areas = dict[str, tuple[tuple[tuple[tuple[float, float], ...], ...], ...]]
_Chance = Annotated[Number, Field(gt=0, lt=1)]
Encoding = Annotated[str, AfterValidator(known_encoding)]


_MODEL_KEYS = {
    "vectorized": ("python",),
    "templates": ("command",),
    "files": ("command", "python"),
    "output": ("command",),
}


def _one_of(options: Any, what: str) -> BeforeValidator:
    return BeforeValidator(lambda value: choice(value, options, what))


def _builtin(value: Any, info: ValidationInfo) -> Any:
    return value if info.context else choice(value, BUILTIN_MODELS, "model")


def _written(entry: InputEntry) -> Any:
    return entry.to_json() if isinstance(entry, RandomInput) else entry


def _file_or(contents: Any) -> BeforeValidator:
    """A file's name, or what reading the file gives, which is how a store keeps it."""

    def check(value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return os.fspath(value)
        try:
            return TypeAdapter(contents).validate_python(value)
        except ValidationError:
            raise StudyError(f"must be a file's name in quotes, not {shown(value)}") from None

    return BeforeValidator(check)


class ModelTable(Table):
    builtin: Annotated[str, BeforeValidator(_builtin)] | None = None
    python: str | None = None
    vectorized: StrictBool = False
    command: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    templates: dict[str, str] = {}
    files: tuple[str, ...] = ()
    output: str | None = None
    wind: Annotated[str | Wind, _file_or(Wind)] | None = None
    encoding: Encoding | None = None  # of the wind's file
    wind_doubts: tuple[str, ...] | None = None  # about that file, kept for the summary
    timeout: Annotated[Number, Field(gt=0)] | None = None
    max_failed: Share = 0.5

    @property
    def label(self) -> str:
        return self.python or self.builtin or " ".join(self.command or ["formulas"])

    @model_validator(mode="after")
    def _one_model(self, info: ValidationInfo) -> Self:
        kinds = [key for key in ("builtin", "python", "command") if getattr(self, key) is not None]
        if len(kinds) > 1:
            raise StudyError(f'give one model, not both "{kinds[0]}" and "{kinds[1]}"')
        for key, takers in _MODEL_KEYS.items():
            if getattr(self, key) and not set(takers) & set(kinds):
                listed = " or ".join(f'"{kind}"' for kind in takers)
                raise StudyError(f'"{key}" applies only to a {listed} model')
        for key in () if info.context else self.model_fields_set:
            users = [name for name, model in BUILTIN_MODELS.items() if key in model.keys]
            if users and getattr(self, key) is not None and self.builtin not in users:
                raise StudyError(f'"{key}" applies only to {" or ".join(users)}')
        if self.encoding and not isinstance(self.wind, str):
            raise StudyError('"encoding" goes with a "wind" file')
        if any("\0" in argument for argument in self.command or ()):
            raise StudyError("command: an argument cannot hold a NUL character")
        return self


class DesignTable(Table):
    method: Annotated[str, _one_of(DESIGNS, "method")] = "lhs"
    runs: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] | None = None
    replicates: Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)] = 1
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] = 0
    placement: Annotated[str, _one_of(PLACEMENTS, "placement")] = "random"
    divisions: Annotated[Whole, Field(ge=2, le=MAX_RUNS)] | None = None
    per_stratum: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] | None = None
    stratify: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    levels: Annotated[Whole, Field(ge=2)] | None = None
    level_sigma: Annotated[Number, Field(gt=0, le=10)] | None = None
    alpha: Annotated[Number, Field(ge=1e-4, le=10)] | None = None
    beta: Number | None = None
    kappa: Number | None = None
    standard_error: dict[str, Annotated[Number, Field(gt=0)]] = {}
    max_runs: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] | None = None
    outputs_only: StrictBool = False

    @model_validator(mode="after")
    def _capped(self) -> Self:
        if self.standard_error and not self.max_runs:
            raise StudyError('"standard_error" needs "max_runs", the most runs to spend on it')
        return self


def _pair(item: Any) -> tuple[str, str, float, float]:
    listed = isinstance(item, list | tuple) and len(item) in (3, 4)
    if not listed or not all(isinstance(name, str) for name in item[:2]):
        raise StudyError(f'must be like ["a", "b", 0.5], perhaps with a weight, not {shown(item)}')
    first, second = item[0], item[1]
    value, weight = number(item[2]), number(item[3]) if len(item) == 4 else 1
    if first == second:
        raise StudyError(f"{first} is paired with itself")
    if abs(value) > 1:
        raise StudyError(f"a correlation must be from -1 to 1, not {value:g}")
    if weight <= 0:
        raise StudyError(f"a weight must be above 0, not {weight:g}")
    return first, second, float(value), float(weight)


class CorrelationTable(Table):
    pairs: tuple[Annotated[tuple[str, str, float, float], BeforeValidator(_pair)], ...] = ()
    file: str | None = None
    weights: str | None = None
    encoding: Encoding | None = None
    kind: Annotated[str, _one_of(KINDS, "kind")] = "pearson"
    method: Annotated[str, _one_of(CORRELATION_METHODS, "method")] | None = None
    norm: Annotated[str, _one_of(NORMS, "norm")] | None = None
    tolerance: Share | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.pairs and self.file is not None:
            raise StudyError('give "pairs" or "file", not both')
        if self.weights is not None and self.file is None:
            raise StudyError('"weights" goes with "file"; a pair takes its weight as a fourth item')
        if self.encoding and self.file is None:
            raise StudyError('"encoding" goes with "file"')
        return self


class LimitTable(Table):
    min: Number | None = None
    max: Number | None = None
    reliability: _Chance | None = None

    @model_validator(mode="after")
    def _has_a_bound(self) -> Self:
        if self.min is None and self.max is None:
            raise StudyError('give "min", "max" or both')
        return self


class EllipseSize(Table):
    sigma: Annotated[Number, Field(gt=0, le=100)] | None = None
    probability: _Chance | None = None
    contain: Annotated[Number, Field(gt=0, le=1)] | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise StudyError(f"give exactly one of {', '.join(type(self).model_fields)}")
        return self


class AnalysisTable(Table):
    quantiles: Annotated[tuple[Share, ...], Field(max_length=200), Listed] = (0.01, 0.5, 0.99)
    ellipses: Annotated[tuple[EllipseSize, ...], Field(max_length=50)] = ()
    areas: Annotated[str | Areas, _file_or(Areas)] | None = None
    sensitivity: StrictBool = True


def _as_columns(value: Any) -> Any:
    return value.to_dict("list") if hasattr(value, "to_dict") else value


def _composed(names: tuple[str, ...]) -> tuple[str, ...]:
    """With accents as they are typed, and not as separate characters, which macOS may save."""
    composed = tuple(unicodedata.normalize("NFC", name) for name in names)
    return composed if len(set(composed)) == len(names) else names


class CasesTable(Table):
    file: str | None = None
    encoding: Encoding | None = None
    name: str = "case"  # the column that names them
    ignore: tuple[str, ...] = ()
    # What reading the file gives, which may also be given directly.
    names: Annotated[tuple[str, ...], Listed, AfterValidator(_composed)] | None = None
    columns: Annotated[
        dict[str, Annotated[tuple[Number, ...], Listed]], BeforeValidator(_as_columns)
    ] = {}
    units: dict[str, str] | None = None  # by input; labels, which change no value
    unused: tuple[str, ...] = ()

    @property
    def case_names(self) -> tuple[str, ...]:
        count = len(next(iter(self.columns.values())))
        return self.names or tuple(str(row) for row in range(1, count + 1))

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (not self.columns):
            raise StudyError('give one of "file" and "columns"')
        if self.units and self.file is not None:
            raise StudyError('"units" goes with "columns"; a file gives its units in its header')
        if self.encoding and self.file is None:
            raise StudyError('"encoding" goes with "file"')
        lengths = {*map(len, self.columns.values())}
        lengths |= {len(self.names), len(set(self.names))} if self.names else set()
        if self.columns and (len(lengths) > 1 or not 0 < min(lengths) <= MAX_CASES):
            raise StudyError(f"each column needs one value a case, for 1 to {MAX_CASES:,} cases")
        return self


class OptimizeTable(Table):
    minimize: str
    bounds: Annotated[dict[str, Annotated[tuple[Number, ...], Listed]], Field(min_length=1)]
    check_runs: Annotated[Whole, Field(ge=0, le=MAX_RUNS)] | None = None


class Tables(Table):
    title: str = ""
    model: ModelTable = ModelTable()
    inputs: Annotated[
        dict[Name, Annotated[InputEntry, PlainValidator(input_entry), PlainSerializer(_written)]],
        Field(max_length=MAX_INPUTS),
    ] = {}
    correlation: CorrelationTable | None = None
    outputs: Annotated[dict[Name, str], Field(max_length=MAX_OUTPUTS)] = {}
    limits: dict[str, LimitTable] = {}
    design: DesignTable = DesignTable()
    cases: CasesTable | None = None
    analysis: AnalysisTable = AnalysisTable()
    optimize: OptimizeTable | None = None

    @property
    def random_names(self) -> tuple[str, ...]:
        return tuple(name for name, entry in self.inputs.items() if isinstance(entry, RandomInput))

    def to_json(self) -> Json:
        return self.model_dump(mode="json", exclude_none=True)
