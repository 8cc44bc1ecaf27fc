"""Problems with known answers, for the tests and the benchmarks."""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
tail = stats.norm.sf


class Rare(NamedTuple):
    inputs: list
    margin: str  # of x1, x2 and so on; the event is that it is negative
    probability: float

    def tables(self):
        return {
            "inputs": {f"x{i}": each for i, each in enumerate(self.inputs, 1)},
            "outputs": {"g": self.margin},
            "limits": {"g": {"min": 0}},
        }


def each_of(form, first, last, join=" + "):
    return join.join(form.format(f"x{i}") for i in range(first, last + 1))


def normals(count):
    return [NORMAL] * count


def any_of(*chances):
    return 1 - math.prod(1 - each for each in chances)


def lognormal(mean, std):
    return {"dist": "lognormal", "mean": mean, "std": std}


# Of TNO's black-box reliability challenge.
CHALLENGE = {
    "RP8": Rare(
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        "x1 + 2 * (x2 + x3) + x4 - 5 * (x5 + x6)",
        7.90e-4,
    ),
    "RP25": Rare(normals(2), "max(x1**2 - 8 * x2 + 16, 32 - 16 * x1 + x2)", 4.149e-5),
    "RP28": Rare(
        [NORMAL | {"mean": 78064, "std": 11710}, NORMAL | {"mean": 0.0104, "std": 0.00156}],
        "x1 * x2 - 146.14",
        1.453e-7,
    ),
    "RP31": Rare(normals(2), "2 - x2 + 256 * x1**4", 3.227e-3),
    "RP54": Rare([{"dist": "scipy.expon"}] * 20, each_of("{}", 1, 20) + " - 8.951", 9.906e-4),
    "RP63": Rare(normals(100), f"0.1 * ({each_of('{}**2', 2, 100)}) - 4.5 - x1", 3.769e-4),
    "RP107": Rare(normals(10), f"5 * sqrt(10) - ({each_of('{}', 1, 10)})", 2.867e-7),
    "RP111": Rare(normals(2), "12.5 - abs(x1 * x2)", 8.035e-7),
}
# Each is a way to mislead a search.
TRAPS = {
    "a region that no slope leads to": Rare(
        normals(5), "min(5 - x1, 30 * (4.6 + x2)) + 0 * (x3 + x4 + x5)", any_of(tail(5), tail(4.6))
    ),
    "20 regions": Rare(
        normals(10), f"5 - max({each_of('abs({})', 1, 10, ', ')})", any_of(*[2 * tail(5)] * 10)
    ),
    "two regions, 40 inputs": Rare(
        normals(40),
        f"min(20 - ({each_of('{}', 1, 20)}), 5 * (20 - ({each_of('{}', 21, 40)})))",
        2 * tail(20**0.5),
    ),
    "a corner of four limits": Rare(normals(4), "1.9 - min(x1, x2, x3, x4)", tail(1.9) ** 4),
    "all round the origin": Rare(
        normals(6), f"38 - ({each_of('{}**2', 1, 6)})", stats.chi2.sf(38, 6)
    ),
    "a paraboloid that opens inwards": Rare(
        normals(8),
        f"5.5 - x1 - 0.1 * ({each_of('{}**2', 2, 8)})",
        integrate.quad(
            lambda x: stats.norm.pdf(x) * stats.chi2.sf(55 - 10 * x, 7), -9, 9, epsabs=0
        )[0],
    ),
    "a switch on three inputs": Rare(
        normals(10),
        f"5.2 - x1 - 20 * (min(x2, x3, x4) > 2.3) + 0 * ({each_of('{}', 5, 10)})",
        any_of(tail(5.2), tail(2.3) ** 3),
    ),
    "pass or fail only": Rare(normals(4), "-(x1 + x2 + x3 + x4 > 8.6)", tail(4.3)),
    "60 regions": Rare(
        normals(30), f"5.2 - max({each_of('abs({})', 1, 30, ', ')})", any_of(*[2 * tail(5.2)] * 30)
    ),
    "a small island that no slope leads to": Rare(
        normals(3),
        "min(5.2 - x1, 3 * (x1**2 + (x2 + 4.5)**2 + x3**2 - 0.49))",
        tail(5.2) + stats.ncx2.cdf(0.49, 3, 4.5**2),
    ),
}


class Indexed(NamedTuple):
    inputs: list
    formula: str
    first: list
    total: list

    def tables(self):
        inputs = {f"x{i}": each for i, each in enumerate(self.inputs, 1)}
        return {"inputs": inputs, "outputs": {"y": self.formula}}


def product(inputs, factors, variances):
    """Of factors with a mean of 1, whose indices follow from their variances."""
    own = np.array(variances)
    whole = np.prod(1 + own) - 1
    return Indexed(inputs, " * ".join(factors), own / whole, own / (1 + own) * (whole + 1) / whole)


_ALONE, _SECOND, _BOTH = (1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * math.pi**8 / 22500
_WHOLE = _ALONE + _SECOND + _BOTH
_STEP = 100 * tail(3) * (1 - tail(3))
_WEIGHTS = (0, 1, 4.5, 9, 99)
INDEXED = {
    "Ishigami's": Indexed(
        [{"dist": "uniform", "min": -math.pi, "max": math.pi}] * 3,
        "sin(x1) + 7 * sin(x2)**2 + 0.1 * x3**4 * sin(x1)",
        np.array([_ALONE, _SECOND, 0]) / _WHOLE,
        np.array([_ALONE + _BOTH, _SECOND, _BOTH]) / _WHOLE,
    ),
    "Sobol's g, with kinks": product(
        [{"dist": "uniform", "min": 0, "max": 1}] * 5,
        [f"(abs(4 * x{i} - 2) + {a}) / {1 + a}" for i, a in enumerate(_WEIGHTS, 1)],
        [1 / 3 / (1 + a) ** 2 for a in _WEIGHTS],
    ),
    "a product of skewed inputs": product(
        [
            lognormal(1, 0.4),
            {"dist": "gamma", "mean": 1, "std": 0.3},
            {"dist": "gumbel", "mean": 1, "std": 0.2},
        ],
        ["x1", "x2", "x3"],
        [0.16, 0.09, 0.04],
    ),
    "a rare step": Indexed(
        normals(2), "10 * (x1 > 3) + 0.3 * x2", *[np.array([_STEP, 0.09]) / (_STEP + 0.09)] * 2
    ),
}
