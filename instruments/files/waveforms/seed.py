"""miniSEED 2 and 3, and the data records of a full SEED volume."""

import json
import re
from functools import partial
from typing import TYPE_CHECKING

from ..source import MAX_CHANNELS, MAX_SAMPLES, Source, listed
from .arrays import part_of
from .tags import Tag
from .timebase import stated_clock
from .traces import Trace, in_segments

if TYPE_CHECKING:
    from pymseed.mstracelist import MS3TraceList

_FLAGS = {
    "AmplifierSaturation": "amplifier saturation",
    "DigitizerClipping": "clipping",
    "Spikes": "spikes",
    "Glitches": "glitches",
    "MissingData": "missing or padded samples",
    "FilterCharging": "a filter that is still charging",
    "time_tag_is_questionable": "a questionable time tag",
}
_GRAINS = {2: 1e-4, 3: 1e-9}  # s, of a start time, by the version


def is_seed(head: bytes) -> bool:
    return bool(
        re.match(
            rb"(?s)MS\x03.{9}[\0-\x17][\0-\x3b][\0-\x3c]|[\d \0]{6}[DRQM][ \0].{16}[\0-\x17][\0-\x3b][\0-\x3c]",
            head,
        )
    ) or _is_volume(head)


def _is_volume(head: bytes) -> bool:
    return bool(re.match(rb"\d{6}V 0(?:05|08|10|11)[\d ]{4}", head))


def seed_traces(source: Source) -> list[Trace]:
    import pymseed

    content = source.content()
    pymseed.clear_error_messages()
    with source.reading("miniSEED"):
        with pymseed.MS3TraceList(buffer=content, skip_not_data=True, record_list=True) as found:
            order, version = _survey(source, found)
        pymseed.clear_error_messages()
        with pymseed.MS3TraceList(buffer=content, skip_not_data=True, unpack_data=True) as found:
            for message in pymseed.get_error_messages():
                if "integrity" in message.lower():
                    raise source.refuse(f"has a record whose samples are damaged ({message.strip()})")
            pieces = {
                each.sourceid: [
                    (part.starttime, part.samprate, part.np_datasamples.copy())
                    for part in each
                    if part.samprate > 0 and part.sampletype in ("i", "f", "d") and part.numsamples
                ]
                for each in found
            }
    order = [name for name in order if pieces.get(name)]
    if not order:
        raise source.refuse("is a SEED file without samples: it holds only responses or logs, or is damaged")
    source.facts["Format"] = "SEED volume" if _is_volume(content) else f"miniSEED {version}"
    source.facts["Sources"] = listed(order)
    if _is_volume(content):
        source.assume("The responses in the volume's headers are not applied.")
    return [
        in_segments(
            [
                Trace(
                    source=source,
                    name=name,
                    aliases=(identifier,),
                    no_unit="holds counts, and does not say what they stand for: set that, as in units: {'*': 0.25 uV}",
                    stop=len(samples),
                    read=partial(part_of, samples, 0),
                    clock=partial(stated_clock, source, rate),
                    tag=Tag(start, grain=_GRAINS[version]),
                    loose_ends=True,
                    together=(identifier.split("_")[:2], "seed", rate),
                )
                for start, rate, samples in pieces[identifier]
            ]
        )
        for identifier, name in zip(order, _names(order), strict=True)
    ]


def _survey(source: Source, found: "MS3TraceList") -> tuple[list[str], int]:
    """The sources in the file's order, and the format's version. It reads the records' headers alone."""
    source.limit(len(found), MAX_CHANNELS, "channels")
    places: dict[str, int] = {}
    flagged: dict[str, int] = {}
    version, used, samples = 3, 0, 0
    for each in found:
        for pointer in (pointer for part in each for pointer in part.recordlist or ()):
            record = pointer.record
            places[each.sourceid] = min(pointer.fileoffset, places.get(each.sourceid, source.size))
            version, used = min(version, record.formatversion), used + record.reclen
            samples += record.samplecnt
            # Steim 2, the tightest packing, has seven samples in four bytes.
            source.require_held(record.samplecnt // 2, record.reclen, "the samples of a record")
            raised = record.flags_dict() | json.loads(record.extra or "{}").get("FDSN", {}).get("Flags", {})
            for flag in (flag for flag in _FLAGS if raised.get(flag)):
                flagged[_FLAGS[flag]] = flagged.get(_FLAGS[flag], 0) + 1
    source.limit(samples, MAX_SAMPLES, "samples")
    for flag, count in flagged.items():
        source.warn(f"The recorder flagged {flag} in {count} of its records.")
    if used < source.size and not _is_volume(source.head(16)):
        source.warn(f"{source.size - used} of its bytes are no whole record, and are left out.")
    return sorted(places, key=places.__getitem__), version


def _names(identifiers: list[str]) -> list[str]:
    """The channel codes, with as much of the location, station and network as tells them apart."""
    codes = [each.removeprefix("FDSN:").split("_") for each in identifiers]
    for first in (3, 2, 1, 0):
        names = [".".join(filter(None, [*code[first:3], "".join(code[3:])])) for code in codes]
        if len(set(names)) == len(names):
            break
    return names
