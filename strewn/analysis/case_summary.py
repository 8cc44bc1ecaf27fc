"""One case's entry in the summary: what sampled and weighted designs share."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from strewn.analysis.dependence import Dependence
from strewn.study.schema import Limit, Tables
from strewn.tasks.sampler import Case, Sampler
from strewn.tasks.statistics.areas import InArea
from strewn.tasks.statistics.digest import Digest
from strewn.tasks.statistics.ellipse import Footprint, Place, probability_within
from strewn.tasks.statistics.ground import position_of
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.plans import Plan
from strewn.tasks.statistics.replicates import Replication
from strewn.tasks.statistics.sample import Column

Json = dict[str, Any]

_PLAIN = frozenset([str, int, bool, type(None)])
_FIGURES = (
    "mean std skewness kurtosis min max standard_error standard_error_from replicate_std "
    "interval_of_mean"
).split()


class CaseResult(NamedTuple):
    entry: Json
    warnings: list[str]
    errors: dict[str, float | str]  # of the means that have a target, or why one is unknown


@dataclass
class CaseSummary(ABC):
    tables: Tables
    sampler: Sampler
    case: Case
    outputs: tuple[str, ...]
    digest: Digest
    replication: Replication
    area_probes: dict[str, InArea]  # made once for all the cases, as is the next
    dependences: dict[str, Dependence]
    cases_at_once: int  # which share the memory for quantiles
    warnings: list[str] = field(default_factory=list)
    errors: dict[str, float | str] = field(default_factory=dict)
    _doubts: dict[str, list[str]] = field(default_factory=dict)

    def doubt(self, warning: str, output: str) -> None:
        """A warning with a place for the output's name. Outputs that share it share a sentence."""
        self._doubts.setdefault(warning, []).append(output)

    def plan(self) -> Plan[CaseResult]:
        entry = {
            "name": self.case.name,
            "done": self.digest.done,
            "failed": self.digest.done - self.digest.succeeded,
            "note": self.obstacle(),
            "outputs": {},
            "covariance": None,
            "ellipses": [],
        }
        if not entry["note"] and (raw := self.digest.moments):
            columns = tuple(self._column(name, raw) for name in self.outputs)
            entry |= yield from self.statistics(columns, raw)
        else:
            entry["outputs"] = {name: self.blank_output(name) for name in self.outputs}
        if "areas" not in entry:
            entry["areas"] = {name: self.blank_area() for name in self.area_probes}
        doubts = [text.format(_subject(names)) for text, names in self._doubts.items()]
        return CaseResult(strict(entry), list(dict.fromkeys(doubts + self.warnings)), self.errors)

    def obstacle(self) -> str | None:
        """Why there are no statistics, if there are none."""
        if self.digest.succeeded:
            return None
        if self.digest.done and self.digest.aloft == self.digest.done:
            return "no impact, since every run reaches orbit or escapes"
        return "no run succeeded" if self.digest.done else "not run yet"

    def blank_area(self) -> Json:
        return {"probability": None, "interval": None, "interval_from": None}

    @abstractmethod
    def statistics(self, columns: tuple[Column, ...], raw: Moments) -> Plan[Json]:
        """The entry's figures. `raw` has the plain moments of the outputs as they are stored."""

    def _column(self, name: str, raw: Moments) -> Column:
        """Longitudes that span half the circle are cut opposite their mean, not at 180°."""
        if name != "longitude" or not self.digest.vertical:
            return Column(name)
        if raw.high[i := self.outputs.index(name)] - raw.low[i] < 180:
            return Column(name)
        return Column(name, centre=position_of(self.digest.vertical.total)[1])

    def blank_output(self, name: str) -> Json:
        entry: Json = dict.fromkeys(_FIGURES)
        entry["quantiles"] = {level_key(level): None for level in self.tables.analysis.quantiles}
        if limit := self.tables.limits.get(name):
            entry |= {
                "limits": {key: x for key, x in vars(limit).items() if x is not None},
                "probability": None,
            }
            entry |= {"interval": None, "interval_from": None}
        return entry

    def covariance_entry(self, rows: list[list[float]]) -> Json | None:
        known = len(rows) == len(self.outputs) <= 100
        return {"outputs": list(self.outputs), "matrix": rows} if known else None

    @staticmethod
    def turn(column: Column, mean: float) -> float:
        """What to add to an angle's figures to bring its mean within ±180°."""
        return 0.0 if column.centre is None else -360.0 * round(mean / 360)

    def bounds(self, column: Column, limit: Limit, mean: float) -> tuple[float, float]:
        """A longitude's are moved by whole turns to lie about the runs."""
        low = -math.inf if limit.min is None else limit.min
        high = math.inf if limit.max is None else limit.max
        if column.name != "longitude":
            return low, high
        if math.isfinite(high - low):
            high = high if high >= low else low + (high - low) % 360
            middle = (low + high) / 2
        elif column.centre is None:
            return low, high
        else:
            middle = high if limit.min is None else low
            self.warnings.append(
                f"The limit on longitude is taken as {'west' if limit.min is None else 'east'} "
                f"of {middle:g}°, the short way round. Give min and max to say exactly."
            )
        turn = 360 * round((mean - middle) / 360)
        return low + turn, high + turn

    def footprint_origin(self, raw: Moments) -> Place | None:
        """Near the mean impact. None where there are to be no ellipses."""
        if not self.tables.analysis.ellipses or not self.digest.vertical:
            return None
        i = self.outputs.index("latitude")
        if raw.low[i] < -90 or raw.high[i] > 90:
            self.warnings.append("There are no ellipses, because some latitudes lie beyond ±90°.")
        elif raw.count < 2:
            self.warnings.append("There are no ellipses, because they need two successful runs.")
        else:
            return position_of(self.digest.vertical.total)
        return None

    def ellipse_entries(
        self, footprint: Footprint, sigmas: list[float], contained: list[float] | None
    ) -> list[Json]:
        latitude, longitude, azimuth = footprint.placed()
        return [
            {
                "sigma": sigma,
                "contain": size.contain if contained else None,
                "probability": size.probability or probability_within(sigma),
                "contained": contained[i] if contained else None,
                "latitude": latitude,
                "longitude": longitude,
                "semi_major_m": sigma * footprint.major,
                "semi_minor_m": sigma * footprint.minor,
                "azimuth_deg": azimuth,
            }
            for i, (size, sigma) in enumerate(
                zip(self.tables.analysis.ellipses, sigmas, strict=True)
            )
        ]


def _subject(names: list[str]) -> str:
    more = f" and {len(names) - 5:,} more" * (len(names) > 5)
    listed = ", ".join(names[:5]) + more
    return f"Output {listed}" if len(names) == 1 else f"Each of the outputs {listed}"


def strict(value: Any) -> Any:
    """A copy, with None for NaN and infinities."""
    if isinstance(value, dict):
        # Most items are fine as they are, and there may be millions: a loop saves their calls.
        copy = dict(value)
        for key, item in value.items():
            if (item - item != 0) if type(item) is float else (type(item) not in _PLAIN):
                copy[key] = strict(item)
        return copy
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return list(map(strict, value)) if isinstance(value, list | tuple) else value


@lru_cache(maxsize=1024)
def level_key(level: float) -> str:
    return repr(float(level))
