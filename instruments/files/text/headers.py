"""What a column's header says: a name, a unit, and perhaps an index into an array."""

import re
from dataclasses import dataclass

from ....models.recordings import name_key
from ....models.units import plain_text

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0, "h": 3600.0}

_WORDS = {
    "s": "sec secs second seconds",
    "ms": "msec msecs millisecond milliseconds",
    "us": "usec usecs microsecond microseconds",
    "ns": "nsec nanosecond nanoseconds",
    "V": "volt volts",
    "mV": "millivolt millivolts",
    "uV": "microvolt microvolts",
    "A": "amp amps ampere amperes",
    "m": "meter meters metre metres",
    "deg": "degree degrees",
    "rad": "radian radians",
    "mrad": "milliradian milliradians",
    "Hz": "hertz",
    "N": "newton newtons",
}
_SYMBOL_OF = {word: symbol for symbol, words in _WORDS.items() for word in words.split()}
# Units whose letter case can be restored, as the other readings (MV, mS) never occur on this bench.
# mHz and MHz both do, so neither is here; nor is fT, since ft is a foot.
_CASED = {
    unit.casefold(): unit
    for unit in (
        *("s", "ms", "us", "ns", "V", "mV", "uV", "nV", "A", "mA", "uA", "m", "mm", "cm", "km", "Hz", "kHz"),
        *("deg", "rad", "mrad", "nT", "pT", "nT/s", "pT/s", "T/s", "ppm", "dB"),
        *("V/nT", "mV/nT", "uV/nT", "nT/V", "nT/mV", "mV/km"),
    )
}
_SYMBOL = r"(?:[fpnumckMG]?(?:V|A|s|m|T|Hz|S|H|ohm|Ω|W|Pa|N|rad|Sa)(?:\^?-?\d)?)"
_UNIT = re.compile(rf"(?:1(?=/)|{_SYMBOL})(?:[ */.·(]*√?{_SYMBOL}\)?){{0,4}}|[%°g]|°C|degC?|ppm|dB[mV]?|min")
_BRACKETED = re.compile(r"(.*?)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\]|【([^【】]*)】)")
_ATTACHED = re.compile(
    r"(.*?)(?:\s*/\s*|_|,\s*|(?:^|\s)in\s)([mun]?[sV]|k?Hz|m|deg(?:rees?)?|m?rad|radians?|°|nT)|(CH\d+)(m?V|A)",
    re.IGNORECASE,
)
_INDEXED = re.compile(r"(.+?)\s*\[(\d{1,6})\]")
_NO_UNIT = {"", "-", "--", "1", "#", "n/a", "none", "value"}
_TIME_NAMES = {
    *("time", "t", "x", "x-axis", "xvalue", "timestamp", "second", "seconds", "zeit", "temps", "tiempo"),
    *("tempo", "tijd", "tid", "czas", "время", "时间", "時間", "시간"),
}


@dataclass
class Header:
    name: str = ""  # empty where the file gives none
    unit: str | None = None  # as written
    written: str = ""
    index: int | None = None  # of NAME[index]


def split_header(cell: str) -> Header:
    """Takes 'gate1 (mV)', 'x[m]', 'time / s', 'U in V', 'time_ms', 'CH1V' and 'EM[3] (pT)' apart."""
    written = " ".join(plain_text(cell[:300]).split())
    name, unit = written, None
    text = written.replace("μ", "u")
    if not _INDEXED.fullmatch(written) and (match := _BRACKETED.fullmatch(written)):
        name, unit = match[1], (match[2] or match[3] or match[4] or "").strip()
    elif not is_unit(written) and (attached := _attached(text)):
        name, unit = written[: attached[0]], attached[1]
    unit = None if unit is None or unit.casefold() in _NO_UNIT else unit
    if match := _INDEXED.fullmatch(name):
        return Header(match[1], unit, written, int(match[2]))
    return Header(name, unit, written)


def _attached(text: str) -> tuple[int, str] | None:
    """The length of the name, and the unit that follows it without brackets."""
    # A quotient comes first, or its last part would be taken for all of it.
    for mark in re.finditer(r"\s*/\s*|_|,\s*|\sin\s|\s", text):
        unit = re.sub(r"(?i)[ _]per[ _]", "/", text[mark.end() :])
        if (
            mark.start()
            and (("/" in unit and is_unit(unit)) or re.match(r"dB(?:\b|V)", unit))
            and not re.match(r"(?i)db/?dt", unit)
        ):
            return mark.start(), unit
    match = _ATTACHED.fullmatch(text)
    if not match or re.search(r"(?i)[\s,_/(](?:[munp][VT]|per)$", match[1] or ""):
        return None
    return len(match[1] or match[3] or ""), match[2] or match[4]


def unit_in(cell: str) -> str | None:
    """The unit that a cell of a units row gives, without its brackets."""
    text = plain_text(cell[:300])
    if (match := _BRACKETED.fullmatch(text)) and not match[1]:
        text = (match[2] or match[3] or match[4] or "").strip()
    return None if text.casefold() in _NO_UNIT else text


def symbol(unit: str) -> str:
    """The unit's usual symbol: 'Volt' and 'v' are V, and 'µs' is us. Any other unit stays as it is."""
    text = plain_text(unit).replace("μ", "u")
    return _SYMBOL_OF.get(text.casefold()) or _CASED.get(text.casefold()) or text


def case_restored(unit: str) -> bool:
    text = plain_text(unit).replace("μ", "u")
    return text.casefold() in _CASED and symbol(unit) != text


def is_unit(text: str) -> bool:
    return len(text) < 30 and bool(_UNIT.fullmatch(symbol(text)))


def is_time_name(name: str) -> bool:
    return name_key(name) in _TIME_NAMES


def split_spaced(line: str, width: int) -> list[str] | None:
    """The `width` headers of a line in which spaces both separate the headers and occur within them."""
    line = re.sub(r"\s{3,}", "  ", plain_text(line))
    for cells in (
        re.split(r"\s{2,}|\t", line),
        [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)],
        re.findall(r"\S+(?:\s+(?:\([^()]{0,40}\)|\[[^\[\]]{0,40}\]))?", line),
        re.split(r"(?<=[)\]])\s+", line),
        re.findall(
            r"(?i)(?:(?:ch ?\d+|diff|channel)\s)?\S+(?:\s+(?:\([^()]{0,40}\)|\[[^\[\]]{0,40}\]))?", line
        ),
    ):
        # A cell that is only a unit, after one that has none, was cut from its name.
        cut = any(cell[:1] in "([" for cell in cells) and not all(cell[:1] in "([-" for cell in cells[1:])
        if len(cells) == width and not cut:
            return [cell.strip('"') for cell in cells]
    return None
