import re

import numpy as np
import pytest
from harness import (
    NORMAL,
    UNIT,
    assert_close,
    assert_same_arrays,
    outputs,
    python_study,
    statistics,
    stored,
)

import strewn

TABLES = {"inputs": {"x": NORMAL, "w": UNIT}, "outputs": {"y": "x**2 * sqrt(w - 0.05)"}}


@pytest.mark.parametrize(
    ("method", "larger"),
    [
        ("random", {"runs": 95}),
        ("sobol", {"runs": 64, "replicates": 3}),
        ("lhs", {"replicates": 5}),
        ("tlhs", {"replicates": 3}),
    ],
)
@pytest.mark.parametrize("chunk_size", [None, 10, 80])
def test_an_extended_store_equals_one_made_at_that_size(sweep, method, larger, chunk_size):
    design = {"method": method, "runs": 36, "replicates": 2}
    tables = TABLES | {"correlation": {"pairs": [["x", "w", 0.3]]}}
    sweep(**tables, design=design, store="s", chunk_size=chunk_size)
    extended, fresh = (
        sweep(**tables, design=design | larger, store="s"),
        sweep(**tables, design=design | larger),
    )
    assert_same_arrays(extended, fresh)
    assert_close(statistics(extended.summary()), statistics(fresh.summary()))
    assert extended.summary()["chunks"]["reused"] > 0 or chunk_size != 10


@pytest.mark.parametrize(("runs", "chunk_size"), [(75, 10), (50_000, None)])
def test_no_run_is_made_twice_even_when_the_chunks_are_recut(sweep, runs, chunk_size):
    source = """
        log = open("calls", "a", buffering=1)

        def simulate(x):
            log.write(f"{x}\\n")
            return {"y": x}
    """
    study = strewn.Study.from_file(python_study(source, 25), method="random")
    sweep(study, store="s", chunk_size=chunk_size)
    result = sweep(study.with_design(runs=runs), store="s")
    assert sorted(np.loadtxt("calls")) == sorted(stored(result)["y"].ravel())
    assert result.summary()["chunks"]["total"] < 500


def test_a_vectorized_models_draws_survive_an_extension(sweep):
    model = {
        "python": lambda w, rng: {"a": rng.random(len(w)), "b": rng.random(len(w))},
        "vectorized": True,
    }
    study = strewn.Study(model=model, inputs={"w": UNIT}, design={"method": "random", "runs": 131})
    sweep(study, store="s")
    assert_same_arrays(
        sweep(study.with_design(runs=300), store="s"), sweep(study.with_design(runs=300))
    )


@pytest.mark.parametrize(
    ("design", "change", "message"),
    [
        ({"method": "lhs"}, {"runs": 60}, "raise design.replicates instead"),
        ({"method": "random"}, {"runs": 20}, "design.runs: was 30, is now 20"),
        ({"replicates": 3}, {"replicates": 2}, "design.replicates: was 3, is now 2"),
    ],
)
def test_what_cannot_be_extended_is_refused(sweep, design, change, message):
    sweep(**TABLES, design={"runs": 30} | design, store="s")
    with pytest.raises(strewn.StoreError, match=re.escape(message)):
        sweep(**TABLES, design={"runs": 30} | design | change, store="s")


@pytest.mark.parametrize("method", ["random", "lhs", "sobol"])
def test_a_sweep_grows_until_its_standard_error_is_met(sweep, client, method):
    design = {"method": method, "runs": 32, "standard_error": {"y": 0.004}, "max_runs": 10**6}
    summary = sweep(**TABLES, design=design, store="s").summary()
    y = summary["cases"][0]["outputs"]["y"]
    assert summary["target"]["met"]
    assert 0.0005 < y["standard_error"] <= 0.004
    assert y["mean"] == pytest.approx(2 / 3 * 0.95**0.5, abs=0.016)
    assert (summary["runs"] == 32) == (method == "lhs")
    for again in (sweep(**TABLES, design=design, store="s"), strewn.resume("s", client)):
        assert again.summary()["chunks"]["computed"] == 0
        assert statistics(again.summary()) == statistics(summary)


def test_the_cap_ends_it_and_an_unseen_event_is_no_certainty(sweep):
    design = {"method": "random", "runs": 10, "standard_error": {"y": 0.1}, "max_runs": 500}
    result = sweep(inputs={"x": NORMAL}, outputs={"y": "x > 9"}, design=design)
    assert (result.summary()["done"], outputs(result)["y"]["standard_error"]) == (500, 0)
    assert not result.summary()["target"]["met"]
    assert "not as small as asked" in result.summary()["warnings"][-1]
