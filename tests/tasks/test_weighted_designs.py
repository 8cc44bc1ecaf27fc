import itertools

import numpy as np
import pytest
from harness import design_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from strewn.study.inputs import distribution, input_entry
from strewn.tasks.designs.orthogonal_arrays import orthogonal_array
from strewn.tasks.inputs.gauss_rule import gauss_rule
from strewn.tasks.statistics.quadratic import cumulants_from, form_cumulants


@pytest.mark.parametrize(
    ("levels", "columns", "runs"),
    [
        *[(2, runs - 1, runs) for runs in (*range(4, 92, 4), 100)],
        *[(2, 1, 4), (2, 6, 8), (2, 8, 12), (2, 90, 96)],
        *[(3, 1, 9), (3, 4, 9), (3, 5, 27), (3, 13, 27), (3, 14, 81), (3, 40, 81), (3, 41, 243)],
    ],
)
def test_orthogonal_arrays_are_the_smallest_and_balanced(levels, columns, runs):
    array = orthogonal_array(columns, levels)
    assert array.shape == (columns, runs)
    for first, second in itertools.product(np.unique(array), repeat=2):
        together = (array == first).astype(int) @ (array == second).T
        assert (together[~np.eye(columns, dtype=bool)] == runs // levels**2).all()
    assert not array.sum(axis=1).any()


@pytest.mark.parametrize("points", [3, 5])
@pytest.mark.parametrize(
    ("entry", "rule"),
    [
        ({"dist": "normal", "mean": 0, "std": 1}, special.roots_hermitenorm),
        ({"dist": "uniform", "min": -1, "max": 1}, special.roots_legendre),
        (stats.gamma(4), lambda n: special.roots_genlaguerre(n, 3)),
        (stats.beta(3, 2, -1, 2), lambda n: special.roots_jacobi(n, 1, 2)),
    ],
)
def test_gauss_rules_are_the_classical_ones(entry, rule, points):
    source = distribution(input_entry(entry))
    (mean, std), (nodes, weights) = source.mean_and_std(), rule(points)
    found = gauss_rule(source, points)
    assert mean + std * found.nodes == pytest.approx(nodes, rel=1e-5, abs=1e-9)
    assert found.weights == pytest.approx(weights / weights.sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("entry", "reference"),
    [
        ({"dist": "lognormal", "log_mean": 0, "log_std": 0.5}, stats.lognorm(0.5)),
        ({"dist": "triangular", "min": 0, "mode": 1, "max": 4}, stats.triang(0.25, 0, 4)),
        (stats.poisson(3), stats.poisson(3)),
        (stats.bernoulli(0.2), stats.bernoulli(0.2)),
    ],
)
def test_a_gauss_rule_has_its_distributions_moments(entry, reference):
    nodes, weights = gauss_rule(distribution(input_entry(entry)), 3)
    values = reference.mean() + reference.std() * nodes
    assert [weights @ values**k for k in range(6)] == pytest.approx(
        list(map(reference.moment, range(6))), rel=1e-7
    )


@given(st.integers(1, 5), st.integers(0, 1000))
def test_a_quadratic_forms_cumulants_match_enumeration(size, seed):
    rng = np.random.default_rng(seed)
    form = rng.normal(size=(size, size))
    form += form.T
    atoms, masses = rng.normal(size=(size, 3)), rng.dirichlet(np.ones(3), size)

    def enumerated(shift):
        points = np.array(list(itertools.product(*(atoms + shift[:, None]))))
        chances = np.prod(list(itertools.product(*masses)), axis=1)
        values = np.einsum("ni,ij,nj->n", points, form, points)
        return cumulants_from(np.array([chances @ values**k for k in range(5)]))[1:]

    cumulants = cumulants_from(np.array([(masses * atoms**k).sum(axis=1) for k in range(9)]))
    slopes = np.zeros_like(cumulants)
    slopes[1] = 1
    values, derivatives = form_cumulants(form[None], cumulants, slopes)
    assert values[:, 0] == pytest.approx(enumerated(np.zeros(size)), rel=1e-7, abs=1e-7)
    expected = np.transpose([enumerated(1e-20j * row).imag * 1e20 for row in np.eye(size)])
    assert derivatives[:, :, 0] == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("inputs", range(3, 12))
def test_the_default_centre_weight_is_exactly_zero(inputs):
    assert design_of("unscented", inputs).weights((), range(1))[0] == 0
