"""Free fall with drag, in the Earth's rotating frame.

The state is position, velocity, and the angle swept about the Earth's centre.
"""

import math
from typing import NamedTuple

from strewn.tasks.arrays import Floats
from strewn.tasks.compiled import step
from strewn.tasks.flight.atmosphere import density
from strewn.tasks.flight.earth import (
    ECCENTRICITY_SQUARED,
    EQUATORIAL_RADIUS,
    FLATTENING,
    GM,
    J2,
    ROTATION,
    Vector,
)


class Debris(NamedTuple):
    drag: float  # density_scale / 2β
    wind_east: float
    wind_north: float
    winds: Floats  # rows of altitude, east and north; added to the steady wind
    wind_spacing: float


class Site(NamedTuple):
    altitude: float
    sin_lat: float
    cos_lat: float
    sin_lon: float
    cos_lon: float


@step
def site_of(state: Floats) -> Site:
    """By one step of Bowring's formula (1976), which is exact on the ground and needs no angles."""
    x, y, z = state[0], state[1], state[2]
    axial = math.sqrt(x * x + y * y)
    across, along = axial * (1 - FLATTENING), z
    cube = (1 / math.sqrt(across * across + along * along)) ** 3
    rise = z + ECCENTRICITY_SQUARED / (1 - FLATTENING) * EQUATORIAL_RADIUS * along**3 * cube
    run = axial - ECCENTRICITY_SQUARED * EQUATORIAL_RADIUS * across**3 * cube
    inverse = 1 / math.sqrt(rise * rise + run * run)
    sin_lat, cos_lat = rise * inverse, run * inverse
    surface = EQUATORIAL_RADIUS * math.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat * sin_lat)
    sin_lon, cos_lon = (y / axial, x / axial) if axial > 0 else (0.0, 1.0)
    return Site(axial * cos_lat + z * sin_lat - surface, sin_lat, cos_lat, sin_lon, cos_lon)


@step
def climb_rate(state: Floats, place: Site) -> float:
    outward = state[3] * place.cos_lon + state[4] * place.sin_lon
    return float(outward * place.cos_lat + state[5] * place.sin_lat)


@step
def _wind(debris: Debris, altitude: float) -> tuple[float, float]:
    """Linear between the table's rows, and steady beyond its ends."""
    table, east, north = debris.winds, debris.wind_east, debris.wind_north
    if not len(table):
        return east, north
    low, high = 0, len(table) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if table[middle, 0] <= altitude else (low, middle)
    share = min(max((altitude - table[low, 0]) / max(table[high, 0] - table[low, 0], 1e-9), 0), 1)
    east += table[low, 1] + share * (table[high, 1] - table[low, 1])
    return east, north + table[low, 2] + share * (table[high, 2] - table[low, 2])


@step
def airflow(state: Floats, debris: Debris) -> tuple[Vector, float, float]:
    """The velocity u through the air, its size, and k in the acceleration −k u."""
    place = site_of(state)
    east, north = _wind(debris, place.altitude)
    inward = north * place.sin_lat
    ux = state[3] + east * place.sin_lon + inward * place.cos_lon
    uy = state[4] - east * place.cos_lon + inward * place.sin_lon
    uz = state[5] - north * place.cos_lat
    speed = math.sqrt(ux * ux + uy * uy + uz * uz)
    return (ux, uy, uz), speed, debris.drag * density(place.altitude) * speed


@step
def slope(state: Floats, debris: Debris, rates: Floats) -> None:
    x, y, z, vx, vy, vz = state[0], state[1], state[2], state[3], state[4], state[5]
    (ux, uy, uz), _, k = airflow(state, debris)
    # Gravity with J2: −GM r/r³ (1 + 3/2 J2 (a/r)² (1 − 5 z²/r²)), and 2 more in the bracket for z
    inverse = 1 / (x * x + y * y + z * z)
    central, oblate = -GM * inverse * math.sqrt(inverse), 1.5 * J2 * EQUATORIAL_RADIUS**2 * inverse
    pull = central * (1 + oblate * (1 - 5 * z * z * inverse))
    # The frame adds −2 ω × v − ω × (ω × r).
    rates[0], rates[1], rates[2] = vx, vy, vz
    rates[3] = pull * x + ROTATION * (2 * vy + ROTATION * x) - k * ux
    rates[4] = pull * y + ROTATION * (ROTATION * y - 2 * vx) - k * uy
    rates[5] = (pull + 2 * central * oblate) * z - k * uz
    # |r × v| / r², with the inertial velocity
    ix, iy = vx - ROTATION * y, vy + ROTATION * x
    radial = x * ix + y * iy + z * vz
    across = math.sqrt(max(ix * ix + iy * iy + vz * vz - radial * radial * inverse, 0))
    # Dust turns with the air for days, which is no orbit.
    floats = across < 1000 and inverse * 7e6**2 > 1
    rates[6] = 0.0 if floats else across * math.sqrt(inverse)
