"""What the steps that look for a tone far under their stimulus share: crosstalk and common-mode rejection."""

import math
from collections.abc import Sequence

from ...models.arrays import Floats
from ...models.errors import SettingError
from ...models.recordings import Recording, Table
from ...models.tones.channel_match import Estimate
from ...models.units import show
from ...reports.record import Coordinates, Finding
from ..step import Bound, Measurement
from .readings import SIGNIFICANT, ToneReading

_DECIBELS = 20 / math.log(10)
_RAYLEIGH_95 = 2.45  # standard uncertainties that a phasor's error stays within 95 % of the time


def leak_in_decibels(
    name: str, at: Coordinates, leak: Estimate, against: Estimate, sign: int = 1, known: bool = True
) -> Measurement:
    """sign·20·log₁₀(leak/against). `known` is False for readings that came without uncertainties.

    A leak lost in noise gives a bound: value + 2u is the most that it can be.
    """
    (size, u), (reference, u_reference) = leak, against
    if size <= 0 and u <= 0:
        return Measurement(name, None, at=at, note="it reads zero: give the least that the instrument shows")
    bound = size < SIGNIFICANT * u
    value = max(size, u)
    spread = math.log((size + _RAYLEIGH_95 * u) / value) / 2 if bound else u / size
    u_total = _DECIBELS * math.hypot(spread, u_reference / reference)
    return (Bound if bound else Measurement)(
        name,
        sign * _DECIBELS * math.log(value / reference),
        u_total if known or u_total else None,
        at,
        note="a bound: the leak is under the noise" if bound else "",
    )


def bound_findings(measurements: Sequence[Measurement]) -> list[Finding]:
    if not any(isinstance(each, Bound) for each in measurements):
        return []
    return [
        Finding(
            "note",
            "Where noise hides the leak, a limit beyond the bound is not met for want of sensitivity. A longer record "
            "or a larger amplitude tightens the bound.",
        )
    ]


def constant_channels(samples: Floats, names: Sequence[str]) -> list[str]:
    """A working input always shows some noise."""
    return [name for name, row in zip(names, samples, strict=True) if row.size and row.min() == row.max()]


def require_one_file_each(recordings: Sequence[Recording], count: int, what: str, key: str = "data") -> None:
    if not isinstance(recordings[0], Table) and len(recordings) != count:
        raise SettingError(
            key, f"give one file for each {what}, in order: {count} in all, not {len(recordings)}"
        )


def frequency_point(reading: ToneReading) -> Coordinates:
    return {"frequency": reading.frequency} if reading.frequency else {}


def at_frequency(at: Coordinates) -> str:
    return f" at {show(float(at['frequency']), 'Hz')}" if "frequency" in at else ""
