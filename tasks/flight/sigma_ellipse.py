"""The contours of the covariance of impact points, in true ground distance."""

import math
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.compiled import kernel
from strewn.tasks.flight.earth import Place
from strewn.tasks.flight.ground import geodesics, ground_offsets
from strewn.tasks.statistics.plans import ColumnProbe, Sum
from strewn.tasks.statistics.sample import Quantity, Sample

_THINNEST = 1e-6  # metres; a line or a point still contains its runs, despite rounding


def probability_within(sigma: float) -> float:
    """The share of a two-dimensional normal within its kσ ellipse: 98.89% for 3σ, not 99.73%."""
    return -math.expm1(-sigma * sigma / 2)


def sigma_holding(probability: float) -> float:
    return math.sqrt(-2 * math.log1p(-probability))


@dataclass(frozen=True)
class _OnGround(Quantity):
    origin: Place

    @property
    def needs(self) -> set[str]:
        return {"latitude", "longitude"}

    def read(self, sample: Sample) -> Floats:
        """Both offsets at once, for the quantities below to share."""
        return ground_offsets(sample.arrays["latitude"], sample.arrays["longitude"], self.origin)


@dataclass(frozen=True)
class _Offset(_OnGround):
    axis: int

    def __str__(self) -> str:
        return f"the impact's {('east', 'north')[self.axis]}ing"

    def read(self, sample: Sample) -> Floats:
        return np.asarray(sample[_OnGround(self.origin)][self.axis])


def offsets_from(origin: Place) -> tuple[Quantity, Quantity]:
    """Metres east and north."""
    return _Offset(origin, 0), _Offset(origin, 1)


@kernel
def _distances(
    offsets: Floats, east: float, north: float, angle: float, axes: tuple[float, float]
) -> Floats:
    distances, sine, cosine = np.empty(offsets.shape[1]), math.sin(angle), math.cos(angle)
    for i in range(len(distances)):
        x, y = offsets[0, i] - east, offsets[1, i] - north
        along, across = (
            (x * sine + y * cosine) * (1 / axes[0]),
            (x * cosine - y * sine) * (1 / axes[1]),
        )
        distances[i] = math.sqrt(along * along + across * across)
    return distances


@dataclass(frozen=True)
class SigmaEllipse(_OnGround):
    """The 1σ ellipse. As a quantity, the size in σ of the ellipse through each impact."""

    east: float
    north: float
    major: float
    minor: float
    angle: float  # of the major axis, in the plane about the origin

    @classmethod
    def of(cls, origin: Place, mean: Floats, covariance: Floats) -> "SigmaEllipse":
        """From the moments of `offsets_from(origin)`."""
        (east, both), (_, north) = covariance.tolist()
        half_sum, radius = max((east + north) / 2, 0), math.hypot((north - east) / 2, both)
        major, minor = math.sqrt(half_sum + radius), math.sqrt(max(half_sum - radius, 0))
        angle = math.atan2(2 * both, north - east) / 2
        return cls(origin, float(mean[0]), float(mean[1]), major, minor, angle)

    def read(self, sample: Sample) -> Floats:
        floor = _THINNEST + 1e-7 * self.major
        axes = max(self.major, floor), max(self.minor, floor)
        return _distances(sample[_OnGround(self.origin)], self.east, self.north, self.angle, axes)

    def placed(self) -> tuple[float, float, float]:
        """The centre's latitude and longitude, and the major axis's azimuth there, in [0, 180)."""
        heading, distance = (
            math.degrees(math.atan2(self.east, self.north)),
            math.hypot(self.east, self.north),
        )
        longitude, latitude, back = geodesics().fwd(
            self.origin[1], self.origin[0], heading, distance
        )
        # North turns on the way from the origin, which matters near a pole.
        azimuth = math.degrees(self.angle) + back + 180 - heading
        return latitude, longitude, azimuth % 180 % 180  # the first remainder can round to 180


@dataclass(frozen=True)
class AtMost(ColumnProbe):
    """Counts the values up to each bound."""

    bounds: tuple[float, ...]

    def measure(self, sample: Sample) -> Sum:
        values = sample[self.column]
        return Sum(np.array([np.count_nonzero(values <= bound) for bound in self.bounds]))
