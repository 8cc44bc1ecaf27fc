"""A rare event by OpenTURNS, at about 10,000 runs. It prints each seed's answer, and the runs."""

import json
import sys

import openturns as ot

inputs, margin, method, seeds = json.loads(sys.argv[1])


def marginal(entry):
    if entry["dist"] == "lognormal":
        return ot.LogNormalMuSigma(entry["mean"], entry["std"]).getDistribution()
    return ot.Normal(entry["mean"], entry["std"]) if entry["dist"] == "normal" else ot.Exponential()


def once(seed, each_level):
    ot.RandomGenerator.SetSeed(seed)
    names = [f"x{i}" for i in range(1, len(inputs) + 1)]
    # NAIS takes only unbounded inputs, so both work in standard normal space.
    joint = ot.JointDistribution(list(map(marginal, inputs)))
    function = ot.ComposedFunction(
        ot.SymbolicFunction(names, [margin.replace("**", "^")]),
        joint.getInverseIsoProbabilisticTransformation(),
    )
    vector = ot.RandomVector(ot.Normal(len(inputs)))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, vector), ot.Less(), 0)
    search = ot.SubsetSampling(event, 2, 0.1) if method == "subset" else ot.NAIS(event, 0.1)
    search.setMaximumOuterSampling(each_level)
    search.setBlockSize(1)
    search.run()
    return search.getResult().getProbabilityEstimate(), function.getEvaluationCallsNumber()


# A first try tells how many levels it takes.
size = int(10_000 / (once(10**6, 1000)[1] / 1000)) // 10 * 10
values, runs = zip(*(once(seed, max(size, 500)) for seed in range(seeds)), strict=True)
print(json.dumps([values, sum(runs) / seeds]))
