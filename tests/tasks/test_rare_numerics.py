"""The parts of a search for a rare event, in memory."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from strewn.tasks.rare.by_form import by_form
from strewn.tasks.rare.by_importance import by_importance
from strewn.tasks.rare.by_subsets import by_subsets
from strewn.tasks.rare.importance import block_sizes
from strewn.tasks.rare.mixture import Bell, Mixture, Shell, log_standard
from strewn.tasks.rare.trials import Budget, Stream, Trials

tail = stats.norm.sf


def found_by(method, margin, dimension, seed=0, runs=10_000):
    trials, given = Trials(dimension, seed), None
    search = method(trials, Budget(runs, min(runs, 10_000)))
    try:
        while asks := search.send(given):
            given = [np.column_stack([margin(ask.scores.T)]) for ask in asks]
    except StopIteration as stop:
        assert trials.runs <= runs
        return stop.value


def test_a_mixtures_density_is_that_of_its_draws():
    axes, mean = np.array([[0.6, 0.8, 0]]), np.array([1.0, 0, -1])
    bent = Bell(mean, np.array([1, 2, 0.5]), axes, np.array([0.3]))
    scores = Stream(0, 0).normal(50, 3)
    factor = np.diag(bent.stds) @ (np.eye(3) - 0.7 * axes.T @ axes)
    wanted = stats.multivariate_normal(mean, factor @ factor.T).logpdf(scores)
    np.testing.assert_allclose(bent.log_density(scores), wanted + 1.5 * np.log(2 * np.pi))
    np.testing.assert_allclose(Shell(1.5, 2).log_density(scores), log_standard(scores), atol=1e-12)
    mixture = Mixture.blend([(2, Mixture.of(bent, Shell(9, 1))), (1, Mixture.of(Shell(1.5, 2)))])
    for each in (mixture, mixture.widened()):
        drawn = each.draw(Stream(1, 0), 200_000, 3)
        weights = np.exp(log_standard(drawn) - each.log_density(drawn))
        assert np.mean(weights * (drawn[:, 0] > 1)) == pytest.approx(tail(1), rel=0.02)


@given(st.integers(1, 10**6), st.integers(1, 10**6), st.integers(1, 1000))
def test_a_larger_sample_starts_with_the_same_blocks(first, more, dimension):
    small, large = (list(block_sizes(512 + n, dimension)) for n in (first, first + more))
    assert large[: len(small)] == small
    assert 0.75 * (512 + first) < sum(small) <= 512 + first


@given(
    st.floats(-3, 7).filter(lambda x: abs(x) > 0.1),
    st.lists(st.floats(0.1, 5), min_size=1, max_size=6),
    st.floats(0.2, 3),
)
def test_form_is_exact_for_a_plane_in_any_units(index, slopes, power):
    normal = np.array(slopes) / np.linalg.norm(slopes)

    def margin(u):
        return 1e6 * np.expm1(power * (index - normal @ u) / 4)

    found = found_by(by_form, margin, len(normal))
    assert stats.norm.isf(found.probability) == pytest.approx(index, abs=0.02)
    np.testing.assert_allclose(found.regions[0].direction, normal, atol=0.02)
    assert not found.doubts


@pytest.mark.parametrize("curvature", [0.15, -0.08])
def test_sorm_corrects_for_a_paraboloid(curvature):
    def beyond(x):
        return stats.chi2.pdf(x, 2) * tail(4.5 + curvature * x / 2)

    found = found_by(by_form, lambda u: 4.5 - u[2] + curvature * (u[0] ** 2 + u[1] ** 2) / 2, 3)
    assert found.first_order == pytest.approx(tail(4.5), rel=0.01)
    assert found.probability == pytest.approx(integrate.quad(beyond, 0, 80, epsabs=0)[0], rel=0.05)


def test_form_copes_with_a_margin_of_few_digits():
    found = found_by(by_form, lambda u: np.round(8 - 1.2 * u[0] - 1.6 * u[1], 2), 2)
    assert found.probability == pytest.approx(tail(4), rel=0.1)


@pytest.mark.parametrize(
    ("margin", "said"),
    [
        (lambda u: 12.5 - np.abs(u[0] * u[1]), "several regions"),
        (lambda u: 28 - u[0] ** 2 - u[1] ** 2, "curves too much"),
        (lambda u: np.maximum(3 - u[0], 3 - u[1]), "Check it"),
        (lambda u: 4 - u[0] + 0.5 * np.abs(u[1]), "kinked"),
        (lambda u: -1.0 * (u[0] > 4), "flat"),
        (lambda u: np.abs(u[0] - 3) - 0.01, "ends soon"),
        (lambda u: (u[0] - 4) ** 2 - 0.01, "ends soon"),
        (lambda u: 4 - u[0] + np.random.default_rng(len(u.T)).normal(0, 0.2, len(u.T)), "noisy"),
    ],
)
def test_form_says_when_its_premises_fail(margin, said):
    assert said in " ".join(found_by(by_form, margin, 2).doubts)


@pytest.mark.parametrize("method", [by_importance, by_subsets])
def test_intervals_hold_the_truth(method):
    found = [
        found_by(method, lambda u: 15 - (u**2).sum(axis=0) - u[0], 2, seed, 2500)
        for seed in range(60)
    ]
    truth = stats.ncx2.sf(15.25, 2, 0.25)
    assert np.mean([each.interval[0] < truth < each.interval[1] for each in found]) >= 0.88
    assert np.mean([each.probability for each in found]) == pytest.approx(truth, rel=0.12)


@pytest.mark.parametrize("method", [by_importance, by_subsets, by_form])
@pytest.mark.parametrize("runs", [200, 700, 3000])
@pytest.mark.parametrize("dimension", [1, 3, 150])
@pytest.mark.parametrize(
    "margin",
    [
        lambda u: 3 - u[0],
        lambda u: -1 + 0 * u[0],
        lambda u: 2 + np.sin(u[0]),
        lambda u: np.where(u[0] > 1, np.nan, 4 - u[0]),
        lambda u: np.where(u[0] > -2, np.inf, u[0] + 3),
    ],
)
def test_whatever_the_limit_a_search_keeps_to_its_budget_and_answers_or_says_why(
    method, runs, dimension, margin
):
    found = found_by(method, margin, dimension, runs=runs)
    assert found.doubts or 0 < found.probability <= 1
    if found.interval and found.probability is not None:
        assert 0 <= found.interval[0] <= found.probability <= found.interval[1] <= 1
