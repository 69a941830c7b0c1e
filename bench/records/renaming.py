"""Giving a file its name."""

import contextlib
import time
from pathlib import Path


def rename(source: Path, target: Path) -> None:
    """Windows refuses it while a virus scanner or an indexer holds either file, so it is tried for three seconds."""
    for pause in (0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 1.0, 1.0):
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)
