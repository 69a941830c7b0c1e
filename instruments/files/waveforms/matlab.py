"""MATLAB files of versions 5 to 7. Those of 7.3 are HDF5.

The elements are walked here because SciPy's reader can end the process on a damaged file.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..source import MAX_LOADED_BYTES, Source, listed
from .arrays import loaded_traces
from .traces import Trace

_HEADER = 128  # bytes
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16  # types of element
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    17: "u2",
    18: "u4",
}
_CELL, _STRUCTURE, _TEXT, _DOUBLE, _SINGLE, _LAST_NUMERIC = 1, 2, 4, 6, 7, 15  # classes of matrix
_LOGICAL, _COMPLEX = 0x200, 0x800
_DEEPEST = 8


def is_matlab(head: bytes) -> bool:
    return head[124:_HEADER] in (b"\0\1IM", b"\1\0MI") and head[:4].isascii() and 0 not in head[:4]


def matlab_traces(source: Source) -> list[Trace]:
    source.facts["Format"] = "MATLAB 5"
    content = source.content()
    reader = _Reader(source, "<" if content[126:_HEADER] == b"IM" else ">")
    with source.reading("a MATLAB file"):
        loaded = dict(
            each for body in reader.variables(memoryview(content)[_HEADER:]) for each in reader.arrays(body)
        )
    if reader.others and not loaded:
        raise source.refuse(
            f"holds no plain array, only {listed(reader.others)}: save the samples as a matrix, with fs"
        )
    if reader.others:
        source.assume(f"Variables that are no plain arrays were not used: {listed(reader.others)}.")
    return loaded_traces(source, loaded)


class _Reader:
    def __init__(self, source: Source, order: str) -> None:
        self.source, self.order = source, order
        self.others: list[str] = []

    def elements(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        """The type and the bytes of each."""
        place = 0
        while place + 8 <= len(content):
            kind, size = struct.unpack_from(self.order + "II", content, place)
            if kind >> 16:  # up to four bytes stand in the tag itself
                yield kind & 0xFFFF, content[place + 4 : place + 4 + min(kind >> 16, 4)]
                place += 8
                continue
            self.source.require_held(size, len(content) - place - 8, "a variable")
            yield kind, content[place + 8 : place + 8 + size]
            place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def variables(self, content: memoryview) -> Iterator[memoryview]:
        unpacked = 0
        for kind, body in self.elements(content):
            if kind == _COMPRESSED:
                inflater = zlib.decompressobj()
                plain = inflater.decompress(body, MAX_LOADED_BYTES + 1 - unpacked)
                unpacked += len(plain)
                self.source.limit(unpacked, MAX_LOADED_BYTES, "bytes unpacked or more")
                if not inflater.eof:
                    raise ValueError("a compressed variable has no end")
                kind, body = next(self.elements(memoryview(plain)))
            if kind != _MATRIX:
                raise ValueError(f"an element of type {kind} stands among its variables")
            yield body

    def numbers(self, element: tuple[int, memoryview]) -> NDArray[Any]:
        return np.frombuffer(element[1], self.order + _STORED[element[0]])

    def arrays(self, body: memoryview, path: str = "") -> list[tuple[str, NDArray[Any]]]:
        """Those in one matrix, by their paths. A structure is a group, and a cell of texts a list."""
        if not len(body):
            return []
        flags, sizes, name, *parts = self.elements(body)
        flag, path = int(self.numbers(flags)[0]), path or bytes(name[1]).decode("ascii", "replace")
        kind = flag & 0xFF
        if not path:  # the inner state of MATLAB's objects
            return []
        if kind <= _LAST_NUMERIC and path.count("/") < _DEEPEST and not flag & _LOGICAL:
            shape = tuple(self.numbers(sizes).tolist())
            if not math.prod(shape):
                return []
            if kind >= _DOUBLE:
                return [(path, self._values(parts, flag).reshape(shape, order="F"))]
            if kind == _TEXT:
                return [(path, self._rows(parts[0], shape[0]))]
            if kind == _STRUCTURE and math.prod(shape) == 1:
                width, names = int(self.numbers(parts[0])[0]), bytes(parts[1][1])
                fields = [
                    names[at : at + width].partition(b"\0")[0].decode() for at in range(0, len(names), width)
                ]
                members = zip(fields, parts[2:], strict=True)
                return [
                    each for field, (_, inner) in members for each in self.arrays(inner, f"{path}/{field}")
                ]
            if kind == _CELL:
                cells = [values for _, inner in parts for _, values in self.arrays(inner, f"{path}/cell")]
                if len(cells) == len(parts) > 0 and all(each.dtype.kind == "U" for each in cells):
                    return [(path, np.concatenate(cells))]
        self.others.append(path if kind <= _LAST_NUMERIC + 1 else bytes(sizes[1]).decode("ascii", "replace"))
        return []

    def _values(self, parts: list[tuple[int, memoryview]], flag: int) -> NDArray[Any]:
        values = self.numbers(parts[0])
        if flag & _COMPLEX:
            return np.asarray(values + 1j * self.numbers(parts[1]))
        # MATLAB stores floats that happen to be whole in the smallest type that holds them.
        return values.astype(np.float64) if flag & 0xFF <= _SINGLE and values.dtype.kind != "f" else values

    def _rows(self, element: tuple[int, memoryview], count: int) -> NDArray[Any]:
        if element[0] == _UTF8:
            text = bytes(element[1]).decode(errors="replace")
        else:
            text = "".join(map(chr, self.numbers(element).tolist()))
        return np.array([text[row::count].strip() for row in range(min(count, len(text)))], str)
