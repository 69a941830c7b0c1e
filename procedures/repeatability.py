"""Taking one point of a step again at its end, and what the change since adds to the step's uncertainties."""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..models.captures import Capture, Request
from ..models.recordings import Recording
from ..models.uncertainty import Cause, Term, Uncertainty, combined, due_to, rectangular
from ..reports.record import Finding
from .step import Analysis, Bound, Measurand, Measurement

AGAIN = "again"
"""The role of the recording that repeats another."""
_CLEAR = 3.0  # a change over what the two recordings' own errors give it
_OF_ONE_RECORDING = (Cause.NOISE, Cause.FIT, Cause.MAINS, Cause.CONVERTER, Cause.SETTLING, Cause.TIMING)


def point_again(points: Sequence[Recording | Request]) -> list[Request]:
    """The earliest of the shortest points that need no rewiring after the last."""
    captures = {
        index: each for index, each in enumerate(points) if isinstance(each, Capture) and each.outputs
    }
    if not captures:
        return []
    last = captures[max(captures)]
    alike = [index for index, each in captures.items() if each.hookup == last.hookup]
    # Levels that are far apart may need different dividers.
    near = [n for n in alike if captures[n].outputs[0].amplitude > last.outputs[0].amplitude / 12]
    index = min(near, key=lambda n: captures[n].duration)
    first = captures[index]
    point = {**first.point, "again": index, "first_role": first.role}
    return [replace(first, role=AGAIN, point=point, label=f"{first.label}, again")]


def first_and_again(recordings: Sequence[Recording]) -> tuple[list[Recording], list[Recording] | None]:
    """A step's recordings as they were first taken, and with the repeated one in its place, if there is one."""
    first = [each for each in recordings if each.role != AGAIN]
    for each in recordings:
        if each.role == AGAIN:
            index = each.point["again"]
            return first, [*first[:index], replace(each, role=each.point["first_role"]), *first[index + 1 :]]
    return first, None


def add_repeatability(analysis: Analysis, again: Analysis, measurands: Mapping[str, Measurand]) -> None:
    """`again` is the step's analysis with the repeated point in place of the first.

    A change that noise does not explain is taken as the ± limit of a drift, at every point of that quantity
    and channel.
    """
    if _troubled(analysis):
        return
    if reason := _troubled(again):
        text = f"The point that was taken again gives no result, so the first is not confirmed: {reason.rstrip('.')}."
        analysis.findings.append(Finding("doubt", text))
        return
    later = {(each.name, *each.at.items()): each for each in again.measurements}
    groups: dict[tuple[object, ...], list[Measurement]] = {}
    for each in analysis.measurements:
        if measurands[each.name].drifts and each.value is not None and each.uncertainty:
            groups.setdefault((each.name, each.at.get("channel")), []).append(each)
    for group in groups.values():
        measurand = measurands[group[0].name]
        pairs = [(each, later.get((each.name, *each.at.items()), each)) for each in group]
        changes = [change for pair in pairs if (change := _change(*pair, measurand.unit == "deg"))]
        sizes, noises = ([change[n] for change in changes] for n in (0, 1))
        clear = bool(changes) and statistics.median(size / noise for size, noise in changes) > _CLEAR
        for each in group:
            if not clear:
                size = 0.0
            elif measurand.drifts == "as noise":
                size = max(sizes) * math.sqrt(2) * _own(each) / noises[sizes.index(max(sizes))]
            else:
                size = max(sizes)
            term = Term(str(Cause.REPEATABILITY), rectangular(size))
            each.uncertainty = combined(each.uncertainty or 0.0, Uncertainty([term]))


def _troubled(analysis: Analysis) -> str:
    reasons = [each.note for each in analysis.measurements if each.flag in ("dead", "invalid", "inverted")]
    reasons += [each.text for each in analysis.findings if each.level in ("doubt", "defect", "error")]
    return (reasons[0] or "it is not valid") if reasons else ""


def _own(measurement: Measurement) -> float:
    """The part of its uncertainty that is new in each recording."""
    return float(due_to(Cause.NOISE, measurement.uncertainty or 0.0).only(*_OF_ONE_RECORDING))


def _change(first: Measurement, again: Measurement, angle: bool) -> tuple[float, float] | None:
    """Its size, and what the two recordings' own errors give it. None where the repeated point has no part in it."""
    if first.value is None or again.value is None or first.value == again.value:
        return None
    if isinstance(first, Bound) or isinstance(again, Bound):
        return None
    change = again.value - first.value
    noise = math.hypot(_own(first), _own(again))
    return abs((change + 180) % 360 - 180 if angle else change), noise or 1e-15 * abs(first.value) + 1e-300
