"""NumPy's .npy and .npz files. Nothing is ever unpickled."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..source import MAX_LOADED_BYTES, MAX_PACKING, Source
from .arrays import Array, array_traces, loaded_traces
from .binary import Frames
from .traces import Trace

_LONGEST_HEADER = 1 << 16  # bytes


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
    with source.reading("a .npy file"), io.BytesIO(source.head(_LONGEST_HEADER)) as file:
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
                shape, _, dtype = _npy_header(source, io.BytesIO(file.read(_LONGEST_HEADER)))
                held = min(entry.file_size, MAX_PACKING * source.size)
                source.require_held(math.prod(shape) * dtype.itemsize, held, f"'{entry.filename}'")
                file.seek(0)
                loaded[entry.filename.removesuffix(".npy")] = np.lib.format.read_array(
                    file, allow_pickle=False
                )
    return loaded_traces(source, loaded)
