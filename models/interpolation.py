"""Interpolates complex responses between their frequencies, and estimates the error of doing so.

No one rule suits a coil's power law, a delay and a notch. Polynomials of 2, 4 and 6 points are tried on H
against f, on ln H against f and against ln f, and on H times a fitted quadratic denominator. Each frequency
takes the rule that changes least when more points are added, and that change is its error. All channels take
the same rule, so the error largely cancels in their ratios.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Complexes, Floats, Ints

_POINTS = 8
_CHUNK = 4096
# The least of a dozen estimates errs on the low side.
_CAUTION = 2.0
# A denominator fitted to the points makes them look smoother than they are.
_CAUTION_RATIONAL = 8.0
_NULL = 0.1  # of the points on both sides


@dataclass(frozen=True, eq=False)
class Interpolated:
    """Arrays are (channel, target), and errors are relative."""

    values: Complexes
    error: Floats
    ratio_error: Floats  # of each channel's ratio to the first
    nodes: Ints  # (target, point): the points used
    weights: Floats  # (channel, target, point): how much of a point's relative error reaches the result

    def propagate(self, u: Floats) -> Floats:
        """The result's relative uncertainty from independent ones of the points, (channel, frequency)."""
        return np.asarray(np.sqrt(((self.weights * u[:, self.nodes]) ** 2).sum(axis=-1)))


def interpolate(
    frequencies: Floats,
    values: Complexes,
    u: Floats,
    targets: Floats,
    steep: Mapping[float, float] | None = None,
) -> Interpolated:
    """`values` and their relative uncertainties `u` are (channel, frequency), at two or more frequencies.

    `steep` gives the change of phase, in radians, on the way up to some of them. Only logarithms can follow those.
    """
    nodes, counts = _stencils(frequencies, targets)
    shape = (len(values), len(targets))
    result = Interpolated(
        np.full(shape, np.nan, complex),
        np.full(shape, np.inf),
        np.full(shape, np.inf),
        nodes,
        np.zeros((*shape, _POINTS)),
    )
    least = np.full(len(targets), np.inf)
    with np.errstate(all="ignore"):
        logs = np.log(np.abs(values)) + 1j * unwrapped_phase(values)
        stated = np.array([(steep or {}).get(each, np.nan) for each in frequencies.tolist()])
        turns = np.nan_to_num(np.round((stated - np.diff(logs[0].imag, prepend=np.nan)) / (2 * np.pi)))
        logs += 2j * np.pi * np.cumsum(turns)
        steeps = np.cumsum(np.isfinite(stated))
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for rows in np.array_split(alike, len(alike) // _CHUNK + 1):
                used = nodes[rows, :count]
                gentle = np.ptp(steeps[used], axis=1) == 0
                rules = _rules(frequencies[used], values[:, used], logs[:, used], targets[rows], gentle)
                for value, change, weights in rules:
                    error, ratio_error = (
                        np.abs(change).max(axis=0),
                        np.abs(change - change[:, :1]).max(axis=0),
                    )
                    # In absolute terms, or the one rule that finds the null of a notch would seem the worst.
                    noise = ((weights * u[:, used]) ** 2).sum(axis=-1)
                    cost = ((error**2 + noise) * np.abs(value / values[:, used[:, 0]]) ** 2).sum(axis=0)
                    better = cost < least[rows]
                    chosen = rows[better]
                    least[chosen] = cost[better]
                    result.values[:, chosen] = value[:, better]
                    result.error[:, chosen] = error[:, better]
                    result.ratio_error[:, chosen] = ratio_error[:, better]
                    result.weights[:, chosen, :count] = weights[:, better]
        unseen = _unseen(frequencies, logs, nodes[:, :2], targets, result.values)
    result.error[:] = np.maximum(result.error, np.abs(unseen).max(axis=0))
    result.ratio_error[:] = np.maximum(result.ratio_error, np.abs(unseen - unseen[:, :1]).max(axis=0))
    result.ratio_error[0] = 0
    return result


def unwrapped_phase(values: Complexes) -> Floats:
    """Radians as (channel, frequency), with every channel on the first one's branch."""
    return np.asarray(np.unwrap(np.angle(values[0])) + np.unwrap(np.angle(values * values[0].conj()), axis=1))


def lagrange_weights(offsets: Floats) -> Floats:
    """Weights (n, target, point) of the polynomials through the first n + 1 points at these offsets."""
    others = ~np.eye(offsets.shape[1], dtype=bool)
    gaps = np.where(others, offsets[:, None, :] - offsets[:, :, None], 1.0)
    products = np.where(others, offsets[:, None, :] / gaps, 1.0).cumprod(axis=-1)
    return np.asarray(np.moveaxis(np.triu(products), -1, 0))


def _unseen(
    frequencies: Floats, logs: Complexes, ends: Ints, targets: Floats, values: Complexes
) -> Complexes:
    """Across a wide gap, agreement between rules is luck. There the result is no surer than its distance from
    straight lines against f and ln f: once that at two octaves, twice at a decade, and nothing below half
    an octave.
    """
    first, second = frequencies[ends].T
    share = np.clip((np.abs(np.log2(second / first)) - 0.5) / 1.5, 0, _CAUTION)
    start, change = logs[:, ends[:, 0]], logs[:, ends[:, 1]] - logs[:, ends[:, 0]]
    along = np.array([(targets - first) / (second - first), np.log(targets / first) / np.log(second / first)])
    return np.asarray(share * np.log(values / np.exp(start + along[:, None] * change)))


def _stencils(frequencies: Floats, targets: Floats) -> tuple[Ints, Ints]:
    """Each target's two neighbours, then further points by distance, and how many there are.

    Points much closer together than the two neighbours would amplify noise, and are skipped.
    """
    last = len(frequencies) - 1
    below = np.clip(np.searchsorted(frequencies, targets) - 1, 0, last - 1)
    low, high = frequencies[below], frequencies[below + 1]
    left, right, columns = below, below + 1, [below, below + 1]
    for _ in range(_POINTS - 2):
        edge = frequencies[np.maximum(left, 0)]
        reach = np.maximum(edge - (high - low) / 2, edge * np.sqrt(low / high))
        left = np.minimum(np.searchsorted(frequencies, reach, "right") - 1, left - 1)
        reach = frequencies[np.minimum(right, last)] + (high - low) / 2
        right = np.maximum(np.searchsorted(frequencies, reach), right + 1)
        columns += [left, right]
    nodes = np.stack(columns, axis=1)
    exists = (nodes >= 0) & (nodes <= last)
    nodes = np.clip(nodes, 0, last)
    distance = np.where(exists, np.abs(np.log(frequencies[nodes] / targets[:, None])), np.inf)
    distance[:, :2] = -1 / (1 + distance[:, :2])
    order = np.argsort(distance, axis=1)[:, :_POINTS]
    return np.take_along_axis(nodes, order, axis=1), np.minimum(exists.sum(axis=1), _POINTS)


def _rules(
    points: Floats, values: Complexes, logs: Complexes, targets: Floats, gentle: Bools
) -> Iterator[tuple[Complexes, Complexes, Floats]]:
    """For each rule: the values, their relative changes with two other numbers of points, and the weights."""
    count = points.shape[1]
    linear = lagrange_weights(points - targets[:, None])
    logarithmic = lagrange_weights(np.log(points / targets[:, None]))
    forms: list[tuple[NDArray[Any], bool, float]] = [
        (logarithmic, True, _CAUTION),
        (linear, True, _CAUTION),
        (linear, False, _CAUTION),
    ]
    if count == _POINTS:
        denominator = _denominator(points - targets[:, None], values)
        forms.append((linear * denominator, False, _CAUTION_RATIONAL))
    # The logarithm of a null is no polynomial. A curve drawn through it sinks, and takes its own error down with it.
    size = np.take_along_axis(np.abs(values), np.argsort(points)[None], axis=-1)
    rims = np.minimum(np.maximum.accumulate(size, -1), np.maximum.accumulate(size[..., ::-1], -1)[..., ::-1])
    null = (size < _NULL * rims).any(axis=(0, 2)) & gentle
    for weights, in_logs, caution in forms:
        sums = np.einsum("ntp,ctp->nct", weights, logs if in_logs else values)
        for n in range(2, min(count, _POINTS - 2) + 1, 2):
            # With too few points to go two orders up, the order below stands in.
            others = [m if m <= count else n - 1 for m in (n + 1, n + 2)]
            value = np.exp(sums[n - 1]) if in_logs else sums[n - 1]
            step = sums[np.array(others) - 1] - sums[n - 1]
            change = caution * (np.sinh(step.real) + 1j * step.imag if in_logs else step / value)
            change[..., null if in_logs else ~gentle] = np.inf
            relative = np.ones(values.shape) if in_logs else values / value[..., None]
            yield value, change, np.abs(weights[n - 1] * relative)


def _denominator(offsets: Floats, values: Complexes) -> Complexes:
    """D = 1 + a·x + b·x² at the points, such that every channel's H·D is as near to a cubic as can be."""
    x = offsets / np.abs(offsets).max(axis=1, keepdims=True)
    scaled = np.nan_to_num(values / np.abs(values).max(axis=-1, keepdims=True))
    powers = np.polynomial.polynomial.polyvander(x, 3)
    beyond_cubic = np.linalg.qr(powers, "complete")[0][..., 4:].mT
    terms = np.concatenate(beyond_cubic @ (scaled[..., None] * powers[..., :3]), axis=1)
    solution = -np.linalg.pinv(terms[..., 1:], rcond=1e-9) @ terms[..., :1]
    return np.asarray(1 + solution[:, 0] * x + solution[:, 1] * x**2)
