"""Fits a mixture to weighted points of the failure regions, whatever their shape.

No one family suits a thin wedge, a shell and a half-space of a hundred inputs. So many are fitted
to half of the points, and blended as would have given the other half the least variance.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.rare.form import DesignPoint
from strewn.tasks.rare.mixture import Bell, Mixture, Shell, log_standard

_CLUSTERS = (1, 2, 4, 8, 16)
_SLACK = 1.25  # on a spread that is well under 1
_THINNEST = 1e-4
_MOST_SPECTRAL = 200  # inputs


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def tempered(logs: Floats, least: float) -> Floats:
    """Weights to a power that leaves so many effective points. A fit then goes part of the way."""
    for power in 0.8 ** np.arange(30):
        if effective_size(weights := np.exp(power * (logs - logs.max()))) >= least:
            break
    return np.asarray(weights / weights.sum())


def regions_of(scores: Floats, points: Sequence[DesignPoint]) -> Ints:
    """The design point whose tangent plane each lies farthest beyond."""
    return np.asarray(np.argmax([scores @ each.normal - each.index for each in points], axis=0))


def about(points: Sequence[DesignPoint]) -> Mixture:
    """The standard normal, moved to each. A far one is given more than its due."""
    logs = -(np.array([max(each.index, 0) for each in points]) ** 2) / 4
    shares = np.exp(logs - logs.max())
    return Mixture(tuple(Bell.round(each.scores) for each in points), shares / shares.sum())


def _clusters(scores: Floats, weights: Floats, count: int) -> Ints:
    """By k-means, from centres that are far apart."""
    centres = scores[[np.argmax(weights)]]
    gaps = ((scores - centres[0]) ** 2).sum(axis=1)
    for _ in range(count - 1):
        centres = np.vstack([centres, scores[np.argmax(gaps * weights**0.3)]])
        gaps = np.minimum(gaps, ((scores - centres[-1]) ** 2).sum(axis=1))
    for _ in range(8 if count > 1 else 1):
        labels = np.argmax(scores @ centres.T + log_standard(centres), axis=1)
        members = (labels == np.arange(count)[:, None]) * weights
        centres = members @ scores / np.maximum(members.sum(axis=1, keepdims=True), 1e-300)
    return np.asarray(labels)


def _slackened(variances: Floats, size: float) -> Floats:
    stds = np.sqrt(np.maximum(variances, _THINNEST**2))
    return np.asarray(np.where(stds < 0.6, np.minimum(stds * (_SLACK + 3 / size), 0.8), stds))


def _means(mean: Floats, size: float, directions: Sequence[Floats]) -> list[Floats]:
    """Noise in a mean costs exp(its square), so with many inputs a simpler one does better."""
    if len(mean) < 4:
        return [mean]
    clear = np.abs(mean) > math.sqrt(2 * math.log(len(mean)) / size)
    common = np.where(clear, mean, mean[~clear].mean() if (~clear).any() else 0)
    way = max(directions, key=lambda each: each @ mean, default=None)
    return [mean, common, mean if way is None else way * (way @ mean)]


def _about(mean: Floats, scores: Floats, weights: Floats, size: float) -> list[Bell]:
    """Round; narrow along the mean; along the inputs; and along its own principal axes."""
    offsets, count, unit = scores - mean, len(mean), Bell.round(mean)
    if size < 4:
        return [unit] * 4
    variances, way = weights @ offsets**2, mean / (np.linalg.norm(mean) or 1)
    along = float(weights @ (offsets @ way) ** 2)
    rest = math.sqrt(max((variances.sum() - along) / max(count - 1, 1), 0.01)) if count > 1 else 1.0
    axial = Bell(mean, np.full(count, rest), way[None], _slackened(np.array([along]), size) / rest)
    usual = max(float(np.median(variances)), 0.01) if count > 3 else 1.0
    clear = np.abs(np.log(variances / usual + 1e-12)) > math.sqrt(4 * math.log(count + 1) / size)
    usual = float(variances[~clear].mean()) if count > 3 and (~clear).any() else usual
    diagonal = Bell(mean, _slackened(np.where(clear, variances, usual), size))
    if count > _MOST_SPECTRAL or size < 2 * count:
        return [unit, axial if way.any() else unit, diagonal, diagonal]
    values, vectors = np.linalg.eigh(offsets.T * weights @ offsets / usual)
    # Chance alone spreads the eigenvalues this far (Marchenko and Pastur 1967).
    clear = np.abs(np.sqrt(np.abs(values)) - 1) > math.sqrt(count / size)
    stds = np.full(count, math.sqrt(usual))
    own = _slackened(values[clear] * usual, size - count) / stds[0]
    return [
        unit,
        axial if way.any() else unit,
        diagonal,
        Bell(mean, stds, vectors.T[clear], own),
    ]


def _candidates(
    scores: Floats, weights: Floats, points: Sequence[DesignPoint]
) -> Iterator[Mixture]:
    size, directions = effective_size(weights), [each.normal for each in points]
    counts = [k for k in _CLUSTERS if k == 1 or k * (4 + scores.shape[1]) <= size]
    partitions = [_clusters(scores, weights, count) for count in counts]
    for labels in partitions + ([regions_of(scores, points)] if len(points) > 1 else []):
        fits, shares = [], []
        for label in np.unique(labels):
            own, members = weights[labels == label], scores[labels == label]
            shares.append(own.sum() ** 0.8)  # a small region is given more than its due
            own, size = own / own.sum(), effective_size(own)
            means = _means(own @ members, size, directions)
            fits.append([fit for mean in means for fit in _about(mean, members, own, size)])
        yield from (
            Mixture(parts, np.array(shares) / sum(shares)) for parts in zip(*fits, strict=True)
        )
    squares, weights = -2 * log_standard(scores), weights / weights.sum()
    mean = float(weights @ squares)
    scale = max(_SLACK**2 * float(weights @ (squares - mean) ** 2) / mean, 0.01)
    yield Mixture.of(Shell(mean / scale, scale))


def fitted(scores: Floats, weights: Floats, points: Sequence[DesignPoint]) -> Mixture:
    """The halves are the first points and the last, which a caller should make unrelated."""
    kept = weights > 1e-9 * weights.max()
    scores, weights = scores[kept], weights[kept]
    if len(scores) < 8:
        return Mixture.of(*map(Bell.round, scores))
    halves = np.array_split(np.arange(len(scores)), 2)
    found = []
    for own, other in (halves, halves[::-1]):
        candidates = list(_candidates(scores[own], weights[own], points))
        candidates += [about(points)] if points else []
        candidates += [each.widened() for each in candidates]
        logs = np.array([each.log_density(scores[other]) for each in candidates])
        shares = _least_variance(logs - log_standard(scores[other]), weights[other])
        found += [pair for pair in zip(shares.tolist(), candidates, strict=True) if pair[0] > 0.01]
    return Mixture.blend(found)


def _least_variance(logs: Floats, weights: Floats) -> Floats:
    """The shares that minimise Σ w / q, given each candidate's log q, by multiplicative steps."""
    top = logs.max(axis=0)
    densities, costs = np.exp(logs - top) + 1e-150, np.log(weights) - top
    # One point that every candidate misses must not decide the blend alone.
    costs = tempered(costs, min(len(costs) / 4, 20))
    shares = np.full(len(logs), 1 / len(logs))
    for _ in range(150):
        shares *= np.sqrt(densities @ (costs / (shares @ densities) ** 2))
        shares /= shares.sum()
    return shares
