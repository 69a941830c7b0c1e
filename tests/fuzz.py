"""python tests/fuzz.py FOLDER COUNT [SEED]: reads COUNT damaged copies of each binary format."""

import re
import resource
import runpy
import signal
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import phoenix_files
import receiver_files

from rxcal.instruments.files import ReadOptions
from rxcal.instruments.files.reading import read_recordings
from rxcal.instruments.files.responses.reader import read_response_file
from rxcal.models.errors import InputError

SECONDS, BYTES = 10, 2 * 2**30  # of processor time for one file, and of address space
EXTREMES = [
    b"\xff" * 4,
    b"\0" * 4,
    b"\xff\xff\xff\x7f",
    b"\0\0\0\x80",
    b"\0\0\xc0\x7f",
    b"\xff" * 8,
    b"\1\0\0\0",
]


def originals():
    counts = np.random.default_rng(0).integers(-9999, 9999, (4, 64))
    flat, start = counts.ravel(), receiver_files.START
    others = runpy.run_path(str(Path(__file__).parent / "instruments/files/waveforms/test_binary.py"))[
        "FILES"
    ]
    return {name: found for name, found in others.items() if "HDF5" not in name and "7.3" not in name} | {
        "Phoenix native": (phoenix_files.native(flat), {}),
        "Phoenix continuous": (phoenix_files.continuous(flat), {}),
        "Phoenix segments": (phoenix_files.segmented(counts), {}),
        "ats": (receiver_files.ats(flat), {}),
        "ats in slices": (receiver_files.ats(flat, slices=[(100, start), (156, start + 9)]), {}),
        "a_TEx_2s.atss": (flat.astype(float).tobytes(), {"units": {"*": "mV"}}),
        "Z3D": (receiver_files.z3d(counts, rate=64), {}),
        "miniSEED 2": (
            receiver_files.miniseed(flat) + receiver_files.miniseed(flat, "Q_2"),
            {"units": {"*": "1 uV"}},
        ),
        "miniSEED 3": (receiver_files.miniseed(flat, version=3), {"units": {"*": "1 uV"}}),
        "scal": (receiver_files.scal(np.geomspace(1, 1e4, 20), np.full(20, 100 + 1j)), {}),
    }


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        place = int(random.integers(min(len(content), random.choice([64, 400, 1200, len(content)]))))
        match random.integers(6):
            case 0 | 1:
                content[place] = random.integers(256)
            case 2 | 3:
                new = EXTREMES[random.integers(len(EXTREMES))]
                content[place // 2 * 2 : place // 2 * 2 + len(new)] = new
            case 4:
                content[place : place + random.integers(9)] = random.bytes(random.integers(1, 9))
            case _:
                del content[random.integers(1, len(content) + 1) :]
    return content


def read(path, options):
    if path.name == "scal":
        return read_response_file(path, options)
    return [each.waveforms() for each in read_recordings(path, options, path.name, tables=False)]


def main(folder, count, seed="0"):
    warnings.simplefilter("error", RuntimeWarning)  # it would reach the user's terminal
    resource.setrlimit(resource.RLIMIT_AS, (BYTES, BYTES))
    outcomes = Counter()
    for kind, (name, (content, options)) in enumerate(originals().items()):
        path = Path(folder) / name
        for number in range(int(count)):
            (path.parent / "case").write_text(f"{name}, copy {number}")
            path.write_bytes(damaged(content, np.random.default_rng([int(seed), kind, number])))
            signal.setitimer(signal.ITIMER_PROF, SECONDS)  # its signal ends the process
            try:
                read(path, ReadOptions(**options))
                outcomes["read"] += 1
            except InputError as error:
                if not str(error.file).startswith(name) or re.search("allocate|MemoryError", error.cause):
                    raise
                outcomes["refused"] += 1
    print(dict(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
