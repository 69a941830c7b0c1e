"""Time tags, clock error and jitter, against one pulse a second."""

import math
import re
from collections.abc import Sequence

import numpy as np
from pydantic import field_validator

from ...instruments.files.waveforms.tags import Tag
from ...models.arrays import Floats
from ...models.captures import Hookup, Request
from ...models.clipping import clipping
from ...models.errors import RecordingError, SettingError
from ...models.recordings import Recording, Stream, Waveforms, is_difference
from ...models.transients.second_pulses import FEWEST, PulseLine, find_edges, line_through
from ...models.uncertainty import Cause, combined, due_to, rectangular
from ...reports.plot_data import Axis, Panel, Plot, Series
from ...reports.record import Coordinates, Finding
from ..capture_settings import CaptureSettings
from ..data import read_streams
from ..quantities import Duration, Wait
from ..step import Analysis, Context, Earlier, Measurand, Measurement, StepKind

_FRACTION = re.compile(r"\d\d:\d\d:\d\d(\.\d+)?")
_MOST_CHECKED = 1 << 22  # samples, for clipping


class TimingSettings(CaptureSettings):
    start: str | None = None
    """The first sample's time tag, where the file has none, as in 2026-03-02T10:00:00.25Z."""
    duration: Duration = 8.0
    """On the bench, the length of the record."""
    pulse_accuracy: Wait | None = None
    """The ± limit of the pulses' edges at the input, with their cable. On the bench, `wiring.pps` unless given."""

    @field_validator("start")
    @classmethod
    def _is_a_time(cls, written: str | None) -> str | None:
        if written is not None and (Tag.written(written).nanoseconds is None or ":" not in written):
            raise ValueError("write a date and time, as in 2026-03-02T10:00:00.25Z")
        return written


def acquire(settings: TimingSettings, context: Context) -> Sequence[Recording | Request]:
    if settings.data is not None:
        streams = read_streams(settings, context)
        if len(streams) > 1:
            raise SettingError("data", f"it gives {len(streams)} recordings: give one, or pick a segment")
        return [streams[0].at(accuracy=settings.pulse_accuracy)]
    if settings.start is not None:
        raise SettingError("start", "it goes with data:, since on the bench the receiver gives its own tag")
    if settings.duration < FEWEST + 1:
        raise SettingError("duration", f"it must be {FEWEST + 1} s or more")
    if (accuracy := context.pps if settings.pulse_accuracy is None else settings.pulse_accuracy) is None:
        return []
    hookup, keys = Hookup(pulses=settings.inputs(context)), {"duration": ("duration",)}
    point = {"accuracy": accuracy, "channels": list(hookup.pulses)}
    return [
        settings.capture((), hookup, settings.duration, point=point, keys=keys, label="one pulse a second")
    ]


def analyse(settings: TimingSettings, recordings: Sequence[Recording], earlier: Earlier) -> Analysis:
    if not recordings:
        note = "the bench has no source of one pulse a second: add it under wiring.pps"
        return Analysis([Measurement(name, None, flag="absent", note=note) for name in KIND.measurands])
    recording, analysis, series = recordings[0], Analysis(), []
    assert isinstance(recording, Waveforms | Stream)
    length = recording.length if isinstance(recording, Stream) else recording.samples.shape[1]
    fraction, accuracy = _fraction_of_tag(settings, recording, analysis), recording.point["accuracy"]
    expected, silent = recording.point.get("channels") or settings.channels, []
    for row, channel in enumerate(recording.channels):
        if is_difference(channel) or channel not in recording.point.get("channels", [channel]):
            continue

        def read(first: int, stop: int, row: int = row) -> Floats:
            whole = (
                recording.read(first, stop)
                if isinstance(recording, Stream)
                else recording.samples[:, first:stop]
            )
            return np.asarray(whole[row], float)

        at: Coordinates = {"channel": channel}
        try:
            if flaw := clipping(read(0, min(length, _MOST_CHECKED)), recording.full_scale, flat_tops=True):
                raise RecordingError(flaw)
            if not (edges := find_edges(read, length, recording.rate)):
                silent.append(channel)
                continue
            line = line_through(edges, recording.rate)
        except RecordingError as error:
            note = f"{channel}: {error}"
            analysis.measurements += [
                Measurement(name, None, None, at, "invalid", note) for name in KIND.measurands
            ]
            continue
        analysis.measurements += _measure(line, recording.rate, fraction, accuracy or 0.0, at)
        series.append(Series.of(channel, line.seconds, line.residuals / recording.rate, "line+points"))
        # An edge at either end of the record may be cut, so one is not counted.
        if missing := max(round(line.seconds[-1]) + 1, int(length / recording.rate) - 1) - len(edges):
            analysis.findings.append(Finding("warning", f"{channel} lacks {missing} of its pulses."))
    if not analysis.measurements:
        raise RecordingError("No channel shows a rising edge each second.")
    for channel in silent:
        note = f"{channel} shows no pulses"
        if expected:
            analysis.measurements.append(
                Measurement("clock_error", None, None, {"channel": channel}, "dead", note)
            )
        else:
            analysis.findings.append(Finding("warning", f"{note}, and is left out."))
    analysis.exact_inputs += ["the times of the pulses"] * (accuracy is None)
    panel = Panel(Axis("Time from the first pulse", "s"), Axis("Edge less the line", "s"), series)
    analysis.plots = [Plot("Jitter", [panel])]
    return analysis


def _fraction_of_tag(
    settings: TimingSettings, recording: Waveforms | Stream, analysis: Analysis
) -> float | None:
    """The part of a second in the first sample's tag. The receiver's own comes before a stated one."""
    own = next((origin.started for origin in recording.origins if origin.started), "")
    own = own or (recording.tag if isinstance(recording, Waveforms) else "")
    tags = [own, str(Tag.written(settings.start)) if settings.start else ""]
    fractions = [float(found[1] or 0) for each in tags if (found := _FRACTION.search(each))]
    if len(fractions) > 1 and abs(fractions[0] - fractions[1]) > 1e-9:
        analysis.findings.append(
            Finding("warning", f"The file's own tag, {own}, is used in place of the stated one.")
        )
    return fractions[0] if fractions else None


def _measure(
    line: PulseLine, rate: float, fraction: float | None, accuracy: float, at: Coordinates
) -> list[Measurement]:
    def scattered(u: float) -> float:
        """A few pulses may agree by chance more closely than their noise allows."""
        if line.scatter >= line.noise:
            return due_to(Cause.REPEATS, u, line.freedom)
        return due_to(Cause.NOISE, u * line.noise / line.scatter if line.scatter else line.noise)

    between, span = due_to(Cause.SAMPLING, line.between), float(line.seconds[-1])
    u_clock = combined(scattered(line.u_per_second), between * (math.sqrt(2) / span)) * (1e6 / rate)
    u_clock = combined(u_clock, due_to(Cause.PULSES, 1e6 * rectangular(accuracy) * math.sqrt(2) / span))
    own = math.sqrt(max(line.scatter**2 - line.noise**2, 0.0))
    u_jitter = combined(
        due_to(Cause.REPEATS, line.scatter / math.sqrt(2 * line.freedom), line.freedom),
        line.scatter - own,
        between,
    )
    offset = Measurement("time_offset", None, None, at, note="the recording has no time tag: give its start")
    if fraction is not None:
        u = combined(
            combined(scattered(line.u_first), between) / rate, due_to(Cause.PULSES, rectangular(accuracy))
        )
        offset = Measurement("time_offset", math.remainder(fraction + line.first / rate, 1.0), u, at)
    return [
        offset,
        Measurement("clock_error", 1e6 * (line.per_second / rate - 1), u_clock, at),
        Measurement("jitter", line.scatter / rate, u_jitter / rate, at),
    ]


_NEEDS = "a source of one pulse a second"
KIND: StepKind[TimingSettings] = StepKind(
    title="Timing",
    method="The input is one pulse a second, whose rising edges fall on true whole seconds. Each edge is placed at "
    "half its height, between the samples, and a straight line is fitted through them. The time offset is the first "
    "edge's tag less its whole second, so it includes the delay of the receiver's filters and cannot show an error "
    "of whole seconds. The clock error is the true sample rate over the nominal one, less 1. Jitter is the scatter "
    "about the line.",
    settings=TimingSettings,
    measurands={
        "time_offset": Measurand("Time offset", "s", ("channel",), needs=_NEEDS),
        "clock_error": Measurand("Clock error", "ppm", ("channel",), needs=_NEEDS),
        "jitter": Measurand("Jitter", "s", ("channel",), needs=_NEEDS),
    },
    acquire=acquire,
    analyse=analyse,
)
