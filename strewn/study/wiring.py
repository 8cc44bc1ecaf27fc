"""How a study's inputs, model, formulas, limits and analyses fit together."""

import re
from collections.abc import Mapping, Sequence

from strewn.study.schema import MAX_OUTPUTS, Tables
from strewn.study.tables.lookalikes import lookalike
from strewn.tasks.errors import StudyError, name_problem, suggestion
from strewn.tasks.estimators.base import Output
from strewn.tasks.estimators.variables import Limit, Variable
from strewn.tasks.models.base import NoModel
from strewn.tasks.models.experiment import Experiment
from strewn.tasks.models.formula import CONSTANTS, Formula
from strewn.tasks.registry import ESTIMATORS, variable_named


def check_inputs(tables: Tables, experiment: Experiment) -> None:
    signature = experiment.model.signature
    used = {name for formula in experiment.formulas.values() for name in formula.names}
    absent = [
        name for name in (*signature.required, *signature.optional) if name not in tables.inputs
    ]
    if not isinstance(experiment.model, NoModel):
        # A misspelt optional input would otherwise leave the model on its default, unnoticed.
        for name in tables.inputs:
            if not signature.accepts(name) and name not in used:
                hint = suggestion(name, absent)
                raise StudyError(f"inputs.{name}: neither the model nor a formula takes it{hint}")
    elif not tables.outputs:
        raise StudyError("there is nothing to compute: give a [model], or formulas in [outputs]")
    wanted = [*absent, *used - {*tables.inputs, *CONSTANTS, *tables.outputs}]
    for title in tables.cases.unused if tables.cases else ():
        if (meant := lookalike(title, [*wanted, *tables.inputs])) in wanted:
            raise StudyError(
                f'cases: column "{title}" looks like {meant}, which is not in [inputs]; add it '
                "there, or list the column in cases.ignore"
            )
    if missing := [name for name in signature.required if name in absent]:
        raise StudyError(f"inputs: missing {', '.join(missing)}, which the model needs")


def check_outputs(
    tables: Tables, experiment: Experiment, returned: Sequence[str] | None
) -> tuple[str, ...]:
    """All the outputs' names. With `returned` None, check what can be before the model has run."""
    known = list(experiment.sampler.names)
    for name in returned or ():
        if problem := name_problem(name):
            raise StudyError(f"model: its output {problem}")
        if name in known:
            raise StudyError(f'model: its output "{name}" has the name of an input; rename one')
        known.append(name)
    for name, formula in experiment.formulas.items():
        if name in known:
            raise StudyError(f"outputs.{name}: an input or a model output has that name already")
        for used in (used for used in formula.names if used not in known):
            if used in experiment.formulas:
                raise StudyError(f'outputs.{name}: uses "{used}" before it is defined')
            if used not in CONSTANTS and returned is not None:
                raise StudyError(f'outputs.{name}: unknown name "{used}"{suggestion(used, known)}')
        known.append(name)
    outputs = tuple(known[len(experiment.sampler.names) :])
    if len(outputs) > MAX_OUTPUTS:
        raise StudyError(f"the study has {len(outputs):,} outputs; the limit is {MAX_OUTPUTS:,}")
    _check_limits(tables)
    if returned is not None:
        check_analyses(tables, outputs)
    return outputs


def _check_limits(tables: Tables) -> None:
    for name, limit in tables.limits.items():
        if name in tables.inputs:
            raise StudyError(f"limits.{name}: that is an input, and limits apply to outputs")
        # A periodic variable's range may run on through the point where it wraps.
        ordered = limit.min is None or limit.max is None or limit.min <= limit.max
        if not ordered and not variable_named(name).period:
            raise StudyError(f"limits.{name}: min ({limit.min:g}) is above max ({limit.max:g})")


def check_analyses(tables: Tables, outputs: Sequence[str]) -> None:
    for name in tables.limits:
        if name not in outputs:
            raise StudyError(f"limits.{name}: there is no such output{suggestion(name, outputs)}")
    for name in tables.design.standard_error:
        if name not in outputs:
            hint = suggestion(name, outputs)
            raise StudyError(f"design.standard_error.{name}: there is no such output{hint}")
    for key, names in _required(tables).items():
        if not set(names) <= set(outputs):
            raise StudyError(f"analysis.{key}: needs outputs named {' and '.join(names)}")


def _required(tables: Tables) -> dict[str, tuple[str, ...]]:
    """The outputs that each of the study's analyses needs."""
    needs = (pair for estimator in ESTIMATORS for pair in estimator.requires.items())
    return {key: names for key, names in needs if getattr(tables.analysis, key)}


def named_outputs(tables: Tables, formulas: Mapping[str, Formula]) -> frozenset[str]:
    """The names that the study uses and its formulas do not define."""
    names = {name for formula in formulas.values() for name in formula.names} - {*CONSTANTS}
    names = names.union(tables.limits, tables.design.standard_error, *_required(tables).values())
    return frozenset(names - {*formulas})


def described_outputs(
    tables: Tables, random_names: Sequence[str], outputs: Sequence[str]
) -> dict[str, Output]:
    """A formula says which inputs it depends on. A model may use them all."""
    known = {name: Output(Variable(name), frozenset([i])) for i, name in enumerate(random_names)}
    for name in outputs:
        inputs, tested = frozenset(range(len(random_names))), False
        if (text := tables.outputs.get(name)) is not None:
            used = [known[each] for each in Formula(text).names if each in known]
            inputs = frozenset(column for each in used for column in each.inputs)
            tested = bool(re.search(r"[<>=]", text)) or any(each.tested for each in used)
        limit = tables.limits.get(name)
        known[name] = Output(
            variable_named(name),
            inputs,
            tested and bool(inputs),
            bool(tables.model.builtin) and text is None,
            Limit(limit.min, limit.max, limit.reliability) if limit else None,
            tables.design.standard_error.get(name),
        )
    return {name: known[name] for name in outputs}
