"""Every design, by its name in a study."""

from strewn.tasks.designs.base import Design
from strewn.tasks.designs.factorial import Factorial
from strewn.tasks.designs.famm import Famm
from strewn.tasks.designs.independent import Independent
from strewn.tasks.designs.latin_hypercube import LatinHypercube
from strewn.tasks.designs.sobol import Sobol
from strewn.tasks.designs.taguchi import Taguchi
from strewn.tasks.designs.two_stage import StratifiedHypercube, TwoStageHypercube
from strewn.tasks.designs.unscented import Unscented

DESIGNS: dict[str, type[Design]] = {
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
