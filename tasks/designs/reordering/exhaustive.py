"""The best of all (N!)^(K−1) orders, which is the yardstick for the other methods."""

import math

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.compiled import kernel, step
from strewn.tasks.errors import StudyError

MAX_ORDERS = 50_000_000


def check_size(runs: int, inputs: int) -> None:
    digits = math.lgamma(runs + 1) / math.log(10) * max(inputs - 1, 0)
    if digits > math.log10(MAX_ORDERS):
        raise StudyError(
            f"correlation.method: {runs:,} runs of {inputs} inputs have about 10^{digits:.0f} "
            f'orders, and "exhaustive" tries at most {MAX_ORDERS:,}; use "anneal"'
        )


@step
def _advance(order: Ints) -> bool:
    """To the next permutation in dictionary order. After the last, back to the first, and False."""
    pivot = len(order) - 2
    while pivot >= 0 and order[pivot] > order[pivot + 1]:
        pivot -= 1
    if pivot >= 0:
        larger = len(order) - 1
        while order[larger] < order[pivot]:
            larger -= 1
        order[pivot], order[larger] = order[larger], order[pivot]
    low, high = pivot + 1, len(order) - 1
    while low < high:
        order[low], order[high] = order[high], order[low]
        low, high = low + 1, high - 1
    return pivot >= 0


@kernel
def exhaustive(values: Floats, start: Ints, wanted: Floats, weights: Floats, by_max: bool) -> Ints:
    """Input 0 keeps its order. A branch that is already worse than the best is not followed."""
    inputs, runs = values.shape
    ranks, best, least = start.copy(), start.copy(), np.inf
    for t in range(1, inputs):
        ranks[t] = np.arange(runs)
    so_far, t = np.zeros(inputs), 1
    while 0 < t < inputs:
        error = so_far[t - 1]
        for j in range(t):
            miss = -wanted[t, j]
            for i in range(runs):
                miss += values[t, ranks[t, i]] * values[j, ranks[j, i]]
            term = weights[t, j] * miss * miss
            error = max(error, term) if by_max else error + term
        if error < least and t < inputs - 1:
            so_far[t], t = error, t + 1
            continue
        if error < least:
            best, least = ranks.copy(), error
        while t > 0 and not _advance(ranks[t]):
            t -= 1
    return best
