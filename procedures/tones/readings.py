"""One tone on every channel of a recording, with whatever is wrong with each."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...models.arrays import Floats
from ...models.clipping import clipping, saturation
from ...models.errors import KeyPath, RecordingError
from ...models.recordings import OVERLOAD, Stimulus, Waveforms, is_difference, name_key
from ...models.tones.channel_match import Estimate, Phasors
from ...models.tones.sine_fit import MIN_CYCLES, SEARCH_WIDTH, Tone, fit_tone, strongest_frequency
from ...models.tones.stepped import steady_tone, unsteady
from ...models.units import show
from ...reports.record import Coordinates, Finding
from ..capture_settings import CaptureSettings
from ..quantities import Duration, Number
from ..step import Measurement

SIGNIFICANT = (
    6.0  # amplitude over its uncertainty; the largest of 10⁵ noise bins passes it once in 600 records
)
DEAD = 0.01  # of what the channel should show: crosstalk can put that much on a dead one

Problem = tuple[Literal["dead", "invalid"], str]


class ToneSettings(CaptureSettings):
    duration: Duration = 0.5
    """On the bench, the shortest record of a tone."""
    cycles: Number = 10.0
    """On the bench, the fewest cycles in a record."""
    shape: Literal["sine", "square"] = "sine"
    """Of the signal in `data:`. `square` says that flat tops are no sign of clipping."""

    def record_length(self, frequency: float) -> float:
        return max(self.duration, max(self.cycles, 2) / frequency)

    def blame(self, frequency: float, key: KeyPath) -> dict[str, KeyPath]:
        """A request's `keys`: a record that is long because its tone is low is that tone's fault."""
        return {"frequency": key} | (
            {"duration": key} if self.record_length(frequency) > self.duration else {}
        )


@dataclass
class ToneReading:
    frequency: float | None  # nominal
    channels: tuple[str, ...]  # with DIFF last, where there is one
    phasors: Phasors
    has_phase: bool = True
    has_uncertainty: bool = True
    problems: dict[str, Problem] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    stimulus: tuple[Stimulus, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.channels if not is_difference(name))

    @property
    def difference_row(self) -> int | None:
        return len(self.inputs) if len(self.inputs) < len(self.channels) else None

    def problem(self, *rows: int) -> Problem | None:
        """The worst that is wrong with these channels."""
        found = [self.problems[self.channels[row]] for row in rows if self.channels[row] in self.problems]
        return max(found, key=lambda problem: problem[0] == "invalid", default=None)

    def measurement(self, name: str, at: Coordinates, estimate: Estimate, scale: float = 1.0) -> Measurement:
        known = self.has_uncertainty or estimate[1] > 0
        return Measurement(name, estimate[0] * scale, abs(estimate[1] * scale) if known else None, at)


def flagged(name: str, at: Coordinates, problem: Problem) -> Measurement:
    return Measurement(name, None, None, at, problem[0], problem[1])


def findings_of(readings: Sequence[ToneReading]) -> list[Finding]:
    """The readings' findings, each once, and a likely cause for each kind of problem."""
    found = {finding.text: finding for reading in readings for finding in reading.findings}
    first: dict[tuple[str, str], str] = {}
    for reading in readings:
        for channel, (flag, note) in reading.problems.items():
            first.setdefault((channel, flag), note)
    return [*found.values(), *(Finding("cause", f"{note}.") for note in dict.fromkeys(first.values()))]


def chosen_channels(present: Sequence[str], wanted: Sequence[str] | None) -> tuple[str, ...]:
    """The step's channels in its order, then DIFF if it is the difference of the first two of them."""
    inputs = [name for name in present if not is_difference(name)]
    chosen = [name for name in wanted or inputs if not is_difference(name)]
    same_pair = {name_key(name) for name in chosen[:2]} == {name_key(name) for name in inputs[:2]}
    return (*chosen, *(name for name in present if is_difference(name) and same_pair))


def with_chosen_channels(recording: Waveforms, settings: ToneSettings) -> Waveforms:
    recording = recording.select(chosen_channels(recording.channels, settings.channels))
    for name in recording.channels:
        if recording.unit(name) != "V":
            raise RecordingError(
                f"{name} of {recording.name} is in {recording.unit(name)}, and volts are needed"
            )
    return recording


def read_tone(
    recording: Waveforms,
    nominal: float | None,
    expected: Sequence[float] | None,
    settings: ToneSettings,
    settled: bool = False,
) -> ToneReading:
    """Fit a recording, without its settling unless it is `settled` already.

    `expected` is the level on the first channel and on the others, where known.
    """
    recording = with_chosen_channels(recording, settings)
    names, count = recording.channels, len(recording.channels)
    where = f"in {recording.name}" if recording.origins else f"at {show(nominal or 0, 'Hz')}"
    problems: dict[str, Problem] = {}
    for name, samples in zip(names, recording.samples, strict=True):
        # DIFF is small, and may well dwell on a few codes.
        if reason := clipping(
            samples, recording.full_scale, settings.shape == "square" or is_difference(name)
        ):
            problems[name] = ("invalid", f"{name} {where} {reason}")
    reading = ToneReading(nominal, names, Phasors(np.zeros(count, complex), *np.zeros((2, count, count))))
    reading.problems, reading.stimulus = problems, recording.stimulus
    try:
        if not np.all(np.abs(recording.samples) < OVERLOAD):
            raise RecordingError("some samples are no numbers, or overload codes")
        part, tone = _fit(recording, nominal, settings.mains, settled, reading.findings)
    except RecordingError as error:
        reading.problems = dict.fromkeys(names, ("invalid", f"No usable tone {where}: {error}")) | problems
        return reading
    reading.frequency, reading.phasors = nominal or float(f"{tone.frequency:.4g}"), Phasors.of(tone)
    inputs = len(reading.inputs)
    absent = absent_channels(tone.amplitudes[:inputs], tone.uncertainties[:inputs], expected, names, where)
    wandering = unsteady(part.samples[:inputs], part.rate, tone.frequency)
    for row, name in enumerate(reading.inputs):
        if name in problems or (name in absent and tone.amplitudes[row] < 0.1 * tone.amplitudes.max()):
            continue
        if wandering[row]:
            problems[name] = ("invalid", f"{name} {where} drops out or jumps during the record")
        elif (
            name not in absent
            and settings.shape == "sine"
            and (reason := saturation(part.samples[row], part.rate, tone.frequency, tone.phasors[row]))
        ):
            problems[name] = ("invalid", f"{name} {where} {reason} (for a square wave, set shape: square)")
    if inputs < count and not absent:
        predicted = abs(tone.phasors[0] - tone.phasors[1]) if inputs > 1 else 0.0
        if tone.amplitudes[-1] < DEAD * predicted and predicted > 30 * tone.uncertainties.max():
            absent[names[-1]] = ("dead", f"{names[-1]} is dead: it shows nothing of the channels' difference")
    reading.problems = absent | problems
    reading.findings += _cautions(part, tone, nominal, settings.mains, inputs)
    return reading


def _fit(
    recording: Waveforms, nominal: float | None, mains: float, settled: bool, findings: list[Finding]
) -> tuple[Waveforms, Tone]:
    if recording.samples.shape[1] < 32:
        raise RecordingError(f"it has only {recording.samples.shape[1]} samples")
    if settled:
        part, tone = recording, fit_tone(recording.samples, recording.rate, nominal, mains)
    else:
        part, tone = steady_tone(recording, nominal, mains)
    frequency = nominal or tone.frequency
    if part is not recording:
        used = f"{part.start - recording.start:.4g} s to {part.start - recording.start + part.duration:.4g} s"
        findings.append(
            Finding("note", f"The tone in {recording.name} is steady from {used}; that part is used.")
        )
    if frequency * part.duration < MIN_CYCLES:
        raise RecordingError(f"its strongest part is a drift, or a tone of fewer than {MIN_CYCLES} cycles")
    strongest = strongest_frequency(part.samples, part.rate)
    bin_width = 1 / part.duration
    beyond = (abs(tone.frequency - frequency) - SEARCH_WIDTH * frequency) / bin_width
    if np.any(
        beyond * tone.amplitudes > 3 * tone.uncertainties
    ):  # a fit knows its frequency to about u/A bins
        raise RecordingError(f"its tone is {show(tone.frequency, 'Hz')}, not {show(frequency, 'Hz')}")
    if abs(strongest - tone.frequency) > 2 * bin_width and strongest > 3 * bin_width:
        other = fit_tone(part.samples, part.rate, None, mains)
        is_mains = min(abs(other.frequency / each - 1) for each in (mains, 50, 60)) < 0.02
        order = tone.frequency / other.frequency
        most = 2 if abs(order - round(order)) < 0.01 and round(order) > 1 and not is_mains else 10
        if other.amplitudes.max() > (1000 if is_mains else most) * tone.amplitudes.max():
            raise RecordingError(
                f"its strongest tone is {show(other.frequency, 'Hz')}, not {show(frequency, 'Hz')}"
            )
    return part, tone


def absent_channels(
    amplitudes: Floats,
    uncertainties: Floats,
    expected: Sequence[float] | None,
    names: Sequence[str],
    where: str,
) -> dict[str, Problem]:
    """A channel without the tone is dead if another shows it. If none does, the stimulus is missing."""
    wanted = np.array([*expected, *[expected[-1]] * len(amplitudes)])[: len(amplitudes)] if expected else 1.0
    gains = np.where(amplitudes > SIGNIFICANT * uncertainties, amplitudes / wanted, 0.0)
    if gains.max() <= (DEAD / 10 if expected else 0):
        return dict.fromkeys(names, ("invalid", f"No signal {where}: no channel shows the tone"))
    return {
        name: ("dead", f"{name} is dead: it shows next to nothing of a tone that other channels show")
        for name, gain in zip(names, gains, strict=False)
        if gain < DEAD * gains.max()
    }


def _cautions(part: Waveforms, tone: Tone, nominal: float | None, mains: float, inputs: int) -> list[Finding]:
    found = []
    shown = show(tone.frequency, "Hz", 6)
    if nominal is None and min(abs(tone.frequency / each - 1) for each in (mains, 50, 60)) < 0.01:
        found.append(
            Finding("doubt", f"The strongest tone, {shown}, may be mains. If it is meant, state it.")
        )
    elif np.abs(tone.frequency - np.r_[50, 60, mains * np.arange(1, 8, 2)]).min() * part.duration < 1:
        found.append(
            Finding("warning", f"Mains cannot be told from the tone at {shown}, and adds to it unseen.")
        )
    if (
        nominal
        and abs(tone.frequency / nominal - 1) > 0.005
        and tone.amplitudes.max() > 100 * tone.uncertainties.max()
    ):
        found.append(
            Finding("warning", f"The {show(nominal, 'Hz')} tone was found at {shown}: check the clocks.")
        )
    noisy = tone.uncertainties * np.sqrt(part.samples.shape[1] / 2) > 1e-4 * tone.amplitudes
    seen: dict[bytes, str] = {}
    for name, samples, has_noise in zip(part.channels[:inputs], part.samples, noisy, strict=False):
        twin = seen.setdefault(samples[:4096].tobytes(), name)
        if twin != name and np.ptp(samples):
            text = f"{twin} and {name} hold the very same samples: one seems to be a copy of the other."
            found.append(Finding("doubt" if has_noise else "warning", text))
    return found
