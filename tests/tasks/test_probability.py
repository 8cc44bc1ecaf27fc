import numpy as np
import pytest
from scipy import stats

from strewn.tasks.statistics.proportions import Proportion, clopper_pearson, surely_above
from strewn.tasks.statistics.replicates import ReplicateSums, students_reach


def replicates(sums, each=1000):
    counts = np.broadcast_to(np.array(each, float), len(sums))
    return ReplicateSums(np.arange(len(sums)), counts, np.array(sums, float))


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (0, 10**6), (3, 10), (999, 1000), (50, 50)])
def test_the_exact_interval_is_scipys(hits, count):
    assert clopper_pearson(hits, count) == pytest.approx(
        stats.binomtest(hits, count).proportion_ci()
    )


def test_replicates_give_students_interval():
    hits = np.array([310, 295, 301, 288])
    expected = stats.t.interval(0.95, 3, hits.mean() / 1000, stats.sem(hits / 1000))
    assert Proportion.of(replicates(hits), np.ones(4, bool)).interval == pytest.approx(expected)


@pytest.mark.parametrize("hits", [[0, 0, 0], [1, 0, 2], [300, 300, 300]])
def test_rare_or_identical_replicates_never_give_a_false_certainty(hits):
    found = Proportion.of(replicates(hits), np.ones(3, bool))
    assert found.interval == clopper_pearson(sum(hits), 3000)


def test_unfinished_replicates_are_left_out_of_the_scatter():
    sums = replicates([100, 110, 3], [1000, 1000, 5])
    assert sums.scatter(np.array([True, True, False])).standard_error == pytest.approx(0.005)
    assert sums.scatter(np.array([True, False, False])) is None


def test_giving_up_needs_evidence():
    assert not surely_above(16, 16, 0.5, 1e-5)
    assert surely_above(17, 17, 0.5, 1e-5)
    assert not surely_above(520, 1000, 0.5, 1e-5)
    assert not surely_above(1000, 1000, 1, 1e-5)


@pytest.mark.parametrize("count", [2, 30, 5000, 5001, 10**5, 10**12])
def test_the_reach_of_an_interval_is_students(count):
    assert students_reach(count) == pytest.approx(stats.t(count - 1).isf(0.025), rel=1e-10)
