"""Where debris lands, with drag in the 1976 standard atmosphere, wind, J2 and the Earth's rotation.

Light debris at terminal speed is stiff: an explicit method must take steps shorter than the time in
which it forgets a gust. Once that time is short beside the rest of the fall, an implicit method
takes over.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

import numpy as np

from strewn.tasks.arrays import Codes, Floats
from strewn.tasks.compiled import generic, kernel, step
from strewn.tasks.flight import start_state
from strewn.tasks.flight.drag_dynamics import Debris, airflow, climb_rate, site_of, slope
from strewn.tasks.flight.earth import GM, ROTATION
from strewn.tasks.models.base import BuiltinModel, Signature
from strewn.tasks.models.integration import (
    END_SLOPE,
    REACHED,
    STOPPED,
    TRIAL,
    WORK_ROWS,
    Slope,
    dormand_prince,
    integrate,
)
from strewn.tasks.runs.failures import Status

_AIR = ("wind_east", "wind_north", "density_scale")
_ALLOWED = (0.01, 0.01, 0.01, 2e-4, 2e-4, 2e-4, 1.0)  # error in a step: m, m/s and radians
_MOST_SWEPT = 4 * math.pi
_STIFF = 60  # explicit steps still to come, beyond which the implicit method is quicker
_COLUMNS = 4
_NEVER_LANDS, _UNDERGROUND = int(Status.NEVER_LANDS), int(Status.UNDERGROUND)
_INVALID, _NOT_CONVERGED = int(Status.INVALID_INPUT), int(Status.NOT_CONVERGED)


@step
def _to_ground(state: Floats, debris: Debris) -> tuple[float, float]:
    place = site_of(state)
    return place.altitude, climb_rate(state, place)


@step
def _leaves(state: Floats) -> bool:
    """Whether it has gone twice round the Earth, or is escaping above the air."""
    x, y, z = state[0], state[1], state[2]
    radius = math.sqrt(x * x + y * y + z * z)
    speed_squared = (state[3] - ROTATION * y) ** 2 + (state[4] + ROTATION * x) ** 2 + state[5] ** 2
    rising = x * state[3] + y * state[4] + z * state[5] > 0
    return bool(
        state[6] > _MOST_SWEPT or (rising and radius > 7.4e6 and speed_squared * radius > 2 * GM)
    )


@step
def _longest_step(state: Floats, debris: Debris) -> float:
    """No step may pass over the atmosphere, or over a layer of the wind table, unseen."""
    if _leaves(state):
        return 0.0
    altitude, rate = _to_ground(state, debris)
    reach = max(altitude - 120e3, 20e3)
    if len(debris.winds) > 1:
        reach = min(reach, max(altitude - debris.winds[-1, 0], debris.wind_spacing))
    # The time to cover that, at this rate and with gravity's help.
    return 2 * reach / (abs(rate) + math.sqrt(rate * rate + 20 * reach * (altitude > 80e3)) + 1e-9)


@step
def _longest_explicit_step(state: Floats, debris: Debris) -> float:
    _, speed, k = airflow(state, debris)
    if k * speed < 15 and k * site_of(state).altitude > _STIFF * speed:
        return 0.0
    return _longest_step(state, debris)


@generic
def _extrapolated_euler(
    slope: Slope, state: Floats, debris: Debris, h: float, allowed: Floats, work: Floats
) -> float:
    """Linearly implicit Euler in 1 to 4 substeps, extrapolated (Deuflhard 1985).

    The order holds for any Jacobian, so only the drag's is used: −k (I + ûûᵀ), by velocity.
    """
    (ux, uy, uz), speed, k = airflow(state, debris)
    trial, rates = work[TRIAL], work[END_SLOPE]
    for column in range(_COLUMNS):
        dt = h / (column + 1)
        across = dt / (1 + dt * k)
        along = (dt / (1 + 2 * dt * k) - across) / max(speed * speed, 1e-300)
        for i in range(7):
            trial[i], rates[i] = state[i], work[0, i]
        for substep in range(column + 1):
            if substep:
                slope(trial, debris, rates)
            with_flow = along * (rates[3] * ux + rates[4] * uy + rates[5] * uz)
            trial[3] += across * rates[3] + with_flow * ux
            trial[4] += across * rates[4] + with_flow * uy
            trial[5] += across * rates[5] + with_flow * uz
            for i in range(3):
                trial[i] += dt * trial[i + 3]
            trial[6] += dt * rates[6]
        # Aitken and Neville's scheme, in place: row 1 ends as the best, and row 2 the next best.
        for i in range(7):
            work[1 + column, i] = trial[i]
            for row in range(column, 0, -1):
                gain = row / (column + 1 - row)
                work[row, i] = work[row + 1, i] + gain * (work[row + 1, i] - work[row, i])
    error = 0.0
    for i in range(7):
        trial[i] = work[1, i]
        error += ((work[1, i] - work[2, i]) / allowed[i]) ** 2
    slope(trial, debris, rates)
    return math.sqrt(error) / 2  # that is the error of the next best, which is far larger


@kernel
def _fall(
    states: Floats, air: Floats, winds: Floats, spacing: float, results: Floats, status: Codes
) -> None:
    """`air` has the rows β, wind east, wind north and density scale."""
    state, allowed, work = np.empty(7), np.array(_ALLOWED), np.empty((WORK_ROWS, 7))
    for run in range(len(status)):
        state[:6], state[6] = states[:, run], 0.0
        debris = Debris(air[3, run] / (2 * air[0, run]), air[1, run], air[2, run], winds, spacing)
        altitude, rate = _to_ground(state, debris)
        end, time = REACHED, 0.0
        if not (air[0, run] > 0 and air[3, run] >= 0 and abs(state[3]) < 1e9):
            status[run] = _INVALID
            continue
        if not altitude > -1e-3:
            status[run] = _UNDERGROUND
            continue
        if altitude > 1e-6 or rate > 0:
            end, time = integrate(
                dormand_prince,
                slope,
                _to_ground,
                _longest_explicit_step,
                state,
                debris,
                0.1,
                allowed,
                work,
            )
        if end == STOPPED and not _leaves(state):
            end, rest = integrate(
                _extrapolated_euler,
                slope,
                _to_ground,
                _longest_step,
                state,
                debris,
                1.0,
                allowed,
                work,
            )
            time += rest
        status[run] = 0 if end == REACHED else _NEVER_LANDS if end == STOPPED else _NOT_CONVERGED
        place = site_of(state)
        results[0, run] = math.degrees(math.atan2(place.sin_lat, place.cos_lat))
        results[1, run] = math.degrees(math.atan2(place.sin_lon, place.cos_lon))
        results[2, run] = time
        results[3, run] = math.sqrt(state[3] ** 2 + state[4] ** 2 + state[5] ** 2)


class DragImpact(BuiltinModel):
    outputs = ("latitude", "longitude", "flight_time", "impact_speed")
    seconds_per_run = 5e-5
    keys = ("wind",)
    implied = staticmethod(start_state.direction_inputs)
    units: ClassVar[Mapping[str, str]] = start_state.UNITS | {
        "ballistic_coefficient": "kg/m^2",
        "wind_east": "m/s",
        "wind_north": "m/s",
        "density_scale": "",
    }
    reasons: ClassVar[Mapping[Status, str]] = {
        Status.NEVER_LANDS: "never lands: it escapes, or is still in orbit after two revolutions",
        Status.UNDERGROUND: "starts underground: the position is inside the WGS84 ellipsoid",
        Status.INVALID_INPUT: (
            "ballistic_coefficient is not positive, density_scale is negative, "
            + start_state.INVALID
        ),
        Status.NOT_CONVERGED: "the integration did not finish",
    }

    def __init__(self, given: Collection[str] = (), wind: Sequence[Sequence[float]] = ()) -> None:
        self.state = start_state.state_names(given)
        self.winds = np.array(sorted(map(tuple, wind)), np.float64).reshape(-1, 3)

    @property
    def signature(self) -> Signature:
        return Signature((*self.state, "ballistic_coefficient"), (*_AIR, *start_state.OPTIONAL))

    def compute(self, inputs: Mapping[str, Floats]) -> tuple[Floats, Codes]:
        states = start_state.start_states(self.state, inputs)
        air = np.empty((4, states.shape[1]))
        air[0] = inputs["ballistic_coefficient"]
        for row, name in enumerate(_AIR, 1):
            air[row] = inputs.get(name, float(name == "density_scale"))
        spacing = float(np.diff(self.winds[:, 0]).min(initial=math.inf))
        results, status = np.zeros_like(air), np.empty(states.shape[1], np.uint8)
        _fall(states, air, self.winds.copy(), max(spacing, 10.0), results, status)
        return results, status
