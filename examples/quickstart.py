"""Install rxcal into .venv, and run it. Needs only Python 3.11 or newer.

python examples/quickstart.py           runs `rxcal run full-calibration --simulate ordinary`
python examples/quickstart.py test      runs the tests; further arguments go to pytest
python examples/quickstart.py install   only installs; further arguments name extras, such as benchmark
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
SCRIPTS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(SCRIPTS / "python")
SOURCE = ("bench", "procedures", "instruments", "models", "reports")


def source_files() -> list[Path]:
    files = [path for folder in SOURCE for path in (ROOT / folder).rglob("*") if path.is_file()]
    return sorted([ROOT / "pyproject.toml", ROOT / "README.md", *(p for p in files if p.suffix != ".pyc")])


def pip(*arguments: str) -> None:
    if subprocess.call([PYTHON, "-m", "pip", "--disable-pip-version-check", "-q", *arguments]):
        sys.exit("The installation failed: see pip's message above.")


def install(extras: list[str]) -> None:
    """Build a wheel and install it, unless this very source is installed already."""
    files = source_files()
    digest = hashlib.sha256(b"".join(str(path).encode() + path.read_bytes() for path in files)).hexdigest()
    stamp = VENV / "rxcal-installed.txt"
    installed = stamp.read_text().split() if stamp.is_file() else []
    if {digest, *extras} <= set(installed):
        return
    print(f"Installing rxcal into {VENV} ...", flush=True)
    if not installed:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    with tempfile.TemporaryDirectory() as scratch:  # setuptools would leave stale files in the checkout
        for path in files:
            copy = Path(scratch, "source", path.relative_to(ROOT))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
        pip("wheel", "--no-deps", "--wheel-dir", scratch, str(Path(scratch, "source")))
        wheel = str(next(Path(scratch).glob("rxcal-*.whl")))
        if installed:
            pip("install", "--force-reinstall", "--no-deps", wheel)  # its version number may be the same
        pip("install", f"{wheel}[{','.join(extras)}]" if extras else wheel)
    stamp.write_text(" ".join([digest, *extras, *(installed[1:] if digest in installed else [])]))


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("rxcal needs Python 3.11 or newer.")
    if not arguments:
        install([])
        print(f"The command is {SCRIPTS / 'rxcal'}", flush=True)
        return subprocess.call([str(SCRIPTS / "rxcal"), "run", "full-calibration", "--simulate", "ordinary"])
    if arguments[0] == "test":
        install(["test"])
        return subprocess.call(
            [PYTHON, "-P", "-m", "pytest", "-n", "auto", "--dist", "worksteal", *arguments[1:]], cwd=ROOT
        )
    if arguments[0] == "install":
        install(arguments[1:])
        return 0
    sys.exit(__doc__)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
