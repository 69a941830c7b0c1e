"""Figures read off one channel's response: group delay, notch and corner frequencies."""

from collections.abc import Callable

import numpy as np

from ..arrays import Complexes, Floats
from ..calibration import Response
from ..interpolation import unwrapped_phase
from ..uncertainty import Cause, combined, due_to

Curve = Callable[[Floats], Response]
"""Gives the response at any rising frequencies within its band."""

_APERTURE = 0.02
_NOTCH_DEPTH = 0.5
_HALF_POWER = 0.5**0.5


def group_delay(lines: Response, curve: Curve, targets: Floats) -> tuple[Floats, Floats]:
    """−dφ/dω in s as (channel, target), and its uncertainty. NaN at the very ends of the band.

    It is the slope across ±2 % of the frequency, or across the neighbouring lines if they are further apart.
    The slope across half of that aperture shows how much the phase bends, and corrects for it.
    """
    known = lines.frequencies
    spacing = np.interp(targets, known, np.gradient(known))
    room = np.minimum(targets - known[0], known[-1] - targets)
    half = np.minimum(np.maximum(_APERTURE * targets, spacing), room.clip(0))
    points, where = np.unique(targets + np.outer([-1, -0.5, 0.5, 1], half), return_inverse=True)
    there, where = curve(points), where.reshape(4, -1)
    guide = np.array([np.interp(points, known, row) for row in unwrapped_phase(lines.values)])
    phase = (guide + np.angle(there.values * np.exp(-1j * guide)))[:, where]
    omega = np.where(half > spacing / 100, 2 * np.pi * half, np.nan)
    wide, narrow = (phase[:, 0] - phase[:, 3]) / (2 * omega), (phase[:, 1] - phase[:, 2]) / omega
    noise = np.hypot(there.u_phase[:, where[1]], there.u_phase[:, where[2]]) / omega
    bend = (narrow - wide) / 3
    return narrow + bend, np.hypot(4 / 3 * noise, bend)


def is_inverted(frequencies: Floats, values: Complexes) -> bool:
    """Whether the phase is half a turn through the lowest two octaves of the passband."""
    passing = np.abs(values) >= _HALF_POWER * np.quantile(np.abs(values), 0.9)
    low = passing & (frequencies <= 4 * frequencies[np.argmax(passing)])
    return bool(np.quantile(np.cos(np.angle(values[low])), 0.7) < -0.7)


def passband_gain(lines: Response, row: int, notch: float | None) -> tuple[float, float]:
    """The gain of the flattest octave within 12 dB of the highest, and its uncertainty.

    The skirts of a notch would lower it, and with a low-pass they make a flat hump. So the notch is divided out.
    """
    known, (gain, u) = lines.frequencies, (np.abs(lines.values[row]), lines.u_gain[row])
    skirt, misfit = _notch_shape(known, gain, notch) if notch else (np.ones(len(known)), 0.0)
    clear = skirt > 0.5
    grid = np.geomspace(known[0], known[-1], max(17, int(16 * np.log2(known[-1] / known[0]))))
    gain, u, skirt = (
        np.interp(grid, known[clear], each[clear]) for each in (gain / np.maximum(skirt, 0.5), u, skirt)
    )
    octaves = np.lib.stride_tricks.sliding_window_view(gain, 17)
    levels = np.median(octaves, axis=1)
    spread = np.hypot(np.ptp(octaves, axis=1) / levels, np.hypot(u, np.minimum(1 - skirt, misfit))[8:-8])
    best = int(np.argmin(np.where(levels >= levels.max() / 4, spread, np.inf)))
    # Where the lowest lines still stand above it, some other dip has made that octave flat.
    above = max(float(np.median(gain[:5] * (1 - 3 * u[:5]))) / levels[best] - 1, 0.0)
    return float(levels[best]), float(levels[best] * np.hypot(spread[best], above))


def _notch_shape(frequencies: Floats, gain: Floats, notch: float) -> tuple[Floats, float]:
    """The second-order notch that leaves the smoothest gain around it, and the rms of what it leaves."""
    x = frequencies / notch

    def shapes(qualities: Floats) -> Floats:
        return np.asarray(np.abs(1 - x**2) / np.hypot(1 - x**2, x / qualities[:, None]))

    near = (x > 1 / 4) & (x < 4) & (gain > 0.3 * gain[(x > 1 / 4) & (x < 4)].max())
    if near.sum() < 8:
        return np.ones(len(x)), 0.0
    smooth, best, reach = np.linalg.qr(np.vander(x[near] ** 2, 3))[0], 3.0, 30.0
    for _ in range(4):
        qualities = best * np.geomspace(1 / reach, reach, 41)
        rest = (gain[near] / np.maximum(shapes(qualities)[:, near], 1e-3)) ** -2.0
        misfit = (rest - rest @ smooth @ smooth.T).std(axis=1) / rest.mean(axis=1) / 2
        best, reach = float(qualities[misfit.argmin()]), reach**0.1
    return shapes(np.array([best]))[0], float(misfit.min())


def notch_frequency(lines: Response, curve: Curve, row: int) -> tuple[float, float] | None:
    """The bottom of the deepest dip that falls below half the gain on both sides of it, with its u."""
    gain, u = np.abs(lines.values[row]), lines.u_gain[row]
    sure = gain * (1 - 3 * u)
    shoulder = np.minimum(np.maximum.accumulate(sure), np.maximum.accumulate(sure[::-1])[::-1])
    depth = np.where(shoulder > 0, gain * (1 + 3 * u) / shoulder, np.inf)
    deepest = int(np.argmin(depth))
    if not depth[deepest] < _NOTCH_DEPTH:
        return None
    low, high = lines.frequencies[[max(deepest - 1, 0), min(deepest + 1, len(gain) - 1)]]
    near = curve(np.linspace(low, high, 101))
    bottom = int(np.clip(np.argmin(np.abs(near.values[row])), 1, 99))
    slope = (near.values[row, bottom + 1] - near.values[row, bottom - 1]) / ((high - low) / 50)
    value = near.values[row, bottom]
    # Near its bottom H runs along a straight line in the complex plane: find the point nearest to zero.
    shift = np.clip(-(value / slope).real, -(high - low) / 100, (high - low) / 100)
    return float(near.frequencies[bottom] + shift), float(near.u_gain[row, bottom] * abs(value / slope))


def corner_frequency(
    lines: Response, curve: Curve, row: int, upper: bool, notch: float | None = None
) -> tuple[float, float] | None:
    """Where the gain falls 3 dB below the passband for good, towards the upper or lower end, with its u."""
    level, u_level = passband_gain(lines, row, notch)
    gain = np.abs(lines.values[row])
    passing = np.flatnonzero((gain >= _HALF_POWER * level) & (lines.u_gain[row] < 0.1))
    if not len(passing):
        return None
    first = passing[-1] if upper else passing[0] - 1
    if not 0 <= first < len(gain) - 1:
        return None
    near = curve(np.linspace(lines.frequencies[first], lines.frequencies[first + 1], 33))
    excess = np.log(np.abs(near.values[row]) / (_HALF_POWER * level))
    order = np.argsort(excess)
    frequency = float(np.interp(0, excess[order], near.frequencies[order]))
    around = np.log(np.interp(frequency * np.array([0.9, 1.1]), lines.frequencies, gain))
    slope = abs(around[1] - around[0]) / (0.2 * frequency)
    u = combined(near.u_gain[row].max(), due_to(Cause.PASSBAND, u_level / level))
    return frequency, u / slope
