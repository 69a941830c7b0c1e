"""A page that sets several runs side by side: one unit's drift, or a batch."""

from dataclasses import dataclass, field

from ..plots.figures import draw_figures
from ..record import StepRecord
from ..summary import Remark
from ..tables import Grid
from .html import template


@dataclass
class Comparison:
    title: str
    simulation: str  # "" unless a simulated run is among them
    method: str
    runs: Grid
    grids: list[Grid] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    plotted: list[StepRecord] = field(default_factory=list)  # only their plots are shown


def render_comparison(comparison: Comparison) -> str:
    figures = [figure for figures in draw_figures(comparison.plotted) for figure in figures]
    return template("comparison.html").render(report=comparison, figures=figures)
