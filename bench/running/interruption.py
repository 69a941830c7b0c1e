"""Turns Ctrl-C and the signals that ask a process to end into one exception, at a moment that is safe."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from types import FrameType
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class Interrupts:
    """The first signal raises KeyboardInterrupt. Later ones, and any after `hold`, cannot stop the clean-up."""

    def __init__(self) -> None:
        self.cause = ""
        self._held = False
        self._raised = False

    def hold(self) -> None:
        self._held = True

    def check(self) -> None:
        """A library may swallow the exception, so ask again between points."""
        if self.cause:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def caught(self) -> Iterator["Interrupts"]:
        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                    if signal.getsignal(number) is not signal.SIG_IGN or number.name != "SIGHUP":  # nohup
                        stack.callback(signal.signal, number, signal.signal(number, self._handle))
                stack.callback(setattr, sys, "unraisablehook", sys.unraisablehook)
                sys.unraisablehook = partial(self._dropped, stack, sys.unraisablehook)
            yield self

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.cause = self.cause or ("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if not (self._raised or self._held):
            self._raised = True
            raise KeyboardInterrupt

    def _dropped(self, stack: contextlib.ExitStack, usual: Callable[[Any], object], dropped: Any) -> None:
        """Python prints and drops an exception that is raised inside a finaliser. Raise ours again instead."""
        if dropped.exc_type is not KeyboardInterrupt:
            usual(dropped)
            return
        self._raised = False
        again = threading.Timer(0.02, _thread.interrupt_main)
        stack.callback(again.cancel)
        again.start()
