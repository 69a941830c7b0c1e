"""A response in a table, with whatever the lines above it say of its units and its gain. `.RSP` files are such."""

import re
from typing import Any

import numpy as np

from ....models.arrays import Floats
from ....models.recordings import Table, name_key
from ....models.units import split_quantity
from ..reading import open_file
from ..source import Source
from ..text.sheet import Sheet, stated_units, take_stated_unit, to_table
from ..text.stated import may_change_values
from .curves import OWN, UNCERTAINTIES, ResponseFile, curve, in_linear_unit

_HEADERS = {
    "frequency": ("frequency", "freq", "f"),
    "amplitude": ("amplitude", "magnitude", "gain", "amp", "mag"),
    "phase": ("phase", "phs", "pha"),
    "real": ("real", "re"),
    "imaginary": ("imaginary", "imag", "im"),
}
_SIZES = ("amplitude", "real", "imaginary")
_OF_THE_SIZE = ("", "response", "sensitivity", "transferfunction", "calibration", "y")
_MULTIPLIER = re.compile(
    r"staticgain|(?:amplitude|magnitude)?(?:scale|scaling|multiplication)factor|multiplier"
)
_QUOTIENT = re.compile(
    r"(?<![\w/])(?:[munμµ]?V ?/ ?(?:\(?[munpμµ]?T(?:[*·/ ]Hz)?\)?)|[munpμµ]?T ?/ ?[munμµ]?V)(?![\w/])"
)
_CONVENTION = re.compile(r"(?i)\blag\b|e(?:xp)?\^?[({]\s*-\s*[ij]|(?:phase|sign) convention")


def has_response_header(head: str) -> bool:
    for line in head.split("\n")[:60]:
        bare = re.sub(r'\(.*?\)|\[.*?\]|"', " ", line[:1000])
        cells = set(map(name_key, re.split(r"[,;\t]" if re.search(r"[,;\t]", bare) else " ", bare)))
        found = {column for column, names in _HEADERS.items() if cells & set(names)}
        if {"frequency", "amplitude", "phase"} <= found or {"frequency", "real", "imaginary"} <= found:
            return True
    return False


def read_table(source: Source, text: str, guess: bool = False) -> ResponseFile:
    """With `guess`, columns without a unit are in Hz and degrees."""
    sheet = open_file(source)
    if not isinstance(sheet, Sheet):
        raise source.refuse(f"holds samples ({source.facts['Format']}), but a response is needed here")
    about = dict(re.findall(r"(?m)^# (\w+): (.*?)[,;\s]*$", text)) if OWN in text[:200] else {}
    gain, open_factors = (1.0, ()) if about else _from_above(sheet)
    table = to_table(sheet)
    headers = {column: next(filter(table.has, names), column) for column, names in _HEADERS.items()}

    def numbers(column: str, unit: str) -> Floats:
        header = headers.get(column, column)
        return table.column(header, "" if guess and table.find(header).unit is None else unit)

    frequencies = numbers("frequency", "Hz")
    polar = table.has(headers["amplitude"]) or not table.has(headers["real"])
    written = table.find(headers["amplitude" if polar else "real"]).unit or ""
    if polar:
        size = numbers("amplitude", written)
        phase = 0 * size if about.get("phase") == "none" else numbers("phase", "deg")
    else:
        values = numbers("real", written) + 1j * numbers("imaginary", written)
        size, phase = np.abs(values), np.angle(values, deg=True)
    linear, unit = in_linear_unit(source, size, frequencies, written)
    u = {key: numbers(key, of) for key, of in UNCERTAINTIES.items() if table.has(key)}
    u |= {"u_gain": u["u_gain"] * abs(gain)} if "u_gain" in u else {}
    channels, curves = _channel_column(table), []
    for channel in dict.fromkeys(channels.tolist()):
        rows = channels == channel
        columns = frequencies[rows], linear[rows] * abs(gain), phase[rows] + 180 * (gain < 0)
        own = {key: each[rows] for key, each in u.items()}
        curves.append(
            curve(
                source,
                *columns,
                channel=channel,
                lines=None if table.lines is None else table.lines[rows],
                u=own,
            )
        )
    if not curves:
        raise table.refuse("it has no rows")
    form = "frequency, amplitude and phase" if polar else "frequency, real and imaginary parts"
    form = f"{OWN} (CSV)" if about else f"Response table: {form}"
    return ResponseFile(form, curves, source.origins()[0], unit, about or _serial(sheet), "", open_factors)


def _from_above(sheet: Sheet) -> tuple[float, tuple[str, ...]]:
    """Gives the columns the units that are stated above them. Returns the stated multiplier, and any unclear ones."""
    source, units = sheet.source, stated_units(sheet.stated)
    quotients = list(dict.fromkeys(unit for text in sheet.stated.texts for unit in _QUOTIENT.findall(text)))
    for each in sheet.fields:
        column = next((column for column, names in _HEADERS.items() if name_key(each.name) in names), None)
        names = (*_HEADERS[column], *(_OF_THE_SIZE if column in _SIZES else ())) if column else ()
        stated = [units[name] for name in names if name in units]
        stated = [unit for unit in stated if column not in _SIZES or re.match("dB|[^,; ]*[VT]/", unit)]
        if column in _SIZES and not stated and not each.header.unit and not source.options.units:
            if len(quotients) > 1:
                raise source.refuse(
                    f"names both {' and '.join(quotients)} above its table: set units: {{{each.name}: ...}}"
                )
            stated = quotients
        for unit in stated[:1]:
            take_stated_unit(source, each, unit)
            source.assume(f"Column '{each.name}' is in {each.header.unit}.")
    for text in filter(_CONVENTION.search, sheet.stated.texts):
        source.warn(f"It says '{text[:80]}'. Its phases were read with a delay as negative.")
    gain, unclear = 1.0, []
    for label, value in sheet.stated.unused():
        if _MULTIPLIER.fullmatch(name_key(label)):
            try:
                number, unit = split_quantity(value.replace(",", "."))
            except ValueError as error:
                raise source.refuse(f"{label}: {error}") from None
            gain *= 10 ** (min(number, 600) / 20) if unit == "dB" else number
            source.assume(f"The magnitudes are multiplied by the {label} of {value}.")
        elif may_change_values(label, value):
            # A nominal sensitivity, or a delay, describes the sensor and multiplies nothing.
            if re.fullmatch(r"(?i)[x×]?[-+\d.,e]+\s*(?:dB|x)?", value):
                unclear.append(f"{label} = {value}")
            source.assume(f"'{label} = {value}' above the table is not applied.")
    return gain, tuple(unclear)


def _serial(sheet: Sheet) -> dict[str, str]:
    pattern = r"(?i)\b(?:serial(?:[ _]?(?:number|no\.?))?|s/n|coil no\.?)\s*[:= ]\s*([\w.-]*\d[\w.-]*)"
    found = re.search(pattern, "\n".join(sheet.stated.texts))
    return {"serial": found[1]} if found else {}


def _channel_column(table: Table) -> Any:
    if not table.has("channel"):
        return np.full(len(table), "")
    cells = table.find("channel").values
    return np.array([f"CH{cell:g}" if cells.dtype.kind in "fiu" else str(cell).strip() for cell in cells])
