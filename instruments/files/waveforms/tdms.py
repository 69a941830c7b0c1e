"""National Instruments TDMS files."""

from functools import partial
from typing import Any

import numpy as np

from ....models.units import show
from ..source import MAX_LOADED_BYTES, MAX_SAMPLES, Source, listed
from ..text.stated import Stated
from .arrays import part_of, stated_by, with_time_column
from .timebase import Clock, stated_clock
from .traces import Trace


def tdms_traces(source: Source) -> list[Trace]:
    from nptdms import TdmsFile

    source.facts["Format"] = "TDMS"
    source.limit(source.size, MAX_LOADED_BYTES, "bytes")
    # Given a path, the library would trust an index file beside it, which the hash does not cover.
    with source.reading("a TDMS file"), source.path.open("rb") as stream, TdmsFile.open(stream) as file:
        groups = {
            group.name: [each for each in group.channels() if len(each) and each.dtype.kind in "fiu"]
            for group in file.groups()
        }
        channels = _one_group(source, {name: found for name, found in groups.items() if found})
        source.limit(sum(map(len, channels)), MAX_SAMPLES, "samples")
        if file.file_status.incomplete_final_segment:
            source.assume("The file was not closed properly; the samples that it holds were read.")
        times = [each.properties.get("wf_start_time") for each in channels]
        earliest = min((time for time in times if isinstance(time, np.datetime64)), default=None)
        traces = [_trace(source, each, earliest) for each in channels]
    return with_time_column(source, traces, Stated())


def _one_group(source: Source, groups: dict[str, list[Any]]) -> list[Any]:
    wanted = source.options.dataset
    if wanted in groups or (not wanted and len(groups) == 1):
        name = wanted or next(iter(groups))
        source.facts["Group"] = name
        return groups[name]
    if not groups:
        raise source.refuse("holds no channel of samples")
    raise source.refuse(f"has samples in the groups {listed(list(groups))}: choose one with `dataset`")


def _trace(source: Source, channel: Any, earliest: Any) -> Trace:
    properties, values = channel.properties, channel[:]
    stated = stated_by(properties)
    start, began = stated.quantity("start", "s") or 0.0, properties.get("wf_start_time")
    if isinstance(began, np.datetime64):
        start += float((began - earliest) / np.timedelta64(1, "s"))

    def clock() -> Clock:
        if (stated.get("time unit") or "s").lower() not in ("s", "sec", "seconds"):
            raise source.refuse(f"{channel.name} runs along {stated.get('time unit')}, not along seconds")
        rate = stated.rate()
        if rate == 1:  # what LabVIEW writes for samples that were given no timing
            source.assume(f"The stated rate of {show(rate, 'Hz')} is a default, and was not used.")
        return stated_clock(source, None if rate == 1 else rate, start)

    trace = Trace(
        source=source, name=channel.name, stop=len(values), read=partial(part_of, values, 0), clock=clock
    )
    if values.dtype.kind == "f":
        trace.unit = stated.get("unit")
    else:
        trace.no_unit = (
            f"{channel.name} holds unscaled counts: say what one stands for, as in units: {{'*': 30.5 uV}}"
        )
    return trace
