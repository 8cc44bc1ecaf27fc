"""Correlation by simulated annealing: swap two values of one input, and judge the change in O(K).

The energy is the weighted sum of the squared errors, or the largest of them. Partners are chosen at
all distances in rank, since near the end only the smallest swaps can help.
"""

import math
from typing import NamedTuple

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.compiled import kernel, step
from strewn.tasks.designs.randomness.counter import U64, draw, fraction

_COOLING = 0.95
_COLDEST = 1e-18
_FROZEN_LEVELS = 3
_LEAST_SWAPS = 1_500_000  # a small problem that freezes sooner is heated again
_GREEDY_REACH = 32


class _State(NamedTuple):
    points: Floats  # standardised values, shaped (run, input)
    holders: Ints  # the run that has each rank of each input
    errors: Floats  # achieved less wanted correlation, with a zero diagonal
    weights: Floats
    by_max: bool


class _Best(NamedTuple):
    """The best state, kept as the swaps made since; only a long detour costs a copy."""

    holders: Ints
    swaps: Ints
    length: Ints  # of swaps, or −1 once `holders` has the state
    energy: Floats


@step
def _energy(state: _State, without: int) -> float:
    """Over the pairs that do not involve one input."""
    energy = 0.0
    for t in range(len(state.errors)):
        for j in range(t):
            if without not in (t, j):
                term = state.weights[t, j] * state.errors[t, j] ** 2
                energy = max(energy, term) if state.by_max else energy + term
    return energy


@step
def _energy_after(state: _State, rest: float, t: int, a: int, b: int) -> float:
    # Swapping runs a and b of input t changes S[t, j] by (u[b, t] − u[a, t]) (u[a, j] − u[b, j]).
    points, change = state.points, state.points[b, t] - state.points[a, t]
    for j in range(len(state.errors)):
        error = state.errors[t, j] + change * (points[a, j] - points[b, j])
        term = state.weights[t, j] * error * error
        rest = max(rest, term) if state.by_max else rest + term
    return rest


@step
def _swap(state: _State, t: int, low: int, high: int) -> None:
    points, a, b = state.points, state.holders[t, low], state.holders[t, high]
    change = points[b, t] - points[a, t]
    for j in range(len(state.errors)):
        if j != t:
            state.errors[t, j] += change * (points[a, j] - points[b, j])
            state.errors[j, t] = state.errors[t, j]
    points[a, t], points[b, t] = points[b, t], points[a, t]
    state.holders[t, low], state.holders[t, high] = b, a


@step
def _settle(best: _Best, holders: Ints) -> None:
    if best.length[0] >= 0:
        for t in range(holders.shape[0]):
            for rank in range(holders.shape[1]):
                best.holders[t, rank] = holders[t, rank]
        for i in range(best.length[0] - 1, -1, -1):
            row, low, high = best.holders[best.swaps[i, 0]], best.swaps[i, 1], best.swaps[i, 2]
            row[low], row[high] = row[high], row[low]
        best.length[0] = -1


@step
def _note(best: _Best, state: _State, energy: float, t: int, low: int, high: int) -> None:
    if energy < best.energy[0]:
        best.energy[0], best.length[0] = energy, 0
    elif best.length[0] >= 0:
        i = best.length[0]
        best.swaps[i, 0], best.swaps[i, 1], best.swaps[i, 2] = t, low, high
        best.length[0] += 1
        if best.length[0] == len(best.swaps):
            _settle(best, state.holders)


@step
def _partners(word: np.uint64, runs: int, octaves: int) -> tuple[int, int]:
    low = int(np.int64((word >> U64(32)) * U64(runs) >> U64(32)))
    reach = min(2 << int(np.int64((word & U64(0xFF)) * U64(octaves) >> U64(8))), runs - 1)
    high = low + 1 + int(np.int64((word >> U64(8) & U64(0xFFFFFF)) * U64(reach) >> U64(24)))
    return low, high - runs if high >= runs else high


@kernel
def _level(state: _State, best: _Best, key: np.uint64, temperature: float, tries: int) -> int:
    """Tries swaps of each input in turn at one temperature. Returns how many changed the energy."""
    inputs, runs = state.holders.shape
    octaves, moved = int(math.log2(runs)) + 1, 0
    stretch = max(2 * inputs, 8)  # long enough to pay for the O(K²) energy of the other inputs
    for start in range(0, tries, stretch):
        t = start // stretch % inputs
        rest = _energy(state, t)
        energy = _energy_after(state, rest, t, 0, 0)
        for i in range(start, start + stretch):
            low, high = _partners(draw(key, 2 * i), runs, octaves)
            after = _energy_after(state, rest, t, state.holders[t, low], state.holders[t, high])
            rise = (after - energy) / temperature
            if rise <= 0 or (rise < 20 and fraction(draw(key, 2 * i + 1), 52) < math.exp(-rise)):
                _swap(state, t, low, high)
                _note(best, state, after, t, low, high)
                moved, energy = moved + (abs(after - energy) > 1e-9 * energy), after
    return moved


@kernel
def _typical_rise(state: _State, key: np.uint64) -> float:
    """At this temperature about half of all swaps are accepted."""
    inputs, runs = state.holders.shape
    total, octaves = 0.0, int(math.log2(runs)) + 1
    for t in range(inputs):
        rest = _energy(state, t)
        energy = _energy_after(state, rest, t, 0, 0)
        for i in range(64):
            low, high = _partners(draw(key, 64 * t + i), runs, octaves)
            after = _energy_after(state, rest, t, state.holders[t, low], state.holders[t, high])
            total += abs(after - energy)
    return float(total / (64 * inputs))


@kernel
def _greedy(state: _State, reach: int, sweeps: int) -> None:
    """Takes every swap between near ranks that lowers the energy, until none does."""
    inputs, runs = state.holders.shape
    for _ in range(sweeps):
        improved = False
        for t in range(inputs):
            rest = _energy(state, t)
            energy = _energy_after(state, rest, t, 0, 0)
            for low in range(runs):
                for high in range(low + 1, min(low + reach + 1, runs)):
                    a, b = state.holders[t, low], state.holders[t, high]
                    after = _energy_after(state, rest, t, a, b)
                    if after < energy * (1 - 1e-12):
                        _swap(state, t, low, high)
                        energy, improved = after, True
        if not improved:
            return


@kernel
def _best_holders(best: _Best, holders: Ints) -> Ints:
    _settle(best, holders)
    return best.holders


def _state(values: Floats, ranks: Ints, wanted: Floats, weights: Floats, by_max: bool) -> _State:
    rows = np.take_along_axis(values, ranks, axis=1)
    errors, off_diagonal = np.einsum("in,jn->ij", rows, rows) - wanted, 1 - np.eye(len(rows))
    holders = np.argsort(ranks, axis=1)
    return _State(rows.T.copy(), holders, errors * off_diagonal, weights * off_diagonal, by_max)


def anneal(
    values: Floats,
    ranks: Ints,
    wanted: Floats,
    weights: Floats,
    by_max: bool,
    tolerance: float,
    seed: np.random.SeedSequence,
) -> Ints:
    """Better ranks for sorted, standardised values. Stops once no error is above `tolerance`."""
    state = _state(values, ranks, wanted, weights, by_max)
    terms = np.triu(state.weights * state.errors**2)
    energy = np.array([terms.max() if by_max else terms.sum()])
    swaps = np.empty((min(ranks.size, 1 << 20), 3), np.int64)
    best = _Best(state.holders.copy(), swaps, np.zeros(1, np.int64), energy)
    keys = iter(seed.generate_state(20_000, np.uint64))
    tries = min(max(ranks.size, 1000), 100_000)
    hottest = min(_typical_rise(state, next(keys)), 100 * energy[0])
    temperature, still, tried = hottest, 0, 0
    for key in keys:
        if np.abs(state.errors).max() <= tolerance:
            return np.argsort(state.holders, axis=1)
        if still == _FROZEN_LEVELS or temperature < _COLDEST:
            if tried >= _LEAST_SWAPS or hottest < _COLDEST:
                break
            temperature = hottest
        still = 0 if _level(state, best, key, temperature, tries) else still % _FROZEN_LEVELS + 1
        temperature, tried = temperature * _COOLING, tried + tries
    ranks = np.argsort(_best_holders(best, state.holders), axis=1)
    state = _state(values, ranks, wanted, weights, by_max)
    reach = min(max(20_000_000 // ranks.size, 1), _GREEDY_REACH)
    _greedy(state, reach, min(max(20_000_000 // (reach * ranks.size), 1), 50))
    return np.argsort(state.holders, axis=1)
