"""The measurements and plots that `prbs_calibration` makes of a merged response."""

from collections.abc import Callable, Sequence

import numpy as np

from ...models.arrays import Floats
from ...models.calibration import Response
from ...models.interpolation import unwrapped_phase
from ...models.recordings import Stimulus
from ...models.response.difference import difference
from ...models.response.features import corner_frequency, group_delay, notch_frequency
from ...models.response.lines import Merged
from ...models.uncertainty import Cause, combined, due_to
from ...models.units import show
from ...reports.plot_data import Plot
from ...reports.record import Coordinates, Finding
from ..step import Analysis, Measurement
from .plots import curves, frequency_panel

UNKNOWN_DELAY = "without a reference or a trigger, the delay common to all channels is unknown"
_PHASE_LOST = 0.5  # rad: beyond this uncertainty a phase means nothing
_A_DECADE = 10

Smoothing = Callable[[Floats], tuple[Floats, Floats]]
"""At these frequencies: the uncertainties of gain (relative) and delay (s) from the generator's interpolation."""


def usual_frequencies(lines: Response, features: list[Measurement]) -> Floats:
    """Ten lines a decade, those where a channel's gain is surely highest and lowest, and any notch."""
    known = lines.frequencies
    notches = [
        float(f"{each.value:.3g}") for each in features if each.name == "notch_frequency" and each.value
    ]
    marks = 10 ** (
        np.arange(np.ceil(_A_DECADE * np.log10(known[0])), _A_DECADE * np.log10(known[-1])) / _A_DECADE
    )
    gain = np.abs(lines.values)
    extremes = [
        np.argmax(gain * (1 - 2 * lines.u_gain), axis=1),
        np.argmin(gain * (1 + 2 * lines.u_gain), axis=1),
    ]
    nearest = np.abs(np.log(known / marks[:, None])).argmin(axis=1)
    return np.union1d(known[np.concatenate([[0, -1], nearest, *extremes])], notches)


def at_frequencies(merged: Merged, lines: Response, wanted: Floats, first: str) -> list[Measurement]:
    """Everything that is reported against frequency. Mismatch is against the channel `first`."""
    targets = wanted[lines.covers(wanted)]
    names = ["gain", "phase", "group_delay", "coherence"]
    columns: dict[str, tuple[Floats, Floats]] = {}
    if len(targets):
        there, raw = merged.at(targets), merged.lines()
        gain, ratio = np.abs(there.values), there.values / there.values[0]
        coherence = np.array([np.interp(targets, raw.frequencies, row) for row in raw.coherence])
        columns = {
            "gain": (gain, gain * there.u_gain),
            "phase": _degrees(np.angle(there.values), there.u_phase),
            "group_delay": group_delay(lines, merged.at, targets),
            # The noise in it is known to about a quarter, from the scatter's degrees of freedom.
            "coherence": (coherence, coherence * (1 - coherence) / 4),
            "amplitude_mismatch": (100 * (np.abs(ratio) - 1), 100 * np.abs(ratio) * there.u_gain_ratio),
            "phase_difference": _degrees(np.angle(ratio), there.u_phase_ratio),
        }
    place = {frequency: column for column, frequency in enumerate(targets)}
    measurements = []
    for name in [*names, "amplitude_mismatch", "phase_difference"]:
        for row, channel in enumerate(lines.channels):
            for frequency in wanted if name in names or channel != first else ():
                at: Coordinates = {"channel": channel, "frequency": frequency}
                if frequency not in place:
                    note = f"outside the band in which lines stand clear of the noise, {lines.band}"
                elif name in ("phase", "group_delay") and not lines.common_phase:
                    note = UNKNOWN_DELAY
                elif name not in names and first != lines.channels[0]:
                    note = f"{first} gives no response to compare with"
                else:
                    value, u = (each[row, place[frequency]] for each in columns[name])
                    if not np.isnan(value) or name == "gain":
                        measurements.append(Measurement(name, value, u, at))
                        continue
                    note = (
                        "a slope needs lines on both sides" if name == "group_delay" else "lost in the noise"
                    )
                absent = note == UNKNOWN_DELAY
                measurements.append(Measurement(name, None, None, at, "absent" if absent else None, note))
    return measurements


def add_stimulus_errors(
    measurements: Sequence[Measurement], lines: Response, u_clock: float, u_smoothing: Smoothing
) -> None:
    """What the generator's interpolation adds, and what an error of the frequency axis does on a slope."""
    logs = np.log(lines.frequencies)
    slopes = {
        "gain": np.gradient(np.abs(lines.values), logs, axis=1),
        "phase": np.gradient(np.degrees(unwrapped_phase(lines.values)), logs, axis=1),
    }
    for each in measurements:
        if each.name in slopes and each.value is not None:
            frequency, row = np.array([each.at["frequency"]]), lines.channels.index(str(each.at["channel"]))
            gain, delay = (float(u[0]) for u in u_smoothing(frequency))
            smoothing = each.value * gain if each.name == "gain" else 360 * frequency[0] * delay
            slope = float(np.interp(frequency[0], lines.frequencies, slopes[each.name][row]))
            added = due_to(Cause.SMOOTHING, smoothing), due_to(Cause.TIME_BASE, slope * u_clock)
            each.uncertainty = combined(each.uncertainty or 0.0, *added)


def _degrees(phase: Floats, u: Floats) -> tuple[Floats, Floats]:
    return np.degrees(np.where(u < _PHASE_LOST, phase, np.nan)), np.degrees(u)


def features(merged: Merged, lines: Response) -> list[Measurement]:
    measurements = []
    for row, channel in enumerate(lines.channels):
        notch = notch_frequency(lines, merged.at, row)
        for name, found in (
            ("notch_frequency", notch),
            ("corner_frequency", corner_frequency(lines, merged.at, row, True, notch[0] if notch else None)),
            (
                "low_corner_frequency",
                corner_frequency(lines, merged.at, row, False, notch[0] if notch else None),
            ),
        ):
            value, u = found or (None, None)
            note = "" if found else f"none shows from {lines.band}"
            measurements.append(
                Measurement(name, value, u, {"channel": channel}, None if found else "absent", note)
            )
    return measurements


def plots(merged: Merged, lines: Response) -> list[Plot]:
    channels, frequencies = lines.channels, lines.frequencies
    phase = curves(channels, frequencies, np.degrees(np.angle(lines.values)))
    bode = [
        frequency_panel("Gain", "", curves(channels, frequencies, np.abs(lines.values)), "gain"),
        frequency_panel("Phase", "deg", phase, *["phase"] * lines.common_phase),
    ]
    caption = f"Relative to {lines.relative_to}." if lines.relative_to else ""
    if not lines.common_phase:
        caption = "The phase is drawn with an arbitrary common delay taken out."
    drawn = [Plot("Response", bode, caption)]
    if len(channels) > 1:
        ratio = lines.values[1:] / lines.values[0]
        gain = curves(channels[1:], frequencies, 100 * (np.abs(ratio) - 1))
        angle = curves(channels[1:], frequencies, np.degrees(np.angle(ratio)))
        panels = [
            frequency_panel("Amplitude mismatch", "%", gain, "amplitude_mismatch"),
            frequency_panel("Phase difference", "deg", angle, "phase_difference"),
        ]
        drawn.append(Plot(f"Mismatch against {channels[0]}", panels))
    noise = curves(channels, frequencies, 2e6 * lines.u_gain)
    quality = [frequency_panel("U of the gain, without the reference", "ppm", noise, log=True)]
    if lines.common_phase:
        quality.insert(0, frequency_panel("Group delay", "s", [], "group_delay"))
    return [*drawn, Plot("Group delay and uncertainty" if lines.common_phase else "Uncertainty", quality)]


def check_against_tones(
    analysis: Analysis,
    merged: Merged,
    lines: Response,
    tones: Response | None,
    reference: Stimulus,
    u_smoothing: Smoothing,
) -> None:
    """Add the differences from stepped tones, with their plot."""
    channels = [name for name in lines.channels if tones and tones.has(name)]
    if tones is None or not channels or not lines.covers(tones.frequencies).any():
        text = f"The tones give no gain of these channels from {lines.band}, so they check nothing."
        analysis.findings.append(Finding("doubt", text))
        return
    inside = lines.covers(tones.frequencies)
    if not inside.all():
        outside = ", ".join(show(frequency, "Hz") for frequency in tones.frequencies[~inside])
        analysis.findings.append(Finding("note", f"The tones at {outside} lie outside the band."))
    tones = tones.take(inside)
    if lines.relative_to and tones.has(lines.relative_to):
        tones = tones.against(lines.relative_to)
    ours = lines.with_numbers(merged.at(tones.frequencies))
    found = difference(ours.select(channels), tones.select(channels))
    of_gain = [
        combined(
            found.u_scale,
            due_to(Cause.LEVEL_RATIO, reference.u_ratio * (lines.level != tones.level)),
            due_to(Cause.SMOOTHING, u),
        )
        * (not found.gain_against_first)
        for u in u_smoothing(tones.frequencies)[0]
    ]
    for name, values, u, scale in (
        ("tone_gain_difference", found.gain, found.u_gain, 100.0),
        ("tone_phase_difference", found.phase, found.u_phase, 180 / np.pi),
    ):
        for row, n in np.argwhere(~np.isnan(values)):
            total = combined(u[row, n], of_gain[n] * (name == "tone_gain_difference")) * scale
            at: Coordinates = {"channel": channels[row], "frequency": tones.name_of(tones.frequencies[n])}
            analysis.measurements.append(Measurement(name, values[row, n] * scale, total, at))
    caption = ""
    if found.phase_against_first:
        what = "Gains and phases" if found.gain_against_first else "Phases"
        caption = f"{what} are compared as each channel's ratio to {channels[0]}, which is all that both fix."
    panels = [
        frequency_panel("Gain, sequence less tones", "%", [], "tone_gain_difference"),
        frequency_panel("Phase, sequence less tones", "deg", [], "tone_phase_difference"),
    ]
    analysis.plots.append(Plot("Check against stepped tones", panels, caption))
