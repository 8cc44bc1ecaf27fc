"""Puts a correlation target on a sampling design."""

from strewn.tasks.designs.base import Design
from strewn.tasks.designs.copula import Copula
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.reordering.design import REORDERINGS, Reordering
from strewn.tasks.inputs.correlation import MAX_CORRELATED, Correlation
from strewn.tasks.inputs.joint import without_variance

CORRELATION_METHODS = ("copula", *REORDERINGS)

# Stored designs depend on these, as they do on a seed.
_ANNEALED_UP_TO = 2000
_UPDATED_UP_TO = 100_000


def default_method(cube: Cube, target: Correlation) -> str:
    """The copula, which alone gives one joint distribution at every size."""
    if cube.settings.record.version < 2 or target.asks_reordering or not target.linked:
        return _by_size(cube, target)
    # A Pearson coefficient that exists only in the sample can be met only by reordering it.
    unbounded = any(without_variance(target, marginals) for marginals in cube.settings.cases)
    return _by_size(cube, target) if unbounded else "copula"


def _by_size(cube: Cube, target: Correlation) -> str:
    """Reordering keeps all that a plain hypercube has, and would spoil any other design."""
    if target.norm != "squares" or target.tolerance:
        return "anneal"
    plain = cube.survives_reordering and len(target.names) <= MAX_CORRELATED
    if not plain or cube.runs > _UPDATED_UP_TO:
        return "copula"
    return "anneal" if cube.runs <= _ANNEALED_UP_TO else "updated"


def correlated(design: Design) -> Design:
    """Any design but a cube's sees to the correlation itself."""
    if (target := design.settings.correlation) is None or not isinstance(design, Cube):
        return design
    recorded = design.settings.record.resolved.get("correlation")
    method = target.method or recorded or default_method(design, target)
    return Copula(design, target) if method == "copula" else Reordering(design, target, method)
