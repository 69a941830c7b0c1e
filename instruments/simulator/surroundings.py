"""What lies between the simulated generator and the receiver: leads, taps, mains pickup and settling."""

from dataclasses import dataclass

import numpy as np

from ...models.arrays import Bools, Complexes, Floats

_TAP_RESISTANCE = 1000.0  # Ω, of both resistors
_TAP_TOLERANCE = 1e-4  # of each
_HARMONICS: Floats = np.arange(1.0, 42.0)
_SETTLING_TIME = 0.03  # s
_SETTLING_LEVEL = 0.05
_WARMING_TIME = 600.0  # s


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Those of an ordinary bench. Arrays have an entry for each channel."""

    seed: int
    source: float  # Ω, of the generator
    resistance: Floats  # Ω, of each input
    capacitance: Floats  # F, of each input and its lead
    lead_resistance: Floats
    lead_delay: Floats  # s
    pickup: Complexes  # (channel, harmonic): V peak on leads to the generator
    mains: float  # Hz, about which it wanders
    swings: Floats  # (swing, 3): Hz, rad/s and rad
    kick: Floats  # V: the offset that switching an output on leaves, at first
    warming: float  # what the generator's level gains as it warms up

    @classmethod
    def of(cls, seed: int, count: int) -> "Surroundings":
        rng = np.random.default_rng([seed, 5])

        def about(middle: float, spread: float) -> Floats:
            return np.asarray(middle + rng.uniform(-spread, spread, count))

        # 300 µV of the fundamental, odd harmonics from 10 % down, and even ones at a fifth of those.
        sizes = (
            300e-6 * np.where(_HARMONICS % 2, 1, 0.2) / _HARMONICS**2 * rng.uniform(0.5, 1.5, len(_HARMONICS))
        )
        shared = sizes * np.exp(2j * np.pi * rng.random(len(sizes)))
        own = 1 + 0.1 * (
            rng.standard_normal((count, len(sizes))) + 1j * rng.standard_normal((count, len(sizes)))
        )
        swings = [
            (size, 2 * np.pi / period, 2 * np.pi * rng.random()) for size, period in ((0.04, 190), (0.01, 23))
        ]
        return cls(
            seed=seed,
            source=50 + rng.uniform(-0.4, 0.4),
            resistance=about(1e6, 1e4),
            capacitance=about(470e-12, 10e-12) + about(100e-12, 25e-12),
            lead_resistance=about(0.15, 0.1),
            lead_delay=about(5e-9, 1.5e-9),
            pickup=shared * own * about(0.85, 0.15)[:, None],
            mains=50 + rng.uniform(-0.08, 0.08),
            swings=np.array(swings),
            kick=about(0.0, 2e-3),
            warming=rng.uniform(-5e-4, 5e-4),
        )

    def passed(self, frequencies: Floats, fed: Bools, tapped: Bools, drop: float) -> Complexes:
        """(channel, frequency): the part of one output's open-circuit voltage that reaches each input."""
        s = 2j * np.pi * frequencies
        admittance = 1 / self.resistance[:, None] + s * self.capacitance[:, None]
        load, lower = admittance[fed & ~tapped].sum(axis=0), np.zeros(len(s), complex)
        if drop:
            errors = (
                1
                + np.random.default_rng([self.seed, 6, round(1e6 * drop)]).uniform(-1, 1, 2) * _TAP_TOLERANCE
            )
            above, below = _TAP_RESISTANCE * np.array([drop, 1 - drop]) * errors
            loaded = 1 / (1 / below + admittance[fed & tapped].sum(axis=0))
            load, lower = load + 1 / (above + loaded), loaded / (above + loaded)
        leads = np.exp(-s * self.lead_delay[:, None]) / (1 + self.lead_resistance[:, None] * admittance)
        return np.asarray(
            fed[:, None] * np.where(tapped[:, None], lower, 1) * leads / (1 + self.source * load)
        )

    def mains_at(self, times: Floats) -> tuple[Floats, Floats]:
        """The frequencies of its harmonics in the middle of these times, and the fundamental's phase at each."""
        size, speed, start = self.swings.T[..., None]
        middle = self.mains + float(np.sum(size * np.sin(speed * times[len(times) // 2] + start)))
        cycles = self.mains * times - np.sum(size / speed * np.cos(speed * times + start), axis=0)
        return middle * _HARMONICS, 2 * np.pi * cycles

    def settling(self, since_on: Floats, clock: float) -> tuple[Floats, Floats]:
        """The factor on the signal, and each channel's offset, at these times after an output was switched on."""
        left = np.exp(-since_on / _SETTLING_TIME)
        warm = 1 + self.warming * (np.exp(-clock / _WARMING_TIME) - 1)
        return warm * (1 - _SETTLING_LEVEL * left), self.kick[:, None] * left
