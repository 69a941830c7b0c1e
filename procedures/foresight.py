"""What can be said of a step's limits before anything is recorded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..models.errors import RxcalError
from ..models.recordings import Recording, Table
from ..models.uncertainty import COVERAGE_FACTOR, Cause, Uncertainty, due_to
from ..reports.budgets import REMEDIES
from ..reports.points import point_text
from ..reports.rounding import quantity
from .decision_rule import not_applicable, why_unmatched
from .evaluation import analyse_step
from .limits import Limit
from .procedure import Step
from .step import Measurement, Outline

USUAL_RATIO = 4.0
"""Of a tolerance to the U that tests it: the least that calibration laboratories commonly aim for."""
_OF_THE_RECORDING = (Cause.NOISE, Cause.REPEATS, Cause.READINGS)


@dataclass(frozen=True)
class Prospect:
    """One limit's, at its worst point."""

    step: str
    limit: Limit
    uncertainty: Uncertainty = Uncertainty()  # noqa: RUF009 (it is immutable)
    tolerance: float | None = None  # the room that a perfect unit has, where that is known
    point: str = ""
    hindrance: str = ""  # why there will be no value to judge
    applies: bool = True
    guarded: bool = True

    @property
    def ratio(self) -> float:
        """The tolerance over U."""
        if self.tolerance is None or not self.uncertainty:
            return math.inf
        return self.tolerance / (COVERAGE_FACTOR * float(self.uncertainty))

    @property
    def impossible(self) -> bool:
        return bool(self.hindrance) or (self.guarded and self.ratio <= 1)

    @property
    def caution(self) -> str:
        """'' where there is nothing to warn of."""
        name, largest = f"{self.step}.{self.limit.name}", self.uncertainty.largest
        if self.hindrance:
            return f"{name} cannot PASS: {self.hindrance}. Remove the limit, or make it optional."
        if largest is None or self.ratio >= USUAL_RATIO:
            return ""
        expanded, unit = COVERAGE_FACTOR * float(self.uncertainty), self.limit.unit
        at = f" at {self.point}" if self.point else ""
        facts = (
            f"the references alone give U = {quantity(expanded, unit, 2)}{at}, against a tolerance of "
            f"{quantity(self.tolerance or 0.0, unit, 3)}, mostly from '{largest.source}'"
        )
        remedy = f"{REMEDIES[largest.source]}; or " if largest.source in REMEDIES else ""
        step = 10.0 ** (math.floor(math.log10(USUAL_RATIO * expanded)) - 1)
        enough = quantity(math.ceil(USUAL_RATIO * expanded / step) * step, unit, 2)
        wider = f"{remedy}a tolerance of {enough} for 4:1"
        if self.impossible:
            return f"{name} cannot PASS: {facts}. It takes {wider}."
        return f"{name} is tested at only {math.floor(10 * self.ratio) / 10:g}:1: {facts}. It takes {wider}."


def foreseen(step: Step, outlines: Sequence[Outline], files: Sequence[Recording]) -> list[Measurement]:
    """What a perfect unit would give, with the references' uncertainty. Empty where that cannot be told."""
    if step.kind.foresee is None:
        return []
    if any(isinstance(each, Table) for each in files):  # readings are quickly analysed
        found = analyse_step(step, files, {}).measurements
        return [replace(each, value=math.inf) for each in found]
    try:
        with np.errstate(all="ignore"):
            return step.kind.foresee(step.settings, outlines)
    except RxcalError:
        return []


def _may_select(limit: Limit, measurement: Measurement) -> bool:
    """A coordinate that is not known yet may turn out to be any."""
    known = [selector for selector in limit.where if selector.key in measurement.at]
    return measurement.name == limit.name and all(selector.matches(measurement.at) for selector in known)


def prospects(
    step: Step, outlines: Sequence[Outline], measurements: Sequence[Measurement]
) -> tuple[list[Prospect], list[tuple[Limit, str]]]:
    """One for each limit, and the limits that can match nothing, each with the reason."""
    found, unmatched = [], []
    channels = list(dict.fromkeys(name for each in outlines for name in each.channels))
    for limit in step.limits:
        measurand, guarded = step.kind.measurands[limit.name], step.decision_rule == "guarded"
        named = [each for each in measurements if each.name == limit.name]
        chosen = [each for each in named if _may_select(limit, each)]
        wanted = [selector for selector in limit.where if selector.key == "channel"]
        there = [name for name in channels if all(each.matches({"channel": name}) for each in wanted)]
        if channels and not there:
            reason, lacking = f" It names no channel of the {', '.join(channels)} that there are.", True
        elif (named and not chosen) or (measurements and measurand.needs and not named):
            reason = (
                why_unmatched(limit, measurand, measurements)
                or " Its `where` picks none of the step's points."
            )
            lacking = bool(not_applicable(measurements, [limit]))
        else:
            reason, lacking = "", bool(chosen) and all(each.flag == "absent" for each in chosen)
        if limit.optional and lacking:
            found.append(Prospect(step.id, limit, applies=False))
        elif reason:
            unmatched.append((limit, reason))
        else:
            each_point = [_prospect(step.id, limit, each, guarded) for each in chosen]
            worst = max(each_point, key=lambda it: (it.impossible, -it.ratio, it.uncertainty), default=None)
            found.append(worst or Prospect(step.id, limit))
    return found, unmatched


def _prospect(step: str, limit: Limit, measurement: Measurement, guarded: bool) -> Prospect:
    if measurement.value is None:
        return Prospect(step, limit, hindrance=measurement.note)
    terms = due_to(Cause.NOISE, measurement.uncertainty or 0.0).terms
    u = Uncertainty(term for term in terms if term.source not in _OF_THE_RECORDING)
    if limit.lower is not None and limit.upper is not None:
        tolerance: float | None = (limit.upper - limit.lower) / 2
    else:
        bound = limit.lower if limit.upper is None else limit.upper
        tolerance = abs((bound or 0.0) - measurement.value) if math.isfinite(measurement.value) else None
    return Prospect(step, limit, u, tolerance, point_text(measurement.at), guarded=guarded)
