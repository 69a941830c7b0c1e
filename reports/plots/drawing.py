"""Draws a panel as SVG with matplotlib."""

import io
import re
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from ...models.arrays import Floats
from ..languages import Translate
from ..text import plain
from .axes import DATE, Ruler, named_ruler, placed, ruler, span
from .curves import RING, Curve, Sketch

_HALF_WIDTH, _FULL_WIDTH, _HEIGHT = 330.0, 670.0, 205.0  # pt
_CHARACTER = 5.6  # pt: the width of a digit
_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings are the process's, and the page draws in threads
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.family": "DejaVu Sans",
    "font.size": 8.5,
    "text.parse_math": False,
    "text.color": "#30343a",
    "axes.edgecolor": "#8a929c",
    "axes.labelcolor": "#30343a",
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e3e6ea",
    "grid.linewidth": 0.6,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.major.pad": 4,
    "ytick.major.pad": 4,
}


@contextmanager
def easel() -> Iterator["Easel"]:
    """An easel in the report's style, whatever the user's own matplotlib settings are."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with (
        _ONE_AT_A_TIME,
        matplotlib.rc_context(defaults | _STYLE),
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently")  # the viewer sets the text
        yield Easel()


class Easel:
    """One figure serves every panel in turn, since making axes and ticks costs more than drawing them."""

    def __init__(self) -> None:
        self._figure = Figure(dpi=72, frameon=False)
        self._canvas: Any = FigureCanvasSVG(self._figure)
        self._axes = self._figure.add_axes((0, 0, 1, 1), autoscale_on=False)
        self._axes.set_title("", y=1)  # a fixed place saves measuring every tick label for it
        self._drawn = 0

    def draw(self, sketch: Sketch, wide: bool, t: Translate = str) -> str:
        axes, panel = self._axes, sketch.panel
        x_axis, y_axis = (replace(axis, label=t(axis.label)) for axis in (panel.x, panel.y))
        sketch = replace(sketch, panel=replace(panel, x=x_axis, y=y_axis))
        for artist in [*axes.lines, *axes.patches, *axes.texts]:
            artist.remove()
        log_x, log_y = panel.x.log and not sketch.categories, panel.y.log
        across, _ = self._frame(sketch, _FULL_WIDTH if wide else _HALF_WIDTH, log_x)
        for curve in sorted(sketch.curves, key=lambda curve: not curve.faint):
            self._curve(curve, log_x, log_y)
        for limit in sketch.limits:
            x, y = _stairs(placed(limit.x, log_x), placed(limit.y, log_y), across, bool(sketch.categories))
            axes.add_artist(Line2D(x, y, color=limit.pen.colour, lw=1.1, dashes=(5, 2.5), zorder=3))
        foot = float(np.interp(0.035, (0, 1), axes.get_ylim()))
        for mark in sketch.marks:
            x, y = placed(mark.x, log_x), np.nan_to_num(placed(mark.y, log_y), nan=foot)
            size = 7.0 if len(x) <= 60 else 4.0
            line = Line2D(x, y, ls="", marker=mark.pen.marker, ms=size, mew=size / 5.5, mfc="none")
            line.set(color=mark.pen.colour, zorder=4, clip_on=False)
            axes.add_artist(line)
        if not any(np.isfinite(placed(curve.y, log_y)).any() for curve in sketch.curves):
            axes.text(
                0.5, 0.5, t("No value is above zero"), ha="center", va="center", transform=axes.transAxes
            )
        return self._svg()

    def _frame(self, sketch: Sketch, width: float, log_x: bool) -> tuple[Ruler, Ruler]:
        panel, axes = sketch.panel, self._axes
        x = np.concatenate([[], *(placed(curve.x, log_x) for curve in sketch.curves)])
        x_span, y_span = span(x, log_x), span(_heights(sketch), panel.y.log)
        bottom, top, right = 32.0, 6.0, 14.0
        inner_height = _HEIGHT - bottom - top
        if panel.equal_scales:
            x_span, y_span = _same_scale(x_span, y_span, (width - 52 - right) / inner_height)
        up = ruler(replace(panel.y, unit=sketch.unit), *y_span, most=8 if not panel.y.log else 6)
        title = textwrap.wrap(
            plain(up.title),
            22 if re.search("[\u4e00-\u9fff]", up.title) else 36,
            max_lines=2,
            placeholder="…",
        )
        labels_width = _CHARACTER * max(map(len, up.labels), default=0) + 9
        left = 52.0 if panel.equal_scales else max(52.0, labels_width + 11 * len(title) + 4)
        inner_width = width - left - right
        if sketch.categories:
            across = named_ruler(panel.x, sketch.categories, int(inner_width / _CHARACTER))
        else:
            whole = not log_x and not panel.x.unit and len(set(x)) > 1 and bool(np.all(x == np.round(x)))
            across = ruler(
                panel.x, *x_span, most=int(inner_width / (80 if panel.x.unit == DATE else 44)), whole=whole
            )
        self._figure.set_size_inches(width / 72, _HEIGHT / 72)
        axes.set_position((left / width, bottom / _HEIGHT, inner_width / width, inner_height / _HEIGHT))
        for axis, laid_out in ((axes.xaxis, across), (axes.yaxis, up)):
            axis.set_ticks(laid_out.ticks, [plain(label) for label in laid_out.labels])
        axes.set_xlim(sorted((across.low, across.high), reverse=panel.x.inverted))  # type: ignore[arg-type]
        axes.set_ylim(sorted((up.low, up.high), reverse=panel.y.inverted))  # type: ignore[arg-type]
        axes.set_xlabel(plain(across.title))
        axes.set_ylabel("\n".join(title))
        axes.xaxis.set_label_coords(0.5, -19 / inner_height)
        axes.yaxis.set_label_coords(-(left - 11 * len(title) - 2) / inner_width, 0.5)
        return across, up

    def _curve(self, curve: Curve, log_x: bool, log_y: bool) -> None:
        axes, pen = self._axes, curve.pen
        x, y = placed(curve.x, log_x), placed(curve.y, log_y)
        if curve.expanded is not None and not curve.faint:
            floor, ceiling = sorted(axes.get_ylim())
            low = np.nan_to_num(placed(curve.y - curve.expanded, log_y), nan=floor)
            high = placed(curve.y + curve.expanded, log_y)
            known = np.isfinite(x + y + high)
            seen = known & (high - low > (ceiling - floor) / 200)
            if curve.style in ("line", "dashed") and seen.any():
                for run in np.split(np.arange(len(x)), np.flatnonzero(~known)):
                    if len(run := run[known[run]]) > 1:
                        outline = np.c_[np.r_[x[run], x[run][::-1]], np.r_[low[run], high[run][::-1]]]
                        axes.add_artist(Polygon(outline, color=pen.colour, alpha=0.18, lw=0))
            elif seen.any():
                gaps = np.full(len(x), np.nan)
                bars = np.c_[x, x, gaps][seen].ravel(), np.c_[low, high, gaps][seen].ravel()
                axes.add_artist(Line2D(*bars, color=pen.colour, lw=0.8, alpha=0.7))
        line = Line2D(x, y, color=pen.colour, ls=pen.line, lw=0.7 if curve.faint else 1.2, mew=0)
        if pen.marker == RING:
            line.set(marker="o", ms=13, mfc="none", mew=1.5, clip_on=False)
        else:
            line.set(marker=pen.marker, ms=4.2 if len(x) <= 40 else 2.6)
        axes.add_artist(line)

    def _svg(self) -> str:
        self._drawn += 1
        matplotlib.rcParams["svg.hashsalt"] = str(self._drawn)  # ids differ between the panels of one page
        file = io.StringIO()
        self._canvas.print_svg(file, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        svg = file.getvalue()
        return re.sub(r"<[^>]+>", _shorter_tag, svg[svg.index("<svg") :]).replace(">\n", ">")


def _shorter_tag(tag: re.Match[str]) -> str:
    if tag[0].startswith("<g id="):
        return "" if tag[0].endswith("/>") else "<g>"
    return re.sub(r"(?<=\d\.\d\d)\d+", "", " ".join(tag[0].split()))


def _heights(sketch: Sketch) -> Floats:
    """What the y axis must hold. A huge uncertainty is cut off, so that it cannot flatten the values."""
    log = sketch.panel.y.log
    values = np.concatenate([[], *(placed(curve.y, log) for curve in sketch.curves + sketch.limits)])
    low, high = span(values, log)
    reach = (high - low) * (0.1 if log else 1.0 if np.isfinite(values).sum() > 8 else 100.0)
    ends = [
        np.clip(placed(curve.y + sign * curve.expanded, log), low - reach, high + reach)
        for curve in sketch.curves
        if curve.expanded is not None
        for sign in (-1, 1)
    ]
    return np.concatenate([values, *ends])


def _same_scale(
    x: tuple[float, float], y: tuple[float, float], aspect: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    half = max(x[1] - x[0], (y[1] - y[0]) * aspect) / 2
    return (sum(x) / 2 - half, sum(x) / 2 + half), (sum(y) / 2 - half / aspect, sum(y) / 2 + half / aspect)


def _stairs(x: Floats, y: Floats, across: Ruler, named: bool) -> tuple[Floats, Floats]:
    """A limit holds from halfway to the point before to halfway to the next."""
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    if not len(x):
        return x, y
    reach = 0.6 if named else (across.high - across.low) / (22 if len(x) > 1 else 8)
    edges = np.r_[x[0] - reach, (x[1:] + x[:-1]) / 2, x[-1] + reach]
    return np.repeat(edges, 2)[1:-1], np.repeat(y, 2)
