"""The two estimates that compare runs: a rate of drift, and outliers in a batch."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

FEWEST_UNITS = 4
_ONE_SIDED_K2 = 0.97725  # the normal distribution's probability below +2σ


def drift_rate(
    times: Sequence[float], values: Sequence[float], u: Sequence[float]
) -> tuple[float, float | None]:
    """The slope of the least-squares line and its standard uncertainty, or None where nothing gives one.

    The uncertainty is the larger of two: that which the values' own give, taken as independent, and that of
    their scatter about the line, widened by Student's t so that k = 2 covers 95 %.
    """
    t, y = np.array(times) - np.mean(times), np.array(values) - np.mean(values)
    weights = t / (t @ t)
    slope, spare = float(weights @ y), len(t) - 2
    propagated = float(np.linalg.norm(weights * np.array(u)))
    if not spare:
        return slope, propagated or None
    scatter = float(np.linalg.norm(y - slope * t)) / math.sqrt(spare * (t @ t))
    return slope, max(propagated, scatter * float(stdtrit(spare, _ONE_SIDED_K2)) / 2)


def outliers(values: Sequence[float], risk: float) -> list[int]:
    """The places of the outliers, by Rosner's generalised extreme Studentised deviate test.

    Up to a third of the values may be outliers without hiding one another. `risk` bounds the probability of
    marking any in a normal sample; it is shared out over the rounds, since Rosner's own levels are too
    generous for fewer than 25 values.
    """
    if len(values) < FEWEST_UNITS:
        return []
    left, removed, marked = list(range(len(values))), [], 0
    rounds = len(values) // 3
    for _ in range(rounds):
        sample, n = np.array([values[place] for place in left]), len(left)
        distances, spread = np.abs(sample - sample.mean()), sample.std(ddof=1)
        if spread <= 1e-12 * np.abs(sample).max():
            break
        t = stdtrit(n - 2, 1 - risk / rounds / (2 * n))
        removed.append(left.pop(int(distances.argmax())))
        if distances.max() / spread > (n - 1) * t / math.sqrt((n - 2 + t**2) * n):
            marked = len(removed)
    return removed[:marked]
