"""The operator's view in the terminal while a run goes on."""

import contextlib
from collections.abc import Iterator

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ...reports.record import StepRecord
from ...reports.text import one_line
from ..running.operator import Operator
from .terminal import console, say


class TerminalOperator(Operator):
    def __init__(self, yes: bool) -> None:
        super().__init__(yes)
        activity = TextColumn("{task.description}", markup=False)
        self._bar = Progress(
            *(activity, BarColumn(), TaskProgressColumn(), TimeElapsedColumn()),
            console=console(),
            transient=True,
            disable=not console().is_terminal,
        )
        self._task = self._bar.add_task("Checking", total=None)

    @contextlib.contextmanager
    def showing(self) -> Iterator["TerminalOperator"]:
        if not self._bar.disable:
            self._bar.start()
        try:
            yield self
        finally:
            if not self._bar.disable:
                with contextlib.suppress(OSError):
                    self._bar.stop()

    def read_answer(self, question: str) -> str:
        if self._bar.disable:
            return super().read_answer(question)
        self._bar.stop()
        try:
            return super().read_answer(question)
        finally:
            self._bar.start()

    def tell(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a closed pipe or terminal is no reason to lose a run
            say(text)

    def alarm(self, text: str) -> None:
        with contextlib.suppress(OSError):
            for line in ("", f"!!! {text} !!!", ""):
                say(line, "bold white on red", errors=True)
            console(errors=True).bell()

    def progress(self, activity: str, done: float, total: float) -> None:
        self._bar.update(self._task, description=one_line(activity), completed=done, total=total)

    def point(self, text: str, number: int, total: int) -> None:
        if self._bar.disable:
            self.tell(f"  {text}")
        super().point(text, number, total)

    def step_done(self, step: StepRecord) -> None:
        self.tell(f"  {step.id}: {step.verdict or 'done'}")
