"""Tone readings from a table: 'CH1 amplitude' and, if they are there, phase and uncertainty columns."""

import re
from collections.abc import Sequence

import numpy as np

from ...models.arrays import Floats
from ...models.propagation import Spread
from ...models.recordings import OVERLOAD, Table, is_difference
from ...models.tones.channel_match import Phasors
from ...models.uncertainty import Cause
from .readings import ToneReading, absent_channels, chosen_channels
from .settings import ToneSettings


def table_channels(table: Table, chosen: Sequence[str] | None) -> tuple[str, ...]:
    """The channels that have an 'amplitude' column, or the chosen ones, and then DIFF."""
    named = [
        name[: -len("amplitude")].strip(" _") for name in table.columns if name.lower().endswith("amplitude")
    ]
    named = [name.upper() if re.fullmatch(r"(?i)CH\d+|DIFF", name) else name for name in named if name]
    if all(is_difference(name) for name in named):
        raise table.refuse(
            f"no column like 'CH1 amplitude (mV)' among {', '.join(table.columns)}: "
            "map yours with columns: {CH1 amplitude: YOUR HEADER}"
        )
    if all(re.fullmatch(r"CH\d+|DIFF", name) for name in named):
        named.sort(key=lambda name: (len(name), name))  # the first is the reference, as in a recording
    return chosen_channels(named, chosen)


def table_readings(table: Table, settings: ToneSettings, expected: Floats | None = None) -> list[ToneReading]:
    """One reading for each row. Raises InputError for a missing column or unit.

    `expected` is the level on each channel, as (row, channel).
    """
    names = table_channels(table, settings.channels)
    inputs = [name for name in names if not is_difference(name)]
    if not len(table):
        raise table.refuse("it has no rows")

    def columns(what: str, unit: str, needed: Sequence[str]) -> Floats | None:
        if what != "amplitude" and not any(table.has(f"{name} {what}") for name in needed):
            return None
        absent = np.zeros(len(table))
        return np.array([table.column(f"{n} {what}", unit) if n in needed else absent for n in names]).T

    amplitudes, phases = columns("amplitude", "V", names), columns("phase", "deg", inputs)
    u_amplitudes, u_phases = (
        columns("amplitude uncertainty", "V", names),
        columns("phase uncertainty", "deg", inputs),
    )
    assert amplitudes is not None
    frequencies = table.column("frequency", "Hz") if table.has("frequency") else None
    readings = []
    for row, levels in enumerate(amplitudes):
        if frequencies is not None and not 0 < frequencies[row] < OVERLOAD:
            raise table.refuse("the frequency is missing or not above zero", row)
        if np.any((levels < 0) & (levels > -OVERLOAD)):
            raise table.refuse("an amplitude is negative", row)
        angles, u_along, u_angles = (
            np.zeros(len(names)) if x is None else x[row] for x in (phases, u_amplitudes, u_phases)
        )
        usable = np.abs([levels, angles, u_along, u_angles]).max(axis=0) < OVERLOAD
        levels, angles, u_along, u_angles = np.where(usable, [levels, angles, u_along, u_angles], 0.0)
        where = f"in {table.name}, " + (
            f"row {row + 1}" if table.lines is None else f"line {table.lines[row]}"
        )
        problems = absent_channels(
            levels[: len(inputs)],
            u_along[: len(inputs)],
            None if expected is None else list(expected[row]),
            names,
            where,
        )
        for name, level, known in zip(names, levels, usable, strict=True):
            if not known:
                problems[name] = ("invalid", f"{name} {where} is empty or an overload code")
            elif settings.full_scale and level >= settings.full_scale:
                problems[name] = ("invalid", f"{name} {where} is clipped: it reads its full scale or more")
        along, across = (
            Spread(Cause.READINGS, np.diag(u**2)) for u in (u_along, levels * np.radians(u_angles))
        )
        signs = [-1 if settings.is_inverted(name) and phases is not None else 1 for name in names]
        phasors = Phasors(levels * np.exp(1j * np.radians(angles)) * signs, (along,), (across,))
        frequency = None if frequencies is None else float(f"{frequencies[row]:.12g}")
        readings.append(
            ToneReading(frequency, names, phasors, phases is not None, False, problems, [], table.stated)
        )
    return readings
