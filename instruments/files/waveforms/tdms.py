"""National Instruments TDMS files."""

import io
import logging
from dataclasses import dataclass
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from ....models.units import show
from ..source import MAX_SAMPLES, Source, listed
from ..text.stated import Stated
from .arrays import name_unused, part_of, stated_by, with_time_column
from .tags import Tag
from .timebase import Clock, stated_clock
from .traces import Trace, in_segments

_Changes = list[tuple[int, dict[str, Any]]]  # the properties that are set, each after so many samples
_UNSET = np.datetime64("1905")  # LabVIEW writes 1904 for no time


@dataclass
class _Piece:
    first: int
    properties: dict[str, Any]


def tdms_traces(source: Source) -> list[Trace]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # what it would print is found and reported here
    source.facts["Format"] = "TDMS"
    # Given a path, the library would trust an index file beside it, which the hash does not cover.
    with source.reading("a TDMS file"), io.BytesIO(source.content()) as stream:
        changes = _changes(stream)
        stream.seek(0)
        with TdmsFile.open(stream) as file:
            groups = {
                group.name: [each for each in group.channels() if len(each) and each.dtype.kind in "fiu"]
                for group in file.groups()
            }
            channels = _one_group(source, {name: found for name, found in groups.items() if found})
            source.require_held(sum(map(len, channels)), source.size, "its samples")
            source.limit(sum(map(len, channels)), MAX_SAMPLES, "samples")
            above = [file[channels[0].group_name].properties, file.properties]
            traces = [_trace(source, each, changes.get(each.path, []), above) for each in channels]
            cut = file.file_status.incomplete_final_segment
    if cut:
        source.warn("It is cut off in its last segment. The samples that every channel has were read.")
        for trace in traces:
            (trace.later or (trace,))[-1].loose_ends = True
    if any(trace.later for trace in traces):
        if not source.options.columns:
            return traces
        raise source.refuse("has gaps or changes of rate, and cannot be read with `columns`")
    return with_time_column(source, traces, Stated())


def _changes(stream: BinaryIO) -> dict[str, _Changes]:
    """By the path of each object. The library itself keeps only the last value of a property."""
    from nptdms.reader import TdmsReader

    changes: dict[str, _Changes] = {}
    reader = TdmsReader(stream)
    read_segment = reader._read_segment_metadata

    def noting(*arguments: Any, **keys: Any) -> Any:
        segment, properties = read_segment(*arguments, **keys)
        for path, pairs in (properties or {}).items():
            before = reader.object_metadata.get(path)
            changes.setdefault(path, []).append((before.num_values if before else 0, dict(pairs)))
        return segment, properties

    reader._read_segment_metadata = noting
    reader.read_metadata()
    return changes


def _one_group(source: Source, groups: dict[str, list[Any]]) -> list[Any]:
    wanted = source.options.dataset
    if wanted in groups or (not wanted and len(groups) == 1):
        name = wanted or next(iter(groups))
        source.facts["Group"] = name
        return groups[name]
    if not groups:
        raise source.refuse("holds no channel of samples")
    raise source.refuse(f"has samples in the groups {listed(list(groups))}: choose one with `dataset`")


def _tag(properties: dict[str, Any]) -> Tag | None:
    began = properties.get("wf_start_time")
    if began is None or not hasattr(began, "as_datetime64") or not began.as_datetime64() > _UNSET:
        return None
    tag = Tag(int(began.as_datetime64("us").astype(np.int64)) * 1000)
    return tag.later(stated_by(properties).quantity("start", "s") or 0.0)


def _pieces(changes: _Changes, length: int) -> list[_Piece]:
    """A new piece begins where the interval changes, or where a new start time does not continue the samples."""
    pieces, now = [_Piece(0, {})], dict[str, Any]()
    for count, changed in changes:
        last, before, now = pieces[-1], now, now | changed
        interval, began, begins = last.properties.get("wf_increment"), _tag(last.properties), _tag(now)
        broken = interval is not None and now["wf_increment"] != interval
        if interval and began and begins and begins != _tag(before):
            broken |= abs(begins.since(began) - (count - last.first) * interval) > max(
                interval / 2, 2 * began.grain
            )
        if count == last.first:
            last.properties = now
        elif broken and count < length:
            pieces.append(_Piece(count, now))
        else:  # some writers add the properties at the end
            last.properties = now | last.properties
    return pieces


def _unusable(channel: Any, changes: _Changes, above: list[dict[str, Any]]) -> str:
    """Why the library's values of a channel are not what its unit says, if they are not."""
    from nptdms.scaling import get_scaling

    seen: dict[str, Any] = {}
    for count, changed in changes:
        for key, value in changed.items():
            scales = key == "unit_string" or key.startswith(("NI_Scale[", "NI_Scaling"))
            if scales and 0 < count < len(channel) and seen.get(key, value) != value:
                return f"{key} of {channel.name} changes after {count} samples: save each part as a file of its own"
        seen |= changed
    told = above[1] | above[0] | channel.properties
    kinds = [str(value) for key, value in told.items() if key.endswith("_Scale_Type")]
    unscaled = told.get("NI_Scaling_Status", "unscaled" if kinds else "scaled") != "scaled"
    if unscaled and (kinds or channel.dtype.kind == "f") and get_scaling(channel.properties, *above) is None:
        return (
            f"{channel.name} is unscaled, and its scale ({listed(kinds) or 'not given'}) cannot be applied: "
            "export the scaled values from LabVIEW or DIAdem"
        )
    return ""


def _trace(source: Source, channel: Any, changes: _Changes, above: list[dict[str, Any]]) -> Trace:
    values, unusable = channel[:], _unusable(channel, changes, above)
    name_unused(source, above[1] | above[0] | channel.properties, ("niscal", "ninumberofscales", "wf"))

    def clock(stated: Stated) -> Clock:
        if unusable:
            raise source.refuse(unusable)
        if (stated.get("time unit") or "s").lower() not in ("s", "sec", "seconds"):
            raise source.refuse(f"{channel.name} runs along {stated.get('time unit')}, not along seconds")
        rate = stated.rate()
        if rate and rate.hertz == 1:  # what LabVIEW writes for samples that were given no timing
            source.assume(f"The stated rate of {show(1, 'Hz')} is a default, and was not used.")
            rate = None
        return stated_clock(source, rate, stated.quantity("start", "s") or 0.0)

    pieces, traces = _pieces(changes, len(values)), []
    for piece, stop in zip(pieces, [*(each.first for each in pieces[1:]), len(values)], strict=True):
        stated = stated_by({key: value for key, value in piece.properties.items() if key != "wf_start_time"})
        traces.append(
            Trace(
                source=source,
                name=channel.name,
                unit=stated_by(channel.properties).get("unit") if values.dtype.kind == "f" else None,
                no_unit=f"{channel.name} holds unscaled counts: say what one stands for, as in units: {{'*': 30.5 uV}}"
                * (values.dtype.kind != "f"),
                stop=stop - piece.first,
                read=partial(part_of, values[piece.first : stop], 0),
                clock=partial(clock, stated),
                tag=_tag(piece.properties),
            )
        )
    intervals = list(dict.fromkeys(each.properties.get("wf_increment") for each in pieces))
    if len(intervals) > 1 and not (unusable or source.options.segment):
        unusable = (
            f"the rate of {channel.name} changes within the file (wf_increment is "
            f"{listed(list(map(str, intervals)))}), so "
            f"it holds {len(pieces)} recordings: pick one with `segment`"
        )
    elif len(traces) > 1:
        source.warn(
            "Its rate changes, or its start times show gaps. Each unbroken part is a recording of its own."
        )
    return in_segments(traces)
