"""One recording in one HDF5 file, stored without loss."""

import io
import json
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from ...models.errors import InputError
from ...models.recordings import Column, Document, Origin, Recording, Stimulus, Stream, Table, Waveforms
from ...models.uncertainty import Term, Uncertainty

_BLOCK = 1 << 21  # samples of a stream that are held at once
_FIELDS = {
    Waveforms: ("rate", "channels", "units", "full_scale", "start", "triggered"),
    Stream: ("length", "rate", "channels", "full_scale"),
    Table: (),
    Document: ("content",),
}


def write_recording(target: BinaryIO, recording: Recording, progress: Callable[[float], None]) -> None:
    """`description` holds everything but the arrays, as JSON."""
    kind = next(kind for kind in _FIELDS if isinstance(recording, kind))
    described: dict[str, Any] = {
        "type": kind.__name__,
        "role": recording.role,
        "point": dict(recording.point),
    }
    described["origins"] = [asdict(origin) for origin in recording.origins]
    described |= {name: getattr(recording, name) for name in _FIELDS[kind]}
    # HDF5 does not recover well from a write that fails under it, so what fits in memory is built there.
    memory = None if isinstance(recording, Stream) else io.BytesIO()
    with h5py.File(memory or target, "w") as file:
        if isinstance(recording, Waveforms):
            described |= {"tag": recording.tag} if recording.tag else {}
            described["stimulus"] = [_described(stimulus) for stimulus in recording.stimulus]
            with np.errstate(over="ignore"):
                single = recording.samples.astype(np.float32)
            file["samples"] = single if np.array_equal(single, recording.samples) else recording.samples
        elif isinstance(recording, Stream):
            shape = (len(recording.channels), recording.length)
            samples = file.create_dataset("samples", shape, recording.read(0, min(1, recording.length)).dtype)
            step = max(1, _BLOCK // shape[0])
            for first in range(0, recording.length, step):
                stop = min(first + step, recording.length)
                samples[:, first:stop] = recording.read(first, stop)
                progress(stop / recording.length)
        elif isinstance(recording, Table):
            described["columns"] = []
            numbers = []
            for name, column in recording.columns.items():
                numeric = column.values.dtype.kind in "fiu"
                text = None if numeric else [str(cell) for cell in column.values]
                described["columns"].append({"name": name, "unit": column.unit, "text": text})
                numbers.append(column.values if numeric else np.full(len(recording), np.nan))
            file["columns"] = np.array(numbers, dtype=np.float64)
            if recording.lines is not None:
                file["lines"] = recording.lines
        file["description"] = json.dumps(described, default=lambda value: value.tolist())
    if memory:
        target.write(memory.getbuffer())


def _described(stimulus: Stimulus) -> dict[str, Any]:
    """With the terms of each uncertainty that has any."""
    stored = asdict(stimulus)
    budgets = {
        name: {term.source: term.uncertainty for term in u.terms}
        for name, u in stored.items()
        if isinstance(u, Uncertainty)
    }
    return stored | {"budgets": budgets}


def _stimulus(stored: dict[str, Any]) -> Stimulus:
    for name, terms in stored.pop("budgets", {}).items():
        stored[name] = Uncertainty(Term(*term) for term in terms.items())
    return Stimulus(**stored)


def read_recording(path: Path) -> Recording:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return _read(file, path)
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"this stored recording is damaged ({error})", path) from None


def read_point(path: Path) -> dict[str, Any]:
    """A recording's `point`, without its samples."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            return dict(json.loads(file["description"][()])["point"])
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"this stored recording is damaged ({error})", path) from None


def _read(file: Any, path: Path) -> Recording:
    fields = json.loads(file["description"][()])
    kind = fields.pop("type")
    fields["origins"] = tuple(
        Origin(**each | {key: tuple(each.get(key, ())) for key in ("assumptions", "warnings")})
        for each in fields["origins"]
    )
    fields |= {name: tuple(fields[name]) for name in ("channels", "units") if name in fields}
    if kind == "Waveforms":
        fields["stimulus"] = tuple(_stimulus(stimulus) for stimulus in fields["stimulus"])
        return Waveforms(samples=file["samples"][()].astype(np.float64), **fields)
    if kind == "Stream":

        def read(first: int, stop: int) -> Any:
            with h5py.File(path, "r", locking=False) as reopened:
                return reopened["samples"][:, first:stop]

        return Stream(read=read, **fields)
    if kind == "Table":
        fields["columns"] = {
            column["name"]: Column(
                numbers if column["text"] is None else np.array(column["text"]), column["unit"]
            )
            for column, numbers in zip(fields["columns"], file["columns"][()], strict=True)
        }
        return Table(lines=file["lines"][()] if "lines" in file else None, **fields)
    return Document(**fields)
