"""Finds where a periodic signal breaks step: lost samples, a slipped channel, or a jump in level."""

import numpy as np

from ..arrays import Complexes, Floats
from ..tones.steadiness import Jump, largest_step

_BLOCKS_A_PERIOD = 10
_MOST_BLOCKS = 400
_LAGS = np.arange(-3, 4)
_LEAST_LEVEL = 0.003
_LEAST_SLIP = 0.4  # samples
_RADIANS_A_SAMPLE = 0.02  # lets a lag stand as the angle of a phasor


def find_break(samples: Floats, rate: float, period: float, shortest: float, span: int) -> Jump | None:
    """The largest step in how one channel compares with itself some periods later.

    `period` is in samples, and so is `shortest`, the least stretch that is sure to hold some of the signal's edges.
    Samples `span` apart are subtracted first, which leaves the edges and little of mains.
    The jump's `phase` is in samples, and infinite where the two no longer match at all.
    """
    size = int(max(shortest, period / _BLOCKS_A_PERIOD, len(samples) / _MOST_BLOCKS))
    lag = round(np.ceil(6 * size / period) * period)
    count = (len(samples) - span - lag - 2 * len(_LAGS)) // size
    if count < 8:
        return None
    jump = largest_step(0, _likeness(samples[span:] - samples[:-span], lag, size, count), size / rate)
    if jump is None:
        return None
    slip = jump.phase / _RADIANS_A_SAMPLE
    # Without an anti-alias filter, all edges may cross from one sample to the next at once.
    low, high = np.quantile(samples, [0.1, 0.9])
    unfiltered = np.mean(np.minimum(np.abs(samples - low), np.abs(samples - high)) > (high - low) / 50) < 0.02
    if abs(jump.level) < _LEAST_LEVEL and abs(slip) < _LEAST_SLIP + unfiltered:
        return None
    return Jump(0, jump.time, jump.level, slip if abs(slip) < _LAGS[-1] else np.inf)


def _likeness(samples: Floats, lag: int, size: int, count: int) -> Complexes:
    """For each block: the later level over the earlier, turned by their lag. Zero where either lacks the signal."""

    def blocks(first: int) -> Floats:
        return samples[first : first + count * size].reshape(count, size)

    early, later = blocks(len(_LAGS)), [blocks(len(_LAGS) + lag + int(shift)) for shift in _LAGS]
    powers = np.array([np.einsum("bs,bs->b", each, each) for each in (early, *later)]) + 1e-300
    match = np.array([np.einsum("bs,bs->b", early, each) for each in later]) / np.sqrt(powers[0] * powers[1:])
    best, block = np.clip(match.argmax(axis=0), 1, len(_LAGS) - 2), np.arange(count)
    below, top, above = (match[best + step, block] for step in (-1, 0, 1))
    fraction = np.clip((below - above) / np.minimum(2 * (below - 2 * top + above), -1e-12), -1, 1)
    usual = np.quantile(match.max(axis=0), 0.8)
    lost = match.max(axis=0) < 0.4 * usual
    level = np.sqrt(powers[1 + best, block] / powers[0])
    on = np.minimum(powers[0], powers[1 + best, block]) > 0.2 * np.quantile(powers[0], 0.7)
    on &= np.maximum(powers[0], powers[1:].max(axis=0)) < 2.2 * np.quantile(powers[0], 0.4)  # no spike
    on &= usual > min(12 / np.sqrt(size), 0.8)  # under that much noise, a match is lost by chance
    return np.asarray(
        on * np.where(lost, 1j, level * np.exp(1j * _RADIANS_A_SAMPLE * (_LAGS[best] + fraction)))
    )
