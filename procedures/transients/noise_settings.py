"""The settings of a `noise` step, and the checks of its recording that both of its tests share."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ...models.arrays import Floats
from ...models.clipping import clipping
from ...models.errors import SettingError
from ...models.recordings import Waveforms
from ...models.transients.spikes import resolution
from ..capture_settings import CaptureSettings
from ..quantities import Count, Duration, Frequency, Level, Time
from ..tones.readings import Problem
from .gate_settings import MOST_GATES, check_gates

_FEW_CODES = 4.5  # noise that spans no more dwells on its extremes without being clipped
_STUCK = 64  # samples in a row of one value


class NoiseSettings(CaptureSettings):
    duration: Duration = 4.0
    """On the bench, the length of the record."""
    band: tuple[Frequency, Frequency] | None = None
    """The band of the rms; all that the record holds unless given."""
    report_at: list[Frequency] | None = Field(default=None, min_length=1)
    """The frequencies of the spectral density; every decade that the record reaches unless given."""
    mains_harmonics: int = Field(default=5, ge=1, le=40)
    """How many mains lines to measure."""
    gates: list[tuple[Time, Time]] | None = Field(default=None, min_length=1, max_length=MOST_GATES)
    """The gates of a transient system, for the noise in each. They need `base_frequency`."""
    base_frequency: Frequency | None = None
    """At which the noise is stacked into the gates."""
    periods: Count | None = None
    """The noise in each gate is that of a stack of so many periods; of all in the record unless given."""
    parallel: bool = False
    """The channels see one signal in place of a short, and the step finds the noise that is each one's own."""
    amplitude: Level | None = None
    """On the bench, the peak of the random signal of a parallel test: 1 % of full scale unless given."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.band and self.band[0] >= self.band[1]:
            raise SettingError("band", "it must end above where it begins")
        if self.gates and self.parallel:
            raise SettingError("gates", "noise in gates needs shorted inputs, not a parallel test")
        if self.gates and self.base_frequency is None:
            raise SettingError("gates", "give the base_frequency at which they are stacked")
        if self.gates and self.base_frequency:
            check_gates(self.gates, self.base_frequency)
        elif self.base_frequency or self.periods:
            raise SettingError(
                "base_frequency" if self.base_frequency else "periods", "it has no use without gates"
            )
        if self.amplitude and not self.parallel:
            raise SettingError("amplitude", "shorted inputs take no signal: it goes with parallel: true")
        return self

    def frequencies(self, lowest: float, rate: float) -> list[float]:
        """Of the spectral density."""
        return self.report_at or [
            f for f in (10.0**power for power in range(-4, 8)) if lowest <= f < 0.44 * rate
        ]


def recording_problems(recording: Waveforms) -> dict[str, Problem]:
    """What would make a channel look quieter than it is."""
    problems: dict[str, Problem] = {}
    alive = any(np.ptp(samples) > 0 for samples in recording.samples)
    for name, samples in zip(recording.channels, recording.samples, strict=True):
        few_codes = bool(np.ptp(samples) < _FEW_CODES * resolution(samples))
        if reason := clipping(
            samples, recording.full_scale if recording.unit(name) == "V" else None, few_codes
        ):
            problems[name] = ("invalid", f"{name} {reason}")
        elif np.ptp(samples) == 0:
            problems[name] = (
                "dead" if alive else "invalid",
                f"{name} is constant: it is dead, or too coarse to show its noise",
            )
        elif _drops_out(samples):
            problems[name] = ("invalid", f"{name} stands still for part of the record")
    return problems


def _drops_out(samples: Floats) -> bool:
    """Whether it rests on one value in places, though elsewhere it changes with most samples."""
    blocks = samples[: len(samples) // _STUCK * _STUCK].reshape(-1, _STUCK)
    changing = (np.diff(blocks) != 0).mean(axis=1)
    return bool((changing == 0).any() and np.median(changing[changing > 0] if changing.any() else 0) > 0.4)
