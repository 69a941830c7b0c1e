"""Samples of a fixed size in a file, read block by block: raw binary, and the data of WAV and .npy files."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..options import RawLayout
from ..source import MAX_CHANNELS, Source
from .timebase import stated_clock
from .traces import Trace


@dataclass
class Frames:
    """No file stays open between reads, and none is mapped: mapped pages would count as memory in use."""

    source: Source
    dtype: np.dtype[Any]
    offset: int  # bytes before the first sample
    channels: int
    length: int
    interleaved: bool = True
    packed: bool = False  # three bytes for each sample, given as the top three of `dtype`
    _block: tuple[int, int, NDArray[Any]] | None = field(default=None, repr=False)

    def read(self, channel: int, first: int, stop: int) -> NDArray[Any]:
        if not self.interleaved:
            return self._load(channel * self.length + first, stop - first)
        block = self._block  # the other channels of these frames are asked for next
        if block is None or block[:2] != (first, stop):
            frames = self._load(first * self.channels, (stop - first) * self.channels)
            block = self._block = (first, stop, frames.reshape(-1, self.channels))
        return block[2][:, channel]

    def _load(self, skip: int, count: int) -> NDArray[Any]:
        size = 3 if self.packed else self.dtype.itemsize
        with self.source.reading("a file"), self.source.path.open("rb") as file:
            file.seek(self.offset + skip * size)
            content = file.read(count * size)
        if len(content) < count * size:
            raise self.source.refuse("became shorter while it was being read")
        if not self.packed:
            return np.frombuffer(content, self.dtype)
        # Each sample is read with one byte of its neighbour below it, which the mask then clears.
        padded = content + b"\0" if self.dtype.str[0] == ">" else b"\0" + content
        words: NDArray[Any] = np.ndarray((count,), self.dtype, padded, strides=(3,))
        return np.asarray(words & -256)

    def traces(self, rate: float | None, **more: Any) -> list[Trace]:
        self.source.limit(self.channels, MAX_CHANNELS, "channels")
        clock = partial(stated_clock, self.source, rate)
        return [
            Trace(source=self.source, stop=self.length, read=partial(self.read, channel), clock=clock, **more)
            for channel in range(self.channels)
        ]

    def range_traces(self, rate: float | None, what: str) -> list[Trace]:
        """Traces in which the whole range of an integer, or ±1 of a float, stands for ±`full_scale`."""
        half = 1.0 if self.dtype.kind == "f" else 2.0 ** (8 * self.dtype.itemsize - 1)
        full_scale = self.source.options.full_scale
        return self.traces(
            rate,
            unit="V" if full_scale else None,
            scale=(full_scale or 1.0) / half,
            offset=-half if self.dtype.kind == "u" else 0.0,
            needs_full_scale=True,
            no_unit=f"{what} has no unit, and a unit is never guessed: set full_scale to the voltage that "
            "its whole range stands for, as in full_scale: 1 V",
        )


def raw_traces(source: Source, layout: RawLayout) -> list[Trace]:
    packed = layout.type == "int24"
    dtype = np.dtype("int32" if packed else layout.type).newbyteorder(
        ">" if layout.byte_order == "big" else "<"
    )
    frame = layout.channels * (3 if packed else dtype.itemsize)
    length, rest = divmod(source.size - layout.header_bytes, frame)
    if rest or length < 1:
        raise source.refuse(
            f"its {source.size} bytes are not a header of {layout.header_bytes} and whole frames of "
            f"{layout.channels} × {layout.type}: check `raw`"
        )
    order = "interleaved" if layout.interleaved else "one after another"
    source.facts["Format"] = f"raw binary, {layout.type}"
    source.assume(
        f"The layout is as `raw` declares: {layout.type}, {layout.byte_order}-endian, channels {order}."
    )
    frames = Frames(source, dtype, layout.header_bytes, layout.channels, length, layout.interleaved, packed)
    if layout.scale:
        offset = -(2.0 ** (8 * dtype.itemsize - 1)) if dtype.kind == "u" else 0.0
        return frames.traces(None, unit="V", scale=layout.scale / (256 if packed else 1), offset=offset)
    return (
        frames.traces(None) if dtype.kind == "f" else frames.range_traces(None, "raw binary without `scale`")
    )
