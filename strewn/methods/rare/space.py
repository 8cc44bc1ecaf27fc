"""From a search's scores to a case's inputs, so that whatever is unusual lies far out.

A search finds what lies in the tails. A rare choice between two common ones, or an extreme row in
the midst of a file, would be a thin slice of its score. Any order gives the same distribution.
"""

from dataclasses import replace

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.inputs.joint import Joint
from strewn.tasks.inputs.marginal import Marginal
from strewn.tasks.inputs.tabulated import Alternatives
from strewn.tasks.runs.sampler import Lookup, Sampler


def search_space(sampler: Sampler, case: int) -> Joint:
    joint, marginals = sampler.joint(case), list[Marginal]()
    for i, (name, each) in enumerate(zip(sampler.random_names, joint.marginals, strict=True)):
        if isinstance(each, Alternatives) and i not in joint.linked:
            order = _order(each, _columns(sampler, name))
            values, weights = (
                tuple(np.take(x, order).tolist()) for x in (each.values, each.weights)
            )
            each = Alternatives(values, weights, ordered=False)
        marginals.append(each)
    return replace(joint, marginals=tuple(marginals))


def _columns(sampler: Sampler, row: str) -> list[Floats]:
    """The numbers that this input picks a row of."""
    return [
        np.array(rule.values)
        for name, rule in sampler.derived.items()
        if isinstance(rule, Lookup) and rule.names == (row,) and name not in sampler.labels
    ]


def _order(listed: Alternatives, columns: list[Floats]) -> list[int]:
    weights = np.array(listed.weights)
    if columns:  # by each row's most unusual number
        scores = np.array([(each - each.mean()) / (each.std() or 1) for each in columns])
        keys = np.take_along_axis(scores, np.abs(scores).argmax(axis=0)[None], axis=0)[0]
        return list(np.argsort(keys, kind="stable"))
    beside = np.minimum(np.maximum.accumulate(weights), np.maximum.accumulate(weights[::-1])[::-1])
    # Measured data are many values, whose order says more than how often each came up.
    if listed.ordered and (len(weights) > 30 or (weights > 0.1 * beside).all()):
        return list(range(len(weights)))
    rising = np.argsort(weights, kind="stable")
    return [*rising[1::2], *rising[::2][::-1]]
