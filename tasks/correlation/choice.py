"""Puts a correlation target on a sampling design."""

from strewn.tasks.correlation.copula import Copula, without_variance
from strewn.tasks.correlation.reordering import REORDERINGS, Reordering
from strewn.tasks.correlation.target import MAX_CORRELATED, Target
from strewn.tasks.designs.base import Design
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.latin_hypercube import LatinHypercube

METHODS = ("copula", *REORDERINGS)

# Stored designs depend on these, as they do on a seed.
_ANNEALED_UP_TO = 2000
_UPDATED_UP_TO = 100_000


def default_method(cube: Cube, target: Target) -> str:
    """The copula, which alone gives one joint distribution at every size."""
    if cube.settings.record.version < 2 or target.asks_reordering or not target.linked:
        return _by_size(cube, target)
    # A Pearson coefficient that exists only in the sample can be met only by reordering it.
    unbounded = any(without_variance(target, sources) for sources in cube.settings.cases)
    return _by_size(cube, target) if unbounded else "copula"


def _by_size(cube: Cube, target: Target) -> str:
    """Reordering keeps all that a plain hypercube has, and would spoil any other design."""
    if target.norm != "squares" or target.tolerance:
        return "anneal"
    plain = type(cube) is LatinHypercube and len(target.names) <= MAX_CORRELATED
    if not plain or cube.runs > _UPDATED_UP_TO:
        return "copula"
    return "anneal" if cube.runs <= _ANNEALED_UP_TO else "updated"


def correlated(cube: Cube, target: Target) -> Design:
    recorded = cube.settings.record.resolved.get("correlation")
    method = target.method or recorded or default_method(cube, target)
    design = Copula(cube, target) if method == "copula" else Reordering(cube, target, method)
    design.correlation_method = method
    return design
