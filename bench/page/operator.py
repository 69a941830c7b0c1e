"""The operator as the page shows it. The run writes to it, and requests read it and answer."""

import queue
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...models.captures import Request
from ...models.recordings import Recording
from ...reports.record import RunRecord, StepRecord
from ..bench_file import Bench
from ..records.run_folder import RunFolder
from ..running.arrangement import Arrangement
from ..running.checking import seconds_of_points
from ..running.operator import Operator
from .traces import Traces, traces_of

if TYPE_CHECKING:
    from ..running.plan import Plan

AGAIN, KEEP, DONE = "Take it again", "Keep it", "Done"
_MOST_LINES = 200


@dataclass
class Prompt:
    text: str
    choices: Sequence[str]  # none where the answer is typed
    wiring: tuple[Bench, Arrangement] | None = None
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    answers: "queue.SimpleQueue[str]" = field(default_factory=queue.SimpleQueue)


class PageOperator(Operator):
    rehearses = True

    def __init__(self, yes: bool = False) -> None:
        super().__init__(yes)
        self.prompt: Prompt | None = None
        self.plan: Plan | None = None
        self.record: RunRecord | None = None
        self.folder: RunFolder | None = None
        self.activity, self.part = "Checking", 0.0
        self.lines: list[str] = []
        self.alarms: list[str] = []
        self.steps: list[StepRecord] = []
        self.traces: Traces | None = None
        self._planned: list[float] = []  # s, for each point
        self._first = self._number = 0
        self._began = self._extra = 0.0  # s: by how much a point takes longer than planned

    @property
    def can_answer(self) -> bool:
        return True

    @property
    def seconds_left(self) -> float | None:
        """Of recording, at the pace so far, without the operator's own time."""
        left = (max(each + self._extra, 0.1) for each in self._planned[self._number - 1 :])
        return sum(left) if self._number else None

    def answer(self, prompt_id: str, text: str) -> bool:
        """Whether that prompt was waiting for such an answer. One from an old tab confirms nothing."""
        prompt = self.prompt
        if prompt is None or prompt.id != prompt_id or (prompt.choices and text not in prompt.choices):
            return False
        prompt.answers.put(text)
        return True

    def _wait_for(self, prompt: Prompt) -> str:
        self.prompt, asked = prompt, time.monotonic()
        try:
            while True:
                try:
                    return prompt.answers.get(timeout=0.1)
                except queue.Empty:  # Windows hears a signal only between waits
                    self.interrupts.check()
        finally:
            self.prompt = None
            self._began += time.monotonic() - asked

    def confirm(self, instruction: str, wiring: tuple[Bench, Arrangement] | None = None) -> None:
        if self.yes:
            super().confirm(instruction)
        else:
            self._wait_for(Prompt(instruction, [DONE], wiring))

    def wants_again(self, why: str) -> bool:
        return not self.yes and self._wait_for(Prompt(why, [AGAIN, KEEP])) == AGAIN

    def ask(self, question: str) -> str:
        return self._wait_for(Prompt(question, [])).strip()

    def choose(self, question: str, choices: Sequence[str]) -> str:
        return self._wait_for(Prompt(question, choices))

    def tell(self, text: str) -> None:
        self.lines = [*self.lines[-_MOST_LINES:], text]

    def alarm(self, text: str) -> None:
        self.alarms.append(text)
        super().alarm(text)  # the page may be closed

    def begins(self, plan: "Plan", folder: RunFolder, record: RunRecord) -> None:
        self.plan, self.folder, self.record, self._planned = plan, folder, record, seconds_of_points(plan)

    def progress(self, activity: str, done: float, total: float) -> None:
        self.activity = activity
        if not self._planned:
            self.part = done / total

    def point(self, text: str, number: int, total: int) -> None:
        if not self._first:
            self._first, self._began = number, time.monotonic()
        elif planned := self._planned[self._first - 1 : number - 1]:
            self._extra = (time.monotonic() - self._began - sum(planned)) / len(planned)
        self.activity, self.part, self._number = text, (number - 1) / total, number

    def recorded(self, request: Request, recording: Recording) -> None:
        self.traces = traces_of(request, recording) or self.traces

    def step_done(self, step: StepRecord) -> None:
        self.steps.append(step)
