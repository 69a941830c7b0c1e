"""One tone, repeated: each channel's mean gain with its standard error."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from ...models.captures import Hookup, Request, Sine
from ...models.errors import RecordingError, SettingError
from ...models.recordings import Recording, Table, Waveforms, pick
from ...models.tones.channel_match import mean_of
from ...models.units import show
from ...reports.plot_data import Axis, Panel, Plot, Series
from ...reports.record import Coordinates, Finding
from ..digitiser_errors import add_digitiser_errors
from ..quantities import Frequency, Level
from ..step import Analysis, Context, Earlier, Measurand, StepKind
from .mismatch_causes import mismatch_causes
from .readings import ToneReading, ToneSettings, findings_of, flagged, read_tone
from .sources import read_tone_data, require_below_nyquist, response_of
from .tables import table_readings

FEW_REPEATS = 10


class ChannelGainSettings(ToneSettings):
    amplitude: Level
    """The peak level at the inputs."""
    frequency: Frequency | None = None
    """Of the tone. With `data:` and without it, the strongest."""
    repeats: int = Field(default=10, ge=2, le=10_000)
    """On the bench. With `data:`, each row or file is one."""


def acquire(settings: ChannelGainSettings, context: Context) -> Sequence[Recording | Request]:
    if settings.data is not None:
        recordings = read_tone_data(settings, context, fewest=1)
        for recording in pick(recordings, Waveforms):
            require_below_nyquist(recording, settings.frequency, ("frequency",))
        return recordings
    if settings.frequency is None:
        raise SettingError((), "give a frequency for the bench to play, or data: to read")
    signal, hookup = Sine(settings.frequency, settings.amplitude), Hookup.together(settings.inputs(context))
    return [
        settings.capture(
            (signal,), hookup, settings.record_length(settings.frequency), label=f"repeat {n + 1}"
        )
        for n in range(settings.repeats)
    ]


def analyse(settings: ChannelGainSettings, recordings: Sequence[Recording], earlier: Earlier) -> Analysis:
    level = settings.amplitude
    readings = [
        read_tone(each, settings.frequency, [level], settings) for each in pick(recordings, Waveforms)
    ]
    readings += [reading for table in pick(recordings, Table) for reading in table_readings(table, settings)]
    levels = [reading.stimulus[0].amplitude if reading.stimulus else level for reading in readings]
    mean = _mean(readings, levels, settings.frequency)
    analysis = Analysis(findings=findings_of(readings) + mismatch_causes([mean]))
    point: Coordinates = {"frequency": mean.frequency} if mean.frequency else {}
    u_scale = mean.stimulus[0].u_scale if mean.stimulus else 0.0
    for row, channel in enumerate(mean.inputs):
        at = {"channel": channel, **point}
        if problem := mean.problem(row):
            analysis.measurements.append(flagged("gain", at, problem))
        else:
            gain, u = mean.phasors.amplitude(row)
            analysis.measurements.append(mean.measurement("gain", at, (gain, math.hypot(u, gain * u_scale))))
        if row and (problem := mean.problem(0, row)):
            analysis.measurements.append(flagged("amplitude_mismatch", at, problem))
        elif row:
            ratio, u = mean.phasors.gain_ratio(row)
            analysis.measurements.append(mean.measurement("amplitude_mismatch", at, (ratio - 1, u), 100))
    add_digitiser_errors(analysis.measurements, recordings)
    if 1 < len(readings) < FEW_REPEATS and not readings[0].has_uncertainty:
        few = f"The standard error rests on {len(readings)} repeats, so U = 2u covers less than 95 %."
        analysis.findings.append(Finding("note", few))
    if not mean.stimulus:
        analysis.exact_inputs.append(f"the input amplitude, {show(level, 'V')}")
    analysis.response = response_of([mean], [1.0], recordings)
    analysis.plots = [_plot(readings, levels)]
    return analysis


def _mean(readings: Sequence[ToneReading], levels: Sequence[float], nominal: float | None) -> ToneReading:
    """The repeats as one reading of a unit input."""
    frequencies = [f for f in (nominal, *(reading.frequency for reading in readings)) if f]
    if frequencies and max(frequencies) > 1.002 * min(frequencies):
        band = f"{show(min(frequencies), 'Hz')} to {show(max(frequencies), 'Hz')}"
        raise RecordingError(f"the repeats must be of one frequency, and they run from {band}")
    return replace(
        readings[0],
        frequency=frequencies[0] if frequencies else None,
        phasors=mean_of([reading.phasors for reading in readings], levels),
        has_phase=all(reading.has_phase for reading in readings),
        has_uncertainty=len(readings) > 1 or readings[0].has_uncertainty,
        problems={name: problem for reading in readings for name, problem in reading.problems.items()},
    )


def _plot(readings: Sequence[ToneReading], levels: Sequence[float]) -> Plot:
    gains = np.abs([reading.phasors.values / level for reading, level in zip(readings, levels, strict=True)])
    repeats = np.arange(1, len(readings) + 1)
    series = [
        Series.of(name, repeats, 100 * (gains[:, row] / gains[:, row].mean() - 1), "line+points")
        for row, name in enumerate(readings[0].inputs)
        if not any(reading.problem(row) for reading in readings)
    ]
    means = Panel(Axis("Channel"), Axis("Gain"), measurements=["gain"], against="channel")
    return Plot(
        "Gain and its repeats", [means, Panel(Axis("Repeat"), Axis("Gain less its mean", "%"), series)]
    )


KIND = StepKind(
    title="Channel gain",
    method="One tone of known amplitude is put on every channel several times. The gain is the mean of amplitude "
    "over input. Its uncertainty is the standard error of that mean, never less than the noise of the sine fits "
    "allows, combined with the reference's accuracy where that is known.",
    settings=ChannelGainSettings,
    measurands={
        "gain": Measurand("Gain", "", ("channel", "frequency")),
        "amplitude_mismatch": Measurand("Amplitude mismatch", "%", ("channel", "frequency")),
    },
    acquire=acquire,
    analyse=analyse,
)
