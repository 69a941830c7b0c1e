"""Each channel's complex response from a pseudo-random sequence, or from any broadband signal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models.calibration import Response
from ...models.recordings import Recording, Waveforms, pick
from ...models.response.lines import DENSE, Merged, merge
from ...models.units import show
from ...reports.plot_data import TextTable
from ...reports.record import Finding
from ..digitiser_errors import add_digitiser_errors
from ..step import Analysis, Earlier, Measurand, Measurement, StepKind
from . import prbs_results
from .prbs_recordings import Measured, measure
from .prbs_settings import PrbsSettings, acquire

_BEST_UP_TO = 0.7  # of a chip rate: beyond it the next one's lines are the stronger
_SEAM_WARNING = 1e-3


def analyse(settings: PrbsSettings, recordings: Sequence[Recording], earlier: Earlier) -> Analysis:
    waveforms = sorted(pick(recordings, Waveforms), key=lambda recording: recording.point["chip_rate"])
    measured = measure(settings, waveforms)
    analysis = Analysis(findings=measured.findings)
    _flag_channels(analysis, measured)
    if not measured.live:
        return analysis
    tops = [_BEST_UP_TO * recording.point["chip_rate"] for recording in waveforms]
    merged = merge(measured.parts, tops, tuple(measured.live), measured.timed)
    stimuli = [each.stimulus[0] for each in waveforms if each.stimulus and not measured.reference]
    lines = replace(
        merged.at(merged.lines().frequencies),
        u_scale=max((stimulus.u_scale for stimulus in stimuli), default=0.0),
        scale_source=stimuli[0].source if stimuli else "",
        common_phase=measured.timed,
        relative_to=measured.reference,
        unit=_gain_unit(waveforms[0], measured),
        sources=tuple(origin.sha256 for each in waveforms for origin in each.origins),
    )
    analysis.response = lines.with_reference()
    features = prbs_results.features(merged, lines) if len(lines.frequencies) >= DENSE else []
    if isinstance(settings.report_at, list):
        wanted = np.unique(settings.report_at)
    elif settings.report_at or not features:
        wanted = lines.frequencies
    else:
        wanted = prbs_results.usual_frequencies(lines, features)
    analysis.measurements += (
        prbs_results.at_frequencies(merged, lines, wanted, measured.channels[0]) + features
    )
    analysis.measurements = [each for each in analysis.measurements if _alike(each, waveforms[0], measured)]
    add_digitiser_errors(analysis.measurements, recordings)
    analysis.plots = prbs_results.plots(merged, lines)
    _seams(analysis, merged)
    _describe(analysis, measured, waveforms, lines)
    seconds = sum(each.duration + (0.0 if each.origins else settings.settle) for each in waveforms)
    analysis.product = seconds
    analysis.measurements.append(Measurement("instrument_time", seconds))
    if settings.compare_with:
        tones = earlier[settings.compare_with]
        prbs_results.check_against_tones(analysis, merged, lines, tones.response)
        if isinstance(tones.product, float) and tones.response:
            analysis.measurements.append(Measurement("tone_instrument_time", tones.product))
            text = (
                f"Instrument time: {show(seconds, 's', 3)} for {len(lines.frequencies)} frequencies here, and "
                f"{show(tones.product, 's', 3)} for {len(tones.response.frequencies)} stepped tones."
            )
            analysis.findings.append(Finding("note", text))
    return analysis


def _gain_unit(recording: Waveforms, measured: Measured) -> str:
    per = recording.unit(measured.reference) if measured.reference else "V"
    units = dict.fromkeys(recording.unit(name) for name in measured.live)
    return ", ".join(f"{unit} per {per}" for unit in units if unit != per)


def _alike(measurement: Measurement, recording: Waveforms, measured: Measured) -> bool:
    """False for the amplitude mismatch of channels in different units, which means nothing."""
    name, first = str(measurement.at["channel"]), measured.channels[0]
    return measurement.name != "amplitude_mismatch" or recording.unit(name) == recording.unit(first)


def _flag_channels(analysis: Analysis, measured: Measured) -> None:
    for name, reason in measured.invalid.items():
        analysis.measurements.append(
            Measurement("gain", None, at={"channel": name}, flag="invalid", note=f"{name} {reason}")
        )
        analysis.findings.append(Finding("error", f"{name} {reason}."))
    for name in measured.channels if measured.spectra or measured.parts else ():
        if name not in measured.live and name not in measured.invalid:
            note = "it shows no stimulus, though other channels do"
            analysis.measurements.append(
                Measurement("gain", None, at={"channel": name}, flag="dead", note=note)
            )
            analysis.findings.append(Finding("defect", f"{name} is dead: {note}."))


def _seams(analysis: Analysis, merged: Merged) -> None:
    for seam, (steps, uncertainties) in zip(merged.seams, merged.steps, strict=True):
        for name, step, u in zip(merged.channels, steps, uncertainties, strict=True):
            at = {"channel": name, "frequency": seam}
            analysis.measurements.append(Measurement("merge_difference", 100 * step.real, 100 * u, at))
            if abs(step) > max(_SEAM_WARNING, 5 * u):
                text = (
                    f"{name}: where two chip rates overlap, about {show(seam, 'Hz', 3)}, they differ by "
                    f"{100 * step.real:.2f} % and {np.degrees(step.imag):.2f}°. That is added to the uncertainty."
                )
                analysis.findings.append(Finding("warning", text))


def _describe(analysis: Analysis, measured: Measured, recordings: list[Waveforms], lines: Response) -> None:
    first = recordings[0]
    if measured.reference:
        analysis.findings.append(Finding("note", f"Gain and phase are relative to {measured.reference}."))
        analysis.findings += [
            Finding(
                "note", f"The gain of {name} is in {first.unit(name)} per {first.unit(measured.reference)}."
            )
            for name in measured.live
            if first.unit(name) != first.unit(measured.reference)
        ]
    else:
        analysis.exact_inputs.append("the shape of the sequence: level chips and instant edges")
        if not lines.u_scale:
            analysis.exact_inputs.append("the amplitude of the sequence")
        if lines.common_phase:
            analysis.exact_inputs.append("the timing of the trigger")
        else:
            text = f"Only differences of phase are given: {prbs_results.UNKNOWN_DELAY}, and so is their polarity."
            analysis.findings.append(Finding("note", text))
    rows = [
        [
            show(recording.point["chip_rate"], "Hz"),
            show(recording.rate, "Hz"),
            show(recording.duration, "s", 3),
            str(spectra.looks.periods * len(spectra.looks.centres)),
            f"{1e6 * spectra.clock_error:+.2f} ppm",
            f"{show(part.frequencies[0], 'Hz')} to {show(part.frequencies[-1], 'Hz')}",
            f"{len(part.frequencies)} of {len(spectra.strong)}",
        ]
        for recording, spectra, part in zip(recordings, measured.spectra, measured.parts, strict=False)
    ]
    if rows:
        header = ["Chip rate", "Sample rate", "Length", "Periods used", "Clock error", "Band", "Lines used"]
        caption = "The clock error is the generator's against the recorder's. Lines under mains or noise are left out."
        analysis.tables.append(TextTable("Recordings", header, rows, caption))


_EACH = ("channel", "frequency")

KIND = StepKind(
    title="Pseudo-random calibration",
    method=(
        "One binary sequence drives every channel. Its true period is found from the recording, the first "
        "period is left to settle, and each later one is transformed at the sequence's lines. The response is "
        "the mean spectrum over that of the reference channel, or of the known sequence, and its uncertainty "
        "comes from the scatter between periods. Lines that are weak, aliased or under mains are left out. "
        "Neighbouring lines are averaged as far as they follow one smooth curve, and several chip rates are "
        "joined where they overlap. Under any other broadband signal, the response is fitted in narrow bands "
        "of the spectrum, and its uncertainty comes from the misfit."
    ),
    settings=PrbsSettings,
    measurands={
        "gain": Measurand("Gain", "", _EACH),
        "phase": Measurand("Phase", "deg", _EACH),
        "group_delay": Measurand("Group delay", "s", _EACH),
        "coherence": Measurand("Coherence", "", _EACH),
        "amplitude_mismatch": Measurand("Amplitude mismatch", "%", _EACH),
        "phase_difference": Measurand("Phase difference", "deg", _EACH),
        "notch_frequency": Measurand("Notch frequency", "Hz", ("channel",)),
        "corner_frequency": Measurand("Upper −3 dB frequency", "Hz", ("channel",)),
        "low_corner_frequency": Measurand("Lower −3 dB frequency", "Hz", ("channel",)),
        "merge_difference": Measurand("Gain difference between chip rates", "%", _EACH),
        "tone_gain_difference": Measurand("Gain against stepped tones", "%", _EACH),
        "tone_phase_difference": Measurand("Phase against stepped tones", "deg", _EACH),
        "instrument_time": Measurand("Instrument time", "s"),
        "tone_instrument_time": Measurand("Instrument time of the stepped tones", "s"),
    },
    acquire=acquire,
    analyse=analyse,
)
