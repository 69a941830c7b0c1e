"""MATLAB files of versions 5 to 7. Those of 7.3 are HDF5."""

import io
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..source import MAX_PACKING, MAX_SAMPLES, Source, listed
from .arrays import loaded_traces
from .traces import Trace

_NOT_READ = ("sparse", "object", "function", "opaque", "unknown", "logical")
_DEEPEST = 8


def is_matlab(head: bytes) -> bool:
    return head[124:128] in (b"\0\1IM", b"\1\0MI") and head[:4].isascii() and 0 not in head[:4]


def matlab_traces(source: Source) -> list[Trace]:
    from scipy.io import loadmat, whosmat

    source.facts["Format"] = "MATLAB 5"
    file = io.BytesIO(source.content())
    with source.reading("a MATLAB file"), warnings.catch_warnings(action="ignore"):
        variables = whosmat(file)
        wanted = {
            name: math.prod(map(int, shape)) for name, shape, kind in variables if kind not in _NOT_READ
        }
        source.require_held(sum(wanted.values()), MAX_PACKING * source.size, "its variables")
        source.limit(sum(wanted.values()), MAX_SAMPLES, "values")
        stored = loadmat(file, variable_names=list(wanted), mat_dtype=False)
        # MATLAB stores doubles that happen to be whole in the smallest type that holds them.
        for name, _, kind in variables:
            if kind in ("double", "single") and stored[name].dtype.kind in "iu":
                stored[name] = stored[name].astype(np.float64)
        loaded = dict(each for name in wanted for each in _flattened(name, stored[name]))
    if others := [
        name for name, _, _ in variables if not any(f"{path}/".startswith(f"{name}/") for path in loaded)
    ]:
        if not loaded:
            raise source.refuse(
                f"holds no plain array, only {listed(others)}: save the samples as a matrix, with fs"
            )
        source.assume(f"Variables that are no plain arrays were not used: {listed(others)}.")
    return loaded_traces(source, loaded)


def _flattened(path: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays in a variable. A structure is a group, and a cell of texts a list."""
    if not isinstance(value, np.ndarray) or path.count("/") > _DEEPEST:
        return
    if value.dtype.names and value.size == 1:
        for name in value.dtype.names:
            yield from _flattened(f"{path}/{name}", value[name].item())
    elif value.dtype.kind == "O":
        if value.size and all(
            getattr(each, "size", 0) == 1 and each.dtype.kind == "U" for each in value.flat
        ):
            yield path, np.array([each.item() for each in value.flat])
    elif not value.dtype.names:
        yield path, np.char.strip(value) if value.dtype.kind == "U" else value
