"""Turns Ctrl-C and the signals that ask a process to end into one exception, at a moment that is safe."""

import _thread
import contextlib
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from types import FrameType
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_CONSOLE_EVENTS = {2: "the closing of its console", 5: "the user's logging off", 6: "a shutdown"}
_OWN_TIME, _ALL_TIME = 1.5, 4.5  # s: Windows ends the process five seconds after such an event


class Interrupts:
    """The first signal raises KeyboardInterrupt. Later ones, and any after `hold`, cannot stop the clean-up."""

    def __init__(self) -> None:
        self.cause = ""
        self._held = False
        self._raised = False
        self._listening = False
        self._signals = 0  # heard, less those that `stop` sent
        self.rescue: Callable[[], object] = lambda: None  # switches the outputs off, from any thread
        self.safe, self._over = threading.Event(), threading.Event()

    def hold(self) -> None:
        self._held = True

    @property
    def from_outside(self) -> bool:
        """Whether the process itself was asked to end."""
        return self._signals > 0

    def stop(self, cause: str) -> None:
        """From another thread: end the run as a signal would. Returns when the outputs have been seen to."""
        if self.cause:
            return
        self.cause = cause
        if self._listening and not self._held:
            self._signals -= 1
            self._interrupt()

    def _interrupt(self) -> None:
        if hasattr(signal, "pthread_kill"):  # only a signal to the thread itself ends its wait
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            signal.raise_signal(signal.SIGINT)
        if not self.safe.wait(_OWN_TIME):  # the run is waiting for an instrument, and has not heard
            self.rescue()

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
                stack.enter_context(_console_handler(self._console_event))
                stack.callback(setattr, self, "_listening", self._listening)
                self._listening = True
            stack.callback(self._over.set)
            yield self

    def _console_event(self, event: int) -> bool:
        """Windows calls this in a thread of its own, and ends the process as soon as it returns."""
        if event not in _CONSOLE_EVENTS:
            return False
        began, self.cause = time.monotonic(), self.cause or _CONSOLE_EVENTS[event]
        self._interrupt()
        self._over.wait(_ALL_TIME - (time.monotonic() - began))
        return True

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.cause = self.cause or ("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        self._signals += 1
        if not (self._raised or self._held):
            self._raised = True
            raise KeyboardInterrupt

    def _dropped(self, stack: contextlib.ExitStack, usual: Callable[[Any], object], dropped: Any) -> None:
        """Python prints and drops an exception that is raised inside a finaliser. Raise ours again instead."""
        if dropped.exc_type is not KeyboardInterrupt:
            usual(dropped)
            return
        self._raised, self._signals = False, self._signals - 1
        again = threading.Timer(0.02, _thread.interrupt_main)
        stack.callback(again.cancel)
        again.start()


@contextlib.contextmanager
def _console_handler(handle: Callable[[int], bool]) -> Iterator[None]:
    """On Windows, closing the console raises no signal that Python sees."""
    windows: Any = getattr(ctypes, "windll", None)
    if windows is None:
        yield
        return
    handler = getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(ctypes.c_int, ctypes.c_ulong)(handle)
    windows.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        windows.kernel32.SetConsoleCtrlHandler(handler, False)
