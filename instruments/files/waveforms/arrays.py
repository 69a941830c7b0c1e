"""Arrays of samples in NumPy (.npy, .npz) and HDF5 files. Nothing is ever unpickled."""

import math
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ....models.recordings import name_key
from ..source import MAX_CHANNELS, MAX_LOADED_BYTES, MAX_SAMPLES, Source, listed
from ..text.headers import SECONDS, Header, is_time_name, split_header, symbol
from ..text.sheet import Field, Lines, Sheet
from ..text.stated import Stated
from .binary import Frames
from .sheet_traces import is_ramp, sheet_traces
from .timebase import stated_clock
from .traces import Trace


@dataclass
class Array:
    path: str  # within the file; '' for the only one
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, int, int], NDArray[Any]]  # (axis of time, first, stop) to that part of the array
    attributes: dict[str, Any] = field(default_factory=dict)


def _npy_header(source: Source, file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, by_column, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise source.refuse(
            "holds pickled Python objects, which are never loaded: save a plain array of numbers"
        )
    return shape, by_column, dtype


def npy_traces(source: Source) -> list[Trace]:
    with source.reading("a .npy file"), source.path.open("rb") as file:
        shape, by_column, dtype = _npy_header(source, file)
        offset = file.tell()
    source.facts["Format"] = f"NumPy array, {'records' if dtype.names else dtype.name}"
    if min(shape, default=0) < 0 or offset + math.prod(shape) * dtype.itemsize > source.size:
        raise source.refuse(
            f"is cut short: it does not hold the array of shape {shape} that its header states"
        )

    def read(axis: int, first: int, stop: int) -> NDArray[Any]:
        count = math.prod(shape) // shape[axis]
        frames = Frames(source, dtype, offset, count, shape[axis], interleaved=(axis == 0) != by_column)
        rows = np.array([frames.read(channel, first, stop) for channel in range(count)])
        return rows[0] if len(shape) == 1 else rows.T if axis == 0 else rows

    return array_traces(source, [Array("", shape, dtype, read)])


def npz_traces(source: Source) -> list[Trace]:
    source.facts["Format"] = "NumPy archive"
    loaded = {}
    with source.reading("a .npz file"), zipfile.ZipFile(source.path) as archive:
        source.limit(sum(entry.file_size for entry in archive.infolist()), MAX_LOADED_BYTES, "bytes unpacked")
        for entry in archive.infolist():
            with archive.open(entry) as file:
                shape, _, dtype = _npy_header(source, file)
                source.limit(math.prod(shape) * dtype.itemsize, MAX_LOADED_BYTES, "bytes unpacked")
                file.seek(0)
                loaded[entry.filename.removesuffix(".npy")] = np.lib.format.read_array(
                    file, allow_pickle=False
                )
    small = {name: values for name, values in loaded.items() if values.size == 1 or values.dtype.kind in "SU"}
    arrays = [
        Array(name, values.shape, values.dtype, partial(part_of, values), small)
        for name, values in loaded.items()
        if name not in small
    ]
    return array_traces(source, arrays)


def part_of(values: Any, axis: int, first: int, stop: int) -> NDArray[Any]:
    return np.asarray(values[first:stop] if axis == 0 else values[:, first:stop])


def hdf5_traces(source: Source) -> list[Trace]:
    import h5py

    source.facts["Format"] = "HDF5"

    def read(path: str, axis: int, first: int, stop: int) -> NDArray[Any]:
        with source.reading("an HDF5 file"), h5py.File(source.path, "r") as file:
            return part_of(file[path], axis, first, stop)

    def collect(_: str, item: Any) -> None:  # links to other places or files are not visited
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            if item.external or item.is_virtual:
                raise source.refuse(
                    f"'{item.name}' is stored in other files, which are not read: save a copy"
                )
            datasets.append(item)
            source.limit(len(datasets), 100_000, "datasets or more")

    datasets: list[Any] = []
    with source.reading("an HDF5 file"), h5py.File(source.path, "r") as file:
        file.visititems(collect)
        small: dict[str, dict[str, Any]] = {}
        arrays = []
        for item in datasets:
            if item.size == 1 or (item.dtype.kind in "SO" and item.size <= MAX_CHANNELS):
                group, _, name = item.name.rpartition("/")
                small.setdefault(group, {})[name] = item[()] if item.nbytes < 1e6 else ""
        for item in datasets:
            if item.size > 1 and item.dtype.kind not in "SO":
                attributes: dict[str, Any] = {}
                parts = item.name.split("/")
                for depth in range(1, len(parts) + 1):  # the nearest one counts
                    place = "/".join(parts[:depth])
                    attributes |= small.get(place, {}) | dict(file[place or "/"].attrs)
                arrays.append(
                    Array(item.name[1:], item.shape, item.dtype, partial(read, item.name), attributes)
                )
    return array_traces(source, arrays)


def _leaf(array: Array) -> str:
    return array.path.rpartition("/")[2]


def _is_time(name: str) -> bool:
    name = split_header(name).name
    return is_time_name(name) and name_key(name) != "x"


def _select(source: Source, arrays: list[Array]) -> list[Array]:
    """One matrix, or the vectors of one group, with any vector of times beside them."""
    wanted, paths = (source.options.dataset or "").strip("/"), [array.path for array in arrays]
    found = [a for a in arrays if not wanted or not a.path or f"{a.path}/".startswith(f"{wanted}/")]
    signals = [array for array in found if not _is_time(_leaf(array))]
    groups = {array.path.rpartition("/")[0] for array in signals}
    if not signals:
        raise source.refuse(
            f"has no samples{wanted and f' at {wanted!r}'}; its arrays are: {listed(paths) or 'none'}"
        )
    if len(signals) > 1 and (
        any(len(a.shape) > 1 or a.dtype.names for a in signals) or (len(groups) > 1 and not wanted)
    ):
        raise source.refuse(
            f"holds several arrays ({listed([a.path for a in signals])}): choose with `dataset`"
        )
    times = [a for a in arrays if _is_time(_leaf(a)) and a.path.rpartition("/")[0] in groups]
    signals.sort(
        key=lambda a: [int(part) if part.isdigit() else part for part in re.split(r"([0-9]{1,9})", a.path)]
    )
    if len(signals) > 1:
        source.assume(f"The channels are in the order of their names: {listed([a.path for a in signals])}.")
    return times[:1] + signals


def _texts(value: Any) -> list[str]:
    items = np.ravel(value).tolist()[:MAX_CHANNELS]
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]


def stated_by(attributes: dict[str, Any], channel: int = 0, count: int = 1) -> Stated:
    """The attributes of an array, as they hold for one of its `count` channels."""
    stated = Stated()
    for key, value in attributes.items():
        if len(texts := _texts(value)) in (1, count):
            stated.add(str(key), texts[channel % len(texts)], exact=True)
    return stated


def _scaling(source: Source, array: Array) -> tuple[float, float]:
    """The offset in counts and the scale, where attributes say how stored values become physical ones."""
    told = {name_key(str(key)): value for key, value in array.attributes.items()}
    if array.dtype.kind == "f":  # a scope leaves its step among the attributes of values already in volts
        told = {key: value for key, value in told.items() if key not in ("yinc", "yorg")}
    with source.reading("an array with a scale"):
        scale = np.asarray(told.get("scalefactor", told.get("yinc", 1.0)), np.float64).item()
        offset = np.asarray(told.get("addoffset", told.get("yorg", 0.0)), np.float64).item() / scale
    if (scale, offset) != (1, 0):
        source.assume(
            f"Stored values are multiplied by {scale:g} and {offset * scale:g} is added, as attributes say."
        )
    return offset, scale


def _split(source: Source, array: Array, alone: bool) -> list[Trace]:
    shape, records = array.shape, array.dtype.names or ()
    kinds = {array.dtype[name].kind for name in records} or {array.dtype.kind}
    if not kinds <= set("fiu") or not 1 <= len(shape) <= 2 - bool(records):
        raise source.refuse(
            f"holds {array.dtype} of shape {shape}: real numbers in one or two dimensions are needed"
        )
    axis = int(np.argmax(shape))
    count = len(records) or (shape[1 - axis] if len(shape) == 2 else 1)
    source.limit(count, MAX_CHANNELS, "channels")
    if len(shape) == 2 and count > 1:
        if shape[0] == shape[1]:
            raise source.refuse(
                f"holds a square array of shape {shape}, so which axis is time cannot be told"
            )
        source.assume(f"Time runs along the longer axis of the array of shape {shape}.")
    labels = (
        _texts(v) for k, v in array.attributes.items() if name_key(str(k)) in ("channels", "channelnames")
    )
    names = list(records) or next((texts for texts in labels if len(texts) == count > 1), [""] * count)
    if count == 1 and not records and not (alone and name_key(_leaf(array)) in ("data", "samples", "arr0")):
        names = [re.sub(r"^(Channel \d+)Data$", r"\1", _leaf(array))]
    offset, scale = _scaling(source, array)
    last: dict[tuple[int, int], NDArray[Any]] = {}

    def read(channel: int, first: int, stop: int) -> NDArray[Any]:
        if (first, stop) not in last:
            last.clear()
            last[first, stop] = array.read(axis, first, stop)
        block = last[first, stop]
        if len(shape) == 1:
            return block[records[channel]] if records else block
        return np.asarray(block[:, channel] if axis == 0 else block[channel])

    traces = []
    for channel, name in enumerate(names):
        stated, header = stated_by(array.attributes, channel, count), split_header(name)
        clock = cache(partial(stated_clock, source, stated.rate(), stated.quantity("start", "s")))
        trace = Trace(source=source, stop=shape[axis], read=partial(read, channel), clock=clock)
        trace = replace(trace, name=header.name, aliases=(name,), offset=offset, scale=scale)
        trace.unit = header.unit or stated.get("unit")
        if _is_time(name) and trace.unit and symbol(trace.unit) not in SECONDS:
            trace.unit = stated.get("time unit")  # the group's unit is that of its channels
        if kinds != {"f"} and scale == 1 and not _is_time(name) and not records:
            trace.unit = None
            trace.no_unit = "holds whole numbers: say what one count stands for, as in units: {'*': 30.5 uV}"
        traces.append(trace)
    return traces


def array_traces(source: Source, arrays: list[Array]) -> list[Trace]:
    chosen = _select(source, arrays)
    traces = [trace for array in chosen for trace in _split(source, array, len(chosen) < 3)]
    return with_time_column(source, traces, stated_by(chosen[-1].attributes))


def with_time_column(source: Source, traces: list[Trace], stated: Stated) -> list[Trace]:
    """Channels as they are, unless `columns` renames them or one holds times: then they are read as a table."""
    timed = any(_is_time(trace.name) for trace in traces)
    lead = traces[0]
    ramp = len(traces) > 1 and not lead.name and is_ramp(lead.read(0, min(lead.stop, 5000)))
    if not (timed or ramp or source.options.columns):
        return traces
    length = max(trace.stop for trace in traces)
    source.limit(length * len(traces), MAX_SAMPLES, "samples")
    fields = []
    for position, trace in enumerate(traces):
        values = np.full(length, np.nan)
        values[: trace.stop] = (trace.read(0, trace.stop) + trace.offset) * trace.scale
        header = Header(trace.name, trace.unit, trace.aliases[0] if trace.aliases else trace.name)
        fields.append(Field(header, position, values, np.arange(length) < trace.stop))
        if (clock := trace.clock()).rate:
            stated.add("dt", f"{1 / clock.rate!r} s", position)
            stated.add("t0", f"{clock.start or 0.0!r} s", position)
    return sheet_traces(Sheet(source, fields, Lines(np.zeros(length, np.int64)), stated))
