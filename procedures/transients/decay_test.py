"""The decay test of `tem_stack`: a known exponential is played, stacked, and fitted."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...models.arrays import Complexes, Floats
from ...models.recordings import Stream
from ...models.system.description import LowPass
from ...models.transients.known_decay import Decay, DecayModel, fit_decay, notch_response
from ...models.transients.stacking import ChannelStack, StackPlan, stack
from ...reports.record import Coordinates, Finding
from ..quantities import Duration, Frequency, Level, Unit
from ..step import Analysis, Measurand, Measurement, Settings
from ..system.settings import LowPassSettings
from .gate_settings import gate_point

FEWEST_GATES = 3
_EDGE_SAMPLES = 32
_GENERATOR_STEP = 2.0**-15  # of the amplitude: one code of a 16-bit generator
_POOR_FIT = 1.0  # % of the amplitude

MEASURANDS = {
    "tau": Measurand("Time constant", "s", ("channel", "recording")),
    "tau_error": Measurand("Error of the time constant", "%", ("channel", "recording")),
    "decay_amplitude": Measurand("Amplitude of the decay", "V", ("channel", "recording")),
    "amplitude_error": Measurand("Error of the amplitude", "%", ("channel", "recording")),
    "delay": Measurand("Delay of the decay", "s", ("channel", "recording")),
    "decay_misfit": Measurand("Misfit of the decay (rms, of its amplitude)", "%", ("channel", "recording")),
    "gate_error": Measurand("Error against the known decay", "%", ("channel", "gate", "time", "recording")),
}
_FITTED = [name for name in MEASURANDS if name != "gate_error"]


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
    triggered: bool = True
    """False where the bench has no trigger: the turn-off is then found in the record, and `delay` is unknown."""

    def filters(self, frequency: Floats) -> Complexes:
        gain = np.ones(len(frequency), dtype=complex)
        for each in self.low_pass:
            gain *= LowPass(each.cutoff, each.order, each.damping).response(frequency)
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


def decay_test(
    known: DecaySettings,
    plan: StackPlan,
    channel: ChannelStack,
    at: Coordinates,
    *,
    rate: float,
    level: tuple[float, float],
    timed: bool,
) -> tuple[Analysis, Floats | None]:
    """The measurements of one channel, and its fitted gates.

    `plan` ends with the edge gate. `level` is the true amplitude and its relative uncertainty.
    """
    amplitude, u_scale = level
    model = DecayModel(
        plan.gates, plan.base_frequency, known.filters if known.notch or known.low_pass else None
    )
    u_gates = np.hypot(channel.u_gates, amplitude * _GENERATOR_STEP)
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
    u_amplitude = float(np.hypot(u.amplitude, best.amplitude * u_edge / best.tau))
    ratio = best.amplitude / amplitude
    misfit = 100 * float(np.sqrt(np.mean((channel.gates - fit.gates) ** 2))) / abs(best.amplitude)
    u_misfit = 100 * float(np.sqrt(np.mean(u_gates**2) / len(u_gates))) / abs(best.amplitude)
    values = {
        "tau": (best.tau, u.tau),
        "tau_error": (100 * (best.tau / known.tau - 1), 100 * u.tau / known.tau),
        "decay_amplitude": (best.amplitude, u_amplitude),
        "amplitude_error": (
            100 * (ratio - 1),
            100 * float(np.hypot(u_amplitude / amplitude, ratio * u_scale)),
        ),
        "delay": (best.delay, float(np.hypot(u.delay, u_edge))),
        "decay_misfit": (misfit, u_misfit),
    }
    analysis = Analysis(
        [Measurement(name, *pair, at) for name, pair in values.items() if timed or name != "delay"]
    )
    if not timed:
        expected = model(replace(nominal, delay=best.delay))
    for index, gate in enumerate(plan.gates[:-1]):
        share, where = channel.gates[index] / expected[index], {**at, **gate_point(index, gate)}
        u_share = float(np.hypot(u_gates[index] / expected[index], share * u_scale))
        if abs(expected[index]) > 2 * u_gates[index]:
            analysis.measurements.append(Measurement("gate_error", 100 * (share - 1), 100 * u_share, where))
        else:
            analysis.measurements.append(
                Measurement("gate_error", None, at=where, note="the decay is under the noise")
            )
    if misfit > _POOR_FIT and fit.reduced_chi_square > 9:
        text = (
            f"The gates of {at['channel']} miss the best exponential by {misfit:.2g} % of its amplitude. If the "
            "receiver is meant to have a notch or a low-pass, name it under decay; otherwise it distorts the decay."
        )
        analysis.findings.append(Finding("doubt", text))
    return analysis, fit.gates[:-1]
