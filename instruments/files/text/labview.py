"""LabVIEW measurement files (.lvm) are delimited text, but may repeat their header for each segment."""

import re
from itertools import pairwise

from ..source import Source, listed
from .decoding import plain_line_ends

_SEGMENT_HEADER = re.compile(
    rb"^(?:Notes[\t,].*\n)?Channels[\t,](?:.*\n){1,20}?\*\*\*End_of_Header\*\*\*.*\n(?:X_Value.*\n)?",
    re.MULTILINE,
)


def is_lvm(content: bytes) -> bool:
    return content.startswith(b"LabVIEW Measurement")


def join_segments(source: Source, content: bytes) -> bytes:
    """The text with blank lines in place of later headers, once they prove to continue the first segment."""
    source.facts["Format"] = "LabVIEW measurement file"
    content = plain_line_ends(content)
    headers = list(_SEGMENT_HEADER.finditer(content))
    if headers and len(times := set(_row(headers[0][0], b"Time")) - {b""}) > 1 and b"\t" in headers[0][0]:
        shown = listed(sorted(each.decode() for each in times))
        source.warn(f"Its channels state different times of day ({shown}). They were not aligned by them.")
    if len(headers) < 2:
        return content
    stamped = not re.search(rb"^X_Columns[\t,]No", content[: headers[0].start()], re.MULTILINE)
    first, parts, samples = headers[0][0], [content[: headers[0].end()]], 0
    for before, header in pairwise(headers):
        parts.append(content[before.end() : header.start()])
        samples += len(re.findall(rb"^[\t, ]*[^\t, \n]", parts[-1], re.MULTILINE))
        same = all(
            _row(header[0], key) == _row(first, key) for key in (b"Delta_X", b"Y_Unit_Label", b"X_Value")
        )
        if not same or not (stamped or _continues(first, header[0], samples)):
            raise source.refuse(
                "this segment does not continue the one before (a gap, or other channels, units or rates): "
                "save one unbroken recording",
                content.count(b"\n", 0, header.start()) + 1,
            )
        parts.append(b"\n" * header[0].count(b"\n"))
    source.assume(f"The {len(headers)} segments follow one another and were joined.")
    return b"".join([*parts, content[headers[-1].end() :]])


def _row(header: bytes, key: bytes) -> list[bytes]:
    match = re.search(rb"^" + key + rb"([\t,])(.*)", header, re.MULTILINE)
    return match[2].rstrip(match[1]).split(match[1]) if match else []


def _continues(first: bytes, later: bytes, samples: int) -> bool:
    """Whether the later segment's X0, or else its time of day, is `samples` intervals after the first's."""

    def seconds(header: bytes, key: bytes) -> float:
        parts = _row(header, key)[0].replace(b",", b".").split(b":")
        return sum(float(part) * 60.0**power for power, part in enumerate(reversed(parts)))

    try:
        interval = seconds(first, b"Delta_X")
        elapsed = seconds(later, b"X0") - seconds(first, b"X0")
        elapsed = elapsed or (seconds(later, b"Time") - seconds(first, b"Time")) % 86_400
    except (IndexError, ValueError):
        return False
    return abs(elapsed - samples * interval) < 0.5 * interval
