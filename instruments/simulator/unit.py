"""The simulated receiver's hidden truth. Tests compare results with it; no analysis ever sees it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...models.arrays import Complexes, Floats


@dataclass(frozen=True)
class Channel:
    gain: float = 1.0
    delay: float = 0.0  # s
    lead: float = 0.0  # s: the time constant of a zero, as a stray capacitance makes
    notch: float = 50.0  # Hz
    notch_q: float = 2.96  # makes 40 Hz read 20 % low, as on the published receiver
    corner: float = 12_000.0  # Hz, of a second-order Butterworth low-pass
    noise: float = 5.9e-9  # V/√Hz on the 1 V range: the published 0.875 µV rms at 48 kS/s
    offset: float = 0.0  # V
    drift: float = 0.0  # V/s
    cubic: float = -1e-5  # y = x·(1 + cubic·(x/full scale)²)
    common_mode: float = 3e-6  # the part of a common-mode signal that gets in, below 1 kHz
    leak: float = 0.0  # S, beside the input's own conductance

    def response(self, frequencies: Floats) -> Complexes:
        s = 2j * np.pi * frequencies
        notch, corner = s / (2 * np.pi * self.notch), s / (2 * np.pi * self.corner)
        filters = (1 + notch**2) / (1 + notch / self.notch_q + notch**2) / (1 + 2**0.5 * corner + corner**2)
        return np.asarray(self.gain * (1 + s * self.lead) * np.exp(-s * self.delay) * filters)

    def noise_density(self, full_scale: float) -> float:
        """V/√Hz. Half the noise power on the 1 V range is the converter's, and scales with the range."""
        return float(self.noise * np.hypot(1, full_scale) / 2**0.5)


@dataclass(frozen=True, eq=False)
class Unit:
    channels: tuple[Channel, ...]
    coupling: Floats  # (into, from): the part of one input that reaches another, below 1 kHz
    difference_gain: float  # of the amplifier that makes DIFF from the first two channels
    clock_error: float  # its true sample rate is the nominal one × (1 + this)
    loop_gain_fault: bool = False
    tag_error: float = 0.0  # s

    def response(self, frequencies: Floats) -> Complexes:
        """(channel, frequency)."""
        return np.array([channel.response(frequencies) for channel in self.channels])

    def crosstalk(self, frequencies: Floats) -> Complexes:
        """(into, from, frequency), with ones on the diagonal."""
        return np.asarray(
            np.eye(len(self.channels))[..., None] + self.coupling[..., None] * _stray(frequencies)
        )

    def common_mode(self, frequencies: Floats) -> Complexes:
        """(channel, frequency): the differential input that a volt of common mode amounts to."""
        return np.outer([channel.common_mode for channel in self.channels], _stray(frequencies))


def _stray(frequencies: Floats) -> Complexes:
    """Leakage is resistive at low frequencies and capacitive above 1 kHz."""
    return 1 + 1j * frequencies / 1000


def build_unit(seed: int, faults: Collection[str] = (), count: int = 2) -> Unit:
    """A good unit with this seed's tolerances, and then the faults."""
    rng = np.random.default_rng([seed, 1])

    def within(spread: float) -> float:
        return float(rng.uniform(-spread, spread))

    channels = [
        Channel(
            gain=1 + within(3e-4),
            delay=2e-6 + within(20e-9),
            notch=50 * (1 + within(5e-5)),
            corner=12_000 * (1 + within(5e-4)),
            offset=within(20e-6),
            drift=within(2e-9),
        )
        for _ in range(count)
    ]
    coupling = rng.uniform(2e-7, 5e-7, (count, count)) * (1 - np.eye(count))
    changes = {
        # The zero gives the 5.8 % at 4 kHz, and its lead less this delay is the 6.5 µs.
        "delay-mismatch": {"gain": channels[0].gain * 1.0045, "lead": 13.2e-6, "delay": 8.7e-6},
        "gain-mismatch": {"gain": channels[0].gain * 0.98},
        "dead-channel": {"gain": 0.0},
        "noisy": {"noise": 8 * Channel.noise},
        "nonlinear": {"cubic": -0.02},
        "common-mode": {"common_mode": 2e-3},
        "leaky-input": {"leak": 5e-6},
        "drift": {"offset": 2e-3, "drift": 5e-6},
    }
    for fault, change in changes.items():
        if fault in faults:
            channels[1] = replace(channels[1], **change)
    if "crosstalk" in faults:
        coupling[1, 0] = 1e-3
    if "slow" in faults:
        channels = [replace(channel, corner=channel.corner / 15) for channel in channels]
    difference_gain, clock_error = 1 + within(3e-4), within(20e-6) + 120e-6 * ("clock" in faults)
    late = 300e-6 * ("time-tag" in faults)
    return Unit(tuple(channels), coupling, difference_gain, clock_error, "loop-gain" in faults, late)
