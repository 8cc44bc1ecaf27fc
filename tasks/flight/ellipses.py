"""A footprint's ellipses, and longitude as the periodic variable that it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from strewn.tasks.arrays import Json
from strewn.tasks.estimators.base import Analysis, CaseRuns, Estimator, Statistic
from strewn.tasks.estimators.quantiles import Bracket, ranked_values
from strewn.tasks.estimators.variables import Periodic
from strewn.tasks.flight.earth import Place
from strewn.tasks.flight.ground import position_of, vertical_sum
from strewn.tasks.flight.sigma_ellipse import (
    AtMost,
    SigmaEllipse,
    offsets_from,
    probability_within,
    sigma_holding,
)
from strewn.tasks.statistics.plans import Plan, States, Sum
from strewn.tasks.statistics.proportions import surely_above
from strewn.tasks.statistics.sample import Sample

POSITION = ("latitude", "longitude")  # the outputs that make a study one of impacts


@dataclass(frozen=True)
class Ellipse:
    sigma: float  # its size
    contain: float | None  # the share of the runs that it was sized to hold, if it was
    probability: float  # the share of a two-dimensional normal inside
    contained: float | None  # the share of a sample's successful runs inside
    latitude: float  # of its centre, the mean impact
    longitude: float
    semi_major_m: float
    semi_minor_m: float
    azimuth_deg: float  # of the major axis, clockwise from north, from 0 to 180

    @property
    def centre(self) -> Place:
        return self.latitude, self.longitude

    @property
    def axes(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in ("semi_major_m", "semi_minor_m", "azimuth_deg")}

    def noise(self, runs: int) -> dict[str, float]:
        """How far its `axes` may be out, at 95%, if it is normal (Anderson 1963)."""
        share, major, minor = 2 / math.sqrt(2 * runs), self.semi_major_m, self.semi_minor_m
        slender = math.sqrt(2) * major * minor / (major**2 - minor**2) if major > minor else None
        turn = 180.0 if slender is None else math.degrees(share * slender)
        return {"semi_major_m": share * major, "semi_minor_m": share * minor, "azimuth_deg": turn}


@dataclass(frozen=True)
class Footprint(Statistic):
    ellipses: tuple[Ellipse, ...] = ()  # in the study's order; none where there can be none

    def to_dict(self) -> Json:
        return {"ellipses": list(map(vars, self.ellipses))}


_NO_FOOTPRINT = Footprint()


class EllipseEstimator(Estimator[Footprint]):
    """Its state is the sum of the impacts' verticals, which points at their mean position."""

    state, key = Sum, "vertical"
    requires: ClassVar = {"ellipses": POSITION}

    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.sizes = analysis.asked.ellipses

    @classmethod
    def gathers(cls, outputs: Sequence[str]) -> bool:
        return "longitude" in outputs

    @classmethod
    def update(cls, sample: Sample, outputs: Sequence[str]) -> Sum:
        latitude = sample.arrays["latitude"] if "latitude" in outputs else np.zeros(sample.size)
        return Sum(np.nan_to_num(vertical_sum(latitude, sample.arrays["longitude"])))

    def blank(self, case: CaseRuns) -> Footprint:
        return _NO_FOOTPRINT

    def finish(self, case: CaseRuns) -> Footprint | Plan[Footprint]:
        if not self.sizes:
            return _NO_FOOTPRINT
        if (seen := case.outputs["latitude"].seen).low < -90 or seen.high > 90:
            why = "some latitudes lie beyond ±90°"
        elif seen.count < 2:
            why = "they need two successful runs"
        else:
            return self._fitted(case)
        return Footprint(doubts=(f"There are no ellipses, because {why}.",))

    finish_weighted = finish

    def _fitted(self, case: CaseRuns) -> Plan[Footprint]:
        origin = position_of(case.partial.states[self.key].total)
        found = yield from case.design.estimate(case.marginals, offsets_from(origin))
        means = np.array([spread.mean for spread in found.spreads])
        unit = SigmaEllipse.of(origin, means, np.array(found.covariance))
        shares = [size.probability or min(size.contain or 0, 1 - 1e-9) for size in self.sizes]
        sigmas = [s.sigma or sigma_holding(p) for s, p in zip(self.sizes, shares, strict=True)]
        held, doubts = list[float | None]([None] * len(sigmas)), list[str]()
        if not case.design.weighted:
            sigmas, held, doubts = yield from self._counted(case, unit, sigmas)
        elif any(size.contain for size in self.sizes):
            doubts = ["With no sample to count, `contain` assumes a normal footprint."]
        latitude, longitude, azimuth = unit.placed()
        ellipses = (
            Ellipse(
                sigma,
                None if share is None else size.contain,
                size.probability or probability_within(sigma),
                share,
                *(latitude, longitude, sigma * unit.major, sigma * unit.minor, azimuth),
            )
            for size, sigma, share in zip(self.sizes, sigmas, held, strict=True)
        )
        return Footprint(tuple(ellipses), doubts=tuple(doubts))

    def _counted(
        self, case: CaseRuns, unit: SigmaEllipse, sigmas: list[float]
    ) -> Plan[tuple[list[float], list[float | None], list[str]]]:
        """Each ellipse's size, the share of the sample that it holds, and any doubts."""
        count, doubts = case.partial.succeeded, []
        # The slack keeps 0.97 × 100 from being rounded up to 98 runs.
        ranks = {
            i: math.ceil(size.contain * count * (1 - 1e-13)) - 1
            for i, size in enumerate(self.sizes)
            if size.contain
        }
        if ranks:
            whole = Bracket(0.0, 2 * math.sqrt(count), count)  # no point lies beyond √n σ
            through = yield from ranked_values(unit, whole, sorted({*ranks.values()}), case.budget)
            sigmas = [through[ranks[i]] if i in ranks else each for i, each in enumerate(sigmas)]
        inside = (yield AtMost(unit, tuple(sigmas))).total.tolist()
        for i, (sigma, held) in enumerate(zip(sigmas, inside, strict=True)):
            # Clearly less: by more than chance, and by a tenth of what it claims to miss.
            missed = 1 - probability_within(sigma)
            if i not in ranks and surely_above(count - held, count, min(1.1 * missed, 0.99), 1e-3):
                doubts.append(
                    f"The {sigma:.3g}σ ellipse holds clearly less than the {1 - missed:.2%} "
                    "of a normal footprint. { contain = ... } gives one that holds its share."
                )
        return sigmas, [held / count for held in inside], doubts


class Longitude(Periodic):
    period, unit, sides = 360.0, "°", ("west", "east")

    def centre(self, states: States) -> float:
        return position_of(states[EllipseEstimator.key].total)[1]

    def doubts(self, low: float, high: float) -> tuple[str, ...]:
        if high - low > 300:
            return (
                "The longitudes go nearly round the circle, as they do about a pole, so their mean "
                "and quantiles say little. Ellipses are not affected.",
            )
        past = "The longitudes straddle 180°: their min, max and quantiles run on past it."
        return (past,) if low < -180 or high > 180 else ()
