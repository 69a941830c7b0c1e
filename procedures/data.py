"""A step's `data:` and the settings that say how to read it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from ..instruments.files import reading
from ..instruments.files.options import RawLayout, ReadOptions
from ..instruments.files.waveforms.traces import Channels
from ..models.errors import KeyPath, SettingError
from ..models.recordings import R, Stream, Table, Waveforms, name_key
from .quantities import Frequency, Level
from .step import Context, Settings

_Name = Annotated[str, Field(min_length=1, max_length=300)]


class RawSettings(Settings):
    type: Literal["int8", "uint8", "int16", "uint16", "int24", "int32", "float32", "float64"]
    """How one sample is stored. Unsigned integers have their zero at mid-range."""
    channels: int = Field(default=1, ge=1, le=1024)
    """How many channels the file holds."""
    byte_order: Literal["little", "big"] = "little"
    """Which end of a sample comes first."""
    header_bytes: int = Field(default=0, ge=0)
    """Bytes to skip at the start."""
    interleaved: bool = True
    """False where each channel is stored whole, one after another."""
    scale: Level | None = None
    """What one count stands for. Without it, the whole range of an integer stands for ±`full_scale`."""


class ReadSettings(Settings):
    channels: list[str] | None = Field(default=None, min_length=1)
    """The channels to use, in order."""
    channel_names: list[_Name] | None = Field(default=None, min_length=1)
    """A name for every channel of a file, in the file's order, as in [CH1, CH2, DIFF]."""
    full_scale: Level | None = None
    """The input range: the clipping level, and what ±1 in a WAV file stands for."""
    sample_rate: Frequency | None = None
    """Of the receiver, or of a file that does not state its own."""
    columns: dict[_Name, _Name] = Field(default_factory=dict)
    """Maps a column name that the step expects to the header in your file, or to its number."""
    units: dict[_Name, _Name] = Field(default_factory=dict)
    """The unit of each column or channel that does not state its own. `gate*` stands for several."""
    lines: list[str] | None = Field(default=None, min_length=1)
    """The flight lines to use, of a table that has a `line` column."""
    encoding: str | None = None
    """Of a text file, where it cannot be told: cp1251, gb18030, shift_jis..."""
    delimiter: Literal["comma", "semicolon", "tab", "space", "bar"] | None = None
    """What separates the cells of a text file, where it cannot be told."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark of a text file, where it cannot be told."""
    worksheet: str | None = None
    """The sheet to read, of a workbook with several."""
    dataset: str | None = None
    """The dataset or group to read, of an HDF5, TDMS or .npz file with several."""
    raw: RawSettings | None = None
    """The layout of a raw binary file."""

    def read_options(self) -> ReadOptions:
        return ReadOptions(
            channels=tuple(self.channels or ()),
            channel_names=tuple(self.channel_names or ()),
            full_scale=self.full_scale,
            sample_rate=self.sample_rate,
            columns=self.columns,
            units=self.units,
            lines=tuple(self.lines or ()),
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
            worksheet=self.worksheet,
            dataset=self.dataset,
            raw=RawLayout(**dict(self.raw)) if self.raw else None,
        )


class DataSettings(ReadSettings):
    data: str | list[str | dict[str, str]] | dict[str, str] | None = None
    """In place of instruments: a file, a list with one entry for each point, or a map of channel to file."""


_File = tuple[Path, str]  # where it is, and how the procedure wrote it


def _entries(settings: DataSettings, context: Context) -> list[_File | dict[str, _File]]:
    data = settings.data
    if not data:
        raise SettingError("data", "name at least one file")
    keyed: list[tuple[KeyPath, str | dict[str, str]]]
    keyed = (
        [(("data", i), entry) for i, entry in enumerate(data)]
        if isinstance(data, list)
        else [(("data",), data)]
    )
    entries: list[_File | dict[str, _File]] = []
    for key, entry in keyed:
        if isinstance(entry, str):
            entries.append((context.path(entry, key), entry))
        elif not entry or len(set(map(name_key, entry))) < len(entry):
            raise SettingError(key, "name each channel once, as in {CH1: a.csv, CH2: b.csv}")
        else:
            entries.append({name: (context.path(file, (*key, name)), file) for name, file in entry.items()})
    return entries


def _read(
    settings: DataSettings,
    context: Context,
    one_file: Callable[[Path, ReadOptions, str], R],
    from_channels: Callable[[Channels], R],
) -> list[R]:
    options = replace(settings.read_options(), all_columns=True)
    return [
        from_channels(reading.read_channel_files(entry, options))
        if isinstance(entry, dict)
        else one_file(entry[0], options, entry[1])
        for entry in _entries(settings, context)
    ]


def read_data(settings: DataSettings, context: Context) -> list[Waveforms | Table]:
    """Readings or waveforms, whichever each entry of `data:` holds."""
    return _read(settings, context, reading.read_data_file, Channels.waveforms)


def read_waveforms(settings: DataSettings, context: Context) -> list[Waveforms]:
    return _read(settings, context, reading.read_waveform_file, Channels.waveforms)


def read_streams(settings: DataSettings, context: Context) -> list[Stream]:
    """As `read_waveforms`, for recordings that may be too long to hold in memory."""
    return _read(settings, context, reading.read_stream_file, Channels.stream)


def read_tables(settings: DataSettings, context: Context) -> list[Table]:
    entries = settings.data if isinstance(settings.data, list) else [settings.data]
    if any(isinstance(entry, dict) for entry in entries):
        raise SettingError("data", "this step reads tables: give a file or a list of files, not channels")
    options = replace(settings.read_options(), all_columns=True)
    files = [entry for entry in _entries(settings, context) if not isinstance(entry, dict)]
    return [reading.read_table_file(path, options, written) for path, written in files]


def read_table_at(settings: ReadSettings, context: Context, written: str, key: str | KeyPath) -> Table:
    """The table that another setting of the step names. `lines` does not apply to it."""
    options = replace(settings.read_options(), lines=())
    return reading.read_table_file(context.path(written, key), options, written)
