"""Propagation of uncertainty through a function that need not be linear."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .uncertainty import Term, Uncertainty


@dataclass(frozen=True, eq=False)
class Spread:
    """What one source does to several quantities at once."""

    source: str
    covariance: Floats
    freedom: float = math.inf


def spreads_of(uncertainty: Uncertainty, pattern: Floats) -> list[Spread]:
    """One error, of this budget, that moves the quantities in proportion to `pattern`."""
    shape = np.outer(pattern, pattern)
    return [Spread(term.source, term.uncertainty**2 * shape, term.freedom) for term in uncertainty.terms]


def along(spreads: Sequence[Spread], slope: Floats) -> Uncertainty:
    """Of the sum of the quantities, each times its `slope`."""
    sizes = [float(np.sqrt(np.maximum(slope @ each.covariance @ slope, 0.0))) for each in spreads]
    return Uncertainty(
        Term(str(each.source), size, each.freedom) for each, size in zip(spreads, sizes, strict=True) if size
    )


def propagate(
    function: Callable[..., float], arguments: Sequence[tuple[int, Sequence[Spread]]]
) -> tuple[float, Uncertainty]:
    """The value of `function` where all errors are zero, and its uncertainty.

    The function takes one array of errors for each argument, which is given as its length and its independent
    spreads. The second-order term is kept, since the size of a difference has no slope in phase where phases agree.
    """
    zeros = [np.zeros(length) for length, _ in arguments]
    value, terms = function(*zeros), []
    for index, (_, spreads) in enumerate(arguments):
        for spread in spreads:
            if not np.isfinite(spread.covariance).all():
                return value, Uncertainty([Term(str(spread.source), math.nan)])
            sizes, directions = np.linalg.eigh(spread.covariance)
            variance = 0.0
            for size, direction in zip(sizes, directions.T, strict=True):
                if size > 0:
                    up, down = (
                        function(*zeros[:index], sign * np.sqrt(size) * direction, *zeros[index + 1 :])
                        for sign in (1, -1)
                    )
                    variance += ((up - down) / 2) ** 2 + 0.75 * (up + down - 2 * value) ** 2
            if variance:
                terms.append(Term(str(spread.source), math.sqrt(variance), spread.freedom))
    return value, Uncertainty(terms)
