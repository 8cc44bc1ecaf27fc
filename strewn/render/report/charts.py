"""The report's other pictures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from strewn.render.drawing import BLUE, GREY, MOST_PANELS, ORANGE, RED, panels
from strewn.render.flight.text import areas_of, ellipses_of
from strewn.render.passages import with_unit
from strewn.render.text.outputs import Outputs, event_text
from strewn.results.case_summary import CaseSummary, OutputSummary
from strewn.results.optimum import Optimum
from strewn.results.rare import FailureRegion
from strewn.storage.arrays import Arrays
from strewn.storage.manifest import STATUS, WEIGHT
from strewn.tasks.arrays import Floats
from strewn.tasks.estimators.curves import Envelope
from strewn.tasks.estimators.probability import Probability
from strewn.tasks.estimators.variables import Limit
from strewn.tasks.flight.ellipses import POSITION
from strewn.tasks.statistics.pearson import Pearson

_GAP = np.nan, np.nan


def _varying(outputs: Outputs) -> list[OutputSummary]:
    """Those with limits first."""
    found = [output for output in outputs.values() if output.dispersion.std]
    return sorted(found, key=lambda output: not output.reliability)[:MOST_PANELS]


def _values(runs: Arrays, output: OutputSummary) -> Floats:
    """NaN in the runs that lack it."""
    return output.variable.near(runs[output.variable.name], output.mean.value or 0)


def _present(runs: Arrays, output: OutputSummary) -> Floats:
    return np.asarray((values := _values(runs, output))[~np.isnan(values)])


def _limits(axes: Any, limit: Limit) -> None:
    """Shades what lies outside. A limit far beyond the values is only named."""
    low, high = axes.get_xlim()
    limits = dict(zip(("min", "max"), limit.ends, strict=True))
    near = {key: x for key, x in limits.items() if abs(x - (low + high) / 2) < 2 * (high - low)}
    margin = (high - low) / 20
    low, high = (
        min([low, *(x - margin for x in near.values())]),
        max([high, *(x + margin for x in near.values())]),
    )
    for key, x in near.items():
        axes.axvline(x, c=RED, lw=1.2)
        axes.axvspan(x, low if key == "min" else high, color=RED, alpha=0.08, lw=0)
    axes.set_xlim(low, high)


def _envelope(axes: Any, name: str, curve: Envelope) -> None:
    mean, std, low, high = (
        np.array(x, float) for x in (curve.mean, curve.std, curve.min, curve.max)
    )
    bands = sorted(curve.quantiles.items())
    if np.isnan(low).all():
        axes.fill_between(
            curve.at, mean - 2 * std, mean + 2 * std, color=BLUE, alpha=0.3, lw=0, label="±2 std"
        )
    else:
        axes.fill_between(curve.at, low, high, color=GREY, alpha=0.2, lw=0, label="all runs")
        for (first, below), (last, above) in list(zip(bands, bands[::-1], strict=True))[
            : min(len(bands) // 2, 3)
        ]:
            ends = np.array([below, above], float)
            label = f"{100 * first:g}% to {100 * last:g}%"
            axes.fill_between(curve.at, *ends, color=BLUE, alpha=0.3, lw=0, label=label)
    axes.plot(curve.at, mean, c=BLUE, lw=1, label="mean")
    steps = np.diff(curve.at)
    scale = "log" if curve.at[0] > 0 and steps[-1] > 30 * steps[0] else "linear"
    axes.set(
        title=with_unit(name, curve.unit),
        xlabel=with_unit(curve.axis, curve.axis_unit),
        xscale=scale,
    )
    if scale == "log":  # the default labels are mathtext, which is off
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    axes.legend()


def envelopes(curves: Mapping[str, Envelope]) -> Figure | None:
    if not curves:
        return None
    figure, grid = panels(min(len(curves), MOST_PANELS), 3.2)
    for axes, (name, curve) in zip(grid, curves.items(), strict=False):
        _envelope(axes, name, curve)
    return figure


def distributions(outputs: Outputs, runs: Arrays) -> Figure | None:
    if not (
        shown := [each for each in _varying(outputs) if not each.shape or each.shape.distribution]
    ):
        return None
    figure, grid = panels(len(shown))
    for axes, output in zip(grid, shown, strict=True):
        if output.shape:
            spread = output.dispersion
            moments = output.mean.value, spread.std, spread.skewness, spread.kurtosis
            shape = Pearson(*(each for each in moments if each is not None))
            edges = np.linspace(shape.quantile(1e-4), shape.quantile(1 - 1e-4), 100)
            masses = np.diff([shape.within(-np.inf, edge) for edge in edges])
            axes.fill_between((edges[1:] + edges[:-1]) / 2, masses, color=BLUE, alpha=0.8, lw=0)
        else:
            values = _present(runs, output)
            values = values if len(values) else np.zeros(1)
            edges = np.unique(
                np.linspace(values.min(), values.max(), int(min(len(values) ** 0.5, 60)) + 2)
            )
            if len(edges) > 1:
                axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=BLUE, alpha=0.8)
        axes.set(title=event_text(output), xlabel=output.variable.unit, yticks=[], ylim=(0, None))
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if output.reliability:
            _limits(axes, output.reliability.limit)
    return figure


def convergence(outputs: Outputs, runs: Arrays, total: int) -> Figure | None:
    shown = [each for each in _varying(outputs) if not each.count]
    if not shown or (count := len(runs[STATUS])) < 20:
        return None
    figure, grid = panels(len(shown), 2.0)
    sizes = np.unique(np.geomspace(10, count, 150).astype(int))
    for axes, output in zip(grid, shown, strict=True):
        mean = output.mean.value or 0
        running = np.cumsum(_values(runs, output) - mean)[sizes - 1] / sizes
        reach = np.geomspace(10, total, 60)
        band = 1.96 * (output.dispersion.std or 0) / np.sqrt(reach)
        axes.fill_between(reach, -band, band, color=GREY, alpha=0.18, lw=0)
        axes.plot(sizes, running, c=BLUE, lw=1)
        low, high = np.subtract(output.mean.interval or _GAP, mean)
        axes.errorbar(total, 0, [[max(-low, 0)], [max(high, 0)]], fmt="o", c=ORANGE, ms=3)
        axes.set(
            title=with_unit(output.variable.name, output.variable.unit), xscale="log", xlabel="runs"
        )
        axes.xaxis.set_major_formatter(
            FuncFormatter(lambda x, _: f"{x:,.0f}" if x < 1e4 else f"{x:.0e}".replace("+0", ""))
        )
        axes.xaxis.set_minor_formatter(FuncFormatter(lambda x, _: ""))
    return figure


def _linear_share(x: Floats, y: Floats, weights: Floats, std: float) -> float:
    x = (x - weights @ x) / (np.ptp(x) or 1)
    return float((weights @ (x * ((y - y[0]) / std))) ** 2 / (weights @ x**2 or 1))


def drivers(outputs: Outputs, runs: Arrays, inputs: Sequence[str]) -> Figure | None:
    """Of a weighted design."""
    bars = {}
    for output in (each for each in _varying(outputs) if inputs and not each.count):
        y, std = _values(runs, output), output.dispersion.std or 1
        if output.shares and (anova := output.shares.by_input):
            shares = {each: [anova.get(each) or 0.0] for each in inputs}
        else:
            shares = {each: [_linear_share(runs[each], y, runs[WEIGHT], std)] for each in inputs}
        bars[output.variable.name] = shares
    return share_bars(bars)


def share_bars(
    by_title: Mapping[str, Mapping[str, Sequence[float]]], labels: Sequence[str] = ()
) -> Figure | None:
    """The largest few of each. A second figure for an input is drawn behind its first."""
    if not by_title:
        return None
    most = min(max(map(len, by_title.values())), 8)
    figure, grid = panels(min(len(by_title), MOST_PANELS), 0.9 + 0.2 * most + 0.2 * bool(labels))
    for axes, (title, shares) in zip(grid, by_title.items(), strict=False):
        top = sorted(shares, key=lambda name: shares[name][-1])[-8:]
        series = np.clip([shares[name] for name in top], 0, 1).T
        drawn = [axes.barh(top, each, color=BLUE, height=0.65, alpha=0.35) for each in series[1:]]
        drawn.insert(0, axes.barh(top, series[0], color=BLUE, height=0.65))
        axes.bar_label(drawn[-1], fmt="{:.0%}", padding=2, size=8)
        axes.set(title=title, xlim=(0, 1.2), xticks=[])
        axes.spines["bottom"].set_visible(False)
    if labels:
        figure.legend(drawn, labels, loc="outside lower center", ncols=2)
    return figure


def importances(regions: Sequence[FailureRegion]) -> Figure | None:
    titles = (f"region {i}, {each.share:.0%}" for i, each in enumerate(regions[:6], 1))
    shares = ({name: [share] for name, share in each.importance.items()} for each in regions)
    return share_bars(dict(zip(titles, shares, strict=False)))


def failures(runs: Arrays, failed: Arrays, inputs: Sequence[str]) -> Figure | None:
    if not inputs or not len(failed[inputs[0]]) or len(runs[inputs[0]]) < 2:
        return None

    def separation(name: str) -> float:
        ranks = np.sort(np.searchsorted(np.sort(runs[name]), failed[name])) / len(runs[name])
        return float(np.abs(ranks - (np.arange(len(ranks)) + 0.5) / len(ranks)).max())

    inputs = [name for name in inputs if np.isfinite(failed[name]).all()] or inputs[:1]
    names = sorted(inputs, key=separation, reverse=True)[:5]
    figure, grid = panels(len(names) + (len(names) > 1))
    for axes, name in zip(grid, names, strict=False):
        edges = np.histogram_bin_edges(np.concatenate([runs[name], failed[name]]), 30)
        for values, colour, label in (
            (runs[name], GREY, "succeeded"),
            (failed[name], RED, "failed"),
        ):
            axes.stairs(
                np.histogram(values, edges)[0] / len(values),
                edges,
                fill=True,
                color=colour,
                alpha=0.5,
                label=label,
            )
        axes.set(title=name, yticks=[])
        axes.xaxis.set_major_locator(MaxNLocator(4))
    grid[0].legend()
    if len(names) > 1:
        for group, colour in ((runs, GREY), (failed, RED)):
            grid[-1].scatter(
                *(group[name][:3000] for name in names[:2]), s=4, c=colour, lw=0, rasterized=True
            )
        grid[-1].set(xlabel=names[0], ylabel=names[1])
        grid[-1].xaxis.set_major_locator(MaxNLocator(4))
    return figure


def across_cases(cases: Sequence[CaseSummary]) -> Figure | None:
    first, at, mapped = cases[0], np.arange(len(cases)), any(map(ellipses_of, cases))
    every: dict[str, Sequence[Probability | None]] = {
        f"P(impact in {name})": [areas_of(case)[name] for case in cases] for name in areas_of(first)
    }
    for name, output in first.outputs.items():
        every[f"P({event_text(output)})"] = [case.outputs[name].reliability for case in cases]
    chances = [pair for pair in every.items() if any(each and each.value for each in pair[1])][:5]
    names = [name for name in first.outputs if not mapped or name not in POSITION]
    names = names[: MOST_PANELS - mapped - len(chances)]
    if not mapped + len(chances) + len(names):
        return None
    figure, grid = panels(mapped + len(chances) + len(names))
    remaining = iter(grid)
    if mapped:
        axes = next(remaining)
        found = [
            (each[0].semi_major_m, each[0].semi_minor_m) if each else _GAP
            for each in map(ellipses_of, cases)
        ]
        axes.plot(np.array(found) / 1000, label=["semi-major", "semi-minor"])
        axes.set(title="ellipse, km", ylim=(0, None))
        axes.legend()
    for (title, series), axes in zip(chances, remaining, strict=False):
        low, high = np.array([(each and each.interval) or _GAP for each in series]).T
        axes.fill_between(at, low, high, color=RED, alpha=0.2, lw=0)
        axes.plot(
            np.array([each and each.value for each in series], float), ".-", c=RED, ms=2, lw=1
        )
        axes.set(title=title)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    for name, axes in zip(names, remaining, strict=True):
        outputs = (case.outputs[name] for case in cases)
        mean, std = np.array([(each.mean.value, each.dispersion.std) for each in outputs], float).T
        axes.fill_between(at, mean - std, mean + std, color=BLUE, alpha=0.2, lw=0)
        axes.plot(mean, ".-", c=BLUE, ms=2, lw=1)
        axes.set(title=f"{name}, mean ± std", ylabel=first.outputs[name].variable.unit)
    ticks = np.unique(np.linspace(0, len(cases) - 1, 4).round().astype(int))
    for axes in grid:
        axes.set_xticks(ticks, [cases[i].name[:14] for i in ticks])
    return figure


def search_path(result: Optimum) -> Figure:
    path, names = result.path, list(result.design)
    figure, (first, second, *third) = panels(2 + bool(result.limits), 2.7)
    design = np.array([[step.design[name] for name in names] for step in path])
    if len(names) == 2:
        first.plot(*design.T, ".-", lw=1)
        first.plot(*design[-1], "*", c=ORANGE, ms=11)
        first.set(title="design", xlabel=names[0], ylabel=names[1])
    else:
        first.plot(design[:, :10], ".-", lw=1, label=names[:10] if len(names) > 1 else names[0])
        first.set(title="design", xlabel="step")
        first.legend()
    second.plot([step.objective for step in path], ".-", lw=1)
    second.set(title="objective", xlabel="step")
    for axes in third:
        least = min(1 - limit.target for limit in result.limits.values()) / 100
        for name, limit in list(result.limits.items())[:5]:
            both = [(step.estimated[name], (step.verified or {}).get(name)) for step in path]
            estimated, verified = np.maximum(1 - np.array(both, float), least).T
            (line,) = axes.plot(estimated, lw=1, label=name)
            axes.plot(verified, "o", c=line.get_color(), ms=4)
            axes.axhline(1 - limit.target, c=GREY, lw=0.7, ls="--")
        axes.set(title="chance of breaking a limit", xlabel="step", yscale="log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{100 * x:g}%"))
        axes.yaxis.set_minor_formatter(FuncFormatter(lambda x, _: ""))
        axes.legend()
    for axes in (second, *third):
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure
