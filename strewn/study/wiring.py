"""Checks that a study's inputs, model, formulas, limits and analyses fit together."""

from collections.abc import Sequence

from strewn.study.columns import lookalike
from strewn.study.schema import MAX_OUTPUTS, Tables
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.experiment import Experiment
from strewn.tasks.formula import CONSTANTS
from strewn.tasks.models.base import NoModel
from strewn.tasks.names import name_problem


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
        # A range of longitudes may run east across 180°.
        ordered = limit.min is None or limit.max is None or limit.min <= limit.max
        if not ordered and name != "longitude":
            raise StudyError(f"limits.{name}: min ({limit.min:g}) is above max ({limit.max:g})")


def check_analyses(tables: Tables, outputs: Sequence[str]) -> None:
    for name in tables.limits:
        if name not in outputs:
            raise StudyError(f"limits.{name}: there is no such output{suggestion(name, outputs)}")
    for name in tables.design.standard_error:
        if name not in outputs:
            hint = suggestion(name, outputs)
            raise StudyError(f"design.standard_error.{name}: there is no such output{hint}")
    for key in ("ellipses", "areas"):
        if getattr(tables.analysis, key) and not {"latitude", "longitude"} <= set(outputs):
            raise StudyError(f"analysis.{key}: needs outputs named latitude and longitude")
