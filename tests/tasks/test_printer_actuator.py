import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from strewn.tasks.models.printer_actuator import PrinterActuator
from strewn.tasks.runs.failures import Status

NOMINAL = {
    "resistance": 61.3,
    "inductance": 2.92e-3,
    "mass": 0.403e-3,
    "flux_density": 0.967,
    "stiffness": 117.5,
    "coil_length": 6.67,
    "voltage": 99.6,
    "gap": 0.1518e-3,
}
TIGHT = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-20}


def simulate(**changes):
    inputs = NOMINAL | changes
    model = PrinterActuator(inputs)
    values, status = model.compute(
        {name: np.array([value], float) for name, value in inputs.items()}
    )
    return Status(status[0]), dict(zip(model.outputs, values[:, 0], strict=True))


def until(motion, start, event, direction, end=1.0, **options):
    event.terminal, event.direction = True, direction
    path = solve_ivp(motion, (0, end), start, events=event, **TIGHT, **options)
    return path.t_events[0][0], path.y_events[0][0]


def drive(**changes):
    r, inductance, m, b, k, length, volts, _ = (NOMINAL | changes).values()
    return lambda t, s: [
        s[1],
        (b * length * s[2] - k * s[0]) / m,
        (volts - r * s[2] - b * length * s[1]) / inductance,
    ]


def test_the_nominal_run():
    _, outputs = simulate()
    assert outputs["contact_time"] == pytest.approx(0.147449304364e-3, rel=1e-9)
    assert outputs["impact_energy"] == pytest.approx(12.8086021047e-4, rel=1e-9)


@given(st.lists(st.floats(-0.6, 0.6), min_size=8, max_size=8))
def test_any_run_agrees_with_solve_ivp(decades):
    inputs = {
        name: value * 10**d for (name, value), d in zip(NOMINAL.items(), decades, strict=True)
    }
    time, state = until(drive(**inputs), [0, 0, 0], lambda t, s: s[0] - inputs["gap"], 1)
    expected = {"contact_time": time, "impact_energy": inputs["mass"] * state[1] ** 2 / 2}
    assert simulate(**inputs) == (Status.OK, pytest.approx(expected, rel=1e-8))


def test_a_touch_at_the_top_of_the_swing_is_told_from_a_miss():
    time, (peak, *_) = until(drive(stiffness=2e5), [0, 0, 0], lambda t, s: s[1] + 1e-300, -1)
    status, outputs = simulate(stiffness=2e5, gap=peak * (1 - 1e-7))
    assert (status, outputs["contact_time"]) == (Status.OK, pytest.approx(time, rel=1e-3))
    assert simulate(stiffness=2e5, gap=peak * (1 + 1e-7))[0] == Status.NEVER_ARRIVES


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"gap": 0.1}, Status.NEVER_ARRIVES),
        ({"voltage": 0}, Status.NEVER_ARRIVES),
        ({"voltage": -5}, Status.NEVER_ARRIVES),
        ({"stiffness": 0}, Status.OK),
        ({"mass": -1e-3}, Status.INVALID_INPUT),
        ({"inductance": 0}, Status.INVALID_INPUT),
        ({"inductance": 1e-13}, Status.NOT_CONVERGED),
        ({"paper_stiffness": 0, "paper_thickness": 1e-4}, Status.INVALID_INPUT),
    ],
)
def test_runs_that_fail(changes, status):
    assert simulate(**changes)[0] == status


def test_the_paper_alone_returns_its_share_of_the_energy():
    _, outputs = simulate(stiffness=0, paper_stiffness=300, paper_thickness=1e-4)
    speed = (2 * outputs["impact_energy"] / NOMINAL["mass"]) ** 0.5
    assert outputs["rebound_speed"] / speed == pytest.approx((3.7 / 12) ** 0.5, rel=1e-8)
    stored = outputs["peak_force"] * outputs["indentation"] / 3.7
    assert stored == pytest.approx(outputs["impact_energy"], rel=1e-8)


def test_the_contact_agrees_with_solve_ivp():
    m, k, gap, c, d = NOMINAL["mass"], 3000, NOMINAL["gap"], 300, 1e-4
    _, outputs = simulate(stiffness=k, paper_stiffness=c, paper_thickness=d)

    def pressed(force):
        return lambda t, s: [s[1], -(force(max(s[0], 0) / d) + k * (gap + s[0])) / m]

    start = [0, (2 * outputs["impact_energy"] / m) ** 0.5]
    going, (depth, _) = until(pressed(lambda x: c * x**2.7), start, lambda t, s: s[1], -1)
    unloading = pressed(lambda x: c * (depth / d) ** -8.3 * x**11)
    coming, (_, speed) = until(unloading, [depth, 0], lambda t, s: s[0], -1)
    expected = [depth, c * (depth / d) ** 2.7, going + coming, -speed]
    assert list(outputs.values())[2:] == pytest.approx(expected, rel=1e-8)
