"""How channels differ, and what that does to the difference between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Complexes, Floats
from ..calibration import Response
from ..propagation import propagate
from .sine_fit import Tone

Estimate = tuple[float, float]  # a value and its standard uncertainty


@dataclass(frozen=True, eq=False)
class Phasors:
    """One tone on several channels. Errors are in V: along each phasor, and across it."""

    values: Complexes
    along: Floats  # covariance between channels
    across: Floats

    @classmethod
    def of(cls, tone: Tone) -> "Phasors":
        turn = np.exp(-1j * np.angle(tone.phasors))
        covariance = (tone.covariance * np.outer(turn, turn.conj())).real / 2
        return cls(tone.phasors, covariance, covariance)

    def pick(self, *rows: int) -> "Phasors":
        grid = np.ix_(rows, rows)
        return Phasors(self.values[list(rows)], self.along[grid], self.across[grid])

    def without_phase(self) -> "Phasors":
        return replace(self, values=np.abs(self.values) + 0j, across=np.zeros_like(self.across))

    def moved(self, along: Floats, across: Floats) -> Complexes:
        return np.asarray(self.values + (along + 1j * across) * np.exp(1j * np.angle(self.values)))

    def amplitude(self, row: int) -> Estimate:
        return float(abs(self.values[row])), float(np.sqrt(self.along[row, row]))

    def gain_ratio(self, row: int) -> Estimate:
        """Of a channel to the first."""
        ratio = float(abs(self.values[row] / self.values[0]))
        return ratio, ratio * self._relative(self.along, row)

    def phase_difference(self, row: int) -> Estimate:
        """Of a channel against the first, in radians within ±π. A channel that leads is positive."""
        return float(np.angle(self.values[row] / self.values[0])), self._relative(self.across, row)

    def difference(self, row: int) -> Estimate:
        """√(a² + b² − 2ab·cos θ): the size of the phasor difference between a channel and the first."""
        pair = self.pick(0, row)
        value, u = propagate(lambda *errors: abs(np.diff(pair.moved(*errors))[0]), [pair.along, pair.across])
        return float(value), u

    def _relative(self, covariance: Floats, row: int) -> float:
        slope = np.array([-1 / abs(self.values[0]), 1 / abs(self.values[row])])
        return float(np.sqrt(max(slope @ covariance[np.ix_([0, row], [0, row])] @ slope, 0.0)))


def mean_of(repeats: Sequence[Phasors], levels: Sequence[float]) -> Phasors:
    """The mean gain and phase (against the first channel) of repeated readings of the given input levels.

    Its covariance comes from their scatter, or from the readings' own noise where that gives more.
    """
    count = len(repeats)
    values = np.array([each.values for each in repeats]) / np.array(levels)[:, None]
    gains = np.abs(values)
    turns = np.exp(1j * (np.angle(values) - np.angle(values[:, :1])))
    direction = np.exp(1j * np.angle(turns.mean(axis=0)))

    def covariance(scattered: Floats, own: Sequence[Floats]) -> Floats:
        expected = (
            np.sum([each / level**2 for each, level in zip(own, levels, strict=True)], axis=0) / count**2
        )
        seen = np.atleast_2d(np.cov(scattered.T)) / count if count > 1 else 0 * expected
        return np.asarray(seen if np.trace(seen) > np.trace(expected) else expected)

    along = covariance(gains, [each.along for each in repeats])
    across = covariance(np.angle(turns / direction) * gains.mean(axis=0), [each.across for each in repeats])
    return Phasors(gains.mean(axis=0) * direction, along, across)


@dataclass(frozen=True)
class Inputs:
    """The two levels of an unequal-amplitude point. Uncertainties are standard and relative, or radians."""

    first: float
    second: float
    u_scale: float = 0.0  # common to both
    u_ratio: float = 0.0  # of the second against the first
    u_phase: float = 0.0


@dataclass(frozen=True, eq=False)
class Correction:
    """Two channels' responses, with the covariances of their relative gain and phase errors."""

    values: Complexes
    gain: Floats
    phase: Floats

    @classmethod
    def of(cls, response: Response, first: int, second: int, u_scale: float) -> "Correction":
        """From a response at one frequency."""

        def covariance(own: Floats, to_first: Floats) -> Floats:
            a, b = own[first, 0] ** 2, own[second, 0] ** 2
            shared = (a + b - to_first[first, 0] ** 2 - to_first[second, 0] ** 2) / 2
            return np.array([[a, shared], [shared, b]])

        gain = covariance(response.u_gain, response.u_gain_ratio) + u_scale**2
        return cls(
            response.values[[first, second], 0], gain, covariance(response.u_phase, response.u_phase_ratio)
        )


def output_ratio(direct: Complexes, swapped: Complexes) -> complex:
    """Generator output 2 over output 1, from the same two levels with the leads direct and swapped.

    Each channel sees both outputs at one level, so the channels' own responses drop out.
    """
    turned = swapped[0] * direct[1] / (direct[0] * swapped[1])
    return complex(np.sqrt(turned))


def difference_error(
    direct: Phasors, swapped: Phasors | None, inputs: Inputs, how: str | Correction
) -> Estimate:
    """The error, as a fraction, of a measured difference against the true one.

    `direct` holds the two channels and then DIFF, where there is one. `how` is "hardware" (DIFF), "software"
    (amplitudes subtracted) or a Correction, for |Y₁/H₁ − Y₂/H₂|.
    """
    none = np.zeros((2, 2))
    sign = np.sign(inputs.first - inputs.second)

    def error(*errors: Floats) -> float:
        along, across, along_swapped, across_swapped, (scale, ratio, phase), gain, turn = errors
        read = direct.moved(along, across)
        second = inputs.second * (1 + ratio) * np.exp(1j * phase)
        if swapped is not None:
            second *= output_ratio(read, swapped.moved(along_swapped, across_swapped))
        if isinstance(how, Correction):
            a, b = read[:2] / (how.values * (1 + gain) * np.exp(1j * turn))
            measured = abs(a - b) * (1 if sign * (abs(a) - abs(b)) >= 0 else -1)
        else:
            measured = abs(read[2]) if how == "hardware" else sign * (abs(read[0]) - abs(read[1]))
        return float(measured / (abs(inputs.first - second) * (1 + scale)) - 1)

    return propagate(
        error,
        [
            *(direct.along, direct.across),
            *((none, none) if swapped is None else (swapped.along, swapped.across)),
            np.diag([inputs.u_scale, inputs.u_ratio, inputs.u_phase]) ** 2,
            *((how.gain, how.phase) if isinstance(how, Correction) else (none, none)),
        ],
    )
