"""Recordings of a made-up receiver on a messy bench, and what is true of it. Nothing here imports rxcal."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

RATE = 24_000


@dataclass
class Rig:
    """One unit on one day. `trouble` names what is awkward about its next recording, if anything."""

    rng: np.random.Generator
    trouble: str = ""
    channels: int = 2

    def __post_init__(self):
        rng, count = self.rng, self.channels
        self.gain = 1 + rng.uniform(-0.01, 0.01, count)
        self.delay = rng.uniform(0, 4e-6, count)
        self.corner = rng.uniform(5e3, 7e3, count)
        self.notch = None  # or each channel's frequency and Q
        self.clock = rng.uniform(-4e-5, 4e-5)  # of the generator against the recorder
        self.noise = 10 ** rng.uniform(-5, -4)
        self.bits = 24
        self.mains = 50 + rng.uniform(-0.15, 0.15)
        self.hum = 10 ** rng.uniform(-4.3, -3)
        self.orders = np.arange(1, 16)
        sizes = np.where(self.orders % 2, 1, 0.2) / self.orders**1.3 * rng.lognormal(0, 0.4, len(self.orders))
        own = rng.uniform(0.4, 1, (count, 1)) * (1 + 0.15 * _complex_noise(rng, (count, len(sizes))))
        self.pickup = sizes * np.exp(2j * np.pi * rng.random(len(sizes))) * own

    def response(self, frequencies):
        """(channel, frequency)."""
        f = np.atleast_1d(np.asarray(frequencies, float))
        values = self.gain[:, None] * np.exp(-2j * np.pi * f * self.delay[:, None])
        values = values / (1 + 1j * f / self.corner[:, None])
        if self.notch:
            x = 1j * f / np.array(self.notch[0])[:, None]
            values = values * (1 + x**2) / (1 + x / self.notch[1] + x**2)
        return values

    def times(self, seconds):
        """On the generator's clock, with room for the samples that may be lost."""
        return np.arange(round(seconds * RATE) + 2000) / RATE * (1 + self.clock)

    def tone(self, frequency, levels, seconds):
        """Each channel's output for these peak levels at the inputs, which may be complex."""
        time, start = self.times(seconds), self.rng.uniform(0, 2 * np.pi)
        waves = np.zeros((self.channels, len(time)))
        for order, share in ((1, 1), (2, 1e-4), (3, 2e-4)):  # the generator's distortion
            if order * frequency < 0.45 * RATE:
                turn = np.exp(1j * (order * (2 * np.pi * frequency * time + start) + order**2 - 1))
                waves += (share * np.asarray(levels)[:, None] * self.response(order * frequency) * turn).real
        return waves

    def periodic(self, lines, frequency, seconds, start=None, direct=0):
        """A signal with these peak phasors of harmonics 1, 2, ... The first `direct` channels see no filter."""
        harmonics = frequency * np.arange(1, len(lines) + 1)
        passed = self.response(harmonics)
        passed[:direct] = 1
        passed = passed * np.sin(np.pi / 2 * np.clip((0.5 - harmonics / RATE) / 0.06, 0, 1)) ** 2
        size = 1 << 18
        cycle = np.fft.irfft(np.pad(lines * passed, ((0, 0), (1, 0))), size) * size / 2
        place = (self.times(seconds) * frequency + (self.rng.random() if start is None else start)) % 1 * size
        return np.array([np.interp(place, np.arange(size + 1), np.r_[row, row[0]]) for row in cycle])

    def recorded(self, waves, trouble=None):
        """With pickup, noise, offset and rounding, and with this trouble, by default the rig's own."""
        rng, trouble = self.rng, self.trouble if trouble is None else trouble
        count = waves.shape[1] - 2000
        time, at = np.arange(waves.shape[1]) / RATE, int(rng.uniform(0.15, 0.9) * count)
        some = slice(None) if rng.random() < 0.5 else slice(-1, None)
        if trouble == "unsettled":
            tau = count / RATE * 10 ** rng.uniform(-1, 0) * rng.uniform(0.9, 1.1, (self.channels, 1))
            waves = waves * (1 - rng.choice([-1, 1]) * 10 ** rng.uniform(-2.7, -1) * np.exp(-time / tau))
        elif trouble == "lead-in":
            since = np.maximum(time - rng.uniform(0.05, 0.25) * count / RATE, 0)
            waves = waves * (1 - np.exp(-since / (0.01 * count / RATE)))
        elif trouble == "level jump":
            waves[some, at:] *= 1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-1.8, -1)
        elif trouble == "inverted":
            waves[-1] *= -1
        phase = 2 * np.pi * (self.mains * time + rng.uniform(-0.005, 0.005) * time**2 + rng.random())
        volts = waves + (self.hum * self.pickup @ np.exp(1j * np.outer(self.orders, phase))).real
        if trouble == "limiter":
            peak = np.abs(waves[some]).max(axis=1, keepdims=True) * rng.uniform(0.985, 0.993)
            volts[some] = np.clip(volts[some], -peak, peak)
        volts += self.noise * rng.standard_normal(volts.shape) + rng.uniform(-1e-3, 1e-3, (self.channels, 1))
        volts += lfilter([1], [1, -0.8], rng.uniform(0, 0.5) * self.noise * rng.standard_normal(len(time)))
        if trouble == "lost block":
            volts = np.delete(volts, slice(at, at + int(rng.integers(16, 1500))), axis=1)
        elif trouble == "slip":
            volts[-1, at:-1] = volts[-1, at + 1 :]
        elif trouble == "copy":
            volts[-1] = volts[-2]
        step = 2.0 ** (1 - self.bits)
        return np.round(volts[:, :count] / step) * step

    def quiet(self, bits=16):
        """A coarse converter, with too little noise to stir it."""
        self.bits, self.hum, self.noise = bits, 0.0, 2.0 ** (1 - bits) * self.rng.uniform(0.08, 0.45)


def _complex_noise(rng, shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def shift_register(order):
    """A maximal-length sequence of ±1."""
    state, chips = [1] * order, []
    for _ in range(2**order - 1):
        chips.append(2.0 * state[-1] - 1)
        state = [state[-1] ^ state[{7: 5, 9: 4, 10: 6}[order]], *state[:-1]]
    return np.array(chips)


def held_lines(chips, count):
    """The peak phasors of the first harmonics of chips that are each held: the integral over each, summed."""
    orders = np.arange(1, count + 1)
    jumps = np.fft.fft(chips - np.roll(chips, 1))[orders % len(chips)]
    return jumps / (1j * np.pi * orders)
