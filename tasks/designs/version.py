"""What decides a seed's values besides the study. A store records it, and keeps it for life.

Version 1 is the first. In version 2 the copula is the default for correlated pairs, and few-run
designs put a discrete input only at values that it can take.
"""

from dataclasses import dataclass, field
from typing import TypedDict

# A seed's values may change only under a new number, beside the old code.
DESIGN_VERSION = 2


class Choices(TypedDict, total=False):
    """What a design chose for itself, by the keys of [design]."""

    placement: str
    divisions: int
    per_stratum: int
    stratify: list[str]
    levels: int
    level_sigma: float
    alpha: float
    beta: float
    kappa: float
    correlation: str


@dataclass(frozen=True)
class DesignRecord:
    version: int
    # What the design chose where the study was silent. Version 1 stores have none.
    resolved: Choices = field(default_factory=Choices)


def newest_record() -> DesignRecord:
    return DesignRecord(DESIGN_VERSION)
