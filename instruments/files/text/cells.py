"""Numbers as they are written in a cell: either decimal mark, thousands marks, full-width digits."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ....models.arrays import Bools, Floats, Ints
from ..source import Source
from .headers import is_unit

Kind = Literal["empty", "missing", "number", "text"]

_MISSING = {"nan", "-nan", "+nan", "n/a", "#n/a", "na", "null", "none", "-", "--", "---", "*", "1.#qnan"}
_OVER_RANGE = {"inf", "infinity", "∞", "ovld", "overload", "ol", "over", "1.#inf"}
# Not NFKC, which would make 105 of 10⁵. No-break and thin spaces only ever group digits.
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "−–\xa0\u202f\u2009’", "--''''"
)
_EXPONENT = r"(?:[eE][+-]?\d+|[dD][+-]\d+)?"
_PLAIN = rf"[+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+){_EXPONENT}"
_GROUPED = r"[+-]?[1-9]\d{0,2}(?P<group>[.,'])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d+)?"
_IS_PLAIN = re.compile(_PLAIN, re.ASCII).fullmatch
_IS_GROUPED = re.compile(_GROUPED, re.ASCII).fullmatch
_IS_QUANTITY = re.compile(rf"({_PLAIN})[ ']*([^\d\s.,'].*)", re.ASCII).fullmatch
is_ambiguous = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII).fullmatch
_MARK_NAMES = {".": "point", ",": "comma"}


def tidy(cell: str) -> str:
    cell = cell.strip()
    return cell if cell.isascii() else cell.translate(_ASCII)


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as '1,5 kHz'."""
    match = _IS_QUANTITY(tidy(cell))
    return (match[1], match[2]) if match and is_unit(match[2]) else None


def kind_of(cell: str) -> Kind:
    cell = tidy(cell)
    if not cell:
        return "empty"
    if _IS_PLAIN(cell) or _IS_GROUPED(cell) or cell.lstrip("+-").casefold() in _OVER_RANGE:
        return "number"
    if cell.casefold() in _MISSING:
        return "missing"
    return "number" if split_unit(cell) else "text"


@dataclass(frozen=True)
class Notation:
    """How one file writes its numbers."""

    source: Source
    decimal: str = "."
    grouped: bool = False  # the other mark is known to separate thousands

    def number(self, cell: str, line: int | None) -> float | None:
        """The cell's value: NaN if it is empty or says so, infinite if over range, None if it is text."""
        cell = tidy(cell)
        other = "," if self.decimal == "." else "."
        if other not in cell and _IS_PLAIN(cell):
            return float(cell.lower().replace(",", ".").replace("d", "e"))
        grouped = _IS_GROUPED(cell)
        if grouped and grouped["group"] != self.decimal and not (grouped["group"] == "'" and other in cell):
            if is_ambiguous(cell) and not self.grouped:
                raise self.source.refuse(
                    f"in '{cell}' the {_MARK_NAMES[other]} may mark thousands or decimals: if thousands, set "
                    f"decimal: {_MARK_NAMES[self.decimal]}",
                    line,
                )
            return float(cell.replace(grouped["group"], "").replace(",", "."))
        if grouped or _IS_PLAIN(cell):
            raise self.source.refuse(
                f"'{cell}' does not have the decimal {_MARK_NAMES[self.decimal]} that the file is read with: "
                "use one mark throughout, or set decimal",
                line,
            )
        if not cell or cell.casefold() in _MISSING:
            return math.nan
        if cell.lstrip("+-").casefold() in _OVER_RANGE:
            return -math.inf if cell[0] == "-" else math.inf
        return None

    def column(self, cells: Sequence[str], lines: Ints) -> tuple[Floats, Bools, dict[int, str]]:
        """The values, which cells are filled, and the text of those that are no number, by their line."""
        joined = "\0".join(cells)
        if "_" not in joined and ("," if self.decimal == "." else ".") not in joined:
            try:
                plain = cells if self.decimal == "." else joined.replace(",", ".").split("\0")
                return np.fromiter(map(float, plain), np.float64), np.ones(len(cells), np.bool_), {}
            except ValueError:
                pass
        known: dict[str, float | None] = {}
        values, words = np.full(len(cells), np.nan), {}
        for row, (cell, line) in enumerate(zip(cells, lines.tolist(), strict=True)):
            value = known[cell] if cell in known else known.setdefault(cell, self.number(cell, line))
            if value is None:
                words[line] = cell.strip()[:100]
            else:
                values[row] = value
        return values, np.array([bool(cell.strip()) for cell in cells], np.bool_), words


def find_notation(source: Source, cells: Iterable[tuple[int, str]], delimiter: str) -> Notation:
    """The decimal mark that these (line, cell) pairs show. It is never taken from '1,234' alone."""
    if source.options.decimal:
        return Notation(source, "." if source.options.decimal == "point" else ",", grouped=True)
    votes, grouped = {".": 0, ",": 0}, False
    doubtful: dict[str, tuple[int, str]] = {}
    for line, written in cells:
        if max(votes.values()) > 300:  # a later cell with the other mark is refused when it is read
            break
        cell = tidy(written)
        if not _IS_PLAIN(cell):
            cell = (split_unit(cell) or (cell,))[0]
        marks = [mark for mark in votes if mark in cell]
        if is_ambiguous(cell):
            doubtful.setdefault(marks[0], (line, cell))
        elif marks and _IS_PLAIN(cell):
            votes[marks[0]] += 1
        elif marks and (match := _IS_GROUPED(cell)):
            grouped |= match["group"] != "'"
            votes[{".": ",", ",": "."}.get(match["group"], marks[0])] += 1
    if any(votes.values()):
        return Notation(source, max(votes, key=votes.__getitem__), grouped)
    usual = "," if delimiter == ";" else "."
    for mark, (line, cell) in doubtful.items():
        if mark != usual:
            raise source.refuse(
                f"in '{cell}' the {_MARK_NAMES[mark]} may mark decimals or thousands: set decimal: point "
                "or decimal: comma",
                line,
            )
        source.assume(f"The {_MARK_NAMES[mark]} in numbers such as {cell} marks decimals, not thousands.")
    return Notation(source, usual)
