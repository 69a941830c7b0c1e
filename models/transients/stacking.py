"""Stacks a bipolar transient recording into gates, block by block, in memory that does not grow with it."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..clipping import AT_FULL_SCALE, clipping
from ..comb import stack_weights, taper_kernel, taper_span
from ..converter import resolution
from ..errors import RecordingError
from ..recordings import OVERLOAD, Stream, Waveforms
from ..scatter import StackingCurve, half_cycle_noise, stacking_curve, standard_error, student_factor
from ..uncertainty import Cause, Uncertainty, combined, due_to
from ..units import show
from .clock_tracking import CLOCK_TOLERANCE, Clock, track_clock
from .half_cycles import Timing, align, gate_means, gate_sampling_error, mean_in_gates, read_rows
from .spikes import CLASSIC_THRESHOLD, ROBUST_THRESHOLD, ClassicRule, reject_robustly

SpikeRule = Literal["robust", "classic", "none"]

FEWEST_PERIODS = 4
_BLOCK_SAMPLES = 1 << 19  # of one channel
_BLOCK_ROWS = 96  # where they fit in what follows, so that the spike rule learns from a part only
_BLOCK_SAMPLES_IN_ALL = 1 << 21
_SERIES_ENTRIES = 4096


@dataclass(frozen=True, kw_only=True, eq=False)
class StackPlan:
    base_frequency: float  # Hz
    first_turn_off: float  # s after the first sample: the end of the first positive pulse
    gates: Floats  # (gate, 2): s after each turn-off
    mains: float = 50.0
    spike_rule: SpikeRule = "robust"
    spike_threshold: float | None = None  # standard deviations; the rule's own when None
    taper: bool = True
    track_clock: bool = True


@dataclass(frozen=True, kw_only=True, eq=False)
class ChannelStack:
    trace: Floats  # the stacked half-cycle, at `Stack.times`
    gates: Floats
    u_gates: Floats  # noise, timing and sampling; the noise is widened by Student's t, for weights
    noise: Floats  # the standard deviation of each stacked gate from noise alone
    freedom: Floats  # of `noise`
    sampling: Floats  # the part of `u_gates` that is due to the sample rate
    timing: Floats  # and to the clocks
    course: (
        Floats  # (2, stretch): the transient's size against the first periods', and how late it is in samples
    )
    sharp: bool  # its edge falls between two samples, so that the recorder has no filter to speak of
    half_cycle_noise: Floats  # of each gate in one half-cycle
    half_cycle_freedom: float
    curve: StackingCurve
    replaced: float  # the fraction of all samples
    replaced_in_gates: Floats
    clipped: bool  # somewhere in the half-cycle, in samples that were kept
    clipped_in_gates: Bools
    broken: bool  # holds NaN, infinity or an overload code
    constant: bool

    def u_gate(self, index: int) -> Uncertainty:
        """What `u_gates` holds, term by term."""
        return combined(
            due_to(Cause.NOISE, self.noise[index], self.freedom[index]),
            due_to(Cause.SAMPLING, self.sampling[index]),
            due_to(Cause.TIMING, self.timing[index]),
        )

    @property
    def signal_in_gates(self) -> Bools:
        clear: Bools = np.abs(self.gates) > 4.5 * self.noise * student_factor(self.freedom) ** 2
        return clear

    @property
    def shows_signal(self) -> bool:
        """Whether a gate, or a pulse outside the gates, stands clear of the noise."""
        centred = np.abs(self.trace - np.median(self.trace))
        return not self.constant and bool(
            self.signal_in_gates.any() or centred.max() > 12 * np.median(centred)
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Stack:
    channels: dict[str, ChannelStack]
    times: Floats  # s after the turn-off
    periods: int
    span: int  # of the taper, in half-cycles
    clock: Clock

    def noise_limited(self, name: str) -> Bools:
        """The gates whose scatter is noise. Beside a strong edge it is that of interpolating between samples."""
        channel, timing = self.channels[name], self.clock.timing
        interpolated = abs(timing.half - round(timing.half)) > 1e-9 or len(timing.wander[0]) > 1
        limited: Bools = (channel.noise > 1e-12 * np.abs(channel.trace).max()) & (
            interpolated * channel.sampling < channel.half_cycle_noise / np.sqrt(2 * self.periods)
        )
        return limited


def as_stream(waveforms: Waveforms) -> Stream:
    return Stream(
        read=lambda first, stop: waveforms.samples[:, first:stop],
        length=waveforms.samples.shape[1],
        rate=waveforms.rate,
        channels=waveforms.channels,
        full_scale=waveforms.full_scale,
        point=waveforms.point,
        origins=waveforms.origins,
    )


def stack(stream: Stream, plan: StackPlan) -> Stack:
    """Average the half-cycles with alternating sign: Σ wₖ·(−1)ᵏ·x(t + k/2f₀), for weights see `comb`."""
    gates = plan.gates * stream.rate
    timing = Timing.around(gates, plan.first_turn_off * stream.rate, stream.rate / (2 * plan.base_frequency))
    mains = plan.mains / stream.rate
    span = taper_span(plan.base_frequency, plan.mains, _half_cycles(stream, timing, plan))
    clock = track_clock(stream, timing, mains, span) if plan.track_clock else Clock(timing)
    gates = gates * clock.timing.half / timing.half  # they are counted on the transmitter's clock
    timing = replace(Timing.around(gates, timing.first, clock.timing.half), wander=clock.timing.wander)
    total = _half_cycles(stream, timing, plan)
    edges = gates - timing.times[0]
    piles = [_Pile(plan, stream, timing.width, edges, total, span) for _ in stream.channels]
    samples = min(max(_BLOCK_SAMPLES, _BLOCK_ROWS * timing.half), _BLOCK_SAMPLES_IN_ALL // len(piles))
    blocks = max(1, total // max(int(samples / timing.half), 12))
    cuts = np.linspace(0, total // 2, blocks + 1).astype(np.int64) * 2
    for first, stop in pairwise(cuts):
        rows = np.arange(first, stop)
        block, starts = read_rows(stream, timing, rows)
        for pile, values in zip(piles, block, strict=True):
            pile.add(values, starts, rows)
    return Stack(
        channels={name: pile.result(clock.u_time) for name, pile in zip(stream.channels, piles, strict=True)},
        times=timing.times / (timing.half * 2 * plan.base_frequency),
        periods=total // 2,
        span=span if plan.taper else 1,
        clock=clock,
    )


def _half_cycles(stream: Stream, timing: Timing, plan: StackPlan) -> int:
    total = timing.count(stream.length)
    if total < 2 * FEWEST_PERIODS:
        raise RecordingError(
            f"{stream.name} lasts {show(stream.length / stream.rate, 's')} and holds {total // 2} whole periods "
            f"of {show(plan.base_frequency, 'Hz')}; a stack with an uncertainty needs {FEWEST_PERIODS}"
        )
    return total


def _matched_filters(periods: Floats) -> Floats:
    """(column, 2): the weights that give a period's size against these periods', and its lag in samples.

    Each is scaled by two separate halves of the periods, so that their noise does not make it read low.
    """
    halves = [np.median(periods[first::2], axis=0) for first in (0, 1)]
    shapes = np.array([[half - half.mean(), -np.gradient(half)] for half in halves])
    # A later decay is also a larger one. Only its edges tell the lag, so the lag's weights are blind to size.
    size, slope = shapes.mean(axis=0)
    weights = np.array([size, slope - size * (size @ slope) / (size @ size or 1.0)])
    scales = [
        shapes[0, 0] @ shapes[1, 0],
        shapes[0, 1] @ shapes[1, 1] - (size @ slope) ** 2 / (size @ size or 1.0),
    ]
    return np.asarray(weights.T / np.where(np.array(scales) > 0, scales, np.inf))


class _Pile:
    """The running sums of one channel."""

    def __init__(
        self, plan: StackPlan, stream: Stream, width: int, edges: Floats, total: int, span: int
    ) -> None:
        self._plan, self._stream, self._edges, self._total, self._span = plan, stream, edges, total, span
        self._taper = span if plan.taper else 1
        self._kernel = taper_kernel(self._taper)
        self._classic = ClassicRule(plan.spike_threshold or CLASSIC_THRESHOLD)
        self._trace, self._replaced, self._clipped = np.zeros((3, width))
        self._lowest, self._highest, self._broken = np.inf, -np.inf, False
        self._head = self._tail = np.empty((0, len(edges)))
        # A long series is kept as the means of groups, of an even size so that offset cancels in each.
        smoothed = total - len(self._kernel) + 1
        self._group = 1 if smoothed <= _SERIES_ENTRIES else 2 * -(-smoothed // _SERIES_ENTRIES)
        self._series = np.zeros((-(-smoothed // self._group), len(edges)))
        self._entries = 0
        self._matched: Floats | None = None
        self._stretch = -(-total // 2 // _SERIES_ENTRIES)  # periods in one entry of the course
        self._course = np.zeros((2, -(-total // 2 // self._stretch)))

    def add(self, samples: Floats, starts: Floats, numbers: Ints) -> None:
        lowest, highest = float(samples.min()), float(samples.max())
        if not -OVERLOAD < lowest <= highest < OVERLOAD:
            self._broken = True
            return
        self._lowest, self._highest = min(self._lowest, lowest), max(self._highest, highest)
        rows = align(samples, starts, len(self._trace))
        clipped = self._at_the_rails(samples, starts, rows, lowest, highest)
        self._extend_course(
            rows, numbers
        )  # before the spike rule, which would replace an edge that has moved
        replaced = self._reject(rows)
        self._replaced += np.bincount(replaced % rows.shape[1], minlength=rows.shape[1])
        if clipped is not None:
            clipped.ravel()[replaced] = False
            self._clipped += clipped.sum(axis=0)
        signs = 1.0 - 2.0 * (numbers % 2)
        self._trace += (signs * stack_weights(self._total, self._taper, numbers)) @ rows
        self._extend_series(gate_means(rows, self._edges) * signs[:, None])

    def _reject(self, rows: Floats) -> Ints:
        plan = self._plan
        if plan.spike_rule == "robust":
            threshold = plan.spike_threshold or ROBUST_THRESHOLD
            return reject_robustly(rows, plan.mains / self._stream.rate, self._span, threshold)
        return self._classic(rows) if plan.spike_rule == "classic" else np.empty(0, dtype=np.int64)

    def _at_the_rails(
        self, samples: Floats, starts: Floats, rows: Floats, lowest: float, highest: float
    ) -> Bools | None:
        """The samples at full scale, or at an extreme that noise would not let the signal repeat so often."""
        limit = AT_FULL_SCALE * (self._stream.full_scale or np.inf)
        low, high = -limit, limit
        often = max(4, len(rows) // 4)
        at_low, at_high = (np.count_nonzero(samples == extreme) >= often for extreme in (lowest, highest))
        if (at_low or at_high) and clipping(samples, None):
            free = (rows[:4] > lowest) & (rows[:4] < highest)
            change = np.abs(rows[2:4] - rows[:2])[free[2:] & free[:2]]
            if change.size and np.median(change) > max(resolution(samples), 1e-6 * (highest - lowest)):
                low, high = max(low, lowest) if at_low else low, min(high, highest) if at_high else high
        if low < lowest and highest < high:
            return None
        beyond = (samples <= low) | (samples >= high)
        clipped: Bools = np.abs(align(beyond.astype(np.float64), starts, rows.shape[1])) > 0.1
        return clipped

    def _extend_course(self, rows: Floats, numbers: Ints) -> None:
        if self._matched is None:
            self._matched = _matched_filters(rows[:_BLOCK_ROWS:2] - rows[1:_BLOCK_ROWS:2])
        found = rows @ self._matched
        for series, values in zip(self._course, (found[::2] - found[1::2]).T, strict=True):
            series += np.bincount(numbers[::2] // 2 // self._stretch, values, len(series)) / self._stretch

    def _extend_series(self, gates: Floats) -> None:
        if len(self._head) < _SERIES_ENTRIES:
            self._head = np.concatenate([self._head, gates])[:_SERIES_ENTRIES]
        joined = np.concatenate([self._tail, gates])
        count = max(0, len(joined) - len(self._kernel) + 1)
        self._tail = joined[count:]
        if count:
            smoothed = (
                np.lib.stride_tricks.sliding_window_view(joined, len(self._kernel), axis=0) @ self._kernel
            )
            groups, firsts = np.unique((self._entries + np.arange(count)) // self._group, return_index=True)
            self._series[groups] += np.add.reduceat(smoothed, firsts, axis=0) / self._group
            self._entries += count

    def result(self, u_time: float) -> ChannelStack:
        edges, trace = self._edges, self._trace
        series = self._series if self._broken else self._series[: self._entries // self._group]
        kernel = self._kernel if self._group == 1 else np.ones(1)
        noise, freedom = standard_error(series, kernel)
        single, single_freedom = half_cycle_noise(series[:8] * 0 if self._broken else self._head)
        sampling = gate_sampling_error(trace, edges)
        steps = np.sort(np.abs(np.diff(trace)))
        u_gates = np.hypot(noise * student_factor(freedom), sampling)
        stacked = ChannelStack(
            trace=trace,
            gates=gate_means(trace[None], edges)[0],
            u_gates=u_gates,
            noise=noise,
            freedom=freedom,
            sampling=sampling,
            timing=0 * sampling,
            course=self._course[:, : self._total // 2 // self._stretch],
            sharp=bool(len(steps) > 2 and steps[-1] > 0.9 * np.ptp(trace) and steps[-3] < steps[-1] / 4),
            half_cycle_noise=single,
            half_cycle_freedom=single_freedom,
            curve=stacking_curve(series, kernel, self._group),
            replaced=float(self._replaced.mean() / self._total),
            replaced_in_gates=mean_in_gates(self._replaced / self._total, edges),
            clipped=bool(self._clipped.any()),
            clipped_in_gates=mean_in_gates(self._clipped, edges) > 0,
            broken=self._broken,
            constant=self._lowest == self._highest,
        )
        if not stacked.shows_signal:
            return stacked
        # A clock that slides by less than a sample in all shows nothing of it on such an edge.
        if stacked.sharp and self._plan.track_clock:
            u_time = max(u_time, min(0.5, CLOCK_TOLERANCE * self._stream.length / 2) / 3**0.5)
        shift = min(u_time, len(trace) / 4)
        room = int(shift) + 1
        padded = np.pad(trace, room, mode="edge")[None]
        later, earlier = (gate_means(padded, edges + room + way * shift)[0] for way in (1, -1))
        return replace(
            stacked, u_gates=np.hypot(u_gates, (later - earlier) / 2), timing=np.abs(later - earlier) / 2
        )
