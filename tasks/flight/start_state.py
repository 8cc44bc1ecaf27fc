"""The state from which debris falls: Earth-fixed or geodetic, and perhaps with a break-up speed."""

from collections.abc import Collection, Mapping

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.base import Design
from strewn.tasks.errors import StudyError
from strewn.tasks.flight.earth import ECCENTRICITY_SQUARED, EQUATORIAL_RADIUS
from strewn.tasks.inputs.marginal import RandomInput
from strewn.tasks.models.base import Implied

EARTH_FIXED = ("x", "y", "z", "vx", "vy", "vz")
GEODETIC = ("start_latitude", "start_longitude", "start_altitude", "v_north", "v_east", "v_down")
_SPEED = "breakup_speed"
_ON_SPHERE = ("breakup_z", "breakup_azimuth")
_BY_AXIS = ("breakup_x", "breakup_y", "breakup_z")
OPTIONAL = (_SPEED, *_BY_AXIS, _ON_SPHERE[1])
UNITS = {
    **dict(zip(EARTH_FIXED, ["m"] * 3 + ["m/s"] * 3, strict=True)),
    **dict(zip(GEODETIC, ["deg", "deg", "m"] + ["m/s"] * 3, strict=True)),
    _SPEED: "m/s",
    "latitude": "deg",
    "longitude": "deg",
    "flight_time": "s",
    "impact_speed": "m/s",
}
INVALID = "start_latitude is beyond ±90°, or breakup_speed is negative"


def direction_inputs(given: Mapping[str, object], design: type[Design]) -> Implied:
    """The random inputs behind a break-up's direction, which the design then stratifies too.

    A few weighted points cannot cover a sphere. They get its three components instead, each
    uniform in ±1 as on the sphere, which has the same mean and covariance.
    """
    if mine := [name for name in OPTIONAL[1:] if name in given]:
        raise StudyError(f"inputs.{mine[0]}: Strewn adds this itself, beside {_SPEED}")
    if _SPEED not in given:
        return Implied({})
    component = RandomInput("uniform", {"min": -1.0, "max": 1.0})
    if not design.weighted:
        azimuth = RandomInput("uniform", {"min": 0.0, "max": 360.0})
        return Implied(dict(zip(_ON_SPHERE, (component, azimuth), strict=True)))
    blind = design.moments == 2 and not isinstance(given[_SPEED], int | float)
    remark = f"This method sees only the mean of {_SPEED}, and so understates its effect."
    return Implied(dict.fromkeys(_BY_AXIS, component), (remark,) * blind)


def state_names(given: Collection[str]) -> tuple[str, ...]:
    fixed, geodetic = ([name for name in form if name in given] for form in (EARTH_FIXED, GEODETIC))
    if len(fixed) == len(geodetic) == 6:
        raise StudyError("inputs: give the state as x, y, z, vx, vy, vz or as geodetic, not both")
    return GEODETIC if len(geodetic) > len(fixed) else EARTH_FIXED


def start_states(names: tuple[str, ...], inputs: Mapping[str, Floats]) -> Floats:
    """Earth-fixed, shaped (6, run). A run with an impossible input is all NaN."""
    state = np.stack([inputs[name] for name in names])
    if names == GEODETIC:
        state = _from_geodetic(state)
    if _SPEED in inputs:
        speed = np.where(inputs[_SPEED] >= 0, inputs[_SPEED], np.nan)
        state[3:] += speed * _direction(inputs)
    return state


def _from_geodetic(state: Floats) -> Floats:
    latitude, longitude, altitude, north, east, down = state
    latitude, longitude = (
        np.radians(np.where(np.abs(latitude) <= 90, latitude, np.nan)),
        np.radians(longitude),
    )
    sin_lat, cos_lat, sin_lon, cos_lon = (
        np.sin(latitude),
        np.cos(latitude),
        np.sin(longitude),
        np.cos(longitude),
    )
    normal = EQUATORIAL_RADIUS / np.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat**2)
    axial, outward = (normal + altitude) * cos_lat, -north * sin_lat - down * cos_lat
    return np.stack(
        [
            axial * cos_lon,
            axial * sin_lon,
            (normal * (1 - ECCENTRICITY_SQUARED) + altitude) * sin_lat,
            outward * cos_lon - east * sin_lon,
            outward * sin_lon + east * cos_lon,
            north * cos_lat - down * sin_lat,
        ]
    )


def _direction(inputs: Mapping[str, Floats]) -> Floats:
    if _BY_AXIS[0] in inputs:
        return np.stack([inputs[name] for name in _BY_AXIS])
    # A uniform height on a sphere gives a uniform area (Archimedes).
    z, azimuth = inputs[_ON_SPHERE[0]], np.radians(inputs[_ON_SPHERE[1]])
    return np.stack([np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z])
