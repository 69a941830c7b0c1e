"""The lowest versions that pyproject.toml allows work together."""

import os
import shutil
import subprocess
import tomllib
import venv

import pytest
from support import ROOT


def test_the_main_job_runs_on_them(tmp_path, full):
    if not full:
        pytest.skip("only with --full, since it installs packages")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lowest = [
        each.replace(">=", "==")
        for each in project["dependencies"] + project["optional-dependencies"]["sound"]
    ]
    shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "runs")
    )
    venv.create(tmp_path / "venv", with_pip=True)
    scripts = tmp_path / "venv" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run(
        [scripts / "python", "-m", "pip", "install", "-q", tmp_path / "source", *lowest], check=True
    )
    for arguments in (
        ["--help"],
        ["run", "full-calibration", "--simulate", "ordinary", "--out", "run"],
        ["report", "run"],
        ["verify", "run"],
    ):
        done = subprocess.run(
            [scripts / "rxcal", *arguments], cwd=tmp_path, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stdout + done.stderr
