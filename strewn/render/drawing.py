"""Matplotlib figures as inline SVG."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREEN, GREY = "#1f5fa8", "#d9730d", "#c0262d", "#1b7f5c", "#6b7280"
WIDTH = 8.4  # inches
MOST_PANELS = 12

_STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, GREY]),
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser draws the text, in any script
    "svg.hashsalt": "strewn",
    "text.parse_math": False,  # a "$" in a name is just that
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panels(count: int, height: float = 2.3) -> tuple[Figure, list[Any]]:
    columns = 2 if count in (2, 4) else min(count, 3)
    rows = -(-count // columns)
    figure = Figure((WIDTH if count > 1 else 0.6 * WIDTH, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def svg(figure: Figure) -> str:
    figure.savefig(
        text := io.StringIO(), format="svg", dpi=150, metadata={"Date": None, "Creator": None}
    )
    body = text.getvalue()
    return re.sub(r"(?s)<metadata>.*?</metadata>", "", body[body.index("<svg") :])
