"""Harmonic distortion, SINAD and effective bits of a recorded sine (the definitions of IEEE 1057)."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
from ..mains import find_hum
from ..scatter import level_between_lines
from .channel_match import Estimate
from .noise_spectrum import NoiseRecord, root_of

_CHUNK = 1 << 16
_NOISE_BINS = 32  # on each side of a harmonic
_RESOLVED = 3.0  # power over its uncertainty


@dataclass(frozen=True, eq=False)
class Distortion:
    amplitudes: Floats  # peak, of harmonics 1, 2, ... below the Nyquist frequency
    noise: Floats  # the standard uncertainty of each
    rest: NoiseRecord  # the samples less offset and fundamental: noise and distortion
    hum: Bools | None = None  # the bins of its spectrum that mains holds, where that is to be left out

    def _harmonic_power(self) -> Estimate:
        """Σ a² over the harmonics, without the 2u² that noise adds to each."""
        power, noise = self.amplitudes[1:] ** 2 - 2 * self.noise[1:] ** 2, self.noise[1:] ** 2
        return float(power.sum()), float(np.sqrt(np.sum(4 * noise * (np.maximum(power, 0) + noise))))

    @property
    def resolved(self) -> bool:
        """Whether the harmonics stand out from the noise."""
        power, u = self._harmonic_power()
        return power > _RESOLVED * u

    def thd(self) -> Estimate:
        """√(a₂² + a₃² + ...)/a₁."""
        value, u = root_of(*self._harmonic_power())
        return value / float(self.amplitudes[0]), u / float(self.amplitudes[0])

    def noise_and_distortion(self) -> Estimate:
        """The rms of all that is not the sine or its offset. Drift counts, unless mains is left out."""
        if self.hum is not None:
            power = self.rest.spectrum * self.rest.resolution
            floor = float(level_between_lines(power[~self.hum]))
            total = float(np.where(self.hum, floor, power).sum())
            return root_of(
                total, math.sqrt(35 / 18 * floor * 2 * total)
            )  # a Hann window's bins are not independent
        return float(np.std(self.rest.samples)), self.rest.rms()[1]

    def sinad(self) -> Estimate:
        """In dB: the sine's rms over that of noise and distortion."""
        rest, u = self.noise_and_distortion()
        return float(20 * np.log10(self.amplitudes[0] / np.sqrt(2) / rest)), 20 / math.log(10) * u / max(
            rest, 1e-300
        )

    def effective_bits(self, full_scale: float) -> Estimate:
        """log₂(2·full scale/(√12·rms of noise and distortion))."""
        rest, u = self.noise_and_distortion()
        return float(np.log2(2 * full_scale / (np.sqrt(12) * rest))), u / max(rest, 1e-300) / math.log(2)


def distortion(
    samples: Floats, rate: float, frequency: float, highest_harmonic: int, mains: float | None = None
) -> Distortion:
    """Least squares for an offset and the harmonics of a known frequency, in one channel.

    Given `mains`, its lines are left out of noise and distortion.
    """
    count = len(samples)
    orders = np.arange(1, max(1, min(highest_harmonic, int((0.5 - 2 / count) * rate / frequency))) + 1)
    phase = 2 * np.pi * frequency / rate * (np.arange(count) - (count - 1) / 2)
    gram, products = np.zeros((2 * len(orders) + 1,) * 2), np.zeros(2 * len(orders) + 1)
    for start in range(0, count, _CHUNK):
        angles = np.outer(orders, phase[start : start + _CHUNK])
        design = np.vstack([np.cos(angles), np.sin(angles), np.ones(angles.shape[1])])
        gram += design @ design.T
        products += design @ samples[start : start + _CHUNK]
    cosines, sines = np.linalg.lstsq(gram, products)[0][:-1].reshape(2, -1)
    rest = NoiseRecord(samples - cosines[0] * np.cos(phase) - sines[0] * np.sin(phase), rate)
    noise = []
    for centre in np.rint(orders * frequency / rest.resolution).astype(np.int64):
        near = rest.spectrum[max(2, centre - _NOISE_BINS) : centre + _NOISE_BINS + 1]
        noise.append(np.sqrt(level_between_lines(near) * rest.resolution))
    hum = (
        find_hum(rest.samples[None], rate, mains, frequency * orders.astype(np.float64), frequency)
        if mains
        else None
    )
    if hum is None:
        return Distortion(np.hypot(cosines, sines), np.array(noise), rest)
    held = ~rest.clear_of_mains(hum.frequency)
    near_tone = (
        np.abs(rest.frequencies / frequency - np.rint(rest.frequencies / frequency).clip(1)) * frequency
    )
    held &= near_tone > 2.5 * rest.resolution
    return Distortion(np.hypot(cosines, sines), np.array(noise), rest, held)
