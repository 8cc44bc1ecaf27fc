"""The footprint at true aspect, in kilometres from its middle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from strewn.render.drawing import BLUE, GREEN, GREY, MOST_PANELS, ORANGE, RED, WIDTH, panels
from strewn.render.flight.features import drawable, impact_points, tracks
from strewn.render.flight.outlines import ellipse_points, flat_area, to_map
from strewn.render.flight.text import ellipses_of, position, size_label
from strewn.render.passages import with_unit
from strewn.results.case_summary import CaseSummary
from strewn.storage.arrays import Arrays
from strewn.study.schema import Areas
from strewn.tasks.arrays import Floats
from strewn.tasks.flight.earth import Place
from strewn.tasks.flight.ellipses import Ellipse, EllipseEstimator, PlaneEllipse
from strewn.tasks.flight.ground import ground_offsets

_MOST_ELLIPSES = 120
_LINES = ((RED, "-"), (ORANGE, "--"), ("black", ":"))
_DENSITY = LinearSegmentedColormap.from_list("density", ["#cfe0f3", BLUE, "#081f40"])


class _Map:
    def __init__(self, centre: Place) -> None:
        self.centre = centre
        self.figure = Figure((WIDTH, 6.4), layout="constrained")
        self.axes: Any = self.figure.add_subplot(aspect="equal")
        self.axes.set(xlabel=f"km east of {position(*centre, 3)}", ylabel="km north")
        self.axes.spines[:].set_visible(True)

    def flat(self, points: Floats) -> Floats:
        longitude, latitude = points.T.copy()
        return ground_offsets(latitude, longitude, self.centre) / 1000

    def ellipse(self, ellipse: Ellipse, size: int, labelled: bool, width: float) -> None:
        colour, dashes = _LINES[size % len(_LINES)]
        label = size_label(ellipse) if labelled else None
        self.axes.plot(*self.flat(ellipse_points(ellipse)), dashes, c=colour, lw=width, label=label)

    def launch_point(self, origin: Place | None, reach: float) -> None:
        """Only within so many km, since a far one would shrink the footprint to a dot."""
        if origin and np.hypot(*(point := self.flat(np.array([origin[::-1]])))).item() <= reach:
            self.axes.plot(*point, "^", c="black", ms=7, label="launch point")

    def finish(self, areas: Areas) -> Figure:
        (west, south), (east, north) = self.axes.dataLim.get_points()
        height = max(north - south, (east - west) * 0.5, 1e-3) * 1.08
        width = max((east - west) * 1.08, height * 1.25)
        x, y = (west + east) / 2, (south + north) / 2
        box = x - width / 2, x + width / 2, y - height / 2, y + height / 2
        self._graticule(box)
        for i, (name, polygons) in enumerate(areas.items()):
            self._area(name, polygons, box, labelled=i < 20)
        self.axes.set(xlim=box[:2], ylim=box[2:])
        self.figure.set_figheight(min(6.4, 1 + 7 * height / width))
        self.figure.legend(loc="outside lower center", ncols=5)  # where it can hide no impact
        return self.figure

    def _graticule(self, box: tuple[float, float, float, float]) -> None:
        grid = np.meshgrid(np.linspace(*box[:2], 25), np.linspace(*box[2:], 25))
        longitude, latitude = to_map(self.centre, np.reshape(grid, (2, -1)) * 1000).T
        longitude = (longitude - self.centre[1] + 180) % 360 - 180 + self.centre[1]
        spans = [(each.min(), each.max()) for each in (longitude, latitude)]
        for axis, span in enumerate(spans):
            for angle in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(*span):
                line = np.column_stack([np.linspace(*each, 200) for each in spans])
                line[:, axis] = angle
                x, y = self.flat(line[np.abs(line[:, 1]) <= 90])
                self.axes.plot(x, y, c="#d7dbe0", lw=0.6, zorder=0)
                seen = np.flatnonzero((x > box[0]) & (x < box[1]) & (y > box[2]) & (y < box[3]))
                if len(seen) > 20:
                    shown = math.remainder(angle, 360)
                    text = f"{abs(shown):.6g}°{('EW', 'NS')[axis][bool(shown < 0)]}"
                    at = x[seen[-3]], y[seen[-3]]
                    self.axes.text(*at, text, c=GREY, size=7.5, ha="right", va="top", clip_on=True)

    def _area(self, name: str, polygons: Any, box: tuple[float, ...], labelled: bool) -> None:
        import shapely

        # A stored area may be invalid, which the summary warns of.
        polygons = [rings for rings in polygons if rings and min(map(len, rings)) > 2]
        flat = shapely.transform(flat_area(polygons, self.centre), lambda metres: metres / 1000)
        seen = []
        for shape in shapely.get_parts(shapely.orient_polygons(flat)):
            paths = [Path(np.array(ring.coords), closed=True) for ring in shapely.get_rings(shape)]
            patch = PathPatch(Path.make_compound_path(*paths), fc=f"{GREEN}22", ec=GREEN, lw=0.9)
            self.axes.add_artist(patch)
            seen.append(
                shapely.make_valid(shape).intersection(shapely.box(box[0], box[2], box[1], box[3]))
            )
        if labelled and seen and (largest := max(seen, key=shapely.area)).area:
            # A small area is named from the side, since cases are named to the right of the track.
            west, south, east, north = largest.bounds
            small = east - west < (box[1] - box[0]) / 4 and west > box[0] + (box[1] - box[0]) / 6
            rise = np.array([0, north - south]) * 0.3
            inside = np.array(largest.representative_point().coords[0])
            inside += rise * largest.contains(shapely.Point(inside + rise))
            at = (west - (box[1] - box[0]) / 100, (south + north) / 2) if small else inside
            self.axes.text(
                *at, name, c=GREEN, ha="right" if small else "center", va="center", clip_on=True
            )


def case_map(case: CaseSummary, runs: Arrays, weighted: bool, areas: Areas) -> Figure:
    footprint, first = case.found(EllipseEstimator), ellipses_of(case)[0]
    chart = _Map((footprint.origin if footprint.distances else None) or first.centre)
    x, y = chart.flat(impact_points(case, runs))
    if len(x) > 5000 and not weighted and (cell := max(np.ptp(x), np.ptp(y)) / 110) > 1e-6:
        edges = [np.arange(each.min(), each.max() + 1.5 * cell, cell) for each in (x, y)]
        density = np.histogram2d(x, y, edges)[0].T / (len(x) * cell**2)
        mesh = chart.axes.pcolormesh(
            *edges, np.ma.masked_equal(density, 0), norm=LogNorm(), cmap=_DENSITY, rasterized=True
        )
        mesh.sticky_edges.x.clear()
        bar = chart.figure.colorbar(mesh, shrink=0.6, label="share of impacts in a km²")
        # The default labels are mathtext, which is off.
        bar.ax.yaxis.set_major_formatter("{x:.0e}")
        bar.ax.yaxis.set_minor_formatter("")
    else:
        label = "design points" if weighted else "impacts"
        size = 14 if len(x) < 200 else 3
        chart.axes.scatter(x, y, s=size, c=BLUE, lw=0, label=label, rasterized=len(x) > 500)
    for size, ellipse in enumerate(ellipses_of(case)):
        if drawable(case, size):
            chart.ellipse(ellipse, size, True, 1.4)
    chart.axes.plot(
        *chart.flat(np.array([first.centre[::-1]])), "+", c=RED, ms=9, label="mean impact"
    )
    chart.launch_point(
        footprint.origin, math.inf if footprint.distances else 5e-3 * first.semi_major_m
    )
    return chart.finish(areas)


def track_map(cases: Sequence[CaseSummary], areas: Areas) -> Figure:
    landed = [case for case in cases if ellipses_of(case)]
    places = [ellipses_of(case)[0].centre for case in landed]
    longitude, latitude = np.array(places)[:, ::-1].T.copy()
    offsets = ground_offsets(latitude, longitude, places[0])
    middle = to_map(
        places[0], (offsets.min(axis=1, keepdims=True) + offsets.max(axis=1, keepdims=True)) / 2
    )[0]
    chart = _Map((middle[1], middle[0]))
    for i, case in enumerate(landed[:: -(-len(landed) // _MOST_ELLIPSES)] + landed[-1:]):
        for size, ellipse in enumerate(ellipses_of(case)):
            if drawable(case, size):
                chart.ellipse(ellipse, size, i == 0, 0.7)
    for i, track in enumerate(tracks(cases)):
        chart.axes.plot(*chart.flat(track), c=BLUE, lw=1, label=None if i else "mean impact points")
    points = chart.flat(np.column_stack([longitude, latitude])).T
    apart, last = np.ptp(points, axis=0).max() / 12, np.full(2, np.inf)
    for case, point in zip(landed, points, strict=True):
        if np.hypot(*(point - last)) > apart:
            chart.axes.plot(*(last := point), "o", c=BLUE, ms=3)
            chart.axes.annotate(case.name, point, (9, 2), textcoords="offset points", size=8)
    chart.launch_point(landed[0].found(EllipseEstimator).origin, math.inf)
    return chart.finish(areas)


def plane_ellipses(case: CaseSummary, runs: Arrays) -> Figure | None:
    """Those of pairs of outputs that are on no map."""
    pairs: dict[tuple[str, ...], list[PlaneEllipse]] = {}
    for mapped, planar in case.found(EllipseEstimator).each:
        if planar and not mapped:
            pairs.setdefault(planar.of, []).append(planar)
    if not pairs:
        return None
    figure, grid = panels(min(len(pairs), MOST_PANELS), 3.4)
    for axes, (names, ellipses) in zip(grid, pairs.items(), strict=False):
        x, y = variables = [case.outputs[name].variable for name in names]
        points = (
            v.near(runs[v.name][:5000], at)
            for v, at in zip(variables, ellipses[0].centre, strict=True)
        )
        axes.scatter(*points, s=4, c=BLUE, lw=0, rasterized=True)
        for i, each in enumerate(ellipses):
            turn, azimuth = np.linspace(0, 2 * math.pi, 200), math.radians(each.azimuth_deg)
            along, across = each.semi_major * np.cos(turn), each.semi_minor * np.sin(turn)
            first = each.centre[0] + along * math.sin(azimuth) + across * math.cos(azimuth)
            second = each.centre[1] + along * math.cos(azimuth) - across * math.sin(azimuth)
            colour, dashes = _LINES[i % len(_LINES)]
            axes.plot(first, second, dashes, c=colour, label=size_label(each))
        axes.set(xlabel=with_unit(x.name, x.unit), ylabel=with_unit(y.name, y.unit))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.legend()
    return figure
