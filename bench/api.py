"""rxcal from Python. Each function raises InputError where the command of that name would exit with 2."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..models.errors import InputError
from ..reports.record import JudgedMeasurement, RunRecord, Verdict
from .records.run_folder import REPORT, RunFolder
from .running import issuing, reanalysis, starting
from .running.checking import cautions
from .running.operator import Operator
from .running.plan import foresee

__all__ = ["InputError", "Run", "Verdict", "check", "open_run", "reanalyse", "resume", "run"]


@dataclass(frozen=True)
class Run:
    """A run's folder, and its record with the fields of result.json."""

    folder: Path
    record: RunRecord

    @property
    def verdict(self) -> Verdict:
        return self.record.verdict

    @property
    def report(self) -> Path:
        return self.folder / REPORT

    def export(
        self,
        form: Literal["pdf", "html", "junit", "csv"],
        out: str | Path | None = None,
        *,
        language: Literal["en", "zh"] | None = None,
        short: bool = False,
        details: Sequence[str] = (),
        as_found: str | Path | None = None,
    ) -> Path:
        """Write the run in another format, as `rxcal report` does. What it would warn of is a UserWarning."""
        issue = issuing.Issue(language, short, tuple(details), _path(as_found))
        written, remarks = issuing.export(self.folder, form, _path(out), issue)
        for caution in remarks:
            warnings.warn(caution, stacklevel=2)
        return written

    def measurement(self, step: str, name: str, **at: str | float) -> JudgedMeasurement:
        """The one measurement of this name at these coordinates. LookupError if there is none, or several."""
        found = [
            each
            for each in self.record.step(step).measurements
            if each.name == name and all(each.at.get(key) == value for key, value in at.items())
        ]
        if len(found) != 1:
            raise LookupError(f"{len(found)} measurements '{name}' of step '{step}' match {at}")
        return found[0]


def run(
    procedure: str | Path,
    *,
    bench: str | Path | None = None,
    out: str | Path | None = None,
    serial: str = "",
    operator: str = "",
    overrides: Sequence[str] = (),
    faults: Sequence[str] = (),
    seed: int | None = None,
    simulate: Literal["precision", "ordinary"] | None = None,
    yes: bool = False,
    prompt: Callable[[str], str | None] | None = None,
) -> Run:
    """Run a procedure, given by path or shipped name. `overrides` are 'STEP.KEY=VALUE' texts.

    `prompt`, if given, gets each instruction in place of the terminal and returns when it is carried out.
    """
    plan = starting.prepare(procedure, bench, overrides, faults, seed, serial, simulate)
    folder, record = starting.start(plan, _path(out), serial, operator, Operator(yes, prompt))
    return Run(folder.path, record)


def check(
    procedure: str | Path,
    *,
    bench: str | Path | None = None,
    overrides: Sequence[str] = (),
    simulate: Literal["precision", "ordinary"] | None = None,
) -> list[str]:
    """Check a procedure and its files against the bench, and return the warnings. No instrument is touched."""
    plan = starting.prepare(procedure, bench, overrides, simulate=simulate)
    return cautions(plan, foresee(plan, of_files=True))


def resume(
    folder: str | Path,
    *,
    bench: str | Path | None = None,
    serial: str = "",
    redo: Sequence[str] = (),
    yes: bool = False,
    prompt: Callable[[str], str | None] | None = None,
) -> Run:
    """Go on with a run that was cut short. `bench` is its bench file with new addresses, if they have changed.

    `redo` names points to take again, as 'STEP' or 'STEP:POINT'. Their recordings are kept, and listed.
    """
    opened, record = starting.resume(Path(folder), _path(bench), serial, Operator(yes, prompt), redo)
    return Run(opened.path, record)


def reanalyse(
    folder: str | Path,
    *,
    procedure: str | Path | None = None,
    overrides: Sequence[str] = (),
    out: str | Path | None = None,
    operator: str = "",
) -> Run:
    """Judge a run's recordings again, as a new run that points to the old one."""
    made, record = reanalysis.reanalyse(Path(folder), procedure, overrides, _path(out), operator)
    return Run(made.path, record)


def open_run(folder: str | Path) -> Run:
    """A stored run."""
    return Run(Path(folder), RunFolder.open(Path(folder)).record())


def _path(given: str | Path | None) -> Path | None:
    return None if given is None else Path(given)
