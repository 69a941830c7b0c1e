"""The parallel test: the noise that is each channel's own, where all see one signal.

With cross-spectra Pᵢⱼ = ⟨Xᵢ·Xⱼ*⟩ and three channels, Nᵢ = Pᵢᵢ − Pᵢⱼ·Pₖᵢ/Pₖⱼ whatever their responses. Two
channels give only Pᵢᵢ·(1 − γ²), which under a strong signal is the sum of both noises.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..arrays import Bools, Complexes, Floats
from .channel_match import Estimate
from .noise_spectrum import clear_of_mains, root_of

SEGMENTS = 24
FEWEST_SAMPLES = 32 * SEGMENTS
_LOBE = 2.2  # bins on each side that hold a line
_COHERENT = 0.4  # γ² that unrelated noise reaches once in 100 000 bins


@dataclass(frozen=True, eq=False)
class SelfNoise:
    """Spectra are (channel, frequency), one-sided, in power per hertz."""

    frequencies: Floats
    total: Floats
    own: Floats
    at_most: Floats  # above `own` where the noise of two channels cannot be told apart
    shared: Bools  # where the channel is coherent with another

    def mean_power(self, channel: int, band: tuple[float, float]) -> tuple[float, float, float] | None:
        """The mean of `own` in a band, its uncertainty, and the band's width in Hz; None under two bins."""
        inside = (self.frequencies >= band[0]) & (self.frequencies <= band[1])
        own, count = self.own[channel, inside], int(inside.sum())
        if count < 2:
            return None
        # Neighbours share the window, which doubles the variance of their mean. Differences two bins apart
        # show what weak coherence adds to the scatter.
        seen = np.mean((own[2:] - own[:-2]) ** 2) / 2 if count > 2 else 0.0
        u = np.sqrt(2 * max(np.mean(own**2) / SEGMENTS, seen) / count)
        unsplit = float(np.mean(self.at_most[channel, inside] - own))
        return float(own.mean()), float(u + unsplit / 2), count * float(np.diff(self.frequencies[:2])[0])

    def without_mains(self, mains: float) -> "SelfNoise":
        """With the bins at its harmonics filled in from those between them."""
        width = float(np.diff(self.frequencies[:2])[0])
        clear = clear_of_mains(self.frequencies, mains, min(_LOBE * width, 0.3 * mains), 0.4 * mains)
        if not clear.any():
            return self
        own, at_most = (
            np.array([np.interp(self.frequencies, self.frequencies[clear], row[clear]) for row in each])
            for each in (self.own, self.at_most)
        )
        return replace(self, own=own, at_most=at_most)

    def density(self, channel: int, band: tuple[float, float]) -> Estimate | None:
        found = self.mean_power(channel, band)
        return None if found is None else root_of(found[0], found[1])

    def rms(self, channel: int, band: tuple[float, float]) -> Estimate | None:
        found = self.mean_power(channel, band)
        return None if found is None else root_of(found[0] * found[2], found[1] * found[2])


def self_noise(samples: Floats, rate: float) -> SelfNoise:
    """From (channel, sample), cut into segments that do not overlap."""
    length = samples.shape[1] // SEGMENTS
    segments = samples[:, : length * SEGMENTS].reshape(len(samples), SEGMENTS, length)
    window = np.hanning(length)
    spectra = np.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * window)[..., 1:-1]
    spectra *= np.sqrt(2 / (rate * (window @ window)))
    cross: Complexes = np.einsum("isf,jsf->ijf", spectra, spectra.conj()) / SEGMENTS
    total = np.einsum("iif->if", cross).real
    coherence = np.abs(cross) ** 2 / (total[:, None] * total[None, :])
    own, at_most, shared = np.empty_like(total), np.empty_like(total), np.empty(total.shape, dtype=bool)
    unbiased = SEGMENTS / (SEGMENTS - 1)  # the ratio of responses takes one segment's worth of the noise
    for i in range(len(samples)):
        others = [j for j in range(len(samples)) if j != i]
        best = np.minimum(coherence[i, others].max(axis=0), 1.0)
        shared[i] = best > _COHERENT
        at_most[i] = total[i] * (1 - best) * unbiased
        own[i] = at_most[i] / (1 + np.sqrt(best) * shared[i])  # as if both channels were equally noisy
        if len(others) > 1:
            j, k = max(combinations(others, 2), key=lambda pair: float(coherence[pair].mean()))
            separate = (total[i] - (cross[i, j] * cross[k, i] / cross[k, j]).real) * unbiased
            own[i] = np.where(coherence[j, k] > _COHERENT, separate, own[i])
            at_most[i] = np.where(coherence[j, k] > _COHERENT, separate, at_most[i])
    return SelfNoise(np.arange(1, spectra.shape[2] + 1) * rate / length, total, own, at_most, shared)
