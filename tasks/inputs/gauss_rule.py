"""A distribution's own Gauss rule: n points that give its first 2n − 1 moments exactly.

Everything here is for the standardised variable, (x − mean) / std.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.errors import StudyError
from strewn.tasks.inputs.closed_form import Lognormal, Normal
from strewn.tasks.inputs.marginal import Marginal
from strewn.tasks.inputs.tabulated import Histogram

_FEW_VALUES = 20


class Rule(NamedTuple):
    nodes: Floats
    weights: Floats


@lru_cache(maxsize=256)
def _measure(marginal: Marginal) -> Rule:
    """Many weighted points that stand for the distribution: its atoms, or a fine normal grid."""
    if marginal.discrete:
        values, masses = marginal.atoms()
    elif isinstance(marginal, Histogram):  # a Gauss rule in each bin, since a grid would miss steps
        (nodes, weights), edges = np.polynomial.legendre.leggauss(8), np.array(marginal.edges)
        values = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        masses = np.outer(marginal.weights, weights).ravel()
    else:
        reach = 20 if isinstance(marginal, Normal | Lognormal) else 8
        scores = np.linspace(-reach, reach, 32_001)
        values, masses = marginal.on_grid(scores), np.exp(-(scores**2) / 2)
    masses = masses / masses.sum()
    centred = values - (values * masses).sum()
    return Rule(centred / math.sqrt((centred**2 * masses).sum()), masses)


def shape_of(marginal: Marginal) -> Marginal:
    """One of the same shape, about zero, so that inputs and cases share the work."""
    if isinstance(marginal, Normal) or not marginal.centred().mean_and_std()[1]:
        return Normal(0, 1)
    return marginal.centred()


@lru_cache(maxsize=4096)
def standard_moments(marginal: Marginal, highest: int) -> Floats:
    """From order 0."""
    values, masses = _measure(shape_of(marginal))
    return np.array([1.0, 0, 1, *((values**k * masses).sum() for k in range(3, highest + 1))])


def has_moment(marginal: Marginal, order: int) -> bool:
    """Judged by whether the far tails still add to it."""
    return math.isfinite(marginal.mean_and_std()[1]) and _settles(shape_of(marginal), order)


@lru_cache(maxsize=4096)
def _settles(marginal: Marginal, order: int) -> bool:
    values, masses = _measure(marginal)
    terms = np.abs(values) ** order * masses
    bounded = marginal.discrete or isinstance(marginal, Histogram)
    return bounded or bool(terms[:1000].sum() + terms[-1000:].sum() < 0.01 * terms.sum())


def check_moment(name: str, marginal: Marginal, order: int, method: str) -> None:
    if not has_moment(marginal, order):
        raise StudyError(
            f'inputs.{name}: its tails are too heavy for "{method}", which needs its moments to '
            f"order {order}; use a sampling design"
        )


def gauss_rule(marginal: Marginal, points: int) -> Rule:
    return _gauss_rule(shape_of(marginal), points)


@lru_cache(maxsize=4096)
def recurrence(shape: Marginal, count: int) -> tuple[list[float], list[float]]:
    """Stieltjes': pₖ₊₁ = ((x − centres[k]) pₖ − links[k] pₖ₋₁) / links[k + 1] are orthonormal."""
    values, masses = _measure(shape)
    centres, links = [], [0.0]
    before, polynomial = np.zeros_like(values), np.ones_like(values)
    for _ in range(min(count, int(np.count_nonzero(masses)))):
        centres.append(float((values * polynomial**2 * masses).sum()))
        following = (values - centres[-1]) * polynomial - links[-1] * before
        links.append(math.sqrt((following**2 * masses).sum()))
        before, polynomial = polynomial, following / (links[-1] or 1)
    return centres, links


@lru_cache(maxsize=4096)
def _gauss_rule(shape: Marginal, points: int) -> Rule:
    """By Golub and Welsch (1969). Too few atoms leave weights of 0."""
    centres, links = recurrence(shape, points)
    jacobi = np.diag(centres) + np.diag(links[1:-1], 1) + np.diag(links[1:-1], -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    spare = points - len(nodes)
    # Rounded, so that the last digits of an eigensolver are not part of a stored design.
    nodes = np.round(np.pad(nodes, (0, spare), mode="edge"), 12) + 0.0
    return Rule(nodes, np.pad(vectors[0] ** 2, (0, spare)))


def has_few_values(marginal: Marginal) -> bool:
    """For a discrete one."""
    narrow = 0 < marginal.mean_and_std()[1] < (math.inf if marginal.listed else 100)
    return narrow and int(np.count_nonzero(marginal.atoms()[1] > 1e-6)) <= _FEW_VALUES


@lru_cache(maxsize=4096)
def unusual_share(marginal: Marginal) -> float:
    """How often a discrete input that mostly has one value has another. 1 for any other input."""
    narrow = marginal.listed or (marginal.discrete and 0 < marginal.mean_and_std()[1] < 1)
    return (1 - float(marginal.centred().atoms()[1].max()) or 1.0) if narrow else 1.0


def atom_rule(marginal: Marginal, points: int) -> Rule:
    """As exact as a discrete distribution's Gauss rule, on at most twice as many of its values."""
    return _atom_rule(marginal.centred(), points)


@lru_cache(maxsize=4096)
def _atom_rule(shape: Marginal, points: int) -> Rule:
    if not shape.mean_and_std()[1]:
        return Rule(np.zeros(1), np.ones(1))
    values, masses = _measure(shape)
    values, masses = values[masses > 0], masses[masses > 0]
    if len(values) <= 2 * points or not shape.ordered:
        return Rule(values, masses)
    # The values on both sides of each Gauss node, and further ones where two nodes share them.
    chosen: set[int] = set()
    for node in _gauss_rule(shape, points).nodes:
        nearest = np.argsort(np.abs(values - node), kind="stable")[: 2 * points].tolist()
        chosen.update([i for i in nearest if i not in chosen][:2])
    nodes = values[sorted(chosen)]
    # Each weight is the mean of its Lagrange polynomial, which the Gauss rule gives exactly.
    at, weights = _gauss_rule(shape, points + 1)
    others = (np.delete(nodes, i) for i in range(len(nodes)))
    lagrange = [
        np.prod((at[:, None] - rest) / (node - rest), axis=1)
        for node, rest in zip(nodes, others, strict=True)
    ]
    return Rule(nodes, np.array(lagrange) @ weights)


def moment_slopes(marginal: Marginal, highest: int) -> Floats:
    """How the standard moments change as the mean moves by one std, with the std held.

    They are still taken about the old mean. Only a lognormal changes shape as it moves.
    """
    moments = standard_moments(marginal, highest)
    slopes = np.arange(highest + 1) * np.append(0, moments[:-1])
    if isinstance(marginal, Lognormal):
        mean, std = marginal.mean_and_std()
        step = 1e-4 * mean
        up, down = (Lognormal.from_moments(mean + change, std) for change in (step, -step))
        slopes += (
            (standard_moments(up, highest) - standard_moments(down, highest)) * std / (2 * step)
        )
    return np.asarray(slopes)
