"""A response against a maker's file, an earlier run or an earlier step."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from ...models.arrays import Floats
from ...models.calibration import Response
from ...models.errors import RecordingError, SettingError
from ...models.recordings import Document, Recording, name_key, pick
from ...models.response.difference import Difference, difference
from ...models.uncertainty import Cause, combined, due_to
from ...models.units import converts, factor, show
from ...reports.plot_data import Plot
from ...reports.record import Coordinates, Finding
from ..calibration_source import acquire_calibration, differ, find_calibration, names_calibration
from ..data import ReadSettings
from ..quantities import Angle, Frequency, Number, Percent
from ..step import Analysis, Context, Earlier, Measurand, Measurement, StepKind
from .plots import curves, frequency_panel
from .source import response_document


class ResponseCompareSettings(ReadSettings):
    calibration: str | None = None
    """The response to judge: an earlier step's id, or an earlier run as FOLDER or FOLDER#STEP."""
    data: str | None = None
    """In place of `calibration`: a response file."""
    against: str
    """What it should be: a response file, an earlier run or an earlier step."""
    curve: str | None = None
    """Where `data` has several curves for a channel: `chopper on`, `chopper off`, or a number from 1."""
    against_curve: str | None = None
    """The same for `against`."""
    against_channels: dict[str, str] = Field(default_factory=dict)
    """Maps a channel to its name in `against`, as in {CH1: E1}. A file's only curve serves every channel."""
    scale: Number | None = None
    """Multiplies the judged response to bring it to the unit of `against`. Negative for reversed polarity."""
    against_u_gain: Percent = 0.0
    """The standard uncertainty of the gains in `against`, where it states none."""
    against_u_phase: Angle = 0.0
    """The same for its phases."""
    band: tuple[Frequency, Frequency] | None = None
    """Compare only between these frequencies. Both responses must cover them."""
    report_at: list[Frequency] | None = Field(default=None, min_length=1)
    """The frequencies to compare at. Otherwise every frequency of the response that has fewer."""


def acquire(settings: ResponseCompareSettings, context: Context) -> Sequence[Recording]:
    if (settings.calibration is None) == (settings.data is None):
        raise SettingError(
            (), "give the response to judge as either calibration (a step or run) or data (a file)"
        )
    if settings.scale == 0:
        raise SettingError("scale", "must not be zero")
    if settings.band and settings.band[0] >= settings.band[1]:
        raise SettingError("band", "it ends before it begins")
    if settings.against == settings.calibration:
        raise SettingError("against", "this is the very response that is to be judged")
    options = replace(settings.read_options(), channels=())
    found = acquire_calibration(settings.calibration, context)
    if settings.data is not None:
        found.append(response_document(settings.data, context, "data", options, settings.curve, "curve"))
    if names_calibration(settings.against, context):
        found += acquire_calibration(settings.against, context, "against", any_unit=True)
    else:
        found.append(
            response_document(
                settings.against, context, "against", options, settings.against_curve, "against_curve"
            )
        )
    _scale(settings, found)
    return [each.at(each.role, unit_under_test=context.serial) for each in found]


def _about(recordings: Sequence[Recording], *roles: str) -> Mapping[str, Any]:
    return next((each.point for role in roles for each in pick(recordings, Document, role)), {})


def _scale(settings: ResponseCompareSettings, recordings: Sequence[Recording]) -> float:
    own, other = (_about(recordings, role).get("unit", "") for role in ("data", "against"))
    own, other = (unit.replace("V/V", "") for unit in (own, other))
    if settings.scale is not None:
        return settings.scale
    if not converts(own, other):
        raise SettingError(
            "scale",
            f"the response is {f'in {own}' if own else 'a plain ratio'} and '{settings.against}' is "
            f"{f'in {other}' if other else 'a plain ratio'}: give the factor between them as scale",
        )
    return factor(own, other)


def analyse(settings: ResponseCompareSettings, recordings: Sequence[Recording], earlier: Earlier) -> Analysis:
    measured = find_calibration(
        settings.calibration or "", recordings, earlier, "data" if settings.data else "calibration"
    )
    standard = find_calibration(settings.against, recordings, earlier, "against")
    analysis = Analysis()
    _remark(analysis, settings, recordings, measured, standard)
    measured, standard = _paired(analysis, settings, measured, standard, _about(recordings, "against"))
    measured = replace(measured, values=measured.values * _scale(settings, recordings))
    frequencies = _frequencies(settings, measured, standard)
    there = standard.at(frequencies)
    u_gain, u_phase = settings.against_u_gain / 100, np.radians(settings.against_u_phase)
    there = replace(
        there,
        u_gain=np.hypot(there.u_gain, u_gain),
        u_phase=np.hypot(there.u_phase, u_phase),
        u_gain_ratio=np.hypot(there.u_gain_ratio, 2**0.5 * u_gain),
        u_phase_ratio=np.hypot(there.u_phase_ratio, 2**0.5 * u_phase),
    )
    found = difference(measured.at(frequencies), there)
    named = np.array([standard.name_of(measured.name_of(each)) for each in frequencies])
    _measure(analysis, found, measured.channels, named)
    band = f"{show(frequencies[0], 'Hz')} to {show(frequencies[-1], 'Hz')}"
    text = f"Compared from {band}. The response covers {measured.band}, and the other {standard.band}."
    analysis.findings.append(Finding("note", text))
    analysis.plots = _plots(measured, standard, frequencies)
    return analysis


def _remark(
    analysis: Analysis,
    settings: ResponseCompareSettings,
    recordings: Sequence[Recording],
    measured: Response,
    standard: Response,
) -> None:
    own, other = _about(recordings, "data", "calibration"), _about(recordings, "against")
    same_numbers = measured.values.shape == standard.values.shape and np.allclose(
        measured.values, standard.values, 1e-11, 0
    )
    if same_numbers and not settings.against_channels:
        analysis.findings.append(
            Finding("doubt", "Both responses hold the very same numbers, so this proves nothing.")
        )
    serial = own.get("serial") or other.get("unit_under_test", "")
    if differ(serial, other.get("serial", "")):
        text = f"'{settings.against}' is of unit {other['serial']}, and the judged response of unit {serial}."
        analysis.findings.append(Finding("warning", text))
    if own.get("exact"):
        analysis.exact_inputs.append(f"the response in {settings.data}")
    if other.get("exact") and not (settings.against_u_gain and settings.against_u_phase):
        analysis.exact_inputs.append(f"the response in {settings.against}")
    if settings.scale is not None:
        analysis.exact_inputs.append("the scale")


def _paired(
    analysis: Analysis,
    settings: ResponseCompareSettings,
    measured: Response,
    standard: Response,
    about: Mapping[str, Any],
) -> tuple[Response, Response]:
    """Both responses with corresponding channels in the same order."""
    renamed = {name_key(own): other for own, other in settings.against_channels.items()}
    reference = name_key(measured.relative_to or "")
    names = (
        settings.channels
        or list(settings.against_channels)
        or [name for name in measured.channels if name_key(name) != reference or not measured.common_phase]
    )
    is_file = "named" in about
    if is_file and not about["named"]:
        others = [standard.channels[0]] * len(names)
    else:
        others = [renamed.get(name_key(name), name) for name in names]
    for name in others:
        if not standard.has(name):
            raise RecordingError(
                f"'{settings.against}' has no {name}; it has {', '.join(standard.channels)}: "
                "pair the channels in against_channels"
            )
    unjudged = [name for name in standard.channels if not measured.has(name)]
    if unjudged and about.get("named", True) and not (settings.channels or settings.against_channels):
        text = f"Only '{settings.against}' has {', '.join(unjudged)}. If that is meant, list the channels."
        analysis.findings.append(Finding("doubt", text))
    if (
        measured.relative_to
        and measured.common_phase
        and not standard.relative_to
        and (is_file or not standard.has(measured.relative_to))
    ):
        analysis.findings.append(Finding("note", f"{measured.relative_to} is taken to be the true input."))
        measured = replace(measured, relative_to=None)
    elif measured.relative_to and standard.has(measured.relative_to) and measured.common_phase:
        standard = standard.against(measured.relative_to)
    return measured.select(names), standard.select(others)


def _frequencies(settings: ResponseCompareSettings, measured: Response, standard: Response) -> Floats:
    for response in (measured, standard):
        response.at(np.array(settings.band or (), float))  # refuses a band that it does not cover
    low, high = settings.band or (0, np.inf)
    if settings.report_at:
        return np.unique(settings.report_at)
    shared = [
        each[measured.covers(each) & standard.covers(each) & (each >= low) & (each <= high) & (each > 0)]
        for each in (standard.frequencies, measured.frequencies)
    ]
    if not any(map(len, shared)):
        raise RecordingError(f"the responses share no frequency: {measured.band}, and {standard.band}")
    return min(filter(len, shared), key=len)


def _measure(analysis: Analysis, found: Difference, channels: Sequence[str], frequencies: Floats) -> None:
    for name, values, u, against_first in (
        ("gain_difference", 100 * found.gain, 100 * found.u_gain, found.gain_against_first),
        ("phase_difference", np.degrees(found.phase), np.degrees(found.u_phase), found.phase_against_first),
    ):
        # A ratio to the first channel is blind to an error that all share, so it takes a name of its own.
        for row, channel in enumerate(channels):
            for column, frequency in enumerate(frequencies):
                at: Coordinates = {"channel": channel, "frequency": frequency}
                value, shared = values[row, column], found.u_scale * (100 * (name == "gain_difference"))
                uncertainty = combined(due_to(Cause.COMPARED, u[row, column]), shared) or None
                if not np.isnan(value):
                    analysis.measurements.append(
                        Measurement("relative_" * against_first + name, value, uncertainty, at)
                    )
                if against_first or np.isnan(value):
                    note = "the two responses do not both fix it; see the difference relative to the first channel"
                    analysis.measurements.append(Measurement(name, None, None, at, "absent", note))


def _plots(measured: Response, standard: Response, frequencies: Floats) -> list[Plot]:
    gain, phase = [], []
    for response, suffix in ((measured, ""), (standard, "expected")):
        shown = response.take(
            (response.frequencies >= frequencies[0] / 2) & (response.frequencies <= frequencies[-1] * 2)
        )
        if len(shown.frequencies):
            gain += curves(measured.channels, shown.frequencies, np.abs(shown.values), suffix)
            if response.has_phase and response.common_phase:
                phase += curves(
                    measured.channels, shown.frequencies, np.degrees(np.angle(shown.values)), suffix
                )
    both = [
        frequency_panel("Gain", "", gain, log=True),
        *([frequency_panel("Phase", "deg", phase)] if phase else []),
    ]
    differences = [
        frequency_panel("Gain difference", "%", [], "gain_difference", "relative_gain_difference"),
        frequency_panel("Phase difference", "deg", [], "phase_difference", "relative_phase_difference"),
    ]
    return [Plot("Difference from the expected response", differences), Plot("Both responses", both)]


_EACH = ("channel", "frequency")

KIND = StepKind(
    title="Response comparison",
    method=(
        "The response is divided by the expected one at every frequency of whichever has fewer, and the other "
        "is interpolated. The uncertainty holds that of both and the error of interpolating. Where the two do "
        "not refer to the same input or the same instant, only each channel's ratio to the first is compared."
    ),
    settings=ResponseCompareSettings,
    measurands={
        "gain_difference": Measurand("Gain difference", "%", _EACH),
        "phase_difference": Measurand("Phase difference", "deg", _EACH),
        "relative_gain_difference": Measurand("Gain difference, relative to the first channel", "%", _EACH),
        "relative_phase_difference": Measurand(
            "Phase difference, relative to the first channel", "deg", _EACH
        ),
    },
    acquire=acquire,
    analyse=analyse,
)
