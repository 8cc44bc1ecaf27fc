"""A print hammer driven by a voice coil, as studied by Im, Kwon and Lee.

    m x″ = B l i − K x − F,    V = i R + L i′ + B l x′,    from rest.

The paper prints the last term without l, which is dimensionally wrong and misses its own table. At
contact the coil is switched off, so i = 0, and the paper pushes back with Hendriks' force:
C (δ/d)^2.7 going in, and C (δmax/d)^2.7 (δ/δmax)^11 coming out.
"""

import math
from collections.abc import Collection, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from strewn.tasks.arrays import Codes, Floats
from strewn.tasks.compiled import kernel, step
from strewn.tasks.errors import StudyError
from strewn.tasks.models.base import BuiltinModel, Signature
from strewn.tasks.models.integration import REACHED, STOPPED, WORK_ROWS, dormand_prince, integrate
from strewn.tasks.runs.failures import Status

_DRIVE = "resistance inductance mass flux_density stiffness coil_length voltage gap".split()
_PAPER = ("paper_stiffness", "paper_thickness")
_TOLERANCE = 1e-10
_NEVER_ARRIVES, _INVALID = int(Status.NEVER_ARRIVES), int(Status.INVALID_INPUT)
_NOT_CONVERGED = int(Status.NOT_CONVERGED)


class _Coil(NamedTuple):
    resistance: float
    inductance: float
    mass: float
    coupling: float  # B l
    stiffness: float
    voltage: float
    gap: float


class _Paper(NamedTuple):
    """The force is `force` (δ / depth)^power. The state is the depth δ and its rate."""

    force: float
    depth: float
    power: float
    coil: _Coil


@step
def _drive_slope(state: Floats, coil: _Coil, slope: Floats) -> None:
    position, speed, current = state[0], state[1], state[2]
    slope[0] = speed
    slope[1] = (coil.coupling * current - coil.stiffness * position) / coil.mass
    slope[2] = (coil.voltage - coil.resistance * current - coil.coupling * speed) / coil.inductance


@step
def _to_paper(state: Floats, coil: _Coil) -> tuple[float, float]:
    return coil.gap - state[0], -state[1]


@step
def _falls_short(state: Floats, coil: _Coil) -> bool:
    """The energy about the final rest position only falls, which bounds all later travel."""
    current = coil.voltage / coil.resistance
    if coil.stiffness == 0:
        return False
    rest = coil.coupling * current / coil.stiffness
    moving = coil.mass * state[1] ** 2 + coil.inductance * (state[2] - current) ** 2
    return rest + math.sqrt((state[0] - rest) ** 2 + moving / coil.stiffness) < coil.gap


@step
def _while_hopeful(state: Floats, coil: _Coil) -> float:
    return 0.0 if _falls_short(state, coil) else math.inf


@step
def _paper_slope(state: Floats, paper: _Paper, slope: Floats) -> None:
    force = paper.force * (max(state[0], 0.0) / paper.depth) ** paper.power
    slope[0] = state[1]
    slope[1] = -(force + paper.coil.stiffness * (paper.coil.gap + state[0])) / paper.coil.mass


@step
def _to_turn(state: Floats, paper: _Paper) -> tuple[float, float]:
    force = paper.force * (max(state[0], 0.0) / paper.depth) ** paper.power
    return state[1], -(force + paper.coil.stiffness * (paper.coil.gap + state[0])) / paper.coil.mass


@step
def _to_surface(state: Floats, paper: _Paper) -> tuple[float, float]:
    return state[0], state[1]


@step
def _unbounded(state: Floats, paper: _Paper) -> float:
    return math.inf


@step
def _coil(inputs: Floats, i: int) -> _Coil:
    coupling = inputs[3, i] * inputs[5, i]
    return _Coil(
        inputs[0, i], inputs[1, i], inputs[2, i], coupling, inputs[4, i], inputs[6, i], inputs[7, i]
    )


@kernel
def _fly(inputs: Floats, times: Floats, speeds: Floats, status: Codes) -> None:
    state, allowed, work = np.empty(3), np.empty(3), np.empty((WORK_ROWS, 3))
    for i in range(len(status)):
        coil = _coil(inputs, i)
        if not (
            min(coil.resistance, coil.inductance, coil.mass, coil.gap) > 0 and coil.stiffness >= 0
        ):
            status[i] = _INVALID
            continue
        if not coil.coupling * coil.voltage > 0:
            status[i] = _NEVER_ARRIVES
            continue
        # Scales from the time to cross the gap under the full current, plus that of its rise.
        push = coil.coupling * coil.voltage / coil.mass
        crossing = math.sqrt(2 * coil.gap * coil.resistance / push) + (
            6 * coil.gap * coil.inductance / push
        ) ** (1 / 3)
        speed = coil.gap / (crossing + coil.gap * abs(coil.coupling / coil.voltage))
        current = abs(coil.voltage) / (coil.resistance + coil.inductance / crossing)
        allowed[0], allowed[1], allowed[2] = (
            _TOLERANCE * coil.gap,
            _TOLERANCE * speed,
            _TOLERANCE * current,
        )
        state[:] = 0
        end, times[i] = integrate(
            dormand_prince,
            _drive_slope,
            _to_paper,
            _while_hopeful,
            state,
            coil,
            crossing / 100,
            allowed,
            work,
        )
        speeds[i] = state[1]
        status[i] = 0 if end == REACHED else _NEVER_ARRIVES if end == STOPPED else _NOT_CONVERGED


@kernel
def _strike(inputs: Floats, speeds: Floats, results: Floats, status: Codes) -> None:
    state, allowed, work = np.empty(2), np.empty(2), np.empty((WORK_ROWS, 2))
    for i in range(len(status)):
        if status[i]:
            continue
        coil, speed, force, thickness = _coil(inputs, i), speeds[i], inputs[8, i], inputs[9, i]
        if not min(force, thickness) > 0:
            status[i] = _INVALID
            continue
        # The depth at which the paper alone, or the spring alone, would have taken all the energy.
        energy = coil.mass * speed * speed / 2
        depth = thickness * (3.7 * energy / (force * thickness)) ** (1 / 3.7)
        depth = min(
            depth, math.sqrt(2 * energy / coil.stiffness), energy / (coil.stiffness * coil.gap)
        )
        allowed[0], allowed[1], h = (
            _TOLERANCE * depth / 10,
            _TOLERANCE * speed / 10,
            depth / speed / 100,
        )
        state[0], state[1] = 0.0, speed
        paper = _Paper(force, thickness, 2.7, coil)
        inward, going = integrate(
            dormand_prince, _paper_slope, _to_turn, _unbounded, state, paper, h, allowed, work
        )
        deepest, state[1] = state[0], 0.0
        paper = _Paper(force * (deepest / thickness) ** 2.7, deepest, 11.0, coil)
        outward, coming = integrate(
            dormand_prince, _paper_slope, _to_surface, _unbounded, state, paper, h, allowed, work
        )
        results[0, i], results[1, i] = deepest, paper.force
        results[2, i], results[3, i] = going + coming, -state[1]
        status[i] = 0 if inward == REACHED and outward == REACHED else _NOT_CONVERGED


class PrinterActuator(BuiltinModel):
    seconds_per_run = 5e-6
    units: ClassVar[Mapping[str, str]] = {
        "resistance": "ohm",
        "inductance": "H",
        "mass": "kg",
        "flux_density": "T",
        "stiffness": "N/m",
        "coil_length": "m",
        "voltage": "V",
        "gap": "m",
        "paper_stiffness": "N",
        "paper_thickness": "m",
        "contact_time": "s",
        "impact_energy": "J",
        "indentation": "m",
        "peak_force": "N",
        "dwell_time": "s",
        "rebound_speed": "m/s",
    }
    reasons: ClassVar[Mapping[Status, str]] = {
        Status.NEVER_ARRIVES: "the armature never reaches the paper",
        Status.INVALID_INPUT: (
            "an input is not physical: resistance, inductance, mass, gap and the paper's inputs "
            "must be positive, and stiffness not negative"
        ),
        Status.NOT_CONVERGED: "the integration did not finish: the time scales are too far apart",
    }

    def __init__(self, given: Collection[str] = ()) -> None:
        self.paper = [name for name in _PAPER if name in given]
        if len(self.paper) == 1:
            raise StudyError(f"inputs: give both {' and '.join(_PAPER)}, or neither")
        contact = ("indentation", "peak_force", "dwell_time", "rebound_speed") if self.paper else ()
        self.outputs = ("contact_time", "impact_energy", *contact)

    @property
    def signature(self) -> Signature:
        return Signature(tuple(_DRIVE), _PAPER)

    def compute(self, inputs: Mapping[str, Floats]) -> tuple[Floats, Codes]:
        table = np.stack([inputs[name] for name in (*_DRIVE, *self.paper)])
        values = np.zeros((6 if self.paper else 2, table.shape[1]))
        status = np.empty(table.shape[1], np.uint8)
        _fly(table, values[0], values[1], status)
        if self.paper:
            _strike(table, values[1], values[2:], status)
        values[1] = inputs["mass"] * values[1] ** 2 / 2
        return values, status
