"""Every design, built-in model and estimator. Nothing else in `tasks` knows that flight exists."""

from dataclasses import replace
from typing import Any

from strewn.tasks.designs.base import Design
from strewn.tasks.designs.factorial import Factorial
from strewn.tasks.designs.famm import Famm
from strewn.tasks.designs.independent import Independent
from strewn.tasks.designs.latin_hypercube import LatinHypercube
from strewn.tasks.designs.saltelli import Saltelli
from strewn.tasks.designs.sobol import Sobol
from strewn.tasks.designs.table import GivenPoints
from strewn.tasks.designs.taguchi import Taguchi
from strewn.tasks.designs.two_stage import StratifiedHypercube, TwoStageHypercube
from strewn.tasks.designs.unscented import Unscented
from strewn.tasks.estimators.base import Estimator
from strewn.tasks.estimators.correlation import CorrelationEstimator
from strewn.tasks.estimators.covariance import CovarianceEstimator
from strewn.tasks.estimators.curves import CurveEstimator
from strewn.tasks.estimators.gradients import GradientEstimator
from strewn.tasks.estimators.indices import IndicesEstimator
from strewn.tasks.estimators.joint_yield import YieldEstimator
from strewn.tasks.estimators.mean import MeanEstimator
from strewn.tasks.estimators.moments import MomentsEstimator
from strewn.tasks.estimators.optional import CountEstimator
from strewn.tasks.estimators.probability import ReliabilityEstimator
from strewn.tasks.estimators.quantiles import QuantilesEstimator
from strewn.tasks.estimators.shape import ShapeEstimator
from strewn.tasks.estimators.shares import SharesEstimator
from strewn.tasks.estimators.variables import Periodic, Variable
from strewn.tasks.flight.areas import AreaEstimator
from strewn.tasks.flight.drag_impact import DragImpact
from strewn.tasks.flight.ellipses import EllipseEstimator, Longitude
from strewn.tasks.flight.vacuum_impact import VacuumImpact
from strewn.tasks.models.base import BuiltinModel
from strewn.tasks.models.printer_actuator import PrinterActuator

# By their names in a study. Of the sampling designs, the more even come later.
DESIGNS: dict[str, type[Design]] = {
    "table": GivenPoints,
    "saltelli": Saltelli,
    "random": Independent,
    "lhs": LatinHypercube,
    "slhs": StratifiedHypercube,
    "tlhs": TwoStageHypercube,
    "sobol": Sobol,
    "unscented": Unscented,
    "taguchi": Taguchi,
    "factorial": Factorial,
    "famm": Famm,
}
BUILTIN_MODELS: dict[str, type[BuiltinModel]] = {
    "vacuum_impact": VacuumImpact,
    "drag_impact": DragImpact,
    "printer_actuator": PrinterActuator,
}


ESTIMATORS: list[type[Estimator[Any]]] = [
    CountEstimator,
    MeanEstimator,
    MomentsEstimator,
    QuantilesEstimator,
    ReliabilityEstimator,
    ShapeEstimator,
    GradientEstimator,
    SharesEstimator,
    IndicesEstimator,
    YieldEstimator,
    CurveEstimator,
    CovarianceEstimator,
    CorrelationEstimator,
    EllipseEstimator,
    AreaEstimator,
]

_VARIABLES = {"longitude": Longitude("longitude", period=360.0)}


def variable_named(name: str, unit: str | None, period: float | None) -> Variable:
    if name in _VARIABLES and period in (None, _VARIABLES[name].period):
        return replace(_VARIABLES[name], unit=unit)
    return Periodic(name, unit, period) if period else Variable(name, unit)
