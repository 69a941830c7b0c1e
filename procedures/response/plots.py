"""Curves of a response, for the steps that draw one."""

import numpy as np

from ...models.arrays import Floats
from ...reports.plot_data import Axis, Panel, Series, Style

_MOST_POINTS = 400


def frequency_panel(
    label: str, unit: str, series: list[Series], *measurements: str, log: bool = False
) -> Panel:
    return Panel(Axis("Frequency", "Hz", log=True), Axis(label, unit, log), series, list(measurements))


def curves(channels: tuple[str, ...], frequencies: Floats, rows: Floats, suffix: str = "") -> list[Series]:
    """One curve for each channel; dashed if it has a suffix. Thinning keeps each stretch's extremes."""
    series = []
    cells = np.log(frequencies / frequencies[0])
    cells = np.floor(cells / (cells[-1] or 1) * _MOST_POINTS / 2)
    ends = np.r_[True, np.diff(cells) > 0] | np.r_[np.diff(cells) > 0, True]
    for name, row in zip(channels, rows, strict=True):
        shown = np.sort(np.lexsort((row, cells))[ends])
        style: Style = "dashed" if suffix else "line" if len(shown) > 30 else "line+points"
        series.append(
            Series.of(f"{name} {suffix}".strip(), frequencies[shown], row[shown], style, group=name)
        )
    return series
