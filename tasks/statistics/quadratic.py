"""Exact cumulants of vᵀAv, for independent components of v with any distributions.

The r-th cumulant is a sum over the ways to group the 2r factors of v so that the r factors of A
hang together (Leonov and Shiryaev 1959). Each grouping is a graph with r edges: a group of k
factors is a vertex that carries the k-th cumulants of v. With four edges or fewer, it costs K³.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strewn.tasks.arrays import Floats

Edges = tuple[tuple[int, int], ...]
_LETTERS = "abcde"


def _groupings(slots: int) -> Iterator[tuple[int, ...]]:
    """Each slot's group, numbered by first use."""
    if not slots:
        yield ()
        return
    for start in _groupings(slots - 1):
        yield from ((*start, group) for group in range(max(start, default=-1) + 2))


def _connected(edges: Edges) -> bool:
    reached = set(edges[0])
    for _ in edges:
        reached.update(*(edge for edge in edges if reached.intersection(edge)))
    return all(reached.issuperset(edge) for edge in edges)


def _sorted(edges: Iterator[tuple[int, int]]) -> Edges:
    return tuple(sorted((min(edge), max(edge)) for edge in edges))


@cache
def _graphs(order: int) -> Counter[Edges]:
    """How many groupings give each graph, up to the naming of its vertices."""
    named = Counter(_sorted(zip(g[::2], g[1::2], strict=True)) for g in _groupings(2 * order))
    graphs: Counter[Edges] = Counter()
    for edges, count in named.items():
        if _connected(edges):
            namings = itertools.permutations(range(max(map(max, edges)) + 1))
            graphs[min(_sorted((new[a], new[b]) for a, b in edges) for new in namings)] += count
    return graphs


@cache
def _path(script: str, shapes: tuple[tuple[int, ...], ...]) -> list[object]:
    blanks = [np.broadcast_to(0.0, shape) for shape in shapes]
    return list(np.einsum_path(script, *blanks, optimize="greedy")[0])


def cumulants_from(moments: NDArray[Any]) -> NDArray[Any]:
    """From raw moments along the first axis, starting at order 0. Complex values work too."""
    cumulants = np.zeros_like(moments)
    for n in range(1, len(moments)):
        lower = sum(math.comb(n - 1, k - 1) * cumulants[k] * moments[n - k] for k in range(1, n))
        cumulants[n] = moments[n] - lower
    return cumulants


def form_cumulants(forms: Floats, cumulants: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The first four, shaped (4, form), and their derivatives, shaped (4, component, form).

    `cumulants[k, i]` is of component i, and `slopes[k, i]` is its derivative as that one moves.
    """
    values, derivatives = np.zeros((4, len(forms))), np.zeros((4, forms.shape[1], len(forms)))
    for order in range(1, 5):
        for edges, count in _graphs(order).items():
            degrees = np.bincount(np.ravel(edges)).tolist()
            terms = [f"z{_LETTERS[a]}{_LETTERS[b]}" for a, b in edges] + list(
                _LETTERS[: len(degrees)]
            )
            for vertex, degree in enumerate(degrees):
                operands = [forms] * order + [cumulants[k] for k in degrees]
                operands[order + vertex] = np.ones(forms.shape[1])
                if not all(operand.any() for operand in operands):
                    continue
                # The graph with this vertex left open gives its value and its derivative alike.
                script = f"{','.join(terms)}->{_LETTERS[vertex]}z"
                path = _path(script, tuple(operand.shape for operand in operands))
                opened = count * np.einsum(script, *operands, optimize=path)
                derivatives[order - 1] += slopes[degree][:, None] * opened
                if vertex == 0:
                    values[order - 1] += cumulants[degree] @ opened
    return values, derivatives
