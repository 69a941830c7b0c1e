"""Carries out one job at a time. It does so in the main thread, where a signal can interrupt any wait."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ...models.errors import InputError, RxcalError
from ...reports.record import RunRecord
from ..records.run_folder import RunFolder
from .operator import PageOperator

Work = Callable[[PageOperator], tuple[RunFolder, RunRecord]]


@dataclass
class Job:
    work: Work
    operator: PageOperator
    result: tuple[RunFolder, RunRecord] | None = None
    refusal: str = ""
    over: bool = False


class Desk:
    """The last job stays until it is cleared, so that a page that is opened later shows how it went."""

    def __init__(self) -> None:
        self.job: Job | None = None
        self._waiting: queue.SimpleQueue[Job] = queue.SimpleQueue()
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def idle(self) -> Iterator[None]:
        """No job begins inside this block."""
        with self._lock:
            if self.job and not self.job.over:
                raise InputError("a run is going on: wait for it, or stop it")
            yield

    def submit(self, work: Work, yes: bool = False) -> None:
        with self.idle():
            self.job = Job(work, PageOperator(yes))
            self._waiting.put(self.job)

    def clear(self) -> None:
        with self.idle():
            self.job = None

    def stop(self) -> None:
        if (job := self.job) and not job.over:
            job.operator.interrupts.stop("the operator")

    def work(self, goes_on: Callable[[], bool]) -> None:
        """Until a signal asks the process to end, or `goes_on` is false."""
        while goes_on():
            try:
                job = self._waiting.get(timeout=0.1)
            except queue.Empty:
                continue
            self._carry_out(job)
            if job.operator.interrupts.from_outside:
                return

    def _carry_out(self, job: Job) -> None:
        interrupts = job.operator.interrupts
        try:
            with interrupts.caught():
                try:
                    interrupts.check()
                    job.result = job.work(job.operator)
                finally:
                    interrupts.hold()
        except KeyboardInterrupt:
            job.refusal = "It was stopped before anything had begun."
        except (RxcalError, OSError) as error:
            job.refusal = str(error)
        except Exception as error:
            job.refusal = f"internal fault: {type(error).__name__}: {error}"
        finally:
            job.over = True
