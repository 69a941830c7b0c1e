"""Reads and checks the YAML profile that maps a digitiser's commands."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..instruments import drivers
from ..instruments.drivers.digitiser_commands import (
    CHANNEL_NAMES,
    PART_NAMES,
    RECORD_NAMES,
    Message,
    Profile,
    Reading,
    Trigger,
    fault_in,
)
from ..procedures.quantities import Duration, Number
from ..procedures.step import Settings
from ..procedures.yaml_file import Node, read_yaml, respelled, suggestion, validate

PROFILES = Path(drivers.__file__).parent / "profiles"


class Check(Settings):
    ask: str
    """A query."""
    expect: str
    """The reply that it must get. `|` separates several."""


class Setting(Settings):
    set: str
    """A header. It is sent with the value, and then with '?' to read the value back."""
    to: str
    """The value, as the instrument reports it."""


class ReadingSettings(Settings):
    ask: str
    """A query."""
    field: int = Field(default=1, ge=1, le=1000)
    """Which of the reply's comma-separated fields, counted from 1."""
    over: Annotated[Number, Field(gt=0)] = 1.0
    """Divides it, as the codes of a division do its volts."""


class TriggerSettings(Settings):
    setup: list[Any] = Field(min_length=1)
    """Commands before a triggered record, after the others."""
    before: float = Field(ge=0, lt=1)
    """The share of the record that lies before the trigger."""
    first_time: ReadingSettings | None = None
    """Seconds from the trigger to the first sample, where it states them."""


class PartsSettings(Settings):
    points: int = Field(ge=1)
    """The most that one block holds."""
    select: list[Any] = Field(min_length=1)
    """Commands that choose the samples from {first} to {last}, counted from 1."""


class ProfileSettings(Settings):
    models: list[Annotated[str, Field(min_length=1)]] = Field(default_factory=list)
    """*IDN? must contain one of these. Without them, any instrument is accepted."""
    is_the_unit: bool = False
    """It is the unit under test, so its serial number is the unit's."""
    inputs: int = Field(ge=1, le=256)
    """How many inputs it has."""
    max_points: int = Field(ge=2, le=200_000_000)
    """The longest record of one channel."""
    durations: list[Duration] = Field(default_factory=list)
    """The lengths of record that its timebase has, where it has only some."""
    depths: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9.]{1,12}$")], Annotated[int, Field(ge=2)]] = Field(
        default_factory=dict
    )
    """The name of each memory depth, for {depth}, with its points."""
    errors: str = "SYST:ERR?"
    """A query whose reply begins with 0 when nothing went wrong."""
    setup: list[Any] = Field(default_factory=list)
    """Commands before each record."""
    each_channel: list[Any] = Field(default_factory=list)
    """Commands before each record, for each channel."""
    start: list[Any] = Field(min_length=1)
    """Commands that take one record and stop."""
    started: Check | None = None
    """Asked until it holds, where `done` still holds from the last record for a while."""
    force: list[Any] = Field(default_factory=list)
    """Commands that trigger it. For an untriggered record they are sent whenever `waiting` holds."""
    waiting: Check | None = None
    """It waits for a trigger."""
    done: Check
    """Asked until it holds: the record is complete."""
    select: list[Any] = Field(default_factory=list)
    """Commands before a channel is read."""
    data: str
    """The query for a channel's codes, as one definite-length block."""
    parts: PartsSettings | None = None
    """For an instrument that hands over a long record in several blocks."""
    trigger: TriggerSettings | None = None
    """Without it, no triggered records are taken."""
    format: Literal["int8", "uint8", "int16", "uint16", "int32"]
    """Of a code."""
    byte_order: Literal["little", "big"] | None = None
    """Needed for codes of several bytes."""
    clipped: tuple[int, int]
    """The codes of a converter that is saturated, low and high."""
    missing: list[int] = Field(default_factory=list)
    """Codes that stand for a sample that was not acquired."""
    points: ReadingSettings
    """The count of samples in the block."""
    interval: ReadingSettings | None = None
    """Seconds from one sample of the block to the next."""
    sample_rate: ReadingSettings | None = None
    """In Hz, in place of `interval`."""
    volts_per_code: ReadingSettings | Annotated[Number, Field(gt=0)]
    """volts = (code − zero_code) × volts_per_code + zero_volts."""
    zero_code: ReadingSettings | Number = 0.0
    """The code at `zero_volts`."""
    zero_volts: ReadingSettings | Number = 0.0
    """The voltage at `zero_code`."""


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in PROFILES.glob("*.yaml"))


def find_profile(receiver: Node, folder: Path) -> Node:
    """What a receiver's `profile:` names, or holds."""
    node, shipped = receiver.mapping("a receiver").get("profile"), shipped_profiles()
    if node is None or node.value is None:
        raise receiver.refuse(f"this driver needs a `profile:`, a YAML file or one of {', '.join(shipped)}")
    if not isinstance(node.value, str):
        return node
    if node.value in shipped:
        return read_yaml(PROFILES / f"{node.value}.yaml")
    path = folder / node.value.replace("\\", "/")
    try:
        found = path.is_file()
    except OSError:
        found = False
    if not found:
        hint = suggestion(node.value, shipped)
        raise node.refuse(f"profile: there is no file {path}, and no shipped profile of that name: {hint}")
    return read_yaml(path)


def read_profile(root: Node) -> Profile:
    root = respelled(root, ProfileSettings)
    nodes = root.mapping("a digitiser's profile")
    settings = validate(ProfileSettings, root)

    def messages(key: str, names: Sequence[str], within: Node = root) -> tuple[Message, ...]:
        entries = within.mapping("").get(key, within.holding([])).value
        assert isinstance(entries, list)
        names = [*names, *["depth"] * bool(settings.depths)]
        return tuple(message for entry in entries for message in _messages(entry, names))

    def reading(key: str, of: Settings = settings, within: Node = root) -> Any:
        given = getattr(of, key)
        if not isinstance(given, ReadingSettings):
            return given
        return Reading(
            _text(within.mapping("")[key], "ask", CHANNEL_NAMES, is_query=True), given.field, given.over
        )

    trigger = None
    if settings.trigger:
        first_time = reading("first_time", settings.trigger, nodes["trigger"])
        trigger = Trigger(
            messages("setup", RECORD_NAMES, nodes["trigger"]), settings.trigger.before, first_time
        )
    if bool(settings.force) != bool(settings.waiting):
        raise root.refuse("`force` and `waiting` go together")
    if (settings.interval is None) == (settings.sample_rate is None):
        raise root.refuse("give either `interval` or `sample_rate`, so that the true rate is read back")
    profile = Profile(
        models=tuple(settings.models),
        is_the_unit=settings.is_the_unit,
        inputs=settings.inputs,
        max_points=settings.max_points,
        durations=tuple(settings.durations),
        depths=tuple(sorted(settings.depths.items(), key=lambda depth: depth[1])),
        waiting=_check(nodes["waiting"], RECORD_NAMES) if settings.waiting else None,
        force=messages("force", RECORD_NAMES),
        part_points=settings.parts.points if settings.parts else None,
        each_part=messages("select", PART_NAMES, nodes["parts"]) if settings.parts else (),
        trigger=trigger,
        errors=_text(root, "errors", (), is_query=True) if "errors" in nodes else settings.errors,
        setup=messages("setup", RECORD_NAMES),
        each_channel=messages("each_channel", CHANNEL_NAMES),
        start=messages("start", RECORD_NAMES),
        started=_check(nodes["started"], RECORD_NAMES) if settings.started else None,
        done=_check(nodes["done"], RECORD_NAMES),
        select=messages("select", CHANNEL_NAMES),
        data=_text(root, "data", CHANNEL_NAMES, is_query=True),
        dtype=_dtype(settings, root),
        clipped=settings.clipped,
        missing=tuple(settings.missing),
        points=reading("points"),
        interval=reading("interval"),
        sample_rate=reading("sample_rate"),
        volts_per_code=reading("volts_per_code"),
        zero_code=reading("zero_code"),
        zero_volts=reading("zero_volts"),
    )
    choosing = [profile.data, *(message.text for message in profile.select if message.reply is None)]
    if profile.inputs > 1 and not any("{channel" in text for text in choosing):
        raise root.refuse(
            "neither this nor `select` has {channel}, so every channel would be the same", ("data",)
        )
    return profile


def input_numbers(channels: Sequence[str], inputs: int, receiver: Node) -> tuple[int, ...]:
    """CH3 is input 3. A channel of any other name is the input at its place in the list."""
    named = [re.fullmatch(r"(?i)CH([0-9]{1,4})", name) for name in channels]
    numbers = tuple(int(match[1]) if match else place for place, match in enumerate(named, 1))
    for name, number in zip(channels, numbers, strict=True):
        if not 1 <= number <= inputs:
            cause = f"{name} would be input {number}, and it has inputs 1 to {inputs}"
            raise receiver.refuse(cause, ("channels",))
        if numbers.count(number) > 1:
            raise receiver.refuse(f"{name} and another channel would both be input {number}", ("channels",))
    return numbers


def _messages(entry: Node, names: Sequence[str]) -> list[Message]:
    if isinstance(entry.value, str):
        return [Message(_text(entry, None, names, is_query=False))]
    if not isinstance(entry.value, dict) or not {"set", "to", "ask", "expect"} & set(entry.value):
        raise entry.refuse("write a command in quotes, as {set: ..., to: ...} or as {ask: ..., expect: ...}")
    if {"ask", "expect"} & set(entry.value):
        return [_check(entry, names)]
    validate(Setting, entry)
    header, value = (_text(entry, key, names, is_query=False) for key in ("set", "to"))
    if " " in header:
        raise entry.refuse("must be a header alone, since it is also sent with '?'", ("set",))
    return [Message(f"{header} {value}"), Message(f"{header}?", value)]


def _check(entry: Node, names: Sequence[str]) -> Message:
    validate(Check, entry)
    return Message(_text(entry, "ask", names, is_query=True), _text(entry, "expect", names, is_query=False))


def _text(node: Node, key: str | None, names: Sequence[str], *, is_query: bool) -> str:
    path = (key,) if key else ()
    text = str(node.follow(path)[0].value)
    fault = fault_in(text, names)
    if not fault and is_query and text.count("?") != 1:
        fault = "must be one query, with its '?'"
    if not fault and not is_query and "?" in text:
        fault = "is a query, whose reply would be taken for the next one's: write {ask: ..., expect: ...}"
    if fault:
        raise node.refuse(f"{text[:60]!r} {fault}", path)
    return text


def _dtype(settings: ProfileSettings, root: Node) -> str:
    dtype = np.dtype(settings.format)
    if dtype.itemsize > 1 and settings.byte_order is None:
        raise root.refuse(f"{settings.format} needs a `byte_order`, little or big", ("format",))
    lowest, highest = np.iinfo(dtype).min, np.iinfo(dtype).max
    if not lowest <= settings.clipped[0] < settings.clipped[1] <= highest:
        raise root.refuse(f"must be a low and a high code within {lowest} to {highest}", ("clipped",))
    if not all(lowest <= code <= highest for code in settings.missing):
        raise root.refuse(f"must be codes within {lowest} to {highest}", ("missing",))
    return str(dtype.newbyteorder(">" if settings.byte_order == "big" else "<").str)
