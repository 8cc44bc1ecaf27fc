"""Each input's share of an output's variance, where the design gives an analysis of variance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Json
from strewn.tasks.estimators.base import OUTPUT, CaseRuns, Estimator, Statistic, known

_ALIASED = (
    f"{OUTPUT} is not shown to be linear, so its shares and spread may be wrong: in this array an "
    'interaction of two inputs is aliased with a third. "famm" and "factorial" tell them apart.'
)


@dataclass(frozen=True)
class Shares(Statistic):
    by_input: Mapping[str, float | None] | None  # None for an input, or all, that are correlated
    residual: float | None  # what is left for interactions
    note: str | None

    def to_dict(self) -> Json:
        return {"anova": self.by_input, "anova_residual": self.residual, "anova_note": self.note}


class SharesEstimator(Estimator[dict[str, Shares]]):
    by_output = True

    def finish(self, case: CaseRuns) -> dict[str, Shares]:
        if (anova := case.estimate.anova) is None:
            return {}
        names, notes, found = case.design.settings.names, [], {}
        if correlated := [names[k] for k in case.design.linked]:
            notes.append(f"Correlated inputs have no shares of their own: {', '.join(correlated)}.")
        if (some := len(correlated) < len(names)) and anova.aliased:
            notes.append("An interaction of two inputs may be aliased, and credited to a third.")
        for name, shares, doubtful in zip(
            case.outputs, anova.shares.T, anova.doubtful, strict=True
        ):
            own = dict(zip(names, map(known, shares.tolist()), strict=True))
            found[name] = Shares(
                own | dict.fromkeys(correlated) if some else None,
                known(float(np.maximum(1 - shares.sum(), 0))),
                " ".join(notes) or None,
                doubts=(_ALIASED,) if some and doubtful else (),
            )
        return found

    finish_weighted = finish
