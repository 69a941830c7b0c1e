"""The person at the bench: shown progress, and asked to do things."""

import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ...models.errors import AbortedError
from ...reports.record import RunRecord, StepRecord
from ...reports.text import one_line
from .interruption import Interrupts

if TYPE_CHECKING:
    from ...models.captures import Request
    from ...models.recordings import Recording
    from ..bench_file import Bench
    from ..records.run_folder import RunFolder
    from .arrangement import Arrangement
    from .plan import Plan

NO_TERMINAL = "there is no terminal to ask on: run from one, or give --yes if every prompt is already seen to"


class Operator:
    """Shows nothing, and asks on the terminal. The command line has one that shows progress too."""

    rehearses = False  # is given the prompts even where a simulated crew does the work

    def __init__(self, yes: bool = False, prompt: Callable[[str], str | None] | None = None) -> None:
        self.yes, self._prompt = yes, prompt
        self.interrupts = Interrupts()

    @property
    def can_answer(self) -> bool:
        """Whether someone is there to give an answer, and not only to confirm."""
        return self._prompt is not None or bool(sys.stdin and sys.stdin.isatty())

    def confirm(self, instruction: str, wiring: "tuple[Bench, Arrangement] | None" = None) -> None:
        """Return when it is done. `wiring` is how the bench should then be."""
        if self.yes:
            self.tell(f"{instruction} (taken as done: --yes)")
        else:
            self.ask(f"{instruction} Press Enter when done, or q and Enter to stop.")

    def wants_again(self, why: str) -> bool:
        """Whether to take a spoiled point again. With nobody to put things right, it is kept."""
        if self.yes or not self.can_answer:
            return False
        answer = self.ask(f"{why} Put it right and press Enter to take it again, or k and Enter to keep it.")
        return answer.lower() not in ("k", "keep")

    def ask(self, question: str) -> str:
        if not self.can_answer:
            raise AbortedError(f"The operator is needed ({question}), but {NO_TERMINAL}.")
        try:
            answer = ((self._prompt or self.read_answer)(question) or "").strip()
        except EOFError:
            raise AbortedError("The terminal closed during a prompt.") from None
        if answer.lower() in ("q", "quit", "n", "no", "stop"):
            raise AbortedError("The operator stopped the run.")
        return answer

    def choose(self, question: str, choices: Sequence[str]) -> str:
        while True:
            answer = self.ask(f"{question} Type {' or '.join(choices)}, or q to stop:").casefold()
            if len(meant := [each for each in choices if each.casefold().startswith(answer)]) == 1:
                return meant[0]

    def read_answer(self, question: str) -> str:
        return input(f"{one_line(question)} ")

    def tell(self, text: str) -> None:
        """Something to know or do that needs no answer."""

    def alarm(self, text: str) -> None:
        """Something that must not be missed, whoever runs this and however."""
        print(f"\n!!! {text.encode('ascii', 'backslashreplace').decode()} !!!\n", file=sys.stderr, flush=True)

    def begins(self, plan: "Plan", folder: "RunFolder", record: RunRecord) -> None:
        """A run has its folder, and is about to connect."""

    def progress(self, activity: str, done: float, total: float) -> None:
        """The run is at `done` of `total` in this activity."""

    def point(self, text: str, number: int, total: int) -> None:
        """A point is about to be recorded."""
        self.progress(text, number - 1, total)

    def recorded(self, request: "Request", recording: "Recording") -> None:
        """A point has been stored."""

    def step_done(self, step: StepRecord) -> None:
        """A step has its verdict."""
