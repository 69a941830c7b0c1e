"""Damaged binary files give a result or a clear refusal, under a cap on time and memory."""

import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set with setrlimit")
def test_a_damaged_file_is_read_or_refused(tmp_path, full):
    """In a process of its own, since a library that is written in C could end it."""
    count = 3000 if full else 100
    done = subprocess.run(
        [sys.executable, ROOT / "tests" / "fuzz.py", tmp_path, str(count)],
        capture_output=True,
        text=True,
        check=False,
    )
    print(done.stdout)
    assert done.returncode == 0, f"{(tmp_path / 'case').read_text()}: {done.stderr[-3000:]}"
