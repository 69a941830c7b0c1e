"""Pairs of levels in phase: how far the difference that the receiver gives is from the true one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...models.calibration import Response
from ...models.captures import Hookup, Request, Sine
from ...models.errors import RecordingError, SettingError
from ...models.recordings import Recording, Table, Waveforms, input_range, is_difference, name_key, pick
from ...models.tones.channel_match import Correction, Inputs, Phasors, difference_error, output_ratio
from ...models.units import show
from ...reports.plot_data import Axis, Panel, Plot, TextTable
from ...reports.record import Coordinates, Finding
from ..calibration_source import acquire_calibration, find_calibration, misfit
from ..quantities import Frequency, Level
from ..step import Analysis, Context, Earlier, Measurand, Measurement, StepKind
from .readings import ToneReading, ToneSettings, findings_of, flagged, read_tone
from .sources import digests, read_tone_data, require_below_nyquist, require_channels
from .tables import table_channels, table_readings


class UnequalAmplitudeSettings(ToneSettings):
    levels: list[tuple[Level, Level]] | None = Field(default=None, min_length=1, max_length=1000)
    """Pairs of peak levels: on the first channel, and on the others. A table may have 'CH1 input' columns."""
    frequency: Frequency | None = None
    """Of the tone."""
    frequencies: list[Frequency] | None = Field(default=None, min_length=1, max_length=100)
    """In place of `frequency`. Files are in the order of frequencies, and of levels within each."""
    swap_leads: bool = False
    """Record every point again with the generator's outputs exchanged, which removes their own mismatch."""
    calibration: str | None = None
    """An earlier step's id, or an earlier run as FOLDER or FOLDER#STEP."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.frequency and self.frequencies:
            raise SettingError("frequencies", "give frequency or frequencies, not both")
        for index, (first, second) in enumerate(self.levels or ()):
            if first == second:
                raise SettingError(("levels", index), "the two levels are equal, so there is no difference")
        return self

    def points(self) -> list[dict[str, Any]]:
        """In the order of recording: the leads are swapped once, halfway."""
        frequencies: Sequence[float | None] = self.frequencies or (self.frequency,)
        return [
            {"swapped": swapped, "frequency": frequency, "level": index + 1, "inputs": list(pair)}
            for swapped in ((False, True) if self.swap_leads else (False,))
            for frequency in frequencies
            for index, pair in enumerate(self.levels or ())
        ]

    def frequency_key(self, frequency: float) -> tuple[str | int, ...]:
        return ("frequencies", self.frequencies.index(frequency)) if self.frequencies else ("frequency",)


@dataclass(frozen=True)
class _Point:
    level: int
    inputs: Sequence[float]  # one for each channel
    direct: ToneReading
    swapped: ToneReading | None = None


def acquire(settings: UnequalAmplitudeSettings, context: Context) -> Sequence[Recording | Request]:
    calibration = acquire_calibration(settings.calibration, context)
    if settings.data is not None:
        return [*_read_files(settings, context), *calibration]
    if not settings.levels or not (settings.frequency or settings.frequencies):
        raise SettingError((), "give levels and a frequency for the bench to play, or data: to read")
    first, *others = channels = settings.inputs(context)
    require_channels(channels, 2)
    requests = []
    for point in settings.points():
        frequency, levels, own = point["frequency"], point["inputs"], 2 if point["swapped"] else 1
        signals = tuple(Sine(frequency, level) for level in (levels[::-1] if point["swapped"] else levels))
        requests.append(
            settings.capture(
                signals,
                Hookup({first: own} | dict.fromkeys(others, 3 - own)),
                settings.record_length(frequency),
                point=point,
                label=f"{show(frequency, 'Hz')}, level {point['level']}" + ", swapped" * point["swapped"],
                keys={
                    "frequency": settings.frequency_key(frequency),
                    "amplitude": ("levels", point["level"] - 1),
                },
            )
        )
    return [*requests, *calibration]


def _read_files(settings: UnequalAmplitudeSettings, context: Context) -> Sequence[Recording]:
    recordings, points = read_tone_data(settings, context, fewest=2), settings.points()
    waveforms = pick(recordings, Waveforms)
    if not waveforms:
        if settings.swap_leads:
            raise SettingError("swap_leads", "a lead swap needs waveforms, and data: holds readings")
        _table_points(pick(recordings, Table), settings)
        return recordings
    if len(waveforms) != len(points):
        raise SettingError(
            "data", f"there are {len(waveforms)} files, and levels and frequencies make {len(points)} points"
        )
    for recording, point in zip(waveforms, points, strict=True):
        if point["frequency"]:
            require_below_nyquist(recording, point["frequency"], settings.frequency_key(point["frequency"]))
    return [recording.at(**point) for recording, point in zip(waveforms, points, strict=True)]


def _table_points(tables: Sequence[Table], settings: UnequalAmplitudeSettings) -> list[_Point]:
    points: list[_Point] = []
    for table in tables:
        names = [name for name in table_channels(table, settings.channels) if not is_difference(name)]
        if settings.levels is None or table.has(f"{names[0]} input"):
            inputs = np.array([table.column(f"{name} input", "V") for name in names]).T
        elif len(settings.levels) == len(table):
            inputs = np.array([[first, *[second] * (len(names) - 1)] for first, second in settings.levels])
        else:
            raise SettingError("levels", f"there are {len(settings.levels)} levels for {len(table)} rows")
        for row, levels in enumerate(inputs):
            if not np.all((levels > 0) & (levels < 1e6)) or levels[0] in levels[1:]:
                raise table.refuse("the inputs must be above zero, and differ from the first channel's", row)
        if settings.frequencies and not table.has("frequency") and len(settings.frequencies) != len(tables):
            raise table.refuse("with several frequencies it needs a column 'frequency (Hz)'")
        nominal = (
            settings.frequencies[tables.index(table) % len(settings.frequencies)]
            if settings.frequencies
            else settings.frequency
        )
        for row, (reading, levels) in enumerate(
            zip(table_readings(table, settings, inputs), inputs, strict=True)
        ):
            if (
                settings.frequency
                and reading.frequency
                and not math.isclose(reading.frequency, settings.frequency, rel_tol=1e-3)
            ):
                raise table.refuse(f"this row is not at the step's {show(settings.frequency, 'Hz')}", row)
            reading.frequency = reading.frequency or nominal
            level = 1 + sum(point.direct.frequency == reading.frequency for point in points)
            points.append(_Point(level, list(levels), reading))
    return points


def _waveform_points(recordings: Sequence[Waveforms], settings: UnequalAmplitudeSettings) -> list[_Point]:
    readings = [
        read_tone(each, each.point["frequency"], each.point["inputs"], settings) for each in recordings
    ]
    count = len(readings) // (1 + settings.swap_leads)
    points = []
    for index, (recording, direct) in enumerate(zip(recordings[:count], readings, strict=False)):
        first, second = [each.amplitude for each in direct.stimulus] or recording.point["inputs"]
        swapped = readings[count + index] if settings.swap_leads else None
        points.append(
            _Point(recording.point["level"], [first, *[second] * (len(direct.inputs) - 1)], direct, swapped)
        )
    return points


def analyse(
    settings: UnequalAmplitudeSettings, recordings: Sequence[Recording], earlier: Earlier
) -> Analysis:
    tables, waveforms = pick(recordings, Table), pick(recordings, Waveforms)
    points = _table_points(tables, settings) if tables else _waveform_points(waveforms, settings)
    readings = [reading for point in points for reading in (point.direct, point.swapped) if reading]
    analysis = Analysis(findings=findings_of(readings))
    calibration = None
    if settings.calibration:
        try:
            calibration = find_calibration(settings.calibration, recordings, earlier)
        except RecordingError:
            if not any(reading.problems for reading in readings):  # else they say why there is none
                raise
    if calibration and (text := misfit(calibration, input_range(waveforms))):
        analysis.findings.append(Finding("warning", text))  # its errors show whether it holds here
    if calibration and set(calibration.sources) & set(digests([*tables, *waveforms])):
        text = "The calibration was measured from the same file that is to verify it, so it proves nothing."
        analysis.findings.append(Finding("doubt", text))
    for point in points:
        for row in range(1, len(point.inputs)):
            analysis.measurements += _measure(point, row, calibration, settings.calibration is not None)
    if not readings[0].stimulus:
        analysis.exact_inputs.append("the input levels")
    _present(analysis, points)
    return analysis


def _measure(point: _Point, row: int, calibration: Response | None, calibrated: bool) -> list[Measurement]:
    direct = point.direct
    at: Coordinates = {"channel": direct.channels[row], "level": point.level}
    at |= {"frequency": direct.frequency} if direct.frequency else {}
    last = direct.difference_row if row == 1 else None
    ways = {"hardware_error": last is not None, "software_error": True, "calibrated_error": calibrated}
    found = []
    for name in (name for name, possible in ways.items() if possible):
        rows = (0, row, last) if name == "hardware_error" and last else (0, row)
        problem = direct.problem(*rows) or (point.swapped.problem(0, row) if point.swapped else None)
        if problem:
            found.append(flagged(name, at, problem))
            continue
        pair, swapped, inputs = direct.phasors.pick(*rows), _swapped(point, row), _inputs(point, row)
        how: str | Correction = name.removesuffix("_error")
        if name == "calibrated_error":
            if calibration is None or not {name_key(direct.channels[n]) for n in rows} <= set(
                map(name_key, calibration.channels)
            ):
                found.append(
                    Measurement(name, None, None, at, note="the calibration does not cover these channels")
                )
                continue
            how, inputs = _correction(calibration, direct, row, inputs)
            if not (direct.has_phase and calibration.has_phase):
                how = replace(how, values=np.abs(how.values) + 0j, phase=0 * how.phase)
                pair, swapped = pair.without_phase(), swapped.without_phase() if swapped else None
        found.append(direct.measurement(name, at, difference_error(pair, swapped, inputs, how), 100))
    return found


def _inputs(point: _Point, row: int) -> Inputs:
    inputs, stimulus = Inputs(point.inputs[0], point.inputs[row]), point.direct.stimulus
    if not stimulus:
        return inputs
    second, own = stimulus[1], point.swapped is None
    # A digitiser's mismatch acts like one of the levels, but stays with its channel when the leads are swapped.
    u_ratio = math.hypot(second.u_ratio, own * second.u_match, second.u_digitiser_match)
    skew = math.hypot(own * second.u_skew, second.u_digitiser_skew)
    u_phase = 2 * math.pi * (point.direct.frequency or 0) * skew
    return replace(inputs, u_scale=second.u_scale, u_ratio=u_ratio, u_phase=u_phase)


def _swapped(point: _Point, row: int) -> Phasors | None:
    if point.swapped is None:
        return None
    swapped = point.swapped.phasors.pick(0, row)
    mismatch = math.log(abs(output_ratio(point.direct.phasors.values[[0, row]], swapped.values)))
    # With the levels exchanged and the leads left as they were, the outputs seem to differ as the levels do.
    unswapped = math.log(point.inputs[row] / point.inputs[0])
    plausible = 2 * point.direct.stimulus[1].u_match if point.direct.stimulus else 0.0
    if abs(mismatch - unswapped) < abs(unswapped) / 4 and (
        abs(mismatch) > plausible or abs(mismatch / unswapped - 1) < 0.1
    ):
        raise RecordingError("the second half of the recordings shows that the leads were not swapped")
    return swapped


def _correction(
    calibration: Response, direct: ToneReading, row: int, inputs: Inputs
) -> tuple[Correction, Inputs]:
    if direct.frequency and calibration.frequencies[-1] > 0:
        calibration = calibration.at(np.array([direct.frequency]))
    elif len(calibration.frequencies) > 1:
        raise RecordingError("the calibration depends on frequency: give this step its frequency")
    stimulus, u_scale = direct.stimulus, calibration.u_scale
    if stimulus and stimulus[0].source and stimulus[0].source == calibration.scale_source:
        u_scale, inputs = (
            0.0,
            replace(inputs, u_scale=stimulus[0].u_ratio),
        )  # one reference: its error cancels
    known = [name_key(name) for name in calibration.channels]
    first, second = (known.index(name_key(direct.channels[n])) for n in (0, row))
    return Correction.of(calibration, first, second, u_scale), inputs


def _present(analysis: Analysis, points: Sequence[_Point]) -> None:
    names = [name for name in KIND.measurands if any(each.name == name for each in analysis.measurements)]
    sweep = len({point.direct.frequency for point in points}) > 1
    x, against = (Axis("Frequency", "Hz", log=True), "frequency") if sweep else (Axis("Level"), "level")
    panels = [
        Panel(x, Axis(KIND.measurands[name].label, "%"), measurements=[name], against=against)
        for name in names
    ]
    analysis.plots.append(Plot("Error of the difference", panels))
    pairs = dict.fromkeys((point.level, point.inputs[0], point.inputs[1]) for point in points)
    rows = [
        [str(n), show(a, "V"), show(b, "V"), show(100 * (a - b) / max(a, b), "%", 3)] for n, a, b in pairs
    ]
    analysis.tables.append(TextTable("Levels", ["Level", *points[0].direct.inputs[:2], "Gradient"], rows))


_AT = ("channel", "level", "frequency")
KIND = StepKind(
    title="Unequal amplitude",
    method="Two levels of one tone are put in phase on the first channel and on the others. The true difference is "
    "compared with the hardware difference channel, with the uncorrected amplitudes subtracted (software), and with "
    "|Y₁/H₁ − Y₂/H₂| (calibrated), where H comes from other recordings; phases are used where both are known. A lead "
    "swap, where made, measures the mismatch of the generator's two outputs and takes it out.",
    settings=UnequalAmplitudeSettings,
    measurands={
        "hardware_error": Measurand("Hardware error", "%", _AT),
        "software_error": Measurand("Software error", "%", _AT),
        "calibrated_error": Measurand("Calibrated error", "%", _AT),
    },
    acquire=acquire,
    analyse=analyse,
)
