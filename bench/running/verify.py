"""Checks a stored run: its files against their hashes, and its results against its raw recordings."""

import html
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...models.calibration import Response
from ...models.errors import InputError
from ...procedures.decision_rule import decide, run_verdict
from ...procedures.procedure import load_procedure
from ...reports.formats.html import layout, render_html
from ...reports.points import point_text
from ...reports.record import ANALYSIS, JudgedMeasurement, RunRecord, StepRecord, Verdict, worst
from ...reports.text import counted
from ..records.run_folder import HASHES, PROCEDURE, REPORT, RESULT, RunFolder, file_hash
from ..records.superseded import superseded_in
from .reanalysis import recompute

# Another processor or library rounds otherwise, and a fit then stops at a slightly different place.
_PART_OF_UNCERTAINTY = 0.01
_RELATIVE = 1e-6  # of a value that has no uncertainty
_OF_A_MISFIT = 0.2  # of such a value beside fitted ones, which an earlier release fitted otherwise
_MOST_DIFFERENCES = 5  # that are told of one step
_LEFT_BY_FILE_MANAGERS = (".DS_Store", "Thumbs.db", "desktop.ini")
_BROKEN_OFF = (Verdict.ERROR, Verdict.ABORTED)


@dataclass
class Verification:
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    files: int = 0  # that were checked
    results: int = 0  # that were recomputed
    seal: str = ""  # the SHA-256 of the list of hashes
    record: RunRecord | None = None


def verify(path: Path) -> Verification:
    """Writes nothing. Raises InputError only if `path` is no run's folder."""
    folder = RunFolder(path) if (path / HASHES).is_file() else RunFolder.open(path)
    found = Verification()
    for check in (_check_files, _check_results, _check_report):
        try:
            check(folder, found)
        except (InputError, OSError) as error:
            found.problems.append(str(error))
    return found


def _check_files(folder: RunFolder, found: Verification) -> None:
    sealed = folder.sealed_hashes()
    if sealed is None:
        found.problems.append(f"{HASHES} is missing: the run did not end, or the file was removed")
        return
    present = folder.hashes()
    found.files, found.seal = len(sealed), file_hash(folder.path / HASHES)
    for name in sorted(sealed.keys() | present.keys()):
        if Path(name).name in _LEFT_BY_FILE_MANAGERS:
            continue
        if name not in present:
            found.problems.append(f"{name} is missing")
        elif name not in sealed:
            found.problems.append(f"{name} was added: it has no stored hash")
        elif sealed[name] != present[name]:
            found.problems.append(f"{name} has changed")


def _check_results(folder: RunFolder, found: Verification) -> None:
    record = found.record = folder.record()
    state = folder.state()
    for name, digest in state.copies.items():
        changed = (folder.path / name).is_file() and file_hash(folder.path / name) != digest
        if changed and f"{name} has changed" not in found.problems:
            found.problems.append(f"{name} is not the one that the run began with")
    if not record.simulated and (state.simulation or load_procedure(folder.path / PROCEDURE).synthetic):
        found.problems.append(f"the run was simulated, but {RESULT} says it was not")
    derived = run_verdict(record.steps)
    interrupted = any(event.level == "error" for event in record.events)
    broken_off = (
        interrupted and record.verdict in _BROKEN_OFF and worst([derived, record.verdict]) is record.verdict
    )
    if record.verdict is not derived and not broken_off:
        found.problems.append(f"the verdict is {record.verdict}, but its steps give {derived}")
    if record.superseded != superseded_in(folder):
        found.problems.append(f"the superseded recordings in {RESULT} are not those in the folder")
    steps = recompute(folder)
    if earlier := record.analysis < ANALYSIS:
        found.notes.append(
            f"{record.software} made other uncertainties than this release, so the values were compared within them."
        )
    if [step.id for step in steps] != [step.id for step in record.steps]:
        found.problems.append(f"the steps in {RESULT} are not those of {PROCEDURE}")
    again, before = {step.id: step for step in steps}, len(found.problems)
    for stored in record.steps:
        if stored.id not in again:
            continue
        # An interruption can fall between a step's last recording and its analysis.
        cut_short = interrupted or again[stored.id].verdict in _BROKEN_OFF
        if stored.verdict in _BROKEN_OFF and not stored.measurements and cut_short:
            found.notes.append(
                f"Step {stored.id} ended in {stored.verdict}, and has no results to recompute."
            )
            continue
        found.results += len(stored.measurements)
        differences = list((_differences_from_earlier if earlier else _differences)(stored, again[stored.id]))
        if earlier and not differences and stored.verdict != again[stored.id].verdict:
            now = again[stored.id].verdict
            found.notes.append(f"This release would give step {stored.id} {now}: see rxcal reanalyse.")
        if (left := len(differences) - _MOST_DIFFERENCES) > 0:
            differences[_MOST_DIFFERENCES:] = [f"and {counted(left, 'more difference')}"]
        found.problems += [f"step {stored.id}: {text}" for text in differences]
    if len(found.problems) > before:
        found.notes.append(
            f"The run was analysed by {record.software}; another release may analyse otherwise."
        )


def _differences(stored: StepRecord, again: StepRecord) -> Iterator[str]:
    if stored.verdict != again.verdict:
        yield f"its verdict is {stored.verdict or 'none'}, but the recordings give {again.verdict or 'none'}"
    if stored.decision_rule != again.decision_rule:
        yield f"its decision rule is {stored.decision_rule}, but the procedure says {again.decision_rule}"
    if stored.inputs != again.inputs:
        yield "its input files are not those that the recordings name"
    if len(stored.measurements) != len(again.measurements):
        yield f"it has {len(stored.measurements)} results, but the recordings give {len(again.measurements)}"
        return
    for was, now in zip(stored.measurements, again.measurements, strict=True):
        for name in _differing_fields(was, now):
            what = " at ".join(filter(None, [was.name, point_text(was.at)]))
            yield f"{what}: {name} is {getattr(was, name)}, recomputed {getattr(now, name)}"
    if not _alike(stored.response, again.response, 1e-4, 1e-7):
        yield "its calibration is not the one that the recordings give"


def _differences_from_earlier(stored: StepRecord, again: StepRecord) -> Iterator[str]:
    """Of a step that an earlier release analysed. Its verdicts must follow from its own numbers, and those
    from the data.
    """
    if stored.decision_rule != again.decision_rule or stored.inputs != again.inputs:
        yield "its decision rule or its input files are not those of the procedure and the recordings"
    if stored.verdict is Verdict.PASS and again.verdict not in (Verdict.PASS, Verdict.INCONCLUSIVE):
        yield f"its verdict is PASS, but the recordings give {again.verdict or 'none'}"
    if worst([stored.verdict, *(each.verdict for each in stored.measurements)]) is not stored.verdict:
        yield f"its verdict is {stored.verdict or 'none'}, but its results give a worse one"
    known = {(each.name, point_text(each.at)): each for each in stored.measurements}
    fitted = any(each.uncertainty for each in again.measurements)
    for now in again.measurements:
        what, was = (
            " at ".join(filter(None, [now.name, point_text(now.at)])),
            known.get((now.name, point_text(now.at))),
        )
        if was is None:
            if now.verdict and stored.verdict not in _BROKEN_OFF:
                yield f"{what} is missing"
        elif was.value is not None and now.value is not None:
            relative = _OF_A_MISFIT if fitted and now.uncertainty is None else _RELATIVE
            reach = max(now.expanded, min(was.expanded, 10 * now.expanded), relative * abs(now.value))
            if abs(was.value - now.value) > reach:
                yield f"{what}: value is {was.value}, recomputed {now.value}"
            guard = was.expanded * (stored.decision_rule == "guarded")
            passes = decide(was.value, guard, now.lower, now.upper) is Verdict.PASS
            if (was.verdict is Verdict.PASS and not passes) or (was.verdict is None and now.verdict):
                yield f"{what}: verdict is {was.verdict or 'none'}, which its value and limits do not give"
    yield from _calibration_differences(stored, again)


def _calibration_differences(stored: StepRecord, again: StepRecord) -> Iterator[str]:
    if stored.response and again.response:
        was, now = (Response.from_json(each) for each in (stored.response, again.response))
        if was.values.shape != now.values.shape or np.any(
            np.abs(was.values / now.values - 1) > 2 * now.u_gain + 1e-4
        ):
            yield "its calibration is not the one that the recordings give"


def _differing_fields(was: JudgedMeasurement, now: JudgedMeasurement) -> list[str]:
    u = now.uncertainty or 0.0
    tolerances = {  # relative and absolute
        "value": (1e-12 if u else _RELATIVE, _PART_OF_UNCERTAINTY * u),
        "uncertainty": (_PART_OF_UNCERTAINTY, 1e-12 * abs(now.value or 0.0)),
        "k": (_PART_OF_UNCERTAINTY, 0.0),
        "at": (_RELATIVE, 0.0),
    }
    return [
        name
        for name in ("name", "at", "unit", "value", "uncertainty", "k", "lower", "upper", "verdict")
        if not _alike(getattr(was, name), getattr(now, name), *tolerances.get(name, (1e-12, 0.0)))
    ]


def _alike(was: Any, now: Any, relative: float, absolute: float) -> bool:
    if isinstance(was, dict) and isinstance(now, dict):
        return was.keys() == now.keys() and all(_alike(was[key], now[key], relative, absolute) for key in was)
    if isinstance(was, list) and isinstance(now, list | tuple):
        return len(was) == len(now) and all(
            _alike(a, b, relative, absolute) for a, b in zip(was, now, strict=True)
        )
    if isinstance(now, float) and not math.isfinite(now):
        return was is None  # as JSON stores it
    if isinstance(was, int | float) and isinstance(now, int | float):
        return math.isclose(was, now, rel_tol=relative, abs_tol=absolute)
    return bool(was == now)


def _check_report(folder: RunFolder, found: Verification) -> None:
    record, path = found.record, folder.path / REPORT
    if record is None:
        return
    if not path.is_file():
        if f"{REPORT} is missing" not in found.problems:
            found.problems.append(f"{REPORT} is missing")
        return
    page = path.read_text("utf-8", errors="replace")
    stated = re.search(r'id="verdict">[^<A-Z]*([A-Z]+)<', page)
    text = _visible_text(page)
    if not stated or stated[1] != record.verdict:
        found.problems.append(f"{REPORT} does not state the verdict of {RESULT}, {record.verdict}")
    elif record.number not in text or (record.simulated and "SIMULATED" not in text):
        found.problems.append(f"{REPORT} lacks the run's number or its SIMULATED mark")
    elif f'content="{layout()}"' not in page:
        found.notes.append(f"Another release wrote {REPORT}: only its hash, verdict and number were checked.")
    elif text != _visible_text(render_html(record)):
        found.problems.append(f"the text of {REPORT} is not what {RESULT} gives")


def _visible_text(page: str) -> str:
    """Without the plots, whose ticks depend on matplotlib's release."""
    return " ".join(html.unescape(re.sub(r"<svg.*?</svg>|<[^>]*>", " ", page, flags=re.DOTALL)).split())
