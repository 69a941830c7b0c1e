"""Bench files, the runner, the run folder, history and the command line. `__all__` is the Python interface."""

from typing import TYPE_CHECKING

from ..models.lazy import lazy_names

if TYPE_CHECKING:
    from .api import InputError, Run, Verdict, check, open_run, reanalyse, resume, run

__all__ = ["InputError", "Run", "Verdict", "check", "open_run", "reanalyse", "resume", "run"]

__getattr__ = lazy_names(__name__, {".api": __all__})
