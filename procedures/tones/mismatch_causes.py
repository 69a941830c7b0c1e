"""Says in a sentence how channels that see one signal differ: the likely cause of a failed match."""

from collections.abc import Sequence

import numpy as np

from ...models.arrays import Complexes, Floats
from ...models.units import show
from ...reports.record import Finding
from .readings import ToneReading

_NEGLIGIBLE = 1e-3  # in gain, and in radians
_MOST = 3  # channels to name


def mismatch_causes(readings: Sequence[ToneReading]) -> list[Finding]:
    usable = [reading for reading in readings if reading.frequency and not reading.problem(0)]
    if not usable:
        return []
    usable.sort(key=lambda reading: reading.frequency or 0)
    names, frequencies = usable[0].inputs, np.array([reading.frequency or 0.0 for reading in usable])
    rows = [row for row in range(1, len(names)) if not any(reading.problem(row) for reading in usable)]
    logs = np.log(
        [[reading.phasors.values[row] / reading.phasors.values[0] for reading in usable] for row in rows]
    )
    if len(rows) > 1:
        shared = np.median(logs.real, axis=0) + 1j * np.median(logs.imag, axis=0)
        if np.abs(logs - shared).max() < np.abs(shared).max() / 3:
            return _describe(names[0], "the other channels", frequencies, -shared)
    sizes = np.array([np.abs(row).max() for row in logs])
    worst = [index for index in np.argsort(-sizes)[:_MOST] if sizes[index] > sizes.max() / 3]
    return [
        cause
        for index in worst
        for cause in _describe(names[rows[index]], names[0], frequencies, logs[index])
    ]


def _describe(channel: str, other: str, frequencies: Floats, logs: Complexes) -> list[Finding]:
    """`logs` is ln(channel/other) at each frequency."""
    if abs(logs[0].imag) > 0.9 * np.pi:
        return [Finding("cause", f"{channel} is inverted against {other}: its leads may be crossed.")]
    causes = []
    least = max(_NEGLIGIBLE, np.abs(logs).max() / 4)
    if np.abs(logs.imag).max() > least:
        upper = frequencies >= frequencies[-1] / 20
        leads = (np.unwrap(logs.imag) / (2 * np.pi * frequencies))[upper]
        worst = np.abs(logs.imag).argmax()
        if upper[worst] and np.ptp(leads) < abs(np.median(leads)) / 2:
            verb = "leads" if np.median(leads) > 0 else "lags"
            causes.append(f"{channel} {verb} {other} by {show(abs(np.median(leads)), 's', 2)}.")
        else:
            angle = f"{np.degrees(logs.imag[worst]):.2g}° at {show(frequencies[worst], 'Hz')}"
            causes.append(f"{channel} differs from {other} by {angle}, unlike a delay: their filters differ.")
    if np.abs(logs.real).max() > least:
        worst = np.abs(logs.real).argmax()
        flat = np.ptp(logs.real) < abs(logs.real[worst]) / 3
        error = 100 * np.expm1(np.median(logs.real) if flat else logs.real[worst])
        where = " at every frequency" if flat and len(logs) > 1 else f" at {show(frequencies[worst], 'Hz')}"
        causes.append(
            f"{channel} reads {show(abs(error), '%', 2)} {'above' if error > 0 else 'below'} {other}{where}."
        )
    return [Finding("cause", text) for text in causes]
