"""The steps' plots as pictures with legends, ready for a page."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ..languages import Translate
from ..plot_data import Plot
from ..record import StepRecord
from .curves import RING, Pen, Sketch, legend_of, share_a_legend, sketch_plot

if TYPE_CHECKING:
    from .drawing import Easel

_SHAPES = {
    "o": '<circle cx="11" cy="5" r="2.8" stroke="none"/>',
    RING: '<circle cx="11" cy="5" r="4.2" fill="none"/>',
    "s": '<path d="M8.4 2.4h5.2v5.2H8.4z" stroke="none"/>',
    "^": '<path d="M11 1.8l3.2 6H7.8z" stroke="none"/>',
    "v": '<path d="M11 8.2l3.2-6H7.8z" stroke="none"/>',
    "D": '<path d="M11 1l4 4-4 4-4-4z" fill="none"/>',
    "x": '<path d="M7.5 1.5l7 7m0-7l-7 7"/>',
    "+": '<path d="M11 1v8M7 5h8"/>',
}


@dataclass(frozen=True)
class Key:
    """An entry of a legend. The page sets the words, so that they wrap and find their font."""

    label: str
    svg: str


@dataclass
class Picture:
    svg: str
    wide: bool
    legend: list[Key]


@dataclass
class Figure:
    title: str
    caption: str
    pictures: list[Picture] = field(default_factory=list)
    legend: list[Key] = field(default_factory=list)  # that all its pictures share


def draw_figures(steps: list[StepRecord], t: Translate = str) -> list[list[Figure]]:
    """The figures of each step."""
    if not any(step.plots for step in steps):
        return [[] for _ in steps]
    from .drawing import easel

    with easel() as board:
        return [[_figure(plot, step, board, t) for plot in step.plots] for step in steps]


def _figure(plot: Plot, step: StepRecord, board: "Easel", t: Translate) -> Figure:
    figure = Figure(t(plot.title), plot.caption)
    try:
        sketches = [sketch for sketch in sketch_plot(plot, step) if sketch.has_values]
        if not sketches:
            figure.caption = "There are no valid values to plot."
        shared = share_a_legend(sketches)
        figure.legend = _keys(sketches, t) if shared else []
        for number, sketch in enumerate(sketches, 1):
            wide = number == len(sketches) and number % 2 == 1
            svg = board.draw(sketch, wide, t)
            figure.pictures.append(Picture(svg, wide, [] if shared else _keys([sketch], t)))
    except Exception as error:  # the verdict and the tables matter more than any plot
        figure.caption = f"This plot could not be drawn in full ({type(error).__name__}: {error})."
    figure.caption = t(figure.caption)
    return figure


def _keys(sketches: list[Sketch], t: Translate) -> list[Key]:
    return [Key(t(label), _swatch(pen)) for label, pen in legend_of(sketches)]


def _swatch(pen: Pen) -> str:
    dashes = ' stroke-dasharray="5 2.5"' if pen.line == "--" else ""
    line = f'<path d="M0 5h22"{dashes}/>' if pen.line else ""
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" width="22" height="10" viewBox="0 0 22 10">'
        f'<g fill="{pen.colour}" stroke="{pen.colour}" stroke-width="1.5">'
        f"{line}{_SHAPES.get(pen.marker, '')}</g></svg>"
    )
