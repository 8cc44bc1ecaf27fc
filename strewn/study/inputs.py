"""The forms in which a study gives an input."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from strewn.study.fields import choice, located, number, reject_unknown, shown
from strewn.tasks.designs.version import DESIGN_VERSION
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.closed_form import Lognormal, Normal, Triangular, Uniform
from strewn.tasks.inputs.from_scipy import ScipyMarginal, families, parameter_names
from strewn.tasks.inputs.marginal import Marginal, RandomInput

_Numbers = dict[str, float]
InputEntry = RandomInput | float

_SPREADS = ("std", "variance", "cv")


def _needed(parameters: _Numbers, *keys: str) -> list[float]:
    for key in keys:
        if key not in parameters:
            raise StudyError(f'"{key}" is missing')
    return [parameters[key] for key in keys]


def _not_negative(parameters: _Numbers, key: str) -> float:
    if parameters[key] < 0:
        raise StudyError(f"{key} cannot be negative, but is {parameters[key]:g}")
    return parameters[key]


def _mean_and_std(parameters: _Numbers) -> tuple[float, float]:
    (mean,) = _needed(parameters, "mean")
    given = [key for key in _SPREADS if key in parameters]
    if len(given) != 1:
        found = f", not {'both ' * (len(given) == 2)}{' and '.join(given)}" if given else ""
        raise StudyError(f"give one of std, variance or cv{found}")
    spread = _not_negative(parameters, given[0])
    if given == ["cv"] and mean == 0:
        raise StudyError("cv is std / |mean|, which is undefined for a mean of 0; give std")
    return mean, {"std": spread, "variance": math.sqrt(spread), "cv": spread * abs(mean)}[given[0]]


def _normal(parameters: _Numbers) -> Marginal:
    reject_unknown(parameters, ("mean", *_SPREADS))
    return Normal(*_mean_and_std(parameters))


def _lognormal(parameters: _Numbers) -> Marginal:
    reject_unknown(parameters, ("mean", *_SPREADS, "log_mean", "log_std"))
    if any(key.startswith("log_") for key in parameters):
        if not all(key.startswith("log_") for key in parameters):
            raise StudyError("give either mean with its spread, or log_mean and log_std, not a mix")
        log_mean, _ = _needed(parameters, "log_mean", "log_std")
        return Lognormal(log_mean, _not_negative(parameters, "log_std"))
    mean, std = _mean_and_std(parameters)
    if mean <= 0:
        raise StudyError(f"a lognormal's mean must be above 0, not {mean:g}")
    return Lognormal.from_moments(mean, std)


def _ends(parameters: _Numbers) -> tuple[float, float]:
    low, high = _needed(parameters, "min", "max")
    if low >= high:
        raise StudyError(f"min ({low:g}) must be below max ({high:g})")
    return low, high


def _uniform(parameters: _Numbers) -> Marginal:
    reject_unknown(parameters, ("min", "max"))
    return Uniform(*_ends(parameters))


def _triangular(parameters: _Numbers) -> Marginal:
    reject_unknown(parameters, ("min", "mode", "max"))
    (low, high), (mode,) = _ends(parameters), _needed(parameters, "mode")
    if not low <= mode <= high:
        raise StudyError(f"mode ({mode:g}) must lie from min ({low:g}) to max ({high:g})")
    return Triangular(low, mode, high)


_FORMS: dict[str, Callable[[_Numbers], Marginal]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "uniform": _uniform,
    "triangular": _triangular,
}


def input_entry(value: Any) -> InputEntry:
    """An input as a user gave it, with its spelling made regular."""
    if isinstance(value, RandomInput):
        return value
    if hasattr(value, "ppf") or hasattr(value, "icdf"):
        value = _from_frozen(value)
    if not isinstance(value, Mapping):
        if isinstance(value, str | list | tuple):
            raise StudyError(
                f'must be a number or a table such as {{ dist = "normal", mean = 1, std = 0.1 }}, '
                f"not {shown(value)}"
            )
        return number(value)
    if "dist" not in value:
        raise StudyError(f'"dist" is missing: one of {", ".join(_FORMS)} or scipy.NAME')
    kind = value["dist"]
    if isinstance(kind, str) and kind.strip().lower().startswith("scipy."):
        kind = "scipy." + kind.strip().lower().removeprefix("scipy.").removeprefix("stats.")
    else:
        _point_to_scipy(kind)
        kind = choice(kind, [*_FORMS, "scipy.NAME"], "distribution")
    parameters = {}
    for key in value:
        if key != "dist":
            with located(key):
                parameters[key] = _parameter(kind, key, value[key])
    return RandomInput(kind, parameters)


def _point_to_scipy(kind: Any) -> None:
    if not isinstance(kind, str) or (word := kind.strip().lower()) in _FORMS:
        return
    word, known = word.removeprefix("stats."), families()
    if word not in known and difflib.get_close_matches(word, _FORMS, cutoff=0.8):
        return
    close = [word] if word in known else [name for name in known if name.startswith(f"{word}_")]
    if close := close or difflib.get_close_matches(word, known, 1, cutoff=0.8):
        names = " or ".join(f'"scipy.{name}"' for name in close[:3])
        raise StudyError(f"unknown distribution {shown(kind)}; did you mean {names}?")


def _parameter(kind: str, key: str, value: Any) -> float | str:
    """An endless bound, as truncnorm's, is kept as text: JSON has no infinity."""
    shape = kind.startswith("scipy.") and key not in ("loc", "scale")
    if shape and isinstance(value, str | float) and str(value) in ("inf", "-inf"):
        return str(value)
    return float(number(value))


def _from_frozen(frozen: Any) -> dict[str, object]:
    family = getattr(frozen, "dist", None)
    name = getattr(family, "name", None)
    if name is None or type(families().get(name)) is not type(family):
        raise StudyError(
            "a scipy distribution must be one of scipy.stats' named families, frozen with its "
            "parameters, such as scipy.stats.norm(2, 0.4)"
        )
    positional = dict(zip(parameter_names(family), frozen.args, strict=False))
    return {"dist": f"scipy.{name}", **positional, **frozen.kwds}


def distribution(entry: InputEntry, version: int = DESIGN_VERSION) -> Marginal | float:
    if not isinstance(entry, RandomInput):
        return entry
    kind, parameters = entry.dist, {key: float(value) for key, value in entry.parameters.items()}
    if kind.startswith("scipy."):
        found = ScipyMarginal.checked(kind.removeprefix("scipy."), parameters)
        return replace(found, exact_grid=version < 2)
    try:
        made = _FORMS[kind](parameters)
        mean, std = made.mean_and_std()
    except OverflowError:
        mean = std = math.inf
    if not abs(mean) + 10 * std < 1e305:
        raise StudyError("the values would be too large to compute with")
    return made


def mean_of(entry: InputEntry) -> float:
    made = distribution(entry)
    return made.mean_and_std()[0] if isinstance(made, Marginal) else made


def with_mean(entry: InputEntry, mean: float) -> InputEntry:
    """The same input about another mean. Its spread stays as it was given: a std, or a cv."""
    if not isinstance(entry, RandomInput):
        return (
            int(mean)
            if isinstance(entry, int) and mean == int(mean) and abs(mean) < 2**53
            else mean
        )
    if entry.dist in ("normal", "lognormal") and "log_mean" not in entry.parameters:
        return entry.changed(mean=mean)
    made = distribution(entry)
    assert isinstance(made, Marginal)
    before, std = made.mean_and_std()
    if not math.isfinite(before):
        raise StudyError("its distribution has no mean to set")
    if entry.dist == "lognormal":
        return RandomInput("lognormal", {"mean": mean, "std": std})
    places = ["loc"] if entry.dist.startswith("scipy.") else entry.parameters
    moved = {key: mean + (float(entry.parameters.get(key, 0)) - before) for key in places}
    return entry.changed(**moved)


def with_parameter(entry: InputEntry, parameter: str, value: float) -> InputEntry:
    """One way of giving the spread takes the place of any other."""
    if not isinstance(entry, RandomInput):
        raise StudyError("that input is a constant; give it a distribution in [inputs]")
    if parameter == "dist":
        raise StudyError("the kind of distribution cannot change from case to case")
    replaced = _SPREADS if parameter in _SPREADS else ()
    kept = {key: each for key, each in entry.parameters.items() if key not in replaced}
    return RandomInput(entry.dist, kept | {parameter: value})
