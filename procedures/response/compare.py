"""A response against a maker's file, an earlier run or an earlier step; or a delivery against its own median."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from pydantic import Field

from ...models.arrays import Floats
from ...models.calibration import Response
from ...models.errors import RecordingError, SettingError
from ...models.recordings import Document, Recording, name_key, pick
from ...models.response.batch import median_response
from ...models.response.difference import Difference, difference
from ...models.uncertainty import Cause, combined, due_to
from ...models.units import show
from ...reports.plot_data import Plot, TextTable
from ...reports.record import Coordinates, Finding
from ...reports.text import listed
from ..calibration_source import acquire_calibration, differ, find_calibration, names_calibration
from ..data import PASSED_OVER, ReadSettings
from ..quantities import Angle, Frequency, Number, Percent
from ..step import Analysis, Context, Earlier, Measurand, Measurement, StepKind
from .common_unit import Conversion, conversion
from .plots import curves, frequency_panel
from .source import response_document, response_documents

_MEDIAN = "median"
_FEWEST = 3  # responses, for a median that one bad sensor cannot move


class ResponseCompareSettings(ReadSettings):
    calibration: str | None = None
    """The response to judge: an earlier step's id, or an earlier run as FOLDER or FOLDER#STEP."""
    data: str | list[str] | None = None
    """In place of `calibration`: a response file. For a delivery, a folder, a pattern or a list of them."""
    against: str = _MEDIAN
    """What it should be: a response file, an earlier run or an earlier step; or `median`, that of the delivery."""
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
        entries = [settings.data] if isinstance(settings.data, str) else settings.data
        found += response_documents(entries, context, options, settings.curve)
    if names_calibration(settings.against, context):
        found += acquire_calibration(settings.against, context, "against", any_unit=True)
    elif settings.against.casefold() != _MEDIAN or (context.folder / settings.against).is_file():
        found.append(
            response_document(
                settings.against, context, "against", options, settings.against_curve, "against_curve"
            )
        )
    else:
        found = _as_batch(settings, pick(found, Document))
    other = _about(found, "against", "data" * _is_batch(found))
    for each in _judged(found):
        _conversion(settings, each, other, found)
    return [each.at(each.role, unit_under_test=context.serial) for each in found]


def _as_batch(settings: ResponseCompareSettings, documents: list[Document]) -> list[Recording]:
    if len(documents) < _FEWEST:
        raise SettingError(
            "against",
            f"name what the response should be, or give a folder of {_FEWEST} or more as data for their median",
        )
    if settings.scale is not None:
        raise SettingError("scale", "has no meaning against a median")
    return [each.at("data", batch=True) for each in documents]


def _is_batch(recordings: Sequence[Recording]) -> bool:
    return any(each.point.get("batch") for each in recordings)


def _judged(recordings: Sequence[Recording]) -> Sequence[Document | None]:
    """The files to judge, or one None for the calibration of a step or a run."""
    return [*pick(recordings, Document)] or [None]


def _about(recordings: Sequence[Recording], *roles: str) -> Mapping[str, Any]:
    return next((each.point for role in roles for each in pick(recordings, Document, role)), {})


def _conversion(
    settings: ResponseCompareSettings,
    judged: Document | None,
    other: Mapping[str, Any],
    recordings: Sequence[Recording],
) -> Conversion:
    names = (
        judged.name if judged else str(settings.calibration),
        recordings[0].name if _is_batch(recordings) else settings.against,
    )
    return conversion(judged.point if judged else {}, other, names, settings.scale)


@dataclass(frozen=True)
class _Pair:
    sensor: str  # "" where one response is judged
    measured: Response
    standard: Response


def analyse(settings: ResponseCompareSettings, recordings: Sequence[Recording], earlier: Earlier) -> Analysis:
    analysis, batch, files = Analysis(), _is_batch(recordings), pick(recordings, Document)
    other = _about(recordings, "against", "data" * batch)
    expected = find_calibration(settings.against, recordings, earlier, "data" if batch else "against")
    pairs = []
    for sensor, file in zip(_sensors(files), _judged(recordings), strict=True):
        own = file.point if file else _about(recordings, "calibration")
        measured = find_calibration(
            settings.calibration or "",
            [file] if file else recordings,
            earlier,
            file.role if file else "calibration",
        )
        if not batch:
            _remark(analysis, settings, own, other, measured, expected, bool(sensor))
        measured, standard = _paired(analysis, settings, measured, expected, other)
        units = _conversion(settings, file, other, recordings)
        analysis.findings += units.findings
        if batch and units.other_power < 0:  # the median is taken in the unit of the first file
            pairs.append(_Pair(sensor, measured.scaled(units.scale).scaled(1, -1), standard))
        else:
            pairs.append(
                _Pair(
                    sensor, measured.scaled(units.scale, units.power), standard.scaled(1, units.other_power)
                )
            )
    if batch:
        pairs = _against_median(analysis, settings, pairs, files)
    compared = [_compare(analysis, settings, pair) for pair in pairs]
    band = (
        f"{show(min(each[0] for each in compared), 'Hz')} to {show(max(each[-1] for each in compared), 'Hz')}"
    )
    if len(pairs) == 1:
        text = (
            f"Compared from {band}. The response covers {pairs[0].measured.band}, and the other "
            f"{pairs[0].standard.band}."
        )
        analysis.plots = _plots(pairs[0].measured, pairs[0].standard, compared[0])
    else:
        text = f"{len(pairs)} responses are compared from {band}."
        _remark_on_delivery(analysis, pairs, files)
        analysis.plots = [
            _differences(f"Each response against {'the median' if batch else settings.against}")
        ]
    analysis.findings = [*{each.text: each for each in analysis.findings}.values(), Finding("note", text)]
    analysis.exact_inputs = list(dict.fromkeys(analysis.exact_inputs))
    return analysis


def _sensors(files: Sequence[Document]) -> list[str]:
    """What each file of a delivery goes by: the first of serial number, name and path that tells all apart."""
    if len(files) < 2:
        return [""]
    serials = [str(each.point.get("serial", "")) for each in files]
    paths = [each.name for each in files]
    for names in (serials, [PurePosixPath(path).stem for path in paths], paths):
        if all(names) and len(set(map(name_key, names))) == len(names):
            return names
    return [f"{path} ({number})" for number, path in enumerate(paths, 1)]


def _against_median(
    analysis: Analysis, settings: ResponseCompareSettings, pairs: list[_Pair], files: Sequence[Document]
) -> list[_Pair]:
    responses = [pair.measured for pair in pairs]
    if len({(len(each.channels), name_key(each.relative_to or "")) for each in responses}) > 1:
        raise RecordingError(
            "the files have different channels or references: pick those that all have in channels"
        )
    frequencies = _frequencies(settings, responses)
    median = median_response([each.at(frequencies) for each in responses])
    text = (
        "The median is the batch's own: an error that half of it shares does not show. Compare one response "
        "with a standard too."
    )
    analysis.findings.append(Finding("note", text))
    if any(each.point.get("exact") for each in files):
        analysis.exact_inputs.append("the responses in the files")
    return [replace(pair, standard=median) for pair in pairs]


def _remark_on_delivery(analysis: Analysis, pairs: list[_Pair], files: Sequence[Document]) -> None:
    seen: dict[bytes, str] = {}
    for pair in pairs:
        if (twin := seen.setdefault(pair.measured.values.tobytes(), pair.sensor)) != pair.sensor:
            text = (
                f"{twin} and {pair.sensor} hold the very same numbers: one seems to be a copy of the other."
            )
            analysis.findings.append(Finding("doubt", text))
    ends = np.median([pair.measured.frequencies[[0, -1]] for pair in pairs], axis=0) * [2, 0.5]
    if short := [
        f"{pair.sensor} ({pair.measured.band})"
        for pair in pairs
        if ends[0] < ends[1] and not pair.measured.covers(ends).all()
    ]:
        analysis.findings.append(
            Finding("warning", f"Less of the band is covered by {listed(short, 12)} than by the rest.")
        )
    rows = [[pair.sensor, file.name, pair.measured.band] for pair, file in zip(pairs, files, strict=True)]
    skipped = files[0].point.get(PASSED_OVER)
    analysis.tables.append(
        TextTable(
            "Files",
            ["Sensor", "File", "Band"],
            rows,
            f"Passed over: {listed(skipped, 24)}." if skipped else "",
        )
    )


def _compare(analysis: Analysis, settings: ResponseCompareSettings, pair: _Pair) -> Floats:
    """Adds the pair's measurements, and gives their frequencies."""
    measured, standard = pair.measured, pair.standard
    frequencies = _frequencies(settings, [standard, measured])
    there = (
        standard
        if np.array_equal(standard.frequencies, frequencies) and pair.sensor
        else standard.at(frequencies)
    )
    u_gain, u_phase = settings.against_u_gain / 100, np.radians(settings.against_u_phase)
    there = replace(
        there,
        u_gain=np.hypot(there.u_gain, u_gain),
        u_phase=np.hypot(there.u_phase, u_phase),
        u_gain_ratio=np.hypot(there.u_gain_ratio, 2**0.5 * u_gain),
        u_phase_ratio=np.hypot(there.u_phase_ratio, 2**0.5 * u_phase),
    )
    named = np.array([standard.name_of(measured.name_of(each)) for each in frequencies])
    _measure(analysis, difference(measured.at(frequencies), there), pair, named)
    return frequencies


def _remark(
    analysis: Analysis,
    settings: ResponseCompareSettings,
    own: Mapping[str, Any],
    other: Mapping[str, Any],
    measured: Response,
    standard: Response,
    one_of_many: bool,
) -> None:
    same_numbers = measured.values.shape == standard.values.shape and np.allclose(
        measured.values, standard.values, 1e-11, 0
    )
    if same_numbers and not settings.against_channels:
        analysis.findings.append(
            Finding("doubt", "Both responses hold the very same numbers, so this proves nothing.")
        )
    serial = own.get("serial") or other.get("unit_under_test", "")
    if differ(serial, other.get("serial", "")) and not one_of_many:
        text = f"'{settings.against}' is of unit {other['serial']}, and the judged response of unit {serial}."
        analysis.findings.append(Finding("warning", text))
    if own.get("exact"):
        analysis.exact_inputs.append(
            "the responses in the files" if one_of_many else f"the response in {settings.data}"
        )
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


def _frequencies(settings: ResponseCompareSettings, responses: Sequence[Response]) -> Floats:
    """Those of `report_at`, or those of whichever response has the fewest in the band that all cover."""
    for response in responses:
        response.at(np.array(settings.band or (), float))  # refuses a band that it does not cover
    low, high = settings.band or (0, np.inf)
    if settings.report_at:
        return np.unique(settings.report_at)
    shared = [
        each[
            np.all([other.covers(each) for other in responses], axis=0)
            & (each >= low)
            & (each <= high)
            & (each > 0)
        ]
        for each in (response.frequencies for response in responses)
    ]
    if not any(map(len, shared)):
        bands = listed(list(dict.fromkeys(each.band for each in reversed(responses))), 6)
        raise RecordingError(f"the responses share no frequency: {bands}")
    return min(filter(len, shared), key=len)


def _measure(analysis: Analysis, found: Difference, pair: _Pair, frequencies: Floats) -> None:
    channels = pair.measured.channels
    for name, values, u, against_first in (
        ("gain_difference", 100 * found.gain, 100 * found.u_gain, found.gain_against_first),
        ("phase_difference", np.degrees(found.phase), np.degrees(found.u_phase), found.phase_against_first),
    ):
        # A ratio to the first channel is blind to an error that all share, so it takes a name of its own.
        for row, channel in enumerate(channels):
            for column, frequency in enumerate(frequencies):
                at: Coordinates = {"channel": channel, "frequency": frequency}
                if pair.sensor:
                    at = {"sensor": pair.sensor} | (at if len(channels) > 1 else {"frequency": frequency})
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
    return [_differences("Difference from the expected response"), Plot("Both responses", both)]


def _differences(title: str) -> Plot:
    panels = [
        frequency_panel("Gain difference", "%", [], "gain_difference", "relative_gain_difference"),
        frequency_panel("Phase difference", "deg", [], "phase_difference", "relative_phase_difference"),
    ]
    return Plot(title, panels)


_EACH = ("sensor", "channel", "frequency")

KIND = StepKind(
    title="Response comparison",
    method=(
        "The response is divided by the expected one at every frequency of whichever has fewer, and the other "
        "is interpolated. The uncertainty holds that of both and the error of interpolating. Where the two do "
        "not refer to the same input or the same instant, only each channel's ratio to the first is compared. "
        "A batch's median is that of the gains and that of the phases, at each frequency."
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
