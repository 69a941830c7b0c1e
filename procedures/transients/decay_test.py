"""The decay test of `tem_stack`: a known exponential is played, stacked, and fitted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from ...models.arrays import Complexes, Floats
from ...models.recordings import Stimulus, Stream
from ...models.system.description import LowPass
from ...models.tones.steadiness import left_to_settle
from ...models.transients.known_decay import Decay, DecayModel, fit_decay, notch_response
from ...models.transients.stacking import ChannelStack, StackPlan, stack
from ...models.uncertainty import Cause, Uncertainty, combined, due_to, rectangular
from ...reports.record import Coordinates, Finding
from ..quantities import Duration, Frequency, Level, Unit
from ..reference_errors import add_reference_errors
from ..step import Analysis, Measurand, Measurement, Settings, short_form
from ..system.settings import LowPassSettings
from .gate_settings import gate_point

FEWEST_GATES = 3
_EDGE_SAMPLES = 32
_POOR_FIT = 1.0  # % of the amplitude

MEASURANDS = {
    "tau": Measurand("Time constant", "s", ("channel", "recording")),
    "tau_error": Measurand("Error of the time constant", "%", ("channel", "recording"), drifts="alike"),
    "decay_amplitude": Measurand("Amplitude of the decay", "V", ("channel", "recording")),
    "amplitude_error": Measurand("Error of the amplitude", "%", ("channel", "recording"), drifts="alike"),
    "amplitude_mismatch": Measurand(
        "Amplitude mismatch", "%", ("channel", "recording"), needs="two channels"
    ),
    "delay": Measurand("Delay of the decay", "s", ("channel", "recording"), needs="a trigger"),
    "decay_misfit": Measurand("Misfit of the decay (rms, of its amplitude)", "%", ("channel", "recording")),
    "gate_error": Measurand("Error against the known decay", "%", ("channel", "gate", "time", "recording")),
}
_FITTED = [name for name in MEASURANDS if name not in ("gate_error", "amplitude_mismatch")]


class NotchSettings(Settings):
    frequency: Frequency
    """Where the notch lies."""
    q: Annotated[float, Unit("", positive=True)]
    """Its frequency over its −3 dB width."""


class DecaySettings(Settings):
    tau: Duration = 2e-3
    """The time constant of the known decay."""
    amplitude: Level = 0.2
    """Its value at the turn-off."""
    notch: NotchSettings | None = None
    """The receiver's nominal mains notch, where it is switched in."""
    low_pass: list[LowPassSettings] = Field(default_factory=list)
    """The receiver's nominal low-pass filters. What is not named here shows as `delay`."""
    high_pass: list[Frequency] | None = Field(default=None, json_schema_extra=short_form)
    """The receiver's nominal AC coupling: the corner of each first-order high-pass."""
    triggered: bool | None = None
    """Unless given, true if the bench can trigger. Otherwise the turn-off is found in the record, and there is
    no `delay`.
    """

    @field_validator("high_pass", mode="before")
    @classmethod
    def _listed(cls, written: object) -> object:
        return [written] if isinstance(written, str | int | float) else written

    @property
    def has_filters(self) -> bool:
        return bool(self.notch or self.low_pass or self.high_pass)

    def filters(self, frequency: Floats) -> Complexes:
        gain = np.ones(len(frequency), dtype=complex)
        for each in self.low_pass:
            gain *= LowPass(each.cutoff, each.order, each.damping).response(frequency)
        for corner in self.high_pass or ():
            gain *= 1j * frequency / (corner + 1j * frequency)
        return gain * notch_response(frequency, self.notch.frequency, self.notch.q) if self.notch else gain


def with_edge_gate(plan: StackPlan, rate: float) -> StackPlan:
    """One more gate, across the turn-off. Its area times the edge, however the receiver has rounded it."""
    reach = min(_EDGE_SAMPLES / rate, 0.125 / plan.base_frequency)
    return replace(plan, gates=np.vstack([plan.gates, [-reach, reach]]))


def find_turn_off(stream: Stream, plan: StackPlan) -> float:
    """The time of the first rising edge, from the steepest step in the stack of the strongest channel."""
    half = 0.5 / plan.base_frequency
    found = stack(stream, replace(plan, first_turn_off=0.0, gates=np.array([[0.0, half]])))
    steps = np.array([np.diff(each.trace) for each in found.channels.values()])
    channel, column = np.unravel_index(np.argmax(np.abs(steps)), steps.shape)
    time = float(found.times[column : column + 2].mean()) + (half if steps[channel, column] < 0 else 0.0)
    return time % (2 * half)


def unfitted(at: Coordinates, timed: bool, like: Measurement) -> list[Measurement]:
    """The test's measurements without values, with the flag and note of `like`."""
    return [replace(like, name=name, at=at) for name in _FITTED if timed or name != "delay"]


def add_generator_errors(measurements: Sequence[Measurement], reference: Stimulus) -> None:
    add_reference_errors(measurements, reference)
    for each in measurements:
        if (
            each.name == "delay" and each.uncertainty is not None
        ):  # an interpolated edge comes half a point early
            each.uncertainty = combined(
                each.uncertainty, due_to(Cause.SMOOTHING, reference.smoothed_over / 12**0.5)
            )


def mismatches(measurements: Sequence[Measurement], reference: Stimulus) -> list[Measurement]:
    """Of one recording's fitted amplitudes, against the first channel's."""
    amplitudes, found = [each for each in measurements if each.name == "decay_amplitude"], []
    for each in amplitudes[1:]:
        first = amplitudes[0]
        if first.value and each.value:
            own = [due_to(Cause.FIT, it.uncertainty or 0.0) / (it.value or 1.0) for it in (first, each)]
            u = Uncertainty(
                term for term in combined(*own).terms if term.source not in (Cause.DIGITISER, Cause.GENERATOR)
            )
            ratio = each.value / first.value
            found.append(Measurement("amplitude_mismatch", 100 * (ratio - 1), u * (100 * ratio), each.at))
        else:
            found.append(replace(first if each.value else each, name="amplitude_mismatch", at=each.at))
    add_reference_errors(found, reference)
    return found


def decay_test(
    known: DecaySettings,
    plan: StackPlan,
    channel: ChannelStack,
    hum: Floats,
    at: Coordinates,
    *,
    rate: float,
    reference: Stimulus,
    timed: bool,
) -> tuple[Analysis, Floats | None]:
    """The measurements of one channel, and its fitted gates.

    `plan` ends with the edge gate. `hum` is what mains may add to each gate.
    """
    amplitude = reference.amplitude
    code = amplitude * 2.0 ** (1 - reference.bits)  # of the generator
    model = DecayModel(plan.gates, plan.base_frequency, known.filters if known.has_filters else None)
    u_gates = np.hypot(channel.u_gates, code)
    nominal = Decay(amplitude, known.tau)
    expected = model(nominal)
    gain = float(channel.gates @ expected / (expected @ expected))
    fit = fit_decay(model, channel.gates, u_gates, Decay(amplitude * gain, known.tau))
    if fit is None:
        return Analysis(
            unfitted(at, timed, Measurement("", None, note="the gates do not determine it"))
        ), None
    best, u = fit.value, fit.uncertainty
    # An edge that rises between two samples could be anywhere between them.
    steps = np.sort(np.abs(np.diff(channel.trace)))
    u_edge = (
        1 / (rate * 12**0.5) if steps[-1] > 0.95 * abs(best.amplitude) and steps[-2] < steps[-1] / 4 else 0.0
    )
    # Mains is the same in many gates, so that the fit may take all of it for signal.
    shift = np.abs(fit.sensitivity) @ hum
    size = channel.course[0]
    unsettled = due_to(
        Cause.SETTLING, rectangular(left_to_settle(size / size.mean(), clear=5.0)) if len(size) > 7 else 0.0
    )
    u_tau = combined(due_to(Cause.FIT, u.tau), due_to(Cause.MAINS, shift[1]))
    u_amplitude = combined(
        due_to(Cause.FIT, u.amplitude),
        due_to(Cause.SAMPLING, best.amplitude * u_edge / best.tau),
        due_to(Cause.MAINS, shift[0]),
        unsettled * best.amplitude,
    )
    u_delay = combined(
        due_to(Cause.FIT, u.delay), due_to(Cause.SAMPLING, u_edge), due_to(Cause.MAINS, shift[2])
    )
    misfit = 100 * float(np.sqrt(np.mean((channel.gates - fit.gates) ** 2))) / abs(best.amplitude)
    u_misfit = combined(
        np.sqrt(np.mean(u_gates**2) / len(u_gates)), due_to(Cause.MAINS, np.sqrt(np.mean(hum**2)))
    )
    values = {
        "tau": (best.tau, u_tau),
        "tau_error": (100 * (best.tau / known.tau - 1), u_tau * (100 / known.tau)),
        "decay_amplitude": (best.amplitude, u_amplitude),
        "amplitude_error": (100 * (best.amplitude / amplitude - 1), u_amplitude * (100 / amplitude)),
        "delay": (best.delay, u_delay),
        "decay_misfit": (misfit, u_misfit * (100 / abs(best.amplitude))),
    }
    analysis = Analysis(
        [Measurement(name, *pair, at) for name, pair in values.items() if timed or name != "delay"]
    )
    if not timed or reference.u_trigger:
        expected = model(replace(nominal, delay=best.delay))
    for index, gate in enumerate(plan.gates[:-1]):
        share, where = channel.gates[index] / expected[index], {**at, **gate_point(index, gate)}
        parts = channel.u_gate(index), due_to(Cause.WAVEFORM_STEP, code), due_to(Cause.MAINS, hum[index])
        u_share = combined(combined(*parts) / float(expected[index]), unsettled * share)
        if abs(expected[index]) > 2 * u_gates[index]:
            analysis.measurements.append(Measurement("gate_error", 100 * (share - 1), u_share * 100, where))
        else:
            analysis.measurements.append(
                Measurement("gate_error", None, at=where, note="the decay is under the noise")
            )
    add_generator_errors(analysis.measurements, reference)
    if best.amplitude < -10 * u.amplitude:
        name = at["channel"]
        text = (
            f"{name} is inverted: its leads may be crossed. If that is meant, declare polarity: "
            f"{{{name}: inverted}}."
        )
        analysis.findings.append(Finding("defect", text))
    if misfit > _POOR_FIT and fit.reduced_chi_square > 9:
        text = (
            f"The gates of {at['channel']} miss the best exponential by {misfit:.2g} % of its amplitude. If the "
            "receiver is meant to have a notch, a low-pass or AC coupling (high_pass), name it under "
            "decay; otherwise it distorts the decay."
        )
        analysis.findings.append(Finding("doubt", text))
    return analysis, fit.gates[:-1]
