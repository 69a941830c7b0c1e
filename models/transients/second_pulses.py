"""Where the rising edges of one pulse a second lie in a recording, and the straight line through them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import RecordingError

FEWEST = 3
_CLEAR = 12.0  # a pulse's height over the noise
_STRAY = 0.01  # s: an edge further than this from its whole second is no such pulse
_BLOCK = 1 << 20


@dataclass(frozen=True)
class Edge:
    place: float  # in samples, at half height
    noise: float  # of that place, standard
    between: float  # how far interpolating between the samples may be off, standard


@dataclass(frozen=True)
class PulseLine:
    """In samples. The uncertainties are standard, from the scatter."""

    seconds: Floats  # of each edge, from the first
    residuals: Floats
    first: float  # where the line has the first edge
    u_first: float
    per_second: float
    u_per_second: float
    scatter: float
    noise: float  # the part of it that noise explains
    between: float

    @property
    def freedom(self) -> int:
        return len(self.seconds) - 2


def find_edges(read: Callable[[int, int], Floats], length: int, rate: float) -> list[Edge]:
    """`read(first, stop)` gives one channel's samples. None are found where it holds no pulses."""
    reach, size = max(4, round(1e-3 * rate)), max(_BLOCK, round(3 * rate))
    head = read(0, min(length, size))
    if len(head) < 8 * reach:
        return []
    # A rise within a millisecond, so that neither droop nor hum matters.
    rises = head[reach:] - head[:-reach]
    each_second = [part.max() for part in np.array_split(rises, max(1, int(len(rises) / rate / 1.05)))]
    height, noise = (
        float(np.median(each_second)),
        1.4826 * float(np.median(np.abs(np.diff(head)))) / math.sqrt(2),
    )
    if not height > _CLEAR * max(noise, float(np.median(np.abs(rises)))):
        return []
    edges: list[Edge] = []
    for first in range(0, length, size):
        start = max(first - 8 * reach, 0)
        block = read(start, min(first + size + 8 * reach, length))
        steep = np.flatnonzero(block[reach:] - block[:-reach] > height / 2)
        for begins in steep[np.diff(steep, prepend=-length) > 2 * reach]:
            if first <= start + begins < first + size and (edge := _edge(block, int(begins), reach, noise)):
                edges.append(Edge(edge.place + start, edge.noise, edge.between))
    return edges


def _edge(samples: Floats, begins: int, reach: int, noise: float) -> Edge | None:
    from scipy.interpolate import CubicSpline

    steps = np.diff(samples[begins : begins + 2 * reach + 1])
    steepest = begins + int(steps.argmax())
    # The levels are read just beyond the edge's own ringing, and before a notch or AC coupling moves them.
    near = 2 + 2 * int(np.sum(steps > 0.2 * steps.max()))
    if steepest < 2 * near or steepest + 2 * near + 2 > len(samples):
        return None
    part = samples[steepest - 2 * near : steepest + 2 * near + 2]
    low, high = float(part[:near].mean()), float(part[-near:].mean())
    half = (low + high) / 2
    crossings = np.flatnonzero((part[:-1] < half) & (part[1:] >= half))
    if not len(crossings) or high - low < steps.max() / 2:  # a spike, or a pulse too short to reach its level
        return None
    before = int(crossings[np.abs(crossings - 2 * near).argmin()])
    slope = part[before + 1] - part[before]
    straight = before + (half - part[before]) / slope
    roots = CubicSpline(np.arange(len(part)), part).solve(half, extrapolate=False)
    curved = float(roots[np.abs(roots - straight).argmin()]) if len(roots) else straight
    # With no sample on the edge and no ringing beside it, the edge may lie anywhere between two.
    beside = np.abs(np.r_[part[before - 1 : before + 1] - low, part[before + 1 : before + 3] - high]).max()
    unseen = beside < 0.02 * (high - low) + 4 * noise and slope > 0.9 * (high - low)
    levels = (np.ptp(part[:near]) + np.ptp(part[-near:])) / 4 / slope
    between = 1 / math.sqrt(12) if unseen else math.hypot(curved - straight, levels / math.sqrt(3))
    return Edge(steepest - 2 * near + curved, noise / slope, float(between))


def line_through(edges: list[Edge], rate: float) -> PulseLine:
    places = np.array([each.place for each in edges])
    gaps = np.diff(places) / rate
    if len(edges) < FEWEST:
        raise RecordingError(
            f"it holds {len(edges)} whole pulses, and a line with its scatter needs {FEWEST}"
        )
    if np.any(np.round(gaps) < 1) or np.any(np.abs(gaps - np.round(gaps)) > _STRAY * np.round(gaps)):
        raise RecordingError("its edges are not whole seconds apart: check the source and the sample rate")
    seconds = np.r_[0.0, np.cumsum(np.round(gaps))]
    centred = seconds - seconds.mean()
    slope = float(centred @ places / (centred @ centred))
    residuals = places - places.mean() - slope * centred
    noise, between = (
        float(np.sqrt(np.mean([getattr(each, key) ** 2 for each in edges]))) for key in ("noise", "between")
    )
    scatter = float(np.sqrt(residuals @ residuals / (len(edges) - 2)))
    u_slope = scatter / math.sqrt(centred @ centred)
    u_first = math.hypot(scatter / math.sqrt(len(edges)), u_slope * centred[0])
    first = float(places.mean() + slope * centred[0])
    return PulseLine(seconds, residuals, first, u_first, slope, u_slope, scatter, noise, between)
