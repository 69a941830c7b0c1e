"""A page that sets several runs side by side: one unit's drift, or a batch."""

from dataclasses import dataclass, field, replace

from ..languages import translator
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


def render_comparison(comparison: Comparison, language: str = "en") -> str:
    t = translator(language)
    figures = [figure for figures in draw_figures(comparison.plotted, t) for figure in figures]
    shown = replace(
        comparison,
        title=t(comparison.title),
        simulation=t(comparison.simulation),
        method=t(comparison.method),
        runs=comparison.runs.translated(t, kept=(1, 2, 4)),
        grids=[grid.translated(t) for grid in comparison.grids],
        remarks=[replace(each, text=t(each.text)) for each in comparison.remarks],
    )
    return template("comparison.html").render(report=shown, figures=figures, language=language, t=t)
