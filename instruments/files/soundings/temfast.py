"""Reads the text export of a TEM-FAST 48 (.tem): one block for each sounding, with E/I in V/A."""

import math
import re

import numpy as np

from ....models.earth.sweeps import Setup, Sweep
from ....models.errors import InputError

_START = re.compile(r"\s*TEM-FAST\b", re.IGNORECASE)
_NUMBER = r"[\s=]*([-+]?\d*[.,]?\d+)"

Lines = list[tuple[int, str]]


def is_temfast(text: str) -> bool:
    return any(map(_START.match, text.split("\n", 20)[:20])) and "T-LOOP" in text.upper()


def parse_temfast(text: str, file: str) -> list[Sweep]:
    blocks: list[Lines] = []
    for number, line in enumerate(text.split("\n"), 1):
        if _START.match(line):
            blocks.append([])
        if blocks and line.strip():
            blocks[-1].append((number, line.strip()))
    return [_sweep(block, file, str(count)) for count, block in enumerate(blocks, 1)]


def _sweep(block: Lines, file: str, count: str) -> Sweep:
    heading = next((i for i, (_, line) in enumerate(block) if line.lower().startswith("channel")), len(block))
    if heading >= len(block) - 1:
        raise InputError("this sounding has no table of gates", file, block[0][0])
    if not re.search(r"(?i)time\s+E/I\s*\[V/A\]\s+Err\s*\[V/A\]", block[heading][1]):
        raise InputError("expected the columns Channel, Time, E/I[V/A] and Err[V/A]", file, block[heading][0])
    header = [each for each in block[:heading] if not re.match("(?i)place|comments|#set", each[1])]

    def stated(label: str, pattern: str) -> float:
        for number, line in header:
            if match := re.search(pattern + _NUMBER, line, re.IGNORECASE):
                value = float(match[1].replace(",", "."))
                if value <= 0:
                    raise InputError(f"{label} must be above zero", file, number)
                return value
        raise InputError(f"this sounding's header gives no {label}", file, block[0][0])

    rows = np.array([_row(line, file, number) for number, line in block[heading + 1 :]])
    for wrong in np.flatnonzero(np.diff(rows[:, 1], prepend=0) <= 0):
        raise InputError("the times must increase", file, block[heading + 1 + wrong][0])
    side, receiver = stated("T-LOOP", r"T-LOOP\s*\(m\)"), stated("R-LOOP", r"R-LOOP\s*\(m\)")
    name = next((line[4:].strip() for _, line in block[:heading] if line.lower().startswith("#set")), "")
    return Sweep(
        sounding=name or count,
        times=rows[:, 1] * 1e-6,
        values=rows[:, 2],
        errors=np.abs(rows[:, 3]),
        quantity="voltage",
        divided_by="current",
        rejected=np.zeros(len(rows), bool),
        current=stated("current I", r"\bI\s*="),
        setup=Setup(
            loop=(side, side),
            turns=stated("TURN", "TURN"),
            coincident=receiver == side,
            receiver_side=None if receiver == side else receiver,
        ),
        assumptions=(
            "Times are in µs and count from the end of the turn-off ramp.",
            "Both loops are squares about one centre, with TURN turns each.",
        ),
    )


def _row(line: str, file: str, number: int) -> list[float]:
    try:
        row = [float(word.replace(",", ".")) for word in line.split()]
    except ValueError:
        row = []
    if len(row) != 5 or not all(map(math.isfinite, row[:4])):
        raise InputError(f"expected five numbers, not '{line[:60]}'", file, number)
    return row
