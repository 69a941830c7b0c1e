"""The difference of the electric field on neighbouring dipoles, and what a receiver can resolve of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Complexes
from ..constants import MU0
from ..tones.sine_fit import ToneError
from ..uncertainty import Cause, Uncertainty, combined, due_to


@dataclass(frozen=True, eq=False)
class Pair:
    """Two calibrated phasors, their errors, and the calibration's uncertainties."""

    phasors: Complexes
    errors: Sequence[ToneError]
    u_gain: float = 0.0  # relative, common to both
    u_ratio: float = 0.0  # of gain or phase, of the second against the first

    def _error(self, first: complex, second: complex) -> Uncertainty:
        """Of first·e₁ + second·e₂, along any one direction."""
        weights = np.array([first, second])
        sizes = [
            math.sqrt(max(float((weights @ it.covariance @ weights.conj()).real), 0) / 2)
            for it in self.errors
        ]
        return combined(
            *(due_to(it.source, size, it.freedom) for it, size in zip(self.errors, sizes, strict=True))
        )

    def difference(self) -> tuple[complex, Uncertainty]:
        """ΔE = E₁ − E₂, and its uncertainty along any one direction but for the common gain."""
        first, second = self.phasors
        return complex(first - second), combined(self._error(1, -1), self.u_ratio * abs(second))

    def ratio(self) -> tuple[complex, Uncertainty]:
        """The second over the first, and its relative uncertainty in gain or in phase."""
        first, second = self.phasors
        return complex(second / first), combined(self._error(-1 / first, 1 / second), self.u_ratio)

    def noise_rejection(self) -> float:
        """10·log₁₀ of the noise power that the difference would hold if none were shared, over what it holds."""
        noise = (Cause.NOISE, Cause.CONVERTER)
        apart = sum(self._error(*weights).only(*noise) ** 2 for weights in ((1, 0), (0, 1)))
        return (
            10 * math.log10(apart / max(self._error(1, -1).only(*noise) ** 2, 1e-15 * apart))
            if apart
            else 0.0
        )


def cagniard(impedance: complex, frequency: float) -> tuple[float, float]:
    """Apparent resistivity |Ex/Hy|²/(ωμ₀) in Ω·m and phase φ(Ex) − φ(Hy) in radians, from Ex/Hy in Ω."""
    return abs(impedance) ** 2 / (2 * math.pi * frequency * MU0), float(np.angle(impedance))


def smallest_gradient(ratio: complex, tolerance: float) -> float:
    """The least g above which channels with H₂/H₁ = `ratio` read an in-phase gradient within `tolerance`.

    Inputs 1 and 1 − g differ by g and read |1 − R·(1 − g)|. With y = 1/g − 1 and d = 1 − R, the reading over
    the truth is |1 + d·y|, so g follows from the least root of |1 + d·y| = 1 ± tolerance. Either channel may
    hold the larger input, and the worse case counts.
    """
    least = math.inf
    for d in (1 - ratio, 1 - 1 / ratio):
        for bound in (1 - tolerance, 1 + tolerance):
            roots = np.roots([abs(d) ** 2, 2 * d.real, 1 - bound**2])
            least = min([least, *roots[(roots.imag == 0) & (roots.real > 0)].real])
    return 1 / (1 + least)
