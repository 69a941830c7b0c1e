"""A digitiser's profile as its driver takes it, and the filling of placeholders."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

RECORD_NAMES = ("duration", "full_scale", "points", "sample_rate")
CHANNEL_NAMES = (*RECORD_NAMES, "channel")
PART_NAMES = (*CHANNEL_NAMES, "first", "last")

_PLACEHOLDER = re.compile(r"\{([a-z_]+)(?:([*/])([0-9]{1,9}(?:\.[0-9]{1,9})?))?\}")


@dataclass(frozen=True)
class Message:
    """A command, or a query with the reply that it must get."""

    text: str
    reply: str | None = None


@dataclass(frozen=True)
class Reading:
    """One of the comma-separated fields of a query's reply, counted from 1."""

    query: str
    field: int = 1
    over: float = 1.0


@dataclass(frozen=True)
class Trigger:
    setup: tuple[Message, ...]
    before: float  # the share of the record
    first_time: Reading | None


@dataclass(frozen=True, kw_only=True)
class Profile:
    """docs/drivers.md explains each field. volts = (code − zero_code) × volts_per_code + zero_volts."""

    models: tuple[str, ...]
    is_the_unit: bool
    inputs: int
    max_points: int
    durations: tuple[float, ...]
    depths: tuple[tuple[str, int], ...]  # name and points, the smallest first
    errors: str
    setup: tuple[Message, ...]
    each_channel: tuple[Message, ...]
    start: tuple[Message, ...]
    started: Message | None
    waiting: Message | None
    force: tuple[Message, ...]
    done: Message
    trigger: Trigger | None
    part_points: int | None
    each_part: tuple[Message, ...]
    select: tuple[Message, ...]
    data: str
    dtype: str  # NumPy's
    clipped: tuple[int, int]
    missing: tuple[int, ...]
    points: Reading
    interval: Reading | None
    sample_rate: Reading | None
    volts_per_code: Reading | float
    zero_code: Reading | float
    zero_volts: Reading | float


def fill(text: str, values: Mapping[str, float | str]) -> str:
    """Put numbers in place of {name}, {name*2} and {name/10}. Only a number or a depth's name comes out of one."""

    def number(match: re.Match[str]) -> str:
        name, operator, factor = match.groups()
        if isinstance(value := values[name], str):
            return value
        if operator:
            value = value * float(factor) if operator == "*" else value / float(factor)
        return f"{value:.12g}"

    return _PLACEHOLDER.sub(number, text)


def fault_in(text: str, names: Collection[str]) -> str | None:
    """Why `text` is not a part of one plain message with these placeholders, or None."""
    if not text.strip():
        return "is empty"
    if not (text.isascii() and text.isprintable()):
        return "may hold only printable ASCII, on one line"
    if ";" in text:
        return "must be one command, without ';': give each its own entry"
    if "#" in text or text.count('"') % 2 or text.count("'") % 2:
        return "has a '#' or an open quote, which would swallow the commands after it"
    for match in _PLACEHOLDER.finditer(text):
        if match[1] not in names:
            return f"cannot use {{{match[1]}}} here; it can use {', '.join(names) or 'none'}"
        if match[3] and not float(match[3]):
            return f"{match[0]} has a factor of zero"
    if set("{}") & set(_PLACEHOLDER.sub("", text)):
        return "has a brace that is no placeholder: write them as {points}, {full_scale*2} or {duration/10}"
    return None
