"""The binary formats that can be told by their first bytes or their name: those we read, and those we do not."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from .source import Source
from .waveforms.hdf5 import hdf5_traces, is_hdf5
from .waveforms.matlab import is_matlab, matlab_traces
from .waveforms.metronix import ats_traces, atss_traces, is_ats
from .waveforms.numpy_files import npy_traces
from .waveforms.phoenix import is_phoenix, phoenix_traces
from .waveforms.seed import is_seed, seed_traces
from .waveforms.tdms import tdms_traces
from .waveforms.traces import Trace
from .waveforms.wav import is_wav, wav_traces
from .waveforms.zonge import is_z3d, z3d_traces

HEAD = 2056  # bytes that tell a format


@dataclass(frozen=True)
class Format:
    fits: Callable[[bytes], bool]
    read: Callable[[Source], list[Trace]]
    of_receiver: bool = False  # a receiver's own, which gives each channel a file
    has_range: bool = False


_FORMATS = (
    Format(is_wav, wav_traces),
    Format(lambda head: head.startswith(b"\x93NUMPY"), npy_traces),
    Format(is_hdf5, hdf5_traces),
    Format(lambda head: head.startswith(b"TDSm"), tdms_traces),
    Format(is_matlab, matlab_traces),
    Format(is_phoenix, phoenix_traces, of_receiver=True, has_range=True),
    Format(is_z3d, z3d_traces, of_receiver=True, has_range=True),
    Format(is_ats, ats_traces, of_receiver=True),
    Format(is_seed, seed_traces, of_receiver=True),
)
_STREAM = Format(lambda _: False, atss_traces, of_receiver=True)


@dataclass(frozen=True)
class Foreign:
    """A format that is not read."""

    name: str
    way_out: str
    begins: bytes = b""  # a pattern
    endings: str = ""  # of the name
    packed: bool = False  # no layout in `raw` could read it


_ON_SCOPE = "save the channels as CSV on the oscilloscope"
_FOREIGN = (
    Foreign(
        "an old or password-protected Office file",
        "save it as .xlsx or CSV",
        rb"\xd0\xcf\x11\xe0",
        packed=True,
    ),
    Foreign(
        "a compressed archive",
        "unpack it",
        rb"\x1f\x8b\x08|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY",
        packed=True,
    ),
    Foreign(
        "compressed audio",
        "convert FLAC to WAV; lossy audio is no measurement",
        rb"fLaC|OggS|ID3[\2-\4]",
        packed=True,
    ),
    Foreign("a Parquet table", "save it as CSV", rb"PAR1", packed=True),
    Foreign("the index of a TDMS file", "give the .tdms file itself", rb"TDSh", packed=True),
    Foreign("a netCDF 3 file", "convert it to netCDF 4, with nccopy -k nc4", rb"CDF[\1\2\5]"),
    Foreign("a Geosoft database", "export it as XYZ or CSV from Oasis montaj", rb"!CBD", ".gdb", packed=True),
    Foreign("a Keysight or Rigol waveform", _ON_SCOPE, rb"(?:AG|RG)\d\d"),
    Foreign("a LeCroy trace", _ON_SCOPE, rb"(?:#9\d{9})?WAVEDESC", ".trc"),
    Foreign("a Tektronix or Rigol waveform", _ON_SCOPE, rb"(?s)..:WFM#|:WFMP", ".wfm .isf"),
    Foreign("a PicoScope file", "save it as CSV or MATLAB from PicoScope", endings=".psdata", packed=True),
    Foreign("a Phoenix coil's calibration", "give it to response_compare", endings=".scal", packed=True),
    Foreign(
        "a Phoenix receiver's calibration",
        "export it as JSON from EMpower",
        rb"\x06[\x06\x07]\x00\x01",
        ".rxcal",
        packed=True,
    ),
    Foreign(
        "a calibration of an older Phoenix receiver or coil",
        "convert it to text with the maker's SysCal",
        endings=".clb .clc",
        packed=True,
    ),
    Foreign(
        "a recording of a Phoenix MTU-5A or V8",
        "export its time series as text",
        endings=".tbl .ts2 .ts3 .ts4 .ts5 .tsh .tsl",
    ),
    Foreign("a LEMI-423 recording", "export it as text", endings=".b423"),
    Foreign("a Zonge cache file", "give the .Z3D files that it was made from", endings=".cac"),
    Foreign(
        "a seismic recording",
        "convert it to miniSEED, as ObsPy can",
        endings=".sac .sgy .segy .sg2 .seg2 .gcf",
    ),
    Foreign("a MATLAB 4 file, or a damaged one", "save it again from MATLAB with -v7", endings=".mat"),
    Foreign("a Metronix recording with a damaged header", "copy it from the logger again", endings=".ats"),
)


def format_of(source: Source) -> Format | None:
    head = source.head(HEAD)
    found = next((each for each in _FORMATS if each.fits(head)), None)
    bare = source.path.suffix.lower() == ".atss" and not source.options.raw
    return _STREAM if bare else found


def foreign_format(source: Source, binary: bool) -> Foreign | None:
    """Only the name of a `binary` file counts: a text is read whatever it is called."""
    head, ending = source.head(HEAD), source.path.suffix.lower()
    by_content = (each for each in _FOREIGN if each.begins and re.match(each.begins, head))
    by_name = (each for each in _FOREIGN if ending in each.endings.split())
    return (next(by_content, None) or next(by_name, None)) if binary else None
