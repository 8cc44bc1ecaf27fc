"""One study's results under several designs, side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from strewn.results.released import Released
from strewn.results.summary import Summary
from strewn.tasks.arrays import Json

Figures = Mapping[str, float | None]


@dataclass(frozen=True)
class Compared(Released):
    """One design's figures for an output or an ellipse."""

    figures: Figures
    error: Figures  # each, less the reference's; None where that cannot tell
    resolved: Mapping[str, bool]  # whether each error is more than the reference's own
    # Of an output: the standard error of one replicate's mean, and how many times more runs
    # random sampling needs to match it.
    scatter: tuple[float | None, float | None] | None = None

    def entries(self) -> Json:
        scatter = zip(("replicate_error", "efficiency"), self.scatter or (), strict=False)
        return {**self.figures, "error": self.error, "resolved": self.resolved, **dict(scatter)}

    @classmethod
    def from_dict(cls, row: Json) -> "Compared":
        """Strewn 0.1.0 did not say what was resolved."""
        resolved = row.get("resolved") or dict.fromkeys(row["error"], True)
        scatter = (row["replicate_error"], row["efficiency"]) if "efficiency" in row else None
        return cls({key: row[key] for key in row["error"]}, row["error"], resolved, scatter)


@dataclass(frozen=True)
class ComparedCase:
    name: str
    outputs: Mapping[str, Mapping[str, Compared]]  # by output, and then by design
    ellipse: Mapping[str, Compared]  # the first one, by design


class Effort(NamedTuple):
    runs: int  # in a replicate
    replicates: int
    failed: int


@dataclass(frozen=True)
class Comparison(Released):
    title: str
    efforts: Mapping[str, Effort]  # by design, as is the next
    summaries: Mapping[str, Summary]  # empty in one that was read back from a store
    reference: str | None  # the largest sample's design
    cases: Sequence[ComparedCase]
    warnings: tuple[str, ...]

    def entries(self) -> Json:
        own = {"reference": self.reference, "cases": self.cases, "warnings": self.warnings}
        return {"methods": self.summaries, **own}

    @classmethod
    def from_dict(cls, data: Json) -> "Comparison":
        def rows(by_design: Json) -> dict[str, Compared]:
            return {design: Compared.from_dict(row) for design, row in by_design.items()}

        cases = [
            ComparedCase(
                c["name"], {k: rows(x) for k, x in c["outputs"].items()}, rows(c["ellipse"])
            )
            for c in data["cases"]
        ]
        efforts = {k: Effort(*map(each.get, Effort._fields)) for k, each in data["methods"].items()}
        title, warnings = next(iter(data["methods"].values()))["title"], data.get("warnings", ())
        return cls(title, efforts, {}, data["reference"], cases, tuple(warnings))
