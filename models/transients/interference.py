"""What a stack cannot see by its scatter: steady mains on a passband, and a recording that breaks step."""

import numpy as np

from ..arrays import Floats
from ..comb import comb_response, mains_on_passbands
from ..mains import GRIDS, find_hum
from ..recordings import OVERLOAD, Stream
from ..response.continuity import find_break
from ..tones.steadiness import Jump
from .stacking import Stack, StackPlan

_LOOKED_AT = 1 << 19  # samples
_LOW_ORDERS = 15
_PASSES = 0.02
_PERIODS_AT_ONCE = 96
_LEAST_JUMP = 0.01  # of the level: a transmitter's own current may step by less


def mains_in_gates(stream: Stream, plan: StackPlan, stacked: Stack) -> Floats:
    """The standard error (channel, gate) from the harmonics of mains that the stack passes, of unknown phase."""
    base, widths = plan.base_frequency, np.diff(plan.gates)[:, 0]
    variance = np.zeros((len(stream.channels), len(widths)))
    passed = {grid: mains_on_passbands(base, grid, stacked.periods / base) for grid in {plan.mains, *GRIDS}}
    if not passed[plan.mains] and not any(set(orders) - {1} for orders in passed.values()):
        return variance
    samples = np.asarray(stream.read(0, min(stream.length, _LOOKED_AT)), dtype=np.float64)
    own_lines: Floats = base * np.arange(1.0, 2 * _LOW_ORDERS * max(GRIDS) / base + 2, 2)
    hum = find_hum(np.where(np.abs(samples) < OVERLOAD, samples, 0.0), stream.rate, plan.mains, own_lines)
    for order in range(1, _LOW_ORDERS + 1) if hum else ():
        assert hum is not None
        frequency = order * hum.frequency
        near = frequency + order * np.linspace(-0.02, 0.02, 9)  # it wanders
        gain = float(comb_response(near, base, 2 * stacked.periods, stacked.span).max())
        seen = order in hum.lines and order not in hum.on_signal
        hidden = np.diag(np.abs(hum.lines[order]) ** 2) if seen else hum.hidden(order, visible_only=True)
        if gain > _PASSES and hidden is not None:
            variance += np.outer(np.diag(hidden).real, (gain * np.sinc(frequency * widths)) ** 2) / 2
    if 1 in passed[plan.mains] and not (hum and 1 in hum.lines and 1 not in hum.on_signal):
        # All odd harmonics are hidden then. They are no larger than the trace where that is quietest.
        reach = max(1, round(stream.rate / plan.mains / 4))
        for row, channel in enumerate(stacked.channels.values()):
            size = np.abs(channel.trace)
            quietest = min(
                size[first : first + reach].max()
                for first in range(0, max(1, len(size) - reach), reach // 4 + 1)
            )
            variance[row] = np.maximum(variance[row], quietest**2)
    return np.sqrt(variance)


def first_break(stream: Stream, base_frequency: float, rows: list[int]) -> Jump | None:
    """Where one of these channels loses samples or jumps in level. Its `phase` is in samples."""
    period = stream.rate / base_frequency
    size = min(round(max(_PERIODS_AT_ONCE, _LOOKED_AT / period) * period), 8 * _LOOKED_AT)
    for first in range(0, max(1, stream.length - size // 4), size - size // 4):
        samples = stream.read(first, min(first + size, stream.length))
        for row in rows:
            jump = find_break(np.asarray(samples[row], dtype=np.float64), stream.rate, period, period / 2, 2)
            if jump and (abs(jump.level) > _LEAST_JUMP or abs(jump.phase) > 0.4):
                return Jump(row, first / stream.rate + jump.time, jump.level, jump.phase)
    return None
