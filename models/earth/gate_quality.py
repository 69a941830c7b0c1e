"""Which gates of a decay curve show the ground, and what is wrong with the others."""

import numpy as np

from ..arrays import Bools, Floats, Ints

GOOD = ""
NOISY, SATURATED, DISTORTED, REVERSED = "noisy", "saturated", "distorted", "reversed"
MISSING, REJECTED, ON_TIME, LEFT_OUT = "missing", "rejected in the file", "outside the off-time", "left out"

_FLAT = 0.02  # a plateau's values agree to this share
_STEEPEST = 6.0  # layered ground decays no faster than about t⁻⁴
_FASTEST_RISE = 1.5  # and rises no faster than t, under a large loop on a thin cover


def flag_gates(
    times: Floats, values: Floats, errors: Floats, flags: list[str], *, least_ratio: float, one_sign: bool
) -> list[str]:
    """`flags` with a reason added for each gate that cannot be used. Times count from the turn-off.

    A gate is noisy below `least_ratio` times its error, and so is all that follows two such gates. Where the
    ground can give only positive values (`one_sign`), an early curve that rings or changes sign is
    distorted, as is a gate that drops out; a later negative gate is reversed.
    """
    found = np.array(flags, dtype=object)

    def left() -> Ints:
        return np.flatnonzero(found == GOOD)

    found[(found == GOOD) & ~np.isfinite(values)] = MISSING
    sigma = np.nan_to_num(errors)
    # Instruments write an exact zero in a gate that overloaded.
    leading = left()[np.cumsum(values[left()] != 0) == 0]
    found[leading] = SATURATED if len(leading) < len(left()) else MISSING
    found[(found == GOOD) & (values == 0)] = NOISY
    found[left()[_plateau(times[left()], values[left()], sigma[left()])]] = SATURATED

    weak = np.abs(values) < least_ratio * sigma
    if one_sign:
        strong = left()[~weak[left()]]
        found[strong[: _settled_from(times[strong], values[strong], sigma[strong])]] = DISTORTED
        weak |= (values < 0) & (sigma == 0)
    # Off the loop the response passes through zero, so there only the gates after the last pair count.
    gates = left()
    pairs = weak[gates[:-1]] & weak[gates[1:]]
    began = np.cumsum(~weak[gates[:-1]]) > 0
    if one_sign and (pairs & began).any():
        weak[gates[np.argmax(pairs & began) :]] = True
    found[(found == GOOD) & weak] = NOISY
    if one_sign:
        found[(found == GOOD) & (values < 0)] = REVERSED
        gates = left()
        dropped = values[gates] + 3 * sigma[gates] < 0.1 * np.append(values[gates[1:]], 0.0)
        found[gates[dropped]] = DISTORTED
    return [str(flag) for flag in found]


def _plateau(times: Floats, values: Floats, sigma: Floats) -> Bools:
    """Gates on a flat top, those before it, and the one in which the amplifier recovers.

    Over conductive ground dB/dt starts flat too, but it takes half a decade of time to bend into its decay.
    """
    clipped = np.zeros(len(values), bool)
    size = np.abs(values)
    if len(values) < 2:
        return clipped
    top = int(np.argmax(size))
    level = size >= size[top] * (1 - _FLAT) - 2 * np.minimum(sigma, _FLAT * size)
    last = top + int(np.cumprod(level[top:]).sum()) - 1
    first = top + 1 - int(np.cumprod(level[top::-1]).sum())
    if last - first < (2 if first else 1) or size[top] < 10 * sigma[top]:
        return clipped
    after = min(max(int(np.searchsorted(times, 1.6 * times[last])), last + 2), len(values) - 1)
    fall = -np.log(size[after] / size[last]) / np.log(times[after] / times[last]) if after > last else 0.0
    # A narrow top may be the hump that a conductive cover makes, which falls off more steeply.
    sharp = fall > (0.8 if times[last] > 1.5 * times[first] else 1.3)
    # Ground's own plateau can be equal to the last digit too, but it is left slowly.
    equal = np.flatnonzero(size == size[top])
    later = size[times > 1.4 * times[equal[-1]]]
    gentle = len(later) > 0 and later[0] >= size[top] * (1 - _FLAT / 4)
    if sharp or (len(equal) > 1 and not gentle):
        clipped[: last + 2] = True
    return clipped


def _settled_from(times: Floats, values: Floats, sigma: Floats) -> int:
    """The first gate of the first run of four that decay as ground does."""
    low, high = values - 3 * sigma, values + 3 * sigma
    too_fast = high[1:] * (times[1:] / times[:-1]) ** _STEEPEST < low[:-1]
    rising = low[1:] > high[:-1] * (times[1:] / times[:-1]) ** _FASTEST_RISE
    sound = (values[:-1] > 0) & (values[1:] > 0) & ~too_fast & ~rising
    return next((first for first in range(len(sound) - 2) if sound[first : first + 3].all()), 0)
