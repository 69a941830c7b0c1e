"""The height and speed of each line, against those of the contract."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from ...models.arrays import Bools, Floats
from ...models.errors import SettingError
from ...models.recordings import Recording, Table, pick
from ...models.uncertainty import due_to
from ...reports.plot_data import Axis, Panel, Plot, Series
from ...reports.record import Coordinates
from ..data import DataSettings, read_tables
from ..quantities import Length, Unit
from ..step import Analysis, Context, Earlier, Measurand, Measurement, StepKind
from .report import MOST_NAMED_LINES, line_map, thinned
from .survey import FlownLine, read_lines

Speed = Annotated[float, Unit("m/s", positive=True)]

_OVER = 1.0  # s, over which a speed is taken
_ALTIMETER = "altimeter"


class FlightPathSettings(DataSettings):
    height: tuple[Length, Length] | None = None
    """[least, most] of the contract, for `height_excursion`."""
    speed: tuple[Speed, Speed] | None = None
    """[least, most] of the contract over the ground, for `speed_excursion`."""
    height_uncertainty: Length | None = None
    """The altimeter's standard uncertainty."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for key, band in (("height", self.height), ("speed", self.speed)):
            if band and band[0] >= band[1]:
                raise SettingError(key, "give the least first")
        return self


def acquire(settings: FlightPathSettings, context: Context) -> list[Table]:
    tables = read_tables(settings, context)
    read_lines(tables)
    return tables


def _speeds(line: FlownLine) -> Floats:
    """Over the ground. The noise of single positions would add to the length of each step."""
    times = np.clip(line.times + np.array([[-0.5], [0.5]]) * _OVER, line.times[0], line.times[-1])
    x, y = (np.diff(np.interp(times, line.times, axis), axis=0)[0] for axis in line.positions[:, :2].T)
    return np.asarray(np.hypot(x, y) / np.maximum(times[1] - times[0], 1e-9))


def _longest(outside: Bools, distances: Floats) -> float:
    """The longest stretch, from halfway to the sample before it to halfway to the one after."""
    edges = np.r_[distances[0], (distances[1:] + distances[:-1]) / 2, distances[-1]]
    starts, stops = edges[np.flatnonzero(np.diff(np.r_[False, outside, False]))].reshape(-1, 2).T
    return float((stops - starts).max(initial=0.0))


def analyse(settings: FlightPathSettings, recordings: Sequence[Recording], earlier: Earlier) -> Analysis:
    lines, u = read_lines(pick(recordings, Table)), settings.height_uncertainty
    analysis = Analysis(
        exact_inputs=["the logged positions and times", *["the logged heights"] * (u is None)]
    )
    curves: tuple[list[Series], list[Series]] = ([], [])
    for index, line in enumerate(lines):
        at: Coordinates = {"line": line.name}
        heights, speeds = np.where(line.positions[:, 2] > 0, line.positions[:, 2], np.nan), _speeds(line)
        steps = np.hypot(*np.diff(line.positions[:, :2], axis=0).T)
        distances, found = np.r_[0, np.cumsum(steps)], analysis.measurements
        for prefix, of in (("mean", np.nanmean), ("least", np.nanmin), ("greatest", np.nanmax)):
            if np.isfinite(heights).mean() < 0.5:
                found.append(
                    Measurement(f"{prefix}_height", None, at=at, note="most of its heights are missing")
                )
            else:
                found.append(
                    Measurement(f"{prefix}_height", float(of(heights)), u and due_to(_ALTIMETER, u), at)
                )
            found.append(Measurement(f"{prefix}_speed", float(of(speeds)), at=at))
        for name, values, band, doubt in (
            ("height", heights, settings.height, u),
            ("speed", speeds, settings.speed, None),
        ):
            if band:  # a sample without a height is not shown to be inside
                longest, *others = (
                    _longest(~((values + shift >= band[0]) & (values + shift <= band[1])), distances)
                    for shift in 2 * (doubt or 0.0) * np.array([0, -1, 1])
                )
                spread = doubt and due_to(_ALTIMETER, max(abs(each - longest) for each in others) / 2)
                found.append(Measurement(f"{name}_excursion", longest, spread, at))
        found += [
            Measurement("longest_gap", float(steps.max()), at=at),
            Measurement("length", float(distances[-1]), at=at),
        ]
        rows, label = thinned(slice(0, len(heights))), f"Line {line.name}"
        for own, values in zip(curves, (heights, speeds), strict=True):
            own.append(
                Series.of(label * (index < MOST_NAMED_LINES), distances[rows], values[rows], group=label)
            )
    reach = max(each.value or 0.0 for each in analysis.measurements if each.name == "length")
    for own, band in zip(curves, (settings.height, settings.speed), strict=True):
        own += [
            Series.of("Contract" * n, [0, reach], [end, end], "dashed", group="Contract")
            for n, end in enumerate(band or ())
        ]
    axes = (Axis("Height", "m"), Axis("Speed", "m/s"))
    panels = [
        Panel(Axis("Distance along the line", "m"), axis, own) for axis, own in zip(axes, curves, strict=True)
    ]
    analysis.plots = [line_map(lines), Plot("Height and speed", panels)]
    return analysis


KIND = StepKind(
    title="Height and speed",
    method="Heights are as logged. The speed over the ground is taken from the positions over 1 s. An excursion is the "
    "longest stretch of a line that lies outside the contract's band, or has no height.",
    settings=FlightPathSettings,
    measurands={
        **{
            f"{prefix}_{name}": Measurand(f"{prefix.capitalize()} {name}", unit, ("line",))
            for name, unit in (("height", "m"), ("speed", "m/s"))
            for prefix in ("mean", "least", "greatest")
        },
        "height_excursion": Measurand("Longest stretch at another height", "m", ("line",)),
        "speed_excursion": Measurand("Longest stretch at another speed", "m", ("line",)),
        "longest_gap": Measurand("Longest gap between samples", "m", ("line",)),
        "length": Measurand("Length", "m", ("line",)),
    },
    acquire=acquire,
    analyse=analyse,
)
