"""What every registered estimator must do, under every design."""

import dataclasses
import json
from functools import cache

import numpy as np
import pytest
from harness import NORMAL, UNIT, assert_close
from hypothesis import given, settings
from hypothesis import strategies as st

import strewn
from strewn.cluster.carrying import stored_returns
from strewn.results.case_summary import CasePlans
from strewn.storage.layout import Layout
from strewn.storage.manifest import Axis, Manifest
from strewn.tasks.estimators.base import PartialStatistics, Statistic
from strewn.tasks.estimators.first_pass import FirstPass, case_samples
from strewn.tasks.registry import DESIGNS, ESTIMATORS
from strewn.tasks.runs.batch import Batch
from strewn.tasks.runs.block import Block
from strewn.tasks.statistics.plans import carried_out, merge
from strewn.tasks.statistics.sample import RUN_WEIGHTS, Sample

OUTPUTS = {
    "latitude": "10 + a + c",
    "longitude": "(b + 360) % 360 - 180",  # across the antimeridian
    "heavy": "1e6 + exp(3 * a)",
    "step": "c > 0.7",
}
AXIS = Axis("t", (0.0, 0.5, 2.0))
every_design = pytest.mark.parametrize("method", DESIGNS)


@cache
def study_of(method):
    """It gives every estimator something to do. Some of a sample's runs fail."""
    failing = {} if DESIGNS[method].weighted else {"root": "sqrt(b + 2)"}
    described = {
        "wave": {"axis": "t"},
        "late": {"formula": "log(a + 1)", "optional": True},
        "hour": {"formula": "(a + 0.3) % 24", "period": 24},
    }
    points = dict(zip("abc", np.random.default_rng(0).normal(size=(3, 216)), strict=True))
    return strewn.Study(
        model={"python": waves, "vectorized": True},
        inputs={"a": NORMAL, "b": NORMAL, "c": UNIT},
        correlation=None if method == "saltelli" else {"pairs": [["a", "b", 0.5]]},
        outputs=OUTPUTS | failing | described,
        limits={"latitude": {"max": 11}, "longitude": {"min": 179, "max": -179.5}},
        analysis={
            "ellipses": [{"sigma": 2}, {"contain": 0.9}, {"sigma": 1, "of": ["hour", "step"]}],
            "areas": {"east": [[[(-180, 9), (-179, 9), (-179, 12), (-180, 12)]]]},
        },
        design={"method": method, "runs": 216, "replicates": 2, "points": points},
    )


def waves(a, c):
    return {"t": AXIS.at, "wave": np.sin(np.add.outer(a * c, AXIS.at))}


def manifest_of(study):
    names, layout = ("wave", *study.tables.outputs), Layout.packing(study.sampler.shape, 1)
    manifest = Manifest("", layout, (), (), names, {}, {}, 2, {})
    return dataclasses.replace(manifest, curves={"wave": AXIS}, optional=("late",))


def chunks_of(study, cuts):
    """Each one's first pass, as its record gives it back, and its sample."""
    sampler, groups = study.sampler, study.sampler.design.groups
    first_pass = FirstPass(ESTIMATORS, manifest_of(study).scalars, groups)
    returns = stored_returns(study.experiment, manifest_of(study))
    ends = sorted(
        {0, sampler.design.runs, *(cut * groups.size % sampler.design.runs for cut in cuts)}
    )
    for replicate in range(sampler.replicates):
        for runs in map(range, ends, ends[1:]):
            batch = Batch.start(
                sampler, Block(range(1), range(replicate, replicate + 1), runs), returns
            )
            arrays, block = study.experiment.evaluate(batch) | batch.inputs, batch.block
            arrays[RUN_WEIGHTS.name], status = sampler.weights(block), batch.outcome.status()
            record = json.dumps(first_pass.to_json(first_pass.over(block, arrays, status)[0]))
            yield (
                first_pass.from_json(json.loads(record)),
                case_samples(block, arrays, status, groups)[0],
            )


def grouped(parts, random):
    """Merged in a random tree, which keeps their order."""
    if len(parts) == 1:
        return parts[0]
    cut = random.randrange(1, len(parts))
    return merge(grouped(parts[:cut], random), grouped(parts[cut:], random))


def plan_of(study, partial, sharing=None):
    manifest = manifest_of(study)
    plans = CasePlans(study.tables, study.sampler, manifest.outputs, {0: partial}, manifest)
    return plans.plan(0, partial, np.ones(study.sampler.replicates, bool), None, sharing)


@cache
def in_one_piece(method):
    partials, samples = zip(*chunks_of(study := study_of(method), []), strict=True)
    whole = merge(*partials) if len(partials) > 1 else partials[0]
    return carried_out(plan_of(study, whole), Sample.joined(samples))


def statistics_of(case, estimator):
    found = case.found(estimator)
    return list(filter(None, found.values() if isinstance(found, dict) else [found]))


@every_design
@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 10**6), max_size=9), random=st.randoms(use_true_random=False))
def test_states_and_passes_merge_to_the_same_result_in_any_grouping(method, cuts, random):
    partials, samples = zip(*chunks_of(study := study_of(method), cuts), strict=True)
    # With so many cases to share the memory, quantiles have to be searched for.
    plan, measured = plan_of(study, grouped(partials, random), sharing=10**6), None
    try:
        while probe := plan.send(measured):
            measured = grouped([probe.measure(each) for each in samples if each.size], random)
    except StopIteration as stop:
        case = stop.value
    expected = in_one_piece(method)
    assert_close(case.to_dict(), expected.to_dict(), 1e-6, 1e-6)
    assert case.warnings == expected.warnings
    for estimator in ESTIMATORS:  # for what is in no case's JSON
        pairs = zip(*(statistics_of(each, estimator) for each in (case, expected)), strict=True)
        for pair in pairs:
            assert_close(*(dataclasses.asdict(each) for each in pair), 1e-6, 1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_gives_frozen_statistics_under_some_design(estimator):
    found = [each for method in DESIGNS for each in statistics_of(in_one_piece(method), estimator)]
    assert found
    for statistic in found:
        assert isinstance(statistic, Statistic)
        with pytest.raises(dataclasses.FrozenInstanceError):
            statistic.doubts = ()


def test_no_two_share_a_key():
    keys = [each.key for each in ESTIMATORS if each.state]
    assert len({*keys, "", "done", "aloft", "first_failed"}) == len(keys) + 4
    for case in map(in_one_piece, DESIGNS):
        for of_an_output in (True, False):
            kinds = [e for e in ESTIMATORS if isinstance(case.found(e), dict) == of_an_output]
            keys = [{k for each in statistics_of(case, e) for k in each.to_dict()} for e in kinds]
            assert sum(map(len, keys)) == len(set().union(*keys))


@every_design
@pytest.mark.parametrize("partial", [PartialStatistics(), PartialStatistics(5, first_failed=0)])
def test_without_a_successful_run_none_gives_a_figure(method, partial):
    def numbers(value):
        if isinstance(value, dict):
            value = [item for key, item in value.items() if key not in ("limits", "at")]
        if isinstance(value, list):
            return [number for item in value for number in numbers(item)]
        return [value] * isinstance(value, float)

    case = carried_out(plan_of(study_of(method), partial), None)
    assert case.note
    assert numbers(case.to_dict()) == []
    assert numbers(in_one_piece(method).to_dict())
