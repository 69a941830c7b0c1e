"""Says in a sentence how channels that see one signal differ: the likely cause of a failed match."""

from collections.abc import Sequence

import numpy as np

from ...models.arrays import Complexes, Floats
from ...models.units import show
from ...reports.record import Finding
from ..step import explanation
from .readings import ToneReading

_NEGLIGIBLE = 1e-3  # in gain, and in radians
_OF_PHASE = ("phase_difference", "delay")
_OF_EITHER = ("false_gradient", "hardware_difference")
_MOST = 3  # channels to name


def inverted_channels(readings: Sequence[ToneReading]) -> dict[str, str]:
    """The channels that are half a turn from the first at the lowest frequency and most others, and what to say."""
    usable = sorted((each for each in readings if each.has_phase), key=lambda each: each.played)
    names, inverted = readings[0].inputs, []
    for row in range(1, len(names)):
        ratios = np.array(
            [each.phasors.values[row] / each.phasors.values[0] for each in usable if _clear(each, row)]
        )
        if len(ratios) and abs(np.angle(ratios[0])) > 0.75 * np.pi and np.mean(ratios.real < 0) >= 0.5:
            inverted.append(names[row])
    return inversion_texts(names, inverted)


def _clear(reading: ToneReading, row: int) -> bool:
    """In a notch, channels that are wired alike can differ by any phase."""
    level, sizes = reading.reference.amplitude, np.abs(reading.phasors.values[[0, row]])
    return not reading.problem(0, row) and sizes.min() > max(sizes.max() / 20, level / 20)


def inversion_texts(names: Sequence[str], inverted: Sequence[str]) -> dict[str, str]:
    """For each channel that is inverted against the first of `names`. Where all others are, it is the first."""
    first_is = len(inverted) == len(names) - 1 > 1
    return {
        name: f"{odd} is inverted against {other}: its leads may be crossed. If that is meant, declare "
        f"polarity: {{{odd}: inverted}}"
        for name in inverted
        for odd, other in [(names[0], "the other channels") if first_is else (name, names[0])]
    }


def mismatch_causes(readings: Sequence[ToneReading]) -> list[Finding]:
    if inverted := inverted_channels(readings):
        return [Finding("cause", f"{text}.") for text in dict.fromkeys(inverted.values())]
    usable = [reading for reading in readings if reading.frequency and not reading.problem(0)]
    if not usable:
        return []
    usable.sort(key=lambda reading: reading.frequency or 0)
    names, frequencies = usable[0].inputs, np.array([reading.played for reading in usable])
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
    of_phase = len(causes)
    if np.abs(logs.real).max() > least:
        worst = np.abs(logs.real).argmax()
        flat = np.ptp(logs.real) < abs(logs.real[worst]) / 3
        error = 100 * np.expm1(np.median(logs.real) if flat else logs.real[worst])
        where = " at every frequency" if flat and len(logs) > 1 else f" at {show(frequencies[worst], 'Hz')}"
        causes.append(
            f"{channel} reads {show(abs(error), '%', 2)} {'above' if error > 0 else 'below'} {other}{where}."
        )
    return [
        explanation(text, (*_OF_EITHER, *(_OF_PHASE if index < of_phase else ("amplitude_mismatch",))))
        for index, text in enumerate(causes)
    ]
