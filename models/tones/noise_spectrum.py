"""The noise of one channel: offset and drift, rms in a band, spectral density, and lines."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Bools, Floats
from ..comb import MAINS_TOLERANCE
from ..scatter import level_between_lines, standard_error, student_factor
from .channel_match import Estimate

_HANN_BINS = 35 / 18  # so many bins of a Hann periodogram are worth one independent bin
_HANN_LOBE = 3  # bins on each side that hold a line
_MAINS_HARMONICS_LEFT_OUT = 40
_FEWEST_BINS = 8


def root_of(power: float, u_power: float) -> Estimate:
    """√P, with an uncertainty that keeps the upper end of its interval right even where P is lost in noise."""
    value = float(np.sqrt(max(power, 0.0)))
    return value, (float(np.sqrt(max(power, 0.0) + 2 * u_power)) - value) / 2


def band_around(frequency: float, resolution: float) -> tuple[float, float]:
    """A third of an octave, or at low frequencies the fewest bins that give a usable mean."""
    reach = max(0.115 * frequency, _FEWEST_BINS / 2 * resolution)
    return frequency - reach, frequency + reach


def clear_of_mains(frequencies: Floats, mains: float, lobe: float, most: float) -> Bools:
    """Those beyond the wander of each harmonic and a window's `lobe`, or else `most` Hz from it."""
    harmonic = np.clip(np.rint(frequencies / mains), 1, _MAINS_HARMONICS_LEFT_OUT)
    reach = np.minimum(harmonic * mains * MAINS_TOLERANCE + lobe, most)
    return np.asarray(np.abs(frequencies - harmonic * mains) > reach)


def band_edges(bins: int, per_decade: int = 24) -> list[int]:
    """Cuts bins 2 and up into bands of equal relative width, none under four bins."""
    edges = [2]
    while edges[-1] + 4 <= bins:
        edges.append(min(max(edges[-1] + 4, round(edges[-1] * 10 ** (1 / per_decade))), bins))
    return edges


@dataclass(frozen=True, eq=False)
class NoiseRecord:
    samples: Floats
    rate: float  # Hz

    @property
    def resolution(self) -> float:
        """Hz between bins."""
        return self.rate / len(self.samples)

    @cached_property
    def _trend(self) -> tuple[float, float, Floats]:
        time = (np.arange(len(self.samples)) - (len(self.samples) - 1) / 2) / self.rate
        offset = float(self.samples.mean())
        drift = float(time @ (self.samples - offset) / (time @ time))
        return offset, drift, self.samples - offset - drift * time

    @property
    def residual(self) -> Floats:
        """The samples about their straight line."""
        return self._trend[2]

    @cached_property
    def frequencies(self) -> Floats:
        return np.asarray(np.fft.rfftfreq(len(self.samples), 1 / self.rate), dtype=np.float64)

    @cached_property
    def spectrum(self) -> Floats:
        """One-sided power per hertz, through a Hann window."""
        return self._periodogram(np.hanning(len(self.samples)))

    def _periodogram(self, window: Floats) -> Floats:
        power: Floats = np.abs(np.fft.rfft(self.residual * window)) ** 2 * 2 / (self.rate * (window @ window))
        return power

    def offset_and_drift(self) -> tuple[Estimate, Estimate]:
        """The mean and the slope. Their uncertainty comes from the slowest noise, not from the rms."""
        count = min(len(self.samples), 1024)
        cuts = np.arange(count) * (len(self.samples) // count)
        blocks = np.add.reduceat(self.residual, cuts) / np.diff(cuts, append=len(self.samples))
        error, freedom = standard_error(blocks[:, None], np.ones(1))
        u = float(error[0] * student_factor(freedom[0] - 1))  # the slope has taken one cosine
        return (self._trend[0], u), (self._trend[1], u * 12**0.5 * self.resolution)

    def rms(self, band: tuple[float, float] | None = None) -> Estimate:
        """About offset and drift, lines included."""
        window = np.ones(len(self.samples))
        if band:  # short ramps keep out what is strong outside the band, and hide little of the record
            ramp = np.hanning(2 * (len(window) // 40) + 2)[1 : len(window) // 40 + 1]
            window[: len(ramp)], window[len(window) - len(ramp) :] = ramp, ramp[::-1]
        power = self._periodogram(window) * self.resolution
        floor = self.spectrum * self.resolution  # the noise between lines, where they leak least
        for start, stop in pairwise(band_edges(len(power), 6)):
            floor[start:stop] = level_between_lines(floor[start:stop])
        inside = self.within(band or (0.0, np.inf))
        total = float(power[inside].sum()) if band else float(np.mean(self.residual**2))
        # A bin of noise S scatters by S, and one that holds a line L as well by √(S² + 2·L·S).
        variance = floor * (power + np.maximum(power - 10 * floor, 0.0))
        return root_of(total, float(np.sqrt(variance[inside].sum())))

    def within(self, band: tuple[float, float]) -> Bools:
        return (self.frequencies >= band[0]) & (self.frequencies <= band[1])

    def clear_of_mains(self, mains: float) -> Bools:
        clear = clear_of_mains(self.frequencies, mains, _HANN_LOBE * self.resolution, mains / 4)
        clear[:2] = False  # the trend took their power
        return clear

    def density(self, frequency: float, mains: float) -> Estimate | None:
        """Per √Hz near a frequency, without mains; None where the record does not reach it."""
        low, high = band_around(frequency, self.resolution)
        power = self.spectrum[self.within((low, high)) & self.clear_of_mains(mains)]
        if low < 0 or frequency >= self.rate / 2 or len(power) < _FEWEST_BINS / 2:
            return None
        freedom = 2 * len(power) / _HANN_BINS
        value = float(np.sqrt(power.mean()))
        return value, float(value / np.sqrt(2 * freedom) * student_factor(freedom))

    def line(self, frequency: float) -> Estimate | None:
        """The peak amplitude of a mains harmonic, from the power above the floor on either side."""
        reach = frequency * MAINS_TOLERANCE + _HANN_LOBE * self.resolution
        distance = np.abs(self.frequencies - frequency)
        lobe = self.spectrum[distance <= reach]
        beside = self.spectrum[(distance > reach) & (distance <= reach + max(reach, 30 * self.resolution))]
        if frequency + reach > self.rate / 2 or reach > frequency / 2:
            return None
        floor = float(level_between_lines(beside))
        power = float(lobe.sum() - len(lobe) * floor)
        of_floor = floor**2 * len(lobe) * (1 + 2 * len(lobe) / len(beside))
        u_power = float(
            np.sqrt(_HANN_BINS * (of_floor + 2 * max(power, 0.0) * floor)) * student_factor(len(beside))
        )
        return root_of(2 * power * self.resolution, 2 * u_power * self.resolution)

    def smoothed(self) -> tuple[Floats, Floats, Floats]:
        """Frequencies, density per √Hz and its uncertainty, in bands of equal relative width, with lines."""
        edges = np.array(band_edges(len(self.spectrum) - 1))
        bins = np.diff(edges)
        density = np.sqrt(np.add.reduceat(self.spectrum[: edges[-1]], edges[:-1]) / bins)
        centres = (edges[:-1] + (bins - 1) / 2) * self.resolution
        return centres, density, density / (2 * np.sqrt(bins / _HANN_BINS))
