"""A standard uncertainty that remembers what it is made of, and the names of what it can be made of."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Self

import numpy as np

COVERAGE_FACTOR = 2.0
"""Of an uncertainty with many degrees of freedom."""
_MANY = 61  # degrees of freedom: from here Student's t for 95 % is under 2


class Cause(StrEnum):
    """The sources of uncertainty, as a budget names them."""

    NOISE = "noise"
    REPEATS = "scatter of the repeats"
    REPEATABILITY = "repeatability"
    READINGS = "stated with the readings"
    CONVERTER = "converter resolution"
    MAINS = "mains under the signal"
    BESIDE_MAINS = "tone played beside its nominal frequency"
    SETTLING = "settling or drift"
    JUMP = "small jump in the record"
    ALIASING = "aliased harmonics"
    LIMITER = "flattened peaks"
    GENERATOR = "generator accuracy"
    METER = "meter accuracy"
    REFERENCE = "reference accuracy"
    LEVEL_RATIO = "generator level ratio"
    OUTPUT_MATCH = "generator output match"
    OUTPUT_SKEW = "generator output skew"
    SMOOTHING = "generator interpolation"
    WAVEFORM_STEP = "generator resolution"
    TIME_BASE = "time base"
    DIVIDER = "divider ratio"
    TAP = "tap ratio"
    TAP_LOADING = "tap loading"
    LOADING = "loading of generator and leads"
    LEAD_SKEW = "lead skew"
    DIGITISER = "digitiser accuracy"
    DIGITISER_MATCH = "digitiser input match"
    DIGITISER_SKEW = "digitiser input skew"
    TRIGGER = "trigger of the digitiser"
    LOOP_BACK = "loop-back"
    CALIBRATION = "calibration"
    COMPARED = "the two responses"
    SENSOR = "magnetic sensor"
    PASSBAND = "level of the passband"
    SAMPLING = "sampling"
    TIMING = "timing of the stack"
    FIT = "noise and misfit"
    SERIES = "series resistor"
    BYPASS = "capacitance across the resistor"
    FREQUENCIES = "difference between the frequencies"
    PULSES = "accuracy of the pulses"
    MESH = "model error, from a second mesh"


@dataclass(frozen=True, slots=True)
class Term:
    source: str
    uncertainty: float  # standard, in the unit of the quantity
    freedom: float = math.inf


class Uncertainty(float):
    """The root sum of squares of independent terms. It is a float, and scaling it scales its terms."""

    __slots__ = ("terms",)
    __array_priority__ = 1.0  # so that a NumPy scalar leaves the product to us
    terms: tuple[Term, ...]

    def __new__(cls, terms: Iterable[Term] = ()) -> Self:
        """Terms from one source are joined."""
        joined: dict[str, Term] = {}
        for term in terms:
            if same := joined.get(term.source):
                size = math.hypot(same.uncertainty, term.uncertainty)
                term = Term(term.source, size, _effective_freedom((same, term), size))
            joined[term.source] = term
        total = super().__new__(cls, math.hypot(*(term.uncertainty for term in joined.values())))
        total.terms = tuple(joined.values())
        return total

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.terms,)

    def __mul__(self, factor: float) -> "Uncertainty":
        if isinstance(factor, np.ndarray | complex):  # which have no budget
            return factor * float(self)  # type: ignore[return-value]
        size = abs(float(factor))
        terms = self.terms if size else ()
        return Uncertainty(Term(each.source, each.uncertainty * size, each.freedom) for each in terms)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Uncertainty":
        return self * (1 / divisor)

    def __abs__(self) -> Self:
        return self

    @property
    def k(self) -> float:
        """The coverage factor for 95 %, from the effective degrees of freedom (GUM annex G). Never under 2."""
        freedom = _effective_freedom(self.terms, self)
        if not freedom < _MANY:
            return COVERAGE_FACTOR
        from scipy.special import stdtrit

        return max(float(stdtrit(max(freedom, 1.0), 0.975)), COVERAGE_FACTOR)

    @property
    def largest(self) -> Term | None:
        return max(self.terms, key=lambda term: term.uncertainty, default=None)

    def only(self, *sources: str) -> "Uncertainty":
        return Uncertainty(term for term in self.terms if term.source in sources)


def due_to(source: str, uncertainty: float, freedom: float = math.inf) -> Uncertainty:
    """One term, or none where it is zero. An uncertainty that has its own terms keeps them."""
    if isinstance(uncertainty, Uncertainty):
        return uncertainty
    return Uncertainty([Term(str(source), abs(float(uncertainty)), float(freedom))] if uncertainty else ())


def combined(*parts: float) -> Uncertainty:
    """Independent parts together. A plain number among them is noise."""
    return Uncertainty(term for part in parts for term in due_to(Cause.NOISE, part).terms)


def rectangular(limit: float) -> float:
    """The standard uncertainty of a ± limit."""
    return limit / math.sqrt(3)


def _effective_freedom(terms: Iterable[Term], total: float) -> float:
    """Welch and Satterthwaite: u⁴ / Σ uᵢ⁴/νᵢ."""
    if not 0 < total < math.inf:
        return math.inf
    inverse = sum((term.uncertainty / float(total)) ** 4 / term.freedom for term in terms)
    return 1 / inverse if inverse else math.inf
