"""miniSEED 2 and 3, and the data records of a full SEED volume."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from ..source import MAX_CHANNELS, MAX_SAMPLES, Source, listed
from .arrays import part_of
from .tags import Tag
from .timebase import stated_clock
from .traces import Trace, in_segments

if TYPE_CHECKING:
    from pymseed import MS3Record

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


_TIME = rb"[\0-\x17][\0-\x3b][\0-\x3c]"  # hour, minute and second
_RECORD = re.compile(rb"(?s)MS\x03.{9}%b|[\d \0]{6}[DRQM][ \0].{16}%b" % (_TIME, _TIME))


def is_seed(head: bytes) -> bool:
    blank = re.match(rb"(?:\d{6} {122,})*", head)  # records that only fill a gap
    return bool(_RECORD.match(head, blank.end() if blank else 0)) or _is_volume(head)


def _is_volume(head: bytes) -> bool:
    return bool(re.match(rb"\d{6}V 0(?:05|08|10|11)[\d ]{4}", head))


def seed_traces(source: Source) -> list[Trace]:
    import pymseed

    content = source.content()
    with source.reading("miniSEED"):
        records, order, version = _survey(source, content)
        pymseed.clear_error_messages()
        with pymseed.MS3TraceList(buffer=records or None, unpack_data=True) as found:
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
        raise source.refuse(
            "is a SEED file without samples: it holds only responses or logs, lacks blockette 1000, or is damaged"
        )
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


def _records(content: bytes) -> Iterator[tuple["MS3Record", memoryview]]:
    """Each whole data record's header and bytes. The library stops at anything else."""
    from pymseed import MiniSEEDError, MS3Record

    view, place = memoryview(content), 0
    while found := _RECORD.search(content, place):
        try:
            record = MS3Record.parse(view[found.start() :])
        except MiniSEEDError:
            place = found.start() + 1
            continue
        place = found.start() + record.reclen
        yield record, view[found.start() : place]


def _survey(source: Source, content: bytes) -> tuple[bytearray, list[str], int]:
    """The data records, their sources in the file's order, and the format's version."""
    records, order, flagged = bytearray(), dict[str, None](), Counter[str]()
    version, samples = 3, 0
    for record, stored in _records(content):
        records += stored
        order[record.sourceid] = None
        version, samples = min(version, record.formatversion), samples + record.samplecnt
        # Steim 2, the tightest packing, has seven samples in four bytes.
        source.require_held(record.samplecnt // 2, record.reclen, "the samples of a record")
        raised = record.flags_dict() | json.loads(record.extra or "{}").get("FDSN", {}).get("Flags", {})
        flagged.update(words for flag, words in _FLAGS.items() if raised.get(flag))
    source.limit(len(order), MAX_CHANNELS, "channels")
    source.limit(samples, MAX_SAMPLES, "samples")
    for flag, count in flagged.items():
        source.warn(f"The recorder flagged {flag} in {count} of its records.")
    if len(records) < len(content) and not _is_volume(content):
        source.warn(f"{len(content) - len(records)} of its bytes are no whole data record, and are left out.")
    return records, list(order), version


def _names(identifiers: list[str]) -> list[str]:
    """The channel codes, with as much of the location, station and network as tells them apart."""
    codes = [each.removeprefix("FDSN:").split("_") for each in identifiers]
    for first in (3, 2, 1, 0):
        names = [".".join(filter(None, [*code[first:3], "".join(code[3:])])) for code in codes]
        if len(set(names)) == len(names):
            break
    return names
