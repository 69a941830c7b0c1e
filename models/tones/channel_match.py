"""How channels differ, and what that does to the difference between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Complexes, Floats
from ..calibration import Response
from ..propagation import Spread, along, propagate, spreads_of
from ..uncertainty import Cause, Uncertainty, due_to
from .sine_fit import ToneError

Estimate = tuple[float, float]  # a value and its standard uncertainty


@dataclass(frozen=True, eq=False)
class Phasors:
    """One tone on several channels. Errors are in V: along each phasor, and across it."""

    values: Complexes
    along: tuple[Spread, ...] = ()
    across: tuple[Spread, ...] = ()

    @classmethod
    def of(cls, values: Complexes, errors: Sequence[ToneError]) -> "Phasors":
        turn = np.exp(-1j * np.angle(values))

        def lying(way: str) -> tuple[Spread, ...]:
            return tuple(
                Spread(each.source, (each.covariance * np.outer(turn, turn.conj())).real / 2, each.freedom)
                for each in errors
                if each.direction in ("both", way) and each.covariance.any()
            )

        return cls(values, lying("along"), lying("across"))

    def pick(self, *rows: int) -> "Phasors":
        def picked(spreads: Sequence[Spread]) -> tuple[Spread, ...]:
            return tuple(replace(each, covariance=each.covariance[np.ix_(rows, rows)]) for each in spreads)

        return Phasors(self.values[list(rows)], picked(self.along), picked(self.across))

    def without_phase(self) -> "Phasors":
        return replace(self, values=np.abs(self.values) + 0j, across=())

    def moved(self, along: Floats, across: Floats) -> Complexes:
        return np.asarray(self.values + (along + 1j * across) * np.exp(1j * np.angle(self.values)))

    @property
    def arguments(self) -> list[tuple[int, Sequence[Spread]]]:
        """Those of `moved`, for `propagate`."""
        return [(len(self.values), self.along), (len(self.values), self.across)]

    def amplitude(self, row: int) -> Estimate:
        return float(abs(self.values[row])), along(self.along, np.eye(len(self.values))[row])

    def gain_ratio(self, row: int) -> Estimate:
        """Of a channel to the first."""
        ratio = float(abs(self.values[row] / self.values[0]))
        return ratio, self._relative(self.along, row) * ratio

    def phase_difference(self, row: int) -> Estimate:
        """Of a channel against the first, in radians within ±π. A channel that leads is positive."""
        return float(np.angle(self.values[row] / self.values[0])), self._relative(self.across, row)

    def difference(self, row: int) -> Estimate:
        """√(a² + b² − 2ab·cos θ): the size of the phasor difference between a channel and the first."""
        pair = self.pick(0, row)
        value, u = propagate(lambda *errors: abs(np.diff(pair.moved(*errors))[0]), pair.arguments)
        return float(value), u

    def _relative(self, spreads: Sequence[Spread], row: int) -> Uncertainty:
        slope = np.zeros(len(self.values))
        slope[0] -= 1 / abs(self.values[0])
        slope[row] += 1 / abs(self.values[row])
        return along(spreads, slope)


def mean_of(repeats: Sequence[Phasors], levels: Sequence[float]) -> Phasors:
    """The mean gain and phase (against the first channel) of repeated readings of the given input levels.

    What is random in it comes from their scatter, or from the readings' own noise where that gives more. What each
    reading has from rounding, mains or settling may be the same in all, and does not shrink.
    """
    count = len(repeats)
    values = np.array([each.values for each in repeats]) / np.array(levels)[:, None]
    gains = np.abs(values)
    turns = np.exp(1j * (np.angle(values) - np.angle(values[:, :1])))
    direction = np.exp(1j * np.angle(turns.mean(axis=0)))

    def spreads(scattered: Floats, own: Sequence[Sequence[Spread]]) -> tuple[Spread, ...]:
        sums: dict[str, Floats] = {}
        for reading, level in zip(own, levels, strict=True):
            for each in reading:
                sums[each.source] = sums.get(each.source, 0) + each.covariance / level**2 / count
        noise = [
            Spread(name, sums.pop(name) / count) for name in (Cause.NOISE, Cause.READINGS) if name in sums
        ]
        if count > 1:
            seen = np.atleast_2d(np.cov(scattered.T)) / count
            if np.trace(seen) > sum(np.trace(each.covariance) for each in noise):
                noise = [Spread(Cause.REPEATS, seen, count - 1)]
        return *noise, *(Spread(source, covariance) for source, covariance in sums.items())

    return Phasors(
        gains.mean(axis=0) * direction,
        spreads(gains, [each.along for each in repeats]),
        spreads(np.angle(turns / direction) * gains.mean(axis=0), [each.across for each in repeats]),
    )


@dataclass(frozen=True)
class Inputs:
    """The two levels of an unequal-amplitude point. Uncertainties are standard and relative, or radians."""

    first: float
    second: complex
    u_scale: float = 0.0  # common to both
    u_ratio: float = 0.0  # of the second against the first
    u_phase: float = 0.0
    tapped: bool = False  # only their ratio counts, and the first channel's own reading gives the level


@dataclass(frozen=True, eq=False)
class Correction:
    """Two channels' responses, with the spreads of their relative gain and phase errors."""

    values: Complexes
    gain: tuple[Spread, ...]
    phase: tuple[Spread, ...]

    @classmethod
    def of(cls, response: Response, first: int, second: int, u_scale: float) -> "Correction":
        """From a response at one frequency."""

        def spread(own: Floats, to_first: Floats) -> Spread:
            a, b = own[first, 0] ** 2, own[second, 0] ** 2
            apart = to_first[first, 0] ** 2 + to_first[second, 0] ** 2
            # The ratio's uncertainty must come out as it is, even where the channels' own do not allow for it.
            if (math.sqrt(a) - math.sqrt(b)) ** 2 > apart:
                a = b = max(a, b)
            shared = (a + b - apart) / 2
            return Spread(Cause.CALIBRATION, np.array([[a, shared], [shared, b]]))

        scale = spreads_of(due_to(Cause.REFERENCE, u_scale), np.ones(2))
        return cls(
            response.values[[first, second], 0],
            (spread(response.u_gain, response.u_gain_ratio), *scale),
            (spread(response.u_phase, response.u_phase_ratio),),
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
    sign = np.sign(inputs.first - abs(inputs.second))
    in_phase = how == "software" or not np.any(direct.values.imag)  # amplitudes alone know of no phase

    def error(*errors: Floats) -> float:
        along, across, along_swapped, across_swapped, (scale, ratio, phase), gain, turn = errors
        read = direct.moved(along, across)
        second = inputs.second * (1 + ratio) * np.exp(1j * phase)
        if swapped is not None:
            second *= output_ratio(read, swapped.moved(along_swapped, across_swapped))
        a, b = read[:2]
        if isinstance(how, Correction):
            a, b = read[:2] / (how.values * (1 + gain) * np.exp(1j * turn))
            measured = abs(a - b) * (1 if sign * (abs(a) - abs(b)) >= 0 else -1)
        else:
            measured = abs(read[2]) if how == "hardware" else sign * (abs(a) - abs(b))
        if inputs.tapped:
            return float(measured / abs(a * (1 - (abs(second) if in_phase else second) / inputs.first)) - 1)
        return float(measured / (abs(inputs.first - second) * (1 + scale)) - 1)

    of_inputs = [
        spread
        for u, pattern in zip((inputs.u_scale, inputs.u_ratio, inputs.u_phase), np.eye(3), strict=True)
        for spread in spreads_of(due_to(Cause.REFERENCE, u), pattern)
    ]
    return propagate(
        error,
        [
            *direct.arguments,
            *([(2, ()), (2, ())] if swapped is None else swapped.arguments),
            (3, of_inputs),
            *([(2, how.gain), (2, how.phase)] if isinstance(how, Correction) else [(2, ()), (2, ())]),
        ],
    )
