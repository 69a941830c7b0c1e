"""An input's admittance Y = 1/R + iωC, from what a series resistor takes of a tone."""

import math
from collections.abc import Sequence

import numpy as np

from ..uncertainty import Cause, Uncertainty, combined, due_to
from .channel_match import Phasors

Estimate = tuple[float, Uncertainty]


def conductance_and_capacitance(
    direct: Phasors, through: Phasors, series: float, frequency: float
) -> tuple[Estimate, Estimate]:
    """Each reading holds the reference channel and then the measured one. Y = (direct ratio/series ratio − 1)/Rs."""
    ratio = complex(direct.values[1] / direct.values[0] * through.values[0] / through.values[1])
    u_gain = combined(*(each.gain_ratio(1)[1] / each.gain_ratio(1)[0] for each in (direct, through)))
    u_phase = combined(*(each.phase_difference(1)[1] for each in (direct, through)))
    reactance = series * 2 * math.pi * frequency
    return (
        ((ratio.real - 1) / series, combined(u_gain * ratio.real, u_phase * ratio.imag) / series),
        (ratio.imag / reactance, combined(u_gain * ratio.imag, u_phase * ratio.real) / reactance),
    )


def common_value(estimates: Sequence[Estimate]) -> Estimate:
    """Their weighted mean. Where they differ by more than they should, the input is no plain R and C: that counts."""
    values, sizes = (
        np.array([each[0] for each in estimates]),
        np.array([float(each[1]) for each in estimates]),
    )
    weights = 1 / np.maximum(sizes, 1e-12 * np.abs(values).max() + 1e-150) ** 2
    weights /= weights.sum()
    mean = float(weights @ values)
    u = combined(*(each[1] * float(weight) for each, weight in zip(estimates, weights, strict=True)))
    excess = np.maximum((values - mean) ** 2 - 9 * sizes**2, 0).max()
    return mean, combined(u, due_to(Cause.FREQUENCIES, math.sqrt(excess / 3)))


def false_gradient(admittances: Sequence[complex], electrodes: Sequence[float]) -> float:
    """|(1 + R₁Y₁)/(1 + R₂Y₂) − 1|: what two inputs read as a difference, behind these contact resistances."""
    return abs((1 + electrodes[0] * admittances[0]) / (1 + electrodes[1] * admittances[1]) - 1)
