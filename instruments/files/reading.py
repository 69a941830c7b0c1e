"""Reads a data file as a table, as waveforms or as a stream. The content decides the format, not the name.

`name` is what to call the file in messages and reports; the default is its own name.
"""

import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from ...models.recordings import DIFFERENCE_CHANNEL, Stream, Table, Waveforms, is_difference, name_key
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


def named_traces(source: Source, opened: Sheet | list[Trace]) -> list[Trace]:
    if not isinstance(opened, Sheet):
        return name_traces(source, opened)
    if holds_readings(opened) and not any(map(is_time_name, (each.name for each in opened.fields))):
        names = listed([each.label for each in opened.fields])
        raise source.refuse(f"holds readings ({names}), but this step needs sampled waveforms")
    return name_traces(opened.source, sheet_traces(opened))


def _channels(source: Source) -> Channels:
    return combine(choose(named_traces(source, open_file(source))))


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
    opened = open_file(source)
    if isinstance(opened, Sheet) and not holds_waveforms(opened):
        return to_table(opened)
    return combine(choose(named_traces(source, opened))).waveforms()


def read_channel_files(files: Mapping[str, tuple[Path, str]], options: ReadOptions) -> Channels:
    """One recording from a (path, name) for each channel: the file's only channel, or that of this name."""
    opened: dict[Path, list[Trace]] = {}
    used: dict[tuple[str, str], str] = {}
    traces = []
    for channel, (path, name) in files.items():
        if path not in opened:
            source = Source(path, name, replace(options, all_columns=False))
            opened[path] = named_traces(source, open_file(source))
        found, source = opened[path], opened[path][0].source
        trace = found[0] if len(found) == 1 else find_trace(found, channel)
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
