"""Reads a data file as a table, as waveforms or as a stream. The content decides the format, not the name.

`name` is what to call the file in messages and reports; the default is its own name.
"""

import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ...models.errors import InputError
from ...models.recordings import DIFFERENCE_CHANNEL, Stream, Table, Waveforms, is_difference, name_key
from .folders import is_document, is_prose
from .lines.aseg_gdf import is_gdf, read_gdf
from .lines.geosoft_xyz import is_xyz, read_xyz
from .options import ReadOptions
from .source import Source, listed
from .text.decoding import is_plain_utf8, read_utf8
from .text.delimited import HEAD_BYTES, has_bare_returns, read_delimited, read_long_delimited
from .text.headers import is_time_name
from .text.labview import is_lvm, join_segments
from .text.sheet import Sheet, to_table
from .text.workbook import read_workbook
from .waveforms.arrays import hdf5_traces, npy_traces, npz_traces
from .waveforms.binary import raw_traces
from .waveforms.phoenix import PHOENIX_HEADER, is_phoenix, phoenix_traces
from .waveforms.sheet_traces import holds_readings, holds_waveforms, sheet_traces
from .waveforms.tdms import tdms_traces
from .waveforms.traces import Channels, Trace, choose, combine, find_trace, name_traces
from .waveforms.wav import is_wav, wav_traces

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def open_file(source: Source) -> Sheet | list[Trace]:
    """The columns of a text file or workbook, or the channels of a binary file."""
    head = source.head(1032)
    if not head:
        raise source.refuse("is empty")
    if is_wav(head):
        return wav_traces(source)
    if head.startswith(b"\x93NUMPY"):
        return npy_traces(source)
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024)):
        return hdf5_traces(source)
    if head.startswith(b"TDSm"):
        return tdms_traces(source)
    if is_phoenix(head):
        if source.options.raw:
            raise source.refuse("is a Phoenix recording, which is read as it is: remove `raw`")
        return phoenix_traces(source)
    if source.options.raw:
        return raw_traces(source, source.options.raw)
    if head.startswith(b"PK\x03\x04"):
        return _open_archive(source)
    if head.startswith(_OLD_OFFICE):
        raise source.refuse("is an old or password-protected Office file: save it as .xlsx or CSV")
    if is_gdf(source.path):
        return read_gdf(source)
    if source.size > HEAD_BYTES and not source.options.encoding:
        head = source.head(HEAD_BYTES)
        plain = is_plain_utf8(head) and not (has_bare_returns(head) or is_lvm(head) or is_xyz(source, head))
        if plain and (sheet := read_long_delimited(source, head)):
            return sheet
    content = read_utf8(source)
    if is_xyz(source, content):
        return read_xyz(source, content)
    return read_delimited(source, join_segments(source, content) if is_lvm(content) else content)


def _open_archive(source: Source) -> Sheet | list[Trace]:
    with source.reading("a workbook or archive"), zipfile.ZipFile(source.path) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return read_workbook(source)
    if all(member.endswith(".npy") for member in members):
        return npz_traces(source)
    raise source.refuse(
        "is an archive, but neither .xlsx nor .npz: unpack it, or save the data as one of those"
    )


def named_traces(source: Source, opened: Sheet | list[Trace]) -> list[list[Trace]]:
    """The channels of each recording in a file. Segments with gaps between them are never joined."""
    if isinstance(opened, Sheet):
        if holds_readings(opened) and not any(map(is_time_name, (each.name for each in opened.fields))):
            names = listed([each.label for each in opened.fields])
            raise source.refuse(f"holds readings ({names}), but this step needs sampled waveforms")
        source, opened = opened.source, sheet_traces(opened)
    segments: dict[int, list[Trace]] = {}
    for trace in opened:
        segments.setdefault(trace.segment, []).append(trace)
    if chosen := source.options.segment:
        if chosen not in segments:
            raise source.refuse(f"has no segment {chosen}: it has {max(segments, default=0) or 'none'}")
        segments = {chosen: segments[chosen]}
    if len({len(each) for each in segments.values()}) > 1:
        raise source.refuse(
            "has other segments than the files of the other channels: pick one with `segment`"
        )
    return [name_traces(each[0].source, each) for each in segments.values()] or [name_traces(source, [])]


def _channels(source: Source) -> Channels:
    first, *others = named_traces(source, open_file(source))
    if others:
        raise source.refuse(
            f"holds {len(others) + 1} segments, and one is needed here: pick it with `segment`"
        )
    return combine(choose(first))


def read_table_file(path: Path, options: ReadOptions, name: str | None = None) -> Table:
    source = Source(path, name, replace(options, raw=None))
    opened = open_file(source)
    if not isinstance(opened, Sheet):
        raise source.refuse(f"holds samples ({source.facts['Format']}), but a table is needed here")
    return to_table(opened)


def read_waveform_file(path: Path, options: ReadOptions, name: str | None = None) -> Waveforms:
    return _channels(Source(path, name, options)).waveforms()


def read_stream_file(path: Path, options: ReadOptions, name: str | None = None) -> Stream:
    """WAV, .npy, HDF5 and raw files are read from disk as blocks are asked for; others are loaded."""
    return _channels(Source(path, name, options)).stream()


def read_data_file(path: Path, options: ReadOptions, name: str | None = None) -> Waveforms | Table:
    """Readings or waveforms, whichever the file holds."""
    source = Source(path, name, options)
    first, *others = _recordings(source, open_file(source), tables=True)
    if others:
        raise source.refuse(
            f"holds {len(others) + 1} segments, and one is needed here: pick it with `segment`"
        )
    return first if isinstance(first, Table) else first.waveforms()


def _recordings(source: Source, opened: Sheet | list[Trace], tables: bool) -> list[Channels | Table]:
    if tables and isinstance(opened, Sheet) and not holds_waveforms(opened):
        return [to_table(opened)]
    return [combine(choose(traces)) for traces in named_traces(source, opened)]


def read_recordings(path: Path, options: ReadOptions, name: str, tables: bool) -> list[Channels | Table]:
    """All that one file holds. Readings are refused unless `tables` are wanted too."""
    source = Source(path, name, options)
    return _recordings(source, open_file(source), tables)


def read_found_files(
    files: Sequence[tuple[Path, str]], options: ReadOptions, tables: bool
) -> tuple[list[Channels | Table], list[str]]:
    """The recordings in the (path, name) that a folder or a pattern gave, and the names of the notes among them.

    The files of a receiver that gives each channel its own are put together. A damaged recording is refused, and never
    taken for a note.
    """
    groups: dict[object, tuple[Source, Sheet | list[Trace]]] = {}
    notes, refusals = [], []
    for path, name in files:
        try:
            source = Source(path, name, options)
            if is_document(path) or (is_phoenix(source.head(16)) and source.size == PHOENIX_HEADER):
                notes.append(name)
                continue
            opened = open_file(source)
        except InputError as error:
            refusals.append((path, name, error))
            continue
        key = opened[0].together if isinstance(opened, list) and opened and opened[0].together else path
        before = groups.get(key, (source, []))[1]
        if isinstance(before, list) and isinstance(opened, list):
            opened = [*before, *opened]
        groups[key] = source, opened
    found: list[tuple[Source, Channels | Table]] = []
    for source, opened in groups.values():
        try:
            found += [(source, each) for each in _recordings(source, opened, tables)]
        except InputError as error:
            refusals.append((source.path, source.name, error))
    for path, name, refusal in refusals:
        if not is_prose(path):
            raise refusal
        notes.append(name)
    if any(isinstance(each, Channels) for _, each in found):  # a table beside them is the operator's log
        notes += [source.name for source, each in found if isinstance(each, Table)]
        return [each for _, each in found if isinstance(each, Channels)], notes
    return [each for _, each in found], notes


def read_channel_files(files: Mapping[str, tuple[Path, str]], options: ReadOptions) -> list[Channels]:
    """From a (path, name) for each channel: the file's only channel, or that of this name. One for each segment."""
    opened: dict[Path, list[list[Trace]]] = {}
    for path, name in files.values():
        if path not in opened:
            source = Source(path, name, replace(options, all_columns=False))
            opened[path] = named_traces(source, open_file(source))
            if len(opened[path]) != len(first := next(iter(opened.values()))):
                raise source.refuse(
                    f"has {len(opened[path])} segments, and the first channel's file {len(first)}"
                )
    return [
        _from_each({channel: opened[path][index] for channel, (path, _) in files.items()})
        for index in range(len(first))
    ]


def _from_each(files: Mapping[str, list[Trace]]) -> Channels:
    used: dict[tuple[str, str], str] = {}
    traces = []
    for channel, found in files.items():
        source, trace = found[0].source, found[0] if len(found) == 1 else find_trace(found, channel)
        if trace is None:
            names = listed([each.name for each in found])
            raise source.refuse(
                f"has the channels {names}, and none is {channel}: say which with channel_names"
            )
        if (other := used.setdefault((source.sha256, trace.name), channel)) != channel:
            raise source.refuse(f"the same samples are given for both {other} and {channel}")
        if trace.aliases[0] and name_key(trace.name) != name_key(channel):
            source.assume(f"The file's {trace.name} is used as {channel}, as `data` says.")
        called = DIFFERENCE_CHANNEL if is_difference(channel) else channel
        traces.append(replace(trace, name=called, aliases=trace.aliases[1:]))
    return combine(choose(traces))
