"""Where a body in free fall first meets the WGS84 ellipsoid, with no air and point-mass gravity.

The model of Choi, Sim, Ko and Chung (2014). The orbit is written with the half-angle form of the
universal variable, u = U₁(χ/2) / U₀(χ/2), which serves ellipses, parabolas, hyperbolas and
vertical lines alike. With α = 1/a, σ = r₀·v₀/√GM and u = p/q,

    r (q² + αp²) = r₀ q² + (2|r₀| v₀/√GM) pq + ((α − 2/|r₀|) r₀ + 2σ v₀/√GM) p²,

so meeting the ellipsoid is a quartic in u. The ellipsoid is the same at every angle of the
Earth's rotation, which therefore only shifts the longitude.
"""

import math
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from strewn.tasks.arrays import Codes, Floats
from strewn.tasks.compiled import kernel, step
from strewn.tasks.flight import start_state
from strewn.tasks.flight.arctangent import atan2
from strewn.tasks.flight.earth import EQUATORIAL_RADIUS, GM, POLAR_STRETCH, ROTATION, Vector
from strewn.tasks.flight.quartic import NEWTON_STEPS, Quartic, nearer, proved_root, searched_root
from strewn.tasks.flight.trajectory import Columns
from strewn.tasks.models.base import BuiltinModel, Signature
from strewn.tasks.runs.failures import Status

# Lengths are in equatorial radii and times in this unit, so that GM = 1.
_SECOND = math.sqrt(GM / EQUATORIAL_RADIUS**3)
_SPEED = 1 / (EQUATORIAL_RADIUS * _SECOND)
# A state up to 1 mm below the surface is on it: rounding puts a launch pad on either side.
_LOWEST = 1 - 2e-3 / EQUATORIAL_RADIUS
_NEVER_LANDS, _UNDERGROUND = int(Status.NEVER_LANDS), int(Status.UNDERGROUND)
_INVALID = int(Status.INVALID_INPUT)
_STRIP = 32_768
# One flat array has a row of lanes for each of the state's six numbers, and then these.
_LANES = 256
_QUARTIC, _ROOT, _LATITUDE, _LONGITUDE, _TIME = (row * _LANES for row in (6, 11, 12, 13, 14))


class _Orbit(NamedTuple):
    """The position is (start q² + middle pq + end p²) / (q² + alpha p²)."""

    start: Vector
    middle: Vector
    end: Vector
    radius: float
    sigma: float
    alpha: float
    ground: float  # `_stretched(r, r)` on the surface


@step
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def _stretched(a: Vector, b: Vector) -> float:
    """The dot product in which the ellipsoid is the unit sphere."""
    return a[0] * b[0] + a[1] * b[1] + POLAR_STRETCH * a[2] * b[2]


@step
def _sum(s: float, a: Vector, t: float, b: Vector) -> Vector:
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@step
def _orbit(work: Floats, i: int) -> _Orbit:
    x, y, z, scale = work[i], work[_LANES + i], work[2 * _LANES + i], 1 / EQUATORIAL_RADIUS
    r = (x * scale, y * scale, z * scale)
    # Inertial velocity = Earth-fixed velocity + ω × r
    vx, vy = work[3 * _LANES + i] - ROTATION * y, work[4 * _LANES + i] + ROTATION * x
    v = (vx * _SPEED, vy * _SPEED, work[5 * _LANES + i] * _SPEED)
    radius, sigma, speed_squared = math.sqrt(_dot(r, r)), _dot(r, v), _dot(v, v)
    middle, end = _sum(0.0, r, 2 * radius, v), _sum(-speed_squared, r, 2 * sigma, v)
    ground = min(1.0, _stretched(r, r) - 1e-15)
    return _Orbit(r, middle, end, radius, sigma, 2 / radius - speed_squared, ground)


@step
def _height(path: tuple[Vector, Vector, Vector], divisor: Vector, ground: float) -> Quartic:
    """For a position that is one quadratic over another: a quartic that is positive aloft."""
    (a, b, c), (d, e, f) = path, divisor
    return (
        _stretched(a, a) - ground * d * d,
        2 * (_stretched(a, b) - ground * d * e),
        _stretched(b, b) + 2 * _stretched(a, c) - ground * (e * e + 2 * d * f),
        2 * (_stretched(b, c) - ground * e * f),
        _stretched(c, c) - ground * f * f,
    )


@step
def _start_quickly(orbit: _Orbit, work: Floats, i: int) -> None:
    """Leaves the quartic in u, and a guess from the crossing of a sphere."""
    # The sphere of radius R, at the ground below: (2 − α(r₀ + R))u² + 2σu + (r₀ − R) = 0
    sphere = orbit.radius * math.sqrt(orbit.ground / _stretched(orbit.start, orbit.start))
    leading = 2 - orbit.alpha * (orbit.radius + sphere)
    root = math.sqrt(orbit.sigma * orbit.sigma - leading * (orbit.radius - sphere))
    sound = (orbit.ground >= _LOWEST) & (abs(orbit.alpha) + orbit.radius < 1e30)
    work[_ROOT + i] = -(orbit.sigma + root) / leading if sound else math.nan
    path = orbit.start, orbit.middle, orbit.end
    a, b, c, d, e = _height(path, (1.0, 0.0, orbit.alpha), orbit.ground)
    work[_QUARTIC + i], work[_QUARTIC + _LANES + i], work[_QUARTIC + 2 * _LANES + i] = a, b, c
    work[_QUARTIC + 3 * _LANES + i], work[_QUARTIC + 4 * _LANES + i] = d, e


@step
def _quartic(work: Floats, i: int) -> Quartic:
    a, b, c = work[_QUARTIC + i], work[_QUARTIC + _LANES + i], work[_QUARTIC + 2 * _LANES + i]
    return a, b, c, work[_QUARTIC + 3 * _LANES + i], work[_QUARTIC + 4 * _LANES + i]


@step
def _careful_landing(orbit: _Orbit) -> tuple[float, float]:
    """(p, q) at the first impact within a revolution, or NaN."""
    start, middle, end, alpha = orbit.start, orbit.middle, orbit.end, orbit.alpha
    # The first half revolution is (p, q) = (s, 1 − s).
    outward = (
        start,
        _sum(1.0, middle, -2.0, start),
        _sum(1.0, _sum(1.0, start, 1.0, end), -1.0, middle),
    )
    s = searched_root(_height(outward, (1.0, -2.0, 1 + alpha), orbit.ground))
    if (1 - s) ** 2 + alpha * s * s > 0:
        return s, 1 - s
    if alpha <= 0:
        return math.nan, math.nan
    # The second is (1 − s, −s).
    homeward = (
        end,
        _sum(-1.0, middle, -2.0, end),
        _sum(1.0, _sum(1.0, start, 1.0, end), 1.0, middle),
    )
    s = searched_root(_height(homeward, (alpha, -2 * alpha, 1 + alpha), orbit.ground))
    return 1 - s, -s


@step
def _is_short(alpha: float, p: float, q: float) -> bool:
    return (q > 0) & (abs(alpha) * p * p < 0.01 * q * q)


@step
def _arrive(orbit: _Orbit, p: float, q: float, angle: float, work: Floats, i: int) -> None:
    """Leaves x, y and z of the impact, up to a positive factor and not rotated, and the time.

    `angle` is √|α| χ / 2.
    """
    # Kepler's equation: t = r₀U₁ + σU₂ + U₃, with U₃ = (χ − U₁)/α
    alpha = orbit.alpha
    inverse = 1 / (q * q + alpha * p * p)
    first, second = 2 * p * q * inverse, 2 * p * p * inverse
    # That difference cancels for short or near-parabolic arcs, so they sum its series.
    u, series = p / q, 0.0
    for term in range(9):
        series = (18 - 2 * term) / (19 - 2 * term) - alpha * u * u * series
    third = (2 * angle / math.sqrt(abs(alpha)) - first) / alpha
    third = 2 * u * u * u * series if _is_short(alpha, p, q) else third
    x, y, z = _sum(1.0, _sum(q * q, orbit.start, p * q, orbit.middle), p * p, orbit.end)
    work[_QUARTIC + i], work[_QUARTIC + _LANES + i], work[_QUARTIC + 2 * _LANES + i] = x, y, z
    work[_TIME + i] = (orbit.radius * first + orbit.sigma * second + third) * (1 / _SECOND)


@step
def _place(work: Floats, i: int) -> None:
    x, y, z = work[_QUARTIC + i], work[_QUARTIC + _LANES + i], work[_QUARTIC + 2 * _LANES + i]
    work[_LATITUDE + i] = atan2(POLAR_STRETCH * z, math.sqrt(x * x + y * y)) * (180 / math.pi)
    longitude = (atan2(y, x) - ROTATION * work[_TIME + i]) * (180 / math.pi)
    work[_LONGITUDE + i] = longitude - 360 * np.rint(longitude * (1 / 360))


@kernel
def _land_quickly(state: Floats, landing: Floats, work: Floats) -> None:
    """Latitude, longitude and time. The time is NaN for the awkward cases.

    Each short loop is vectorised, and lets the processor overlap many runs' divisions.
    """
    for start in range(0, state.shape[1], _LANES):
        size = min(state.shape[1] - start, _LANES)
        for row in range(6):
            own, lanes = state[row, start:], work[row * _LANES :]
            for i in range(size):
                lanes[i] = own[i]
        for i in range(size):
            _start_quickly(_orbit(work, i), work, i)
        for _ in range(NEWTON_STEPS - 1):
            for i in range(size):
                work[_ROOT + i] = nearer(_quartic(work, i), work[_ROOT + i])
        for i in range(size):
            work[_ROOT + i] = proved_root(_quartic(work, i), work[_ROOT + i])
        for i in range(size):
            orbit, u = _orbit(work, i), work[_ROOT + i]
            # Far out in u the quartic is ill-conditioned, and a hyperbola needs other functions.
            u = u if (u < 4) & ((orbit.alpha > 0) | _is_short(orbit.alpha, u, 1.0)) else math.nan
            _arrive(orbit, u, 1.0, atan2(math.sqrt(abs(orbit.alpha)) * u, 1.0), work, i)
        for i in range(size):
            _place(work, i)
        for row in range(3):
            own, lanes = landing[row, start:], work[_LATITUDE + row * _LANES :]
            for i in range(size):
                own[i] = lanes[i]


@kernel
def _land_carefully(state: Floats, landing: Floats, work: Floats, status: Codes) -> None:
    """The runs that have no time yet. Most sweeps have none, and never compile this."""
    for run in range(len(status)):
        if not math.isnan(landing[2, run]):
            continue
        for row in range(6):
            work[row * _LANES] = state[row, run]
        orbit = _orbit(work, 0)
        if orbit.ground < _LOWEST:
            status[run] = _UNDERGROUND
        elif not abs(orbit.alpha) + orbit.radius < 1e30:
            status[run] = _INVALID
        else:
            p, q = _careful_landing(orbit)
            status[run], root = _NEVER_LANDS if math.isnan(p) else 0, math.sqrt(abs(orbit.alpha))
            angle = atan2(root * p, q) if orbit.alpha > 0 else math.atanh(root * p / q)
            _arrive(orbit, p, q, angle, work, 0)
            _place(work, 0)
            for row in range(3):
                landing[row, run] = work[_LATITUDE + row * _LANES]


class VacuumImpact(BuiltinModel):
    outputs = ("latitude", "longitude", "flight_time")
    seconds_per_run = 1e-7
    keys = ("trajectory",)
    implied = staticmethod(start_state.direction_inputs)
    units: ClassVar[Mapping[str, str]] = start_state.UNITS
    reasons: ClassVar[Mapping[Status, str]] = {
        Status.NEVER_LANDS: "never lands: the state is in orbit or escaping",
        Status.UNDERGROUND: "starts underground: the position is inside the WGS84 ellipsoid",
        Status.INVALID_INPUT: f"the state is too large to compute with, {start_state.INVALID}",
    }

    def __init__(self, given: Collection[str] = (), trajectory: Columns | None = None) -> None:
        self.start = start_state.Start(given, trajectory)
        self.ranges = self.start.ranges

    @property
    def signature(self) -> Signature:
        return self.start.signature()

    def compute(self, inputs: Mapping[str, Floats]) -> tuple[Floats, Codes]:
        size = len(inputs[self.signature.required[0]])
        values, status, work = (
            np.empty((3, size)),
            np.zeros(size, np.uint8),
            np.empty(_TIME + _LANES),
        )
        for start in range(0, size, _STRIP):
            strip = slice(start, start + _STRIP)
            state = self.start.states({name: each[strip] for name, each in inputs.items()})
            _land_quickly(state, landing := np.empty((3, state.shape[1])), work)
            if np.isnan(landing[2]).any():
                _land_carefully(state, landing, work, status[strip])
            values[:, strip] = landing
        return values, status
