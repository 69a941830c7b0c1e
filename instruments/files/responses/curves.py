"""What the readers of responses give, and the checks that every curve goes through."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....models.arrays import Complexes, Floats
from ....models.errors import InputError
from ....models.recordings import OVERLOAD, Origin
from ....models.units import converts, factor, plain_text, show
from ..source import Source
from ..text.headers import symbol

OWN = "rxcal calibration"
UNCERTAINTIES = {"u_gain": "", "u_phase": "deg", "u_gain_ratio": "", "u_phase_ratio": "deg"}
_STEEP = 90.0  # degrees from one row to the next


@dataclass(frozen=True, eq=False)
class Curve:
    channel: str  # "" where the file names none
    label: str  # tells one channel's curves apart: "chopper on"
    frequencies: Floats  # Hz, rising
    values: Complexes  # in the file's `unit`
    u: dict[str, Floats] = field(default_factory=dict)  # as in `Response`, where the file gives them
    steep: tuple[tuple[float, float], ...] = ()  # as in `Response`


@dataclass(frozen=True, eq=False)
class ResponseFile:
    format: str
    curves: list[Curve]
    origin: Origin
    unit: str = ""  # "" for a plain ratio, or where the file states none
    about: dict[str, str] = field(default_factory=dict)  # model, serial, and the heading of our own files
    usual_unit: str = ""  # of a sensor's file in a format that states none
    open_factors: tuple[str, ...] = ()  # stated gains and the like, which its values may or may not include


def curve(
    source: Source,
    frequencies: Floats,
    size: Floats,
    degrees: Floats,
    *,
    channel: str = "",
    label: str = "",
    lines: Any = None,
    u: dict[str, Floats] | None = None,
) -> Curve:
    """`u` are a file's own: the gain's absolute, the ratio's relative, and those of phase in degrees."""

    def refuse(cause: str, row: int) -> InputError:
        if lines is None:
            return source.refuse(f"{f'{channel} {label}'.strip()}, point {row + 1}: {cause}".lstrip(", "))
        return source.refuse(cause, int(lines[row]))

    sound = (
        (np.abs(size) < OVERLOAD)
        & (np.abs(degrees) < OVERLOAD)
        & (frequencies >= 0)
        & (frequencies < OVERLOAD)
    )
    for row in np.flatnonzero(~sound).tolist():
        raise refuse("a value is missing or no finite number, or the frequency is negative", row)
    for row in np.flatnonzero(size < 0).tolist():
        raise refuse("the amplitude is negative: if these are levels, head the column with dB", row)
    order = np.argsort(frequencies, kind="stable")
    order = order[frequencies[order] > 0]  # a row for DC has no place on a logarithmic axis
    if not len(order):
        raise source.refuse(f"{f'{channel} {label}'.strip() or 'it'} has no points above 0 Hz")
    for row in order[1:][np.diff(frequencies[order]) == 0]:
        raise refuse(f"{show(frequencies[row], 'Hz', 8)} is given twice", row)
    for row in order[size[order] == 0]:
        raise refuse("the response is zero", row)
    for each in (u or {}).values():
        for row in order[~(each[order] >= 0)]:
            raise refuse("an uncertainty is missing or negative", row)
    frequencies, size, degrees = frequencies[order], size[order], degrees[order]
    relative = {
        key: np.radians(each[order]) if "phase" in key else each[order] / (size if key == "u_gain" else 1)
        for key, each in (u or {}).items()
    }
    values = np.asarray(size * np.exp(1j * np.radians(degrees)), complex)
    return Curve(channel, label, frequencies, values, relative, _steep(frequencies, degrees))


def _steep(frequencies: Floats, degrees: Floats) -> tuple[tuple[float, float], ...]:
    """The large steps of phase, if some are over half a turn: as an unwrapped column or a steady delay shows."""
    written = np.diff(degrees)
    steps = (written + 180) % 360 - 180
    wrapped = any(low <= degrees.min() and degrees.max() <= low + 360 for low in (-180, 0, -360))
    slopes = steps / np.diff(frequencies)
    for row in range(len(steps)):
        beside = np.abs(np.r_[written[max(row - 1, 0) : row], written[row + 1 : row + 2]])
        lone_wrap = abs(abs(written[row]) - 360) < 45 and beside.max(initial=0) < 45
        width = frequencies[row + 1] - frequencies[row]
        if not (wrapped or lone_wrap):
            steps[row] = written[row]
        elif row > 1 and abs(slopes[row - 1] - slopes[row - 2]) < 0.2 * abs(slopes[row - 1]):
            expected = slopes[row - 1] * width
            nearest = steps[row] + 360 * round((expected - steps[row]) / 360)
            steps[row] = nearest if abs(nearest - expected) < 20 < abs(steps[row - 1]) else steps[row]
        slopes[row] = steps[row] / width
    if np.abs(steps).max(initial=0) < 180:
        return ()
    large = np.abs(steps) > _STEEP
    return tuple(zip(frequencies[1:][large].tolist(), np.radians(steps[large]).tolist(), strict=True))


def in_linear_unit(source: Source, size: Floats, frequencies: Floats, written: str) -> tuple[Floats, str]:
    """Magnitudes and their unit, from levels in dB or from magnitudes that were divided by the frequency."""
    unit = plain_text(written)
    if level := re.fullmatch(
        r"(?i:db)\s*(?:\(?(?i:re[lf]?)\.?(?: to)?:?\s*)?\(?([\d.]+(?![\d./]))?\s*(.*?)\)?", unit
    ):
        unit = symbol(level[2])
        if unit and not converts(f"({unit})", unit):
            raise source.refuse(f"the reference of '{written}' is not known: write it as in dB re 1 V/nT")
        with source.reading("a table of levels"), np.errstate(over="ignore"):
            size = 10 ** (size / 20) * float(level[1] or 1)
    if over := re.fullmatch(r"(.+?)\s*/\s*\(?(\w+?)\s*[*·⋅/ ]?\s*Hz\)?", unit):
        return size * frequencies, f"{over[1]}/{over[2]}"
    return size, unit


def in_unit(source: Source, values: Floats, written: str, unit: str) -> Floats:
    try:
        return values * factor(written, unit)
    except ValueError as error:
        raise source.refuse(str(error)) from None
