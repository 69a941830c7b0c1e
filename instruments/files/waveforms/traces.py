"""Single channels from any format, and how they are named, chosen, checked and put together."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....models.arrays import Floats
from ....models.recordings import (
    DIFFERENCE_CHANNEL,
    OVERLOAD,
    Origin,
    Stream,
    Waveforms,
    is_difference,
    name_key,
)
from ....models.units import converts, factor, show
from ..source import MAX_CHANNELS, MAX_SAMPLES, Source, listed
from ..text.headers import is_unit
from ..text.sheet import resolve_unit
from .timebase import Clock

_BLOCK = 1 << 20  # samples over all channels
_SI_UNITS = ("V", "A", "T", "T/s", "V/m", "A/m", "m/s^2", "m/s", "m", "N", "Pa", "W", "ohm")
_SCOPE_NAME = re.compile(r"(?:ch|chan|channel|c|kanal|canal|canale|voie|通道|канал)?0*(\d{1,4})")
_LETTERED_NAME = re.compile(r"(?:ch|channel|kanal|canal|canale|voie|通道|канал)([a-h])")
_NO_NAME = re.compile(r"(?:untitled\d*|value|volts?|)(?:#\d+)?")


@dataclass(eq=False, kw_only=True)
class Trace:
    """One channel of a file. Its clock is asked for, and so checked, only if the channel is used."""

    source: Source
    name: str = ""
    aliases: tuple[str, ...] = ()  # other names that settings may know it by
    unit: str | None = None  # as the file states it
    scale: float = 1.0  # a sample is (stored + offset) * scale
    offset: float = 0.0
    first: int = 0  # the samples from `first` up to `stop` exist
    stop: int
    read: Callable[[int, int], NDArray[Any]]
    clock: Callable[[], Clock]
    no_unit: str = ""  # what to tell the user if it has none
    needs_full_scale: bool = False  # it holds fractions of a range, to which `units` gives no meaning
    store: tuple[Floats, int] | None = None  # a matrix in memory that holds it, and its row there
    full_scale: float | None = None  # V: the input range, where the file states it
    together: tuple[
        object, ...
    ] = ()  # the same in all the files of a receiver that gives each channel its own
    segment: int = 0  # from 1, in a file that holds several recordings with gaps between them


def channel_name(name: str) -> str:
    """CH1 for '1', 'C1' and 'Channel A'; '' for a name that says nothing."""
    key = name_key(name)
    if match := _SCOPE_NAME.fullmatch(key):
        return f"CH{int(match[1])}"
    if match := _LETTERED_NAME.fullmatch(key):
        return f"CH{ord(match[1]) - ord('a') + 1}"
    return DIFFERENCE_CHANNEL if key == "diff" else "" if _NO_NAME.fullmatch(key) else name


def name_traces(source: Source, traces: list[Trace]) -> list[Trace]:
    source.limit(len(traces), MAX_CHANNELS, "channels")
    if not traces:
        raise source.refuse("holds no channel of samples")
    options = source.options
    names = [channel_name(trace.name) or f"CH{number}" for number, trace in enumerate(traces, 1)]
    if options.channel_names:
        if len(options.channel_names) != len(traces):
            given = len(options.channel_names)
            raise source.refuse(
                f"has {len(traces)} channels ({listed(names)}), but channel_names has {given}"
            )
        names = [DIFFERENCE_CHANNEL if is_difference(name) else name for name in options.channel_names]
    keys = [name_key(name) for name in names]
    if len(set(keys)) < len(keys):
        raise source.refuse(f"two of its channels have one name ({listed(names)}): set channel_names")
    pairs = list(zip(traces, names, strict=True))
    renamed = [f"'{t.name}' is {name}" for t, name in pairs if t.name and name_key(t.name) != name_key(name)]
    if renamed:
        source.assume(f"Channel {listed(renamed)}.")
    if not options.channel_names and all(
        name == DIFFERENCE_CHANNEL or re.fullmatch(r"CH\d+", name) for name in names
    ):
        pairs.sort(key=lambda pair: (len(pair[1]), pair[1]))  # steps take the first for their reference
    return [replace(trace, name=name, aliases=(trace.name, *trace.aliases)) for trace, name in pairs]


def find_trace(traces: list[Trace], name: str) -> Trace | None:
    named = (trace for trace in traces if name_key(trace.name) == name_key(name))
    known = (trace for trace in traces if name_key(name) in map(name_key, trace.aliases))
    return next(named, None) or next(known, None)


def choose(traces: list[Trace]) -> list[Trace]:
    """Those of `channels`, in its order. DIFF always comes along, last."""
    source, chosen = traces[0].source, []
    for name in source.options.channels:
        trace = find_trace(traces, name)
        if trace is None:
            raise source.refuse(f"has no channel {name}; it has {listed([each.name for each in traces])}")
        if trace in chosen:
            raise source.refuse(f"`channels` names {trace.name} twice")
        chosen.append(trace)
    inputs = [trace for trace in chosen or traces if trace.name != DIFFERENCE_CHANNEL]
    return inputs + [trace for trace in traces if trace.name == DIFFERENCE_CHANNEL]


def in_si(trace: Trace) -> Trace:
    """The trace scaled to its SI unit. One whose unit nobody states keeps None."""
    if trace.needs_full_scale and not trace.unit:
        return trace
    unit, count = resolve_unit(trace.source, [trace.name, *trace.aliases], trace.unit)
    if not unit:
        return trace
    target = next((target for target in _SI_UNITS if converts(unit, target)), None)
    if target is None and is_unit(unit):
        return replace(trace, unit=unit, scale=trace.scale * count)
    if target is None:
        cause = f"'{unit}' of {trace.name} is not a known unit: set units: {{{trace.name}: V}}, or whichever it is"
        return replace(trace, unit=None, no_unit=cause)
    return replace(trace, unit=target, scale=trace.scale * count * factor(unit, target))


@dataclass
class Channels:
    """Traces that were sampled together, over the samples that they all have."""

    traces: list[Trace]
    clock: Clock
    first: int
    length: int

    def read(self, first: int, stop: int) -> Floats:
        first, stop = max(first, 0), min(stop, self.length)
        samples = np.empty((len(self.traces), max(stop - first, 0)))
        size = max(_BLOCK // len(self.traces), 1024)
        for start in range(first, stop, size):
            end = min(start + size, stop)
            for trace, row in zip(self.traces, samples[:, start - first : end - first], strict=True):
                stored = trace.read(self.first + start, self.first + end)
                with np.errstate(invalid="ignore"):  # a signalling NaN is a sample like any other
                    row[:] = stored
                    if trace.offset:
                        row += trace.offset
                    if trace.scale != 1:
                        coded = stored.dtype.kind == "f" and not -OVERLOAD < row.min() <= row.max() < OVERLOAD
                        np.multiply(
                            row, trace.scale, out=row, where=np.abs(row) < OVERLOAD if coded else True
                        )
        return samples

    def missing(self) -> list[tuple[Source, str]]:
        """What a step cannot do without, and neither the files nor the settings give."""
        usual = (
            "has no unit for {name}, and a unit is never guessed: set units: {{{name}: V}}, or '*' for all"
        )
        needs = [
            (trace.source, trace.no_unit or usual.format(name=trace.name))
            for trace in self.traces
            if not trace.unit
        ]
        no_rate = "states no sample rate: set sample_rate, or name a column of times with columns: {time: 1}"
        return needs[:1] if self.clock.rate else [(self.traces[0].source, no_rate), *needs[:1]]

    def _common(self) -> dict[str, Any]:
        for source, cause in self.missing():
            raise source.refuse(cause)
        stated = {trace.full_scale for trace in self.traces}
        return {
            "rate": self.clock.rate,
            "channels": tuple(trace.name for trace in self.traces),
            "full_scale": self.traces[0].source.options.full_scale
            or (stated.pop() if len(stated) == 1 else None),
        }

    def origins(self) -> tuple[Origin, ...]:
        return tuple(dict.fromkeys(origin for trace in self.traces for origin in trace.source.origins()))

    def _all_samples(self) -> Floats:
        """Without a copy, where they already lie side by side and need no scaling."""
        if self.traces[0].store:
            matrix, top = self.traces[0].store
            if all(
                trace.store and trace.store[0] is matrix and trace.store[1] == row and trace.scale == 1
                for row, trace in enumerate(self.traces, top)
            ):
                return matrix[top : top + len(self.traces), self.first : self.first + self.length]
        return self.read(0, self.length)

    def waveforms(self) -> Waveforms:
        common = self._common()
        self.traces[0].source.limit(self.length * len(self.traces), MAX_SAMPLES, "samples")
        units = tuple(trace.unit or "" for trace in self.traces)
        return Waveforms(
            samples=self._all_samples(),
            units=() if set(units) == {"V"} else units,
            start=self.clock.start or 0.0,
            origins=self.origins(),
            **common,
        )

    def stream(self) -> Stream:
        common = self._common()
        for trace in self.traces:
            if trace.unit != "V":
                cause = (
                    f"{trace.name} is in {trace.unit} and this step needs volts: leave it out of `channels`"
                )
                raise trace.source.refuse(cause)
        return Stream(read=self.read, length=self.length, origins=self.origins(), **common)


def combine(traces: list[Trace]) -> Channels:
    """Refuses channels that differ in rate, start or length: nothing is resampled or shifted."""
    for trace in traces:
        if trace.stop <= trace.first:
            raise trace.source.refuse(f"{trace.name} has no samples")
    clocks = [trace.clock() for trace in traces]
    lead, clock = traces[0], clocks[0]
    first, stop = max(trace.first for trace in traces), min(trace.stop for trace in traces)
    for trace, own in zip(traces[1:], clocks[1:], strict=True):
        other = lead.name if trace.source is lead.source else f"{lead.name} of {lead.source.name}"
        choice = "choose channels that were sampled together with `channels`"
        if not own.rate or not clock.rate:
            clock = Clock(None)
        elif abs(own.rate / clock.rate - 1) * stop > 0.01:
            rates = f"{show(own.rate, 'Hz', 9)} and {other} at {show(clock.rate, 'Hz', 9)}"
            raise trace.source.refuse(f"channels of different rates: {trace.name} is at {rates}; {choice}")
        elif (
            own.start is not None
            and clock.start is not None
            and abs(own.start - clock.start) * own.rate > 1e-3
        ):
            when = f"{show(abs(own.start - clock.start), 's')} {'after' if own.start > clock.start else 'before'}"
            raise trace.source.refuse(f"{trace.name} starts {when} {other}: {choice}")
        if trace.together and lead.together and trace.together[1:] != lead.together[1:]:
            raise trace.source.refuse(
                f"is of another recording, or another part of it, than {lead.source.name}"
            )
        if trace.source is not lead.source and not (trace.together and lead.together):
            trace.source.assume(f"{trace.name} was sampled together with {other}.")
    longest = max(traces, key=lambda trace: trace.stop - trace.first)
    if lost := longest.stop - longest.first - (stop - first):
        one_file = all(trace.source is lead.source for trace in traces)
        if lost > (max(2, (stop - first) // 100) if one_file else 1) or stop <= first:
            lengths = listed([f"{trace.name} has {trace.stop - trace.first}" for trace in traces])
            raise longest.source.refuse(f"channels of different lengths or rates: {lengths} samples")
        longest.source.assume(
            f"{lost} of the samples, at the ends, are not in every channel and were left out."
        )
    if clock.rate and clock.start is not None:
        clock = Clock(clock.rate, round((clock.start * clock.rate + first), 6) / clock.rate)
    return Channels([in_si(trace) for trace in traces], clock, first, stop - first)
