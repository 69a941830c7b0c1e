"""How far one response lies from another."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..calibration import Response
from ..recordings import name_key
from ..uncertainty import Cause, Uncertainty, combined, due_to


@dataclass(frozen=True, eq=False)
class Difference:
    """Arrays are (channel, frequency): gain relative, phase in radians. NaN where there is no answer."""

    gain: Floats
    u_gain: Floats
    phase: Floats
    u_phase: Floats
    u_scale: Uncertainty  # relative: what the references add to every gain, beside `u_gain`
    gain_against_first: bool  # the inputs differ, so only the channels' ratios to the first are compared
    phase_against_first: bool


def difference(measured: Response, standard: Response) -> Difference:
    """measured/standard, for responses at the same frequencies whose channels correspond in order."""
    quotient = measured.values / standard.values
    same_input = name_key(measured.relative_to or "") == name_key(standard.relative_to or "")
    timed = same_input and measured.common_phase and standard.common_phase
    against_first = quotient / quotient[0]
    against_first[0] = np.nan
    scales = []
    if same_input:
        same_reference = measured.scale_source and measured.scale_source == standard.scale_source
        scales = [
            due_to(Cause.REFERENCE, each.u_scale) for each in (measured, standard) if not same_reference
        ]
        gain, u_gain = np.abs(quotient), np.hypot(measured.u_gain, standard.u_gain)
    else:
        gain, u_gain = np.abs(against_first), np.hypot(measured.u_gain_ratio, standard.u_gain_ratio)
    if timed:
        phase, u_phase = np.angle(quotient), np.hypot(measured.u_phase, standard.u_phase)
    else:
        phase, u_phase = np.angle(against_first), np.hypot(measured.u_phase_ratio, standard.u_phase_ratio)
    if not (measured.has_phase and standard.has_phase):
        phase = np.full(phase.shape, np.nan)
    return Difference(gain - 1, gain * u_gain, phase, u_phase, combined(*scales), not same_input, not timed)
