"""The record's results as CSV: one row for each, unrounded, in the units of result.json."""

import csv
import io
from collections.abc import Iterator

from ..record import COORDINATE_UNITS, RunRecord, StepRecord
from ..text import spreadsheet_text

_RUN = ["run", "source", "serial", "procedure", "started", "run_verdict"]
_STEP = ["step", "step_verdict", "name"]
_RESULT = [
    "value",
    "standard_uncertainty",
    "expanded_uncertainty",
    "unit",
    "lower",
    "upper",
    "verdict",
    "note",
]


def render_csv(record: RunRecord) -> bytes:
    """UTF-8 with a byte order mark, without which Excel misreads every accent."""
    keys = list(dict.fromkeys(key for step in record.steps for each in step.measurements for key in each.at))
    source = "SIMULATED" if record.simulated else "measured"
    run = [record.number, source, record.serial, record.procedure, record.started, record.verdict]
    rows: list[list[object]] = [[*_RUN, *_STEP, *map(_heading, keys), *_RESULT]]
    for step in record.steps:
        rows += [[*run, step.id, step.verdict, *row] for row in _results(step, keys)]
    file = io.StringIO()
    csv.writer(file).writerows(
        [spreadsheet_text(it) if isinstance(it, str) else it for it in row] for row in rows
    )
    return file.getvalue().encode("utf-8-sig")


def _heading(key: str) -> str:
    name = f"at_{key}" if key in (*_RUN, *_STEP, *_RESULT) else key
    return f"{name} ({COORDINATE_UNITS[key]})" if key in COORDINATE_UNITS else name


def _results(step: StepRecord, keys: list[str]) -> Iterator[list[object]]:
    """A finding that decides a verdict has a row too, so that a step that broke does not vanish."""
    for each in step.measurements:
        expanded = None if each.uncertainty is None else each.expanded
        numbers = [each.value, each.uncertainty, expanded, each.unit, each.lower, each.upper]
        yield [each.name, *map(each.at.get, keys), *numbers, each.verdict, each.note]
    for finding in step.findings:
        if finding.level in ("error", "defect", "doubt"):
            yield [f"({finding.level})", *[None] * (len(keys) + len(_RESULT) - 1), finding.text]
