"""Where a system was at each sample, and how it was turned. x is east, y north, z up."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Floats, Ints


def rotations(attitudes: Floats) -> Floats:
    """Matrices from (forward, left, up) to (east, north, up), for rows of heading, pitch and roll in rad.

    Heading is clockwise from north, pitch is nose up and roll is right side down, applied in that order.
    """
    (sin_h, sin_p, sin_r), (cos_h, cos_p, cos_r) = np.sin(attitudes.T), np.cos(attitudes.T)
    forward = np.array([sin_h * cos_p, cos_h * cos_p, sin_p])
    left = np.array([-cos_h, sin_h, 0 * sin_h])
    up = np.array([-sin_h * sin_p, -cos_h * sin_p, cos_p])
    return np.array([forward, cos_r * left + sin_r * up, cos_r * up - sin_r * left]).transpose(2, 1, 0)


@dataclass(frozen=True, eq=False)
class Track:
    """Logged poses of the transmitter's centre. The samples of a line follow each other."""

    positions: Floats  # (sample, 3) in m, from the loop's centre
    attitudes: Floats  # (sample, 3): heading, pitch, roll in rad
    lines: Ints  # counted from 0
    times: Floats | None = None  # s, increasing along each line

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def spans(self) -> list[slice]:
        """The samples of each line."""
        return [slice(*ends) for ends in pairwise([0, *(np.flatnonzero(np.diff(self.lines)) + 1), len(self)])]

    @cached_property
    def distances(self) -> Floats:
        """Along each line from its start, in m."""
        steps = np.linalg.norm(np.diff(self.positions, axis=0, prepend=self.positions[:1]), axis=1)
        travelled = np.cumsum(steps)
        return np.concatenate([travelled[span] - travelled[span.start] for span in self.spans])

    def poses(self, lag: float = 0.0) -> tuple[Floats, Floats]:
        """Positions and rotations as they were logged `lag` seconds before each sample."""
        if lag == 0 or self.times is None:
            return self.positions, self._rotations
        earlier = np.hstack([self.positions, self.attitudes])
        for span, spline in self._splines:
            times = self.times[span]
            inside = np.clip(times - lag, times[0], times[-1])
            earlier[span] = spline(inside) + spline(inside, 1) * (times - lag - inside)[:, None]
        return earlier[:, :3], rotations(earlier[:, 3:])

    @cached_property
    def _rotations(self) -> Floats:
        return rotations(self.attitudes)

    @cached_property
    def _splines(self) -> list[tuple[slice, Any]]:
        from scipy.interpolate import CubicSpline

        assert self.times is not None
        logged = np.hstack([self.positions, np.unwrap(self.attitudes, axis=0)])
        return [
            (span, CubicSpline(self.times[span], logged[span], bc_type="natural"))
            for span in self.spans
            if span.stop - span.start > 1
        ]


def split_lines(positions: Floats, times: Floats | None) -> Ints:
    """Line numbers for unlabelled samples: a line ends at a jump, at a pause, or where the track turns back."""
    steps = np.diff(positions, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    moving = np.flatnonzero(lengths > (0.1 * np.median(lengths[lengths > 0]) if lengths.any() else 0))
    ends = np.zeros(len(steps), dtype=bool)
    if len(moving) > 1:
        ends = lengths > 8 * np.median(lengths[moving])
        ways = steps[moving] / lengths[moving, None]
        ends[moving[1:]] |= (np.sum(ways[1:] * ways[:-1], axis=1) < 0.3) & ~ends[moving[:-1]]
    if times is not None and len(times) > 2:
        pauses = np.diff(times)
        ends |= (pauses <= 0) | (pauses > 8 * np.median(pauses))
    # A turn shows twice, into the step across and out of it.
    ends[1:] &= ~ends[:-1] | (False if times is None else np.diff(times)[1:] <= 0)
    return np.append(0, np.cumsum(ends))


def headings_along(positions: Floats, lines: Ints) -> Floats:
    """The direction of travel in rad, clockwise from north; NaN on a line of one sample."""
    headings = np.full(len(positions), np.nan)
    for line in np.unique(lines):
        on = lines == line
        if on.sum() > 1:
            east, north = np.gradient(positions[on, :2], axis=0).T
            headings[on] = np.arctan2(east, north)
    return headings
