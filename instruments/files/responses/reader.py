"""Response files: Phoenix JSON, Metronix text, tables, and rxcal's own calibration files."""

import json
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ....models.arrays import Complexes, Floats
from ....models.errors import InputError
from ....models.recordings import OVERLOAD, Origin, Table, name_key
from ....models.units import show
from ..options import ReadOptions
from ..text.decoding import read_text

_NUMBER = r"[+-]?\d[.,]\d+E[+-]\d+"
_METRONIX_ROW = re.compile(rf"\s*({_NUMBER})\s+({_NUMBER})\s+({_NUMBER})\s*", re.IGNORECASE)
_SIGNED_ROW = re.compile(r"\s*(?:[+-]\d[.,]\d{4}E[+-]\d\d\s+){2}[+-]\d[.,]\d{4}E[+-]\d\d\s*")
_OWN = "rxcal calibration"
_HEADERS = {
    "frequency": ("frequency", "freq", "f"),
    "amplitude": ("amplitude", "magnitude", "gain", "amp", "mag"),
    "phase": ("phase", "phs", "pha"),
    "real": ("real", "re"),
    "imaginary": ("imaginary", "imag", "im"),
}
_UNCERTAINTIES = {"u_gain": "", "u_phase": "deg", "u_gain_ratio": "", "u_phase_ratio": "deg"}


@dataclass(frozen=True, eq=False)
class Curve:
    channel: str  # "" where the file names none
    label: str  # tells one channel's curves apart: "chopper on"
    frequencies: Floats  # Hz, rising
    values: Complexes  # in the file's `unit`
    u: dict[str, Floats] = field(default_factory=dict)  # as in `Response`, where the file gives them


@dataclass(frozen=True, eq=False)
class ResponseFile:
    format: str
    curves: list[Curve]
    origin: Origin
    unit: str = ""  # "" for a plain ratio, or where the file states none
    about: dict[str, str] = field(default_factory=dict)  # model, serial, and the heading of our own files


def read_response_file(path: Path, options: ReadOptions, name: str | None = None) -> ResponseFile:
    """The format is told from the content. Raises InputError."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        return _table(path, options, name, "")
    text, origin = read_text(path, name, options.encoding)
    if text.lstrip().startswith("{"):
        return _json(text, origin)
    return _metronix(text, origin) if _is_metronix(text) else _table(path, options, name, text)


def recognises(path: Path, head: str) -> bool:
    if head.lstrip().startswith("{"):
        return '"cal_data"' in head or _OWN in head
    for line in head.split("\n")[:60]:
        bare = re.sub(r'\(.*?\)|\[.*?\]|"', " ", line[:1000])
        cells = set(map(name_key, re.split(r"[,;\t]" if re.search(r"[,;\t]", bare) else " ", bare)))
        found = {column for column, names in _HEADERS.items() if cells & set(names)}
        if {"frequency", "amplitude", "phase"} <= found or {"frequency", "real", "imaginary"} <= found:
            return True
    return _is_metronix(head)


def describe(path: Path) -> list[tuple[str, str]]:
    try:
        found, needed = read_response_file(path, ReadOptions()), []
    except InputError as error:
        if "has no unit" not in error.cause:
            raise
        found = _table(path, ReadOptions(), None, read_text(path)[0], guess=True)
        needed = [("Assumed", "Hz and degrees where it states no unit; a procedure must give them in units:")]
    channels = list(dict.fromkeys(curve.channel for curve in found.curves if curve.channel))
    facts = [("Format", found.format)]
    facts += [
        (key.capitalize(), found.about[key]) for key in ("model", "serial", "origin") if found.about.get(key)
    ]
    facts += [("Channels", f"{len(channels)}: {', '.join(channels)}")] if channels else []
    facts.append(("Unit", found.unit or "a plain ratio, or not stated"))
    for curve in found.curves:
        band = f"{show(curve.frequencies[0], 'Hz')} to {show(curve.frequencies[-1], 'Hz')}"
        called = ", ".join(filter(None, (curve.channel, curve.label)))
        facts.append((f"Curve {called}".strip(), f"{len(curve.frequencies)} points, {band}"))
    return facts + [("Assumed", text) for text in found.origin.assumptions] + needed


def _curve(
    channel: str,
    label: str,
    frequencies: Floats,
    values: Complexes,
    origin: Origin,
    lines: Any = None,
    **u: Floats,
) -> Curve:
    def refuse(cause: str, row: int) -> InputError:
        where = f"{channel} {label}".strip()
        if lines is None:
            return InputError(f"{where}, point {row + 1}: {cause}", origin.name)
        return InputError(cause, origin.name, int(lines[row]))

    for row in np.flatnonzero(~((np.abs(values) < OVERLOAD) & (frequencies >= 0) & (frequencies < OVERLOAD))):
        raise refuse("a value is missing or no finite number, or the frequency is negative", int(row))
    order = np.argsort(frequencies, kind="stable")
    order = order[frequencies[order] > 0]  # a row for DC has no place on a logarithmic axis
    if not len(order):
        raise InputError(f"{f'{channel} {label}'.strip() or 'it'} has no points above 0 Hz", origin.name)
    for row in order[1:][np.diff(frequencies[order]) == 0]:
        raise refuse(f"{show(frequencies[row], 'Hz', 8)} is given twice", row)
    for row in order[values[order] == 0]:
        raise refuse("the response is zero", row)
    for each in u.values():
        for row in order[~(each[order] >= 0)]:
            raise refuse("an uncertainty is missing or negative", row)
    return Curve(
        channel, label, frequencies[order], values[order], {key: each[order] for key, each in u.items()}
    )


def _polar(amplitude: Floats, degrees: Floats) -> Complexes:
    """A negative amplitude, which is likely a level in dB, becomes NaN and is refused."""
    return np.asarray(np.where(amplitude < 0, np.nan, amplitude) * np.exp(1j * np.radians(degrees)))


def _relative(u: dict[str, Floats], values: Complexes) -> dict[str, Floats]:
    """From a file's absolute gain uncertainty and degrees, to relative and radians."""
    size = np.where(values == 0, 1, np.abs(values))
    return {
        key: np.radians(each) if "phase" in key else each / size if key == "u_gain" else each
        for key, each in u.items()
    }


def _json(text: str, origin: Origin) -> ResponseFile:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error})", origin.name, getattr(error, "lineno", None)) from None
    try:
        return _own_json(content, origin) if content.get("file_type") == _OWN else _phoenix(content, origin)
    except KeyError as error:
        raise InputError(f"no Phoenix or rxcal calibration: it lacks {error}", origin.name) from None
    except (TypeError, ValueError, AttributeError):
        raise InputError("a curve in it is not a set of equally long lists of numbers", origin.name) from None


def _phoenix(content: dict[str, Any], origin: Origin) -> ResponseFile:
    """A receiver's file has one curve for each of its low-pass filters, and does not name them."""
    curves = []
    for channel in content["cal_data"]:
        for number, data in enumerate(channel["chan_data"], 1):
            frequencies, magnitude, phase = np.array(
                [data[key] for key in ("freq_Hz", "magnitude", "phs_deg")], float
            )
            if int(data.get("num_records", len(frequencies))) != len(frequencies):
                cause = (
                    f"{channel['tag']} {number} has {len(frequencies)} of its {data['num_records']} points"
                )
                raise InputError(cause, origin.name)
            curves.append(
                _curve(str(channel["tag"]), str(number), frequencies, _polar(magnitude, phase), origin)
            )
    if not curves:
        raise InputError("it holds no curves", origin.name)
    serial = content.get("sensor_serial") or content.get("inst_serial", "")
    about = {"model": str(content.get("instrument_type", "")), "serial": str(serial)}
    return ResponseFile(
        f"Phoenix {content.get('file_type', 'calibration')} (JSON)", curves, origin, "", about
    )


def _own_json(content: dict[str, Any], origin: Origin) -> ResponseFile:
    curves = []
    for channel, data in content["channels"].items():
        columns = dict(zip(data, np.array(list(data.values()), float), strict=True))
        values = _polar(columns["gain"], columns.get("phase", 0 * columns["gain"]))
        u = _relative({key: columns[key] for key in _UNCERTAINTIES if key in columns}, values)
        curves.append(_curve(channel, "", columns["frequency"], values, origin, **u))
    if not curves:
        raise InputError("it holds no curves", origin.name)
    about = {key: str(value) for key, value in content.items() if isinstance(value, str | bool)}
    return ResponseFile(f"{_OWN} (JSON)", curves, origin, "", about)


def _is_metronix(text: str) -> bool:
    """By its heading, or without one by its fixed number format with every sign written."""
    lines = [line for line in text.split("\n")[:40] if line.strip()]
    if re.search(r"(?im)^\s*Chopper\s+(On|Off)\s*$|^\s*Hz\s+V/\(nT\*Hz\)\s+deg\s*$", text):
        return any(_METRONIX_ROW.fullmatch(line) for line in lines)
    return len(lines) > 2 and all(_SIGNED_ROW.fullmatch(line) for line in lines[:3])


def _metronix(text: str, origin: Origin) -> ResponseFile:
    """The magnitude is written over frequency, in V/(nT·Hz), and comes back in V/nT."""
    blocks: dict[str, list[list[float]]] = {}
    label = ""
    for number, line in enumerate(text.split("\n"), 1):
        if chopper := re.fullmatch(r"(?i)\s*Chopper\s+(On|Off)\s*", line):
            label = f"chopper {chopper[1].lower()}"
        elif row := _METRONIX_ROW.fullmatch(line):
            blocks.setdefault(label, []).append(
                [number, *(float(cell.replace(",", ".")) for cell in row.groups())]
            )
        elif re.match(r"\s*[+-]?\d[.,]\d", line) and (blocks or label):
            raise InputError(
                "expected frequency, magnitude and phase, each as in +1.0000E+00", origin.name, number
            )
    if not re.search(r"(?i)V/\(nT\*Hz\)", text):
        assumed = "it has no heading: read as Metronix columns in Hz, V/(nT·Hz) and degrees"
        origin = replace(origin, assumptions=(*origin.assumptions, assumed))
    curves = []
    for label, rows in blocks.items():
        lines, frequencies, magnitude, phase = np.array(rows).T
        curves.append(_curve("", label, frequencies, _polar(magnitude * frequencies, phase), origin, lines))
    sensor = re.search(r"(?i)Magnetometer:\s*(\S+?)\s*#\s*(\w+)", text)
    about = {"model": sensor[1], "serial": sensor[2]} if sensor else {}
    return ResponseFile("Metronix calibration, V/(nT·Hz) and degrees", curves, origin, "V/nT", about)


def _table(
    path: Path, options: ReadOptions, name: str | None, text: str, guess: bool = False
) -> ResponseFile:
    from ..reading import read_table_file

    table = read_table_file(path, options, name)
    headers = {column: next(filter(table.has, names), column) for column, names in _HEADERS.items()}

    def numbers(column: str, unit: str) -> Floats:
        header = headers.get(column, column)
        return table.column(header, "" if guess and table.find(header).unit is None else unit)

    frequencies = numbers("frequency", "Hz")
    about = dict(re.findall(r"(?m)^# (\w+): (.*?)[,;\s]*$", text)) if _OWN in text[:200] else {}
    polar = table.has(headers["amplitude"]) or not table.has(headers["real"])
    unit = table.find(headers["amplitude" if polar else "real"]).unit or ""
    if polar:
        size = numbers("amplitude", unit)
        phase = 0 * size if about.get("phase") == "none" else numbers("phase", "deg")
        values, unit = _polar(10 ** (size / 20) if unit == "dB" else size, phase), unit.replace("dB", "")
    else:
        values = numbers("real", unit) + 1j * numbers("imaginary", unit)
    u = _relative({key: numbers(key, of) for key, of in _UNCERTAINTIES.items() if table.has(key)}, values)
    channels = _channel_column(table)
    lines, origin = table.lines, table.origins[0]
    curves = []
    for channel in dict.fromkeys(channels.tolist()):
        rows = channels == channel
        own = {key: each[rows] for key, each in u.items()}
        curves.append(
            _curve(
                channel,
                "",
                frequencies[rows],
                values[rows],
                origin,
                None if lines is None else lines[rows],
                **own,
            )
        )
    if not curves:
        raise table.refuse("it has no rows")
    form = "frequency, amplitude and phase" if polar else "frequency, real and imaginary parts"
    return ResponseFile(f"{_OWN} (CSV)" if about else f"Response table: {form}", curves, origin, unit, about)


def _channel_column(table: Table) -> Any:
    if not table.has("channel"):
        return np.full(len(table), "")
    cells = table.find("channel").values
    return np.array([f"CH{cell:g}" if cells.dtype.kind in "fiu" else str(cell).strip() for cell in cells])
