"""A step's measurements as tables of text, for any format to set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from .languages import Translate
from .points import badness, coordinate_text, extent_text, grouped, label_of, point_text, words
from .record import Coordinates, JudgedMeasurement, StepRecord
from .rounding import Scale, limit_text, quantity, result_text, size_of
from .summary import tally
from .text import counted

MOST_ROWS = 24  # of a table that is always shown
_MOST_COLUMNS = 4  # of results; more do not fit the width of a page
_LINE = 104  # characters across a page
_SHORT = 12  # rows
_MOST_LIMITS = 6  # rows of the overview for one quantity
_WIDEST_SPAN = 1e4  # of the values that share one prefix


@dataclass(slots=True)
class Cell:
    text: str
    detail: str = ""  # a smaller second line
    verdict: str = ""  # drawn as a sign and a colour
    note: int = 0  # counts from 1 in the grid's notes


@dataclass
class Grid:
    title: str
    header: list[Cell]
    rows: list[list[Cell]]
    text_columns: int  # so many from the left hold words, and the others numbers
    notes: list[str] = field(default_factory=list)
    caption: str = ""
    blocks: int = 1  # so many parts of a long, narrow table stand side by side

    def side_by_side(self) -> "Grid":
        width = sum(max(7, *(len(it.text) for it in column)) + 4 for column in zip(*self.rows, strict=True))
        blocks = min(_LINE // width, 3, math.ceil(len(self.rows) / _SHORT))
        if blocks < 2:
            return self
        height = math.ceil(len(self.rows) / blocks)
        padded = self.rows + [[Cell("")] * len(self.header)] * (height * blocks - len(self.rows))
        rows = [[cell for part in padded[first::height] for cell in part] for first in range(height)]
        return replace(self, header=self.header * blocks, rows=rows, blocks=blocks)

    def translated(self, t: Translate, kept: Sequence[int] = ()) -> "Grid":
        """`kept` are the columns that hold users' own words."""

        def cell(it: Cell) -> Cell:
            return Cell(t(it.text), t(it.detail), it.verdict, it.note)

        if t is str:
            return self
        rows = [[it if place in kept else cell(it) for place, it in enumerate(row)] for row in self.rows]
        header, notes = [*map(cell, self.header)], [*map(t, self.notes)]
        return replace(
            self, title=t(self.title), header=header, rows=rows, notes=notes, caption=t(self.caption)
        )

    def note(self, text: str) -> int:
        if text and text not in self.notes:
            self.notes.append(text)
        return self.notes.index(text) + 1 if text else 0


@dataclass
class Listing:
    """Quantities that were measured at the same points."""

    full: Grid
    judged: bool
    condensed: Grid | None  # the worst result of each channel, where that is much shorter


@dataclass
class _Column:
    label: str
    measurements: list[JudgedMeasurement]  # one for each row


def overview(step: StepRecord) -> Grid:
    """One row for each quantity and limit, judged ones first: its worst result, or the span of its values.

    Informative results that a short listing gives in full are not told twice.
    """
    header = [Cell(text) for text in ("Quantity", "Where", "Result ± U", "Limits", "Verdict")]
    grid = Grid("", header, [], 2)
    groups = []
    for same in grouped(step.measurements, lambda each: (each.name, each.unit)).values():
        by_limit = list(grouped(same, lambda each: (each.lower, each.upper)).values())
        for group in by_limit if len(by_limit) <= _MOST_LIMITS else [same]:
            if not 1 < len(same) <= MOST_ROWS or any(each.verdict for each in group):
                groups.append(group)
    for group in sorted(groups, key=lambda group: not any(each.verdict for each in group)):
        worst, several = max(group, key=badness), len(group) > 1
        if several and worst.verdict is None:
            unknown = sum(each.value is None for each in group)
            result = Cell(_span_text(group), f"{unknown} without a value" if 0 < unknown < len(group) else "")
        else:
            telling = {
                key: it for key, it in worst.at.items() if any(each.at.get(key) != it for each in group)
            }
            at = f"worst, at {point_text(telling)}" if telling else ""
            result = Cell(result_text(worst), at, note=grid.note(worst.note))
        mixed = len({each.verdict for each in group}) > 1
        verdict = worst.verdict or ""
        grid.rows.append(
            [
                Cell(label_of(step, worst.name)),
                Cell(extent_text(group), counted(len(group), "result") if several else ""),
                result,
                Cell(limit_text(worst) or "none"),
                Cell(verdict or "informative", tally(group) if mixed else "", verdict),
            ]
        )
    for label in step.not_applicable:
        grid.rows.append([Cell(label), Cell(""), Cell("–"), Cell("optional"), Cell("not applicable")])
    if not any(row[1].text or row[1].detail for row in grid.rows):
        for row in [grid.header, *grid.rows]:
            del row[1]
        grid.text_columns = 1
    return grid


def _span_text(group: Sequence[JudgedMeasurement]) -> str:
    known = sorted((each for each in group if each.value is not None), key=lambda each: each.value or 0.0)
    if not known:
        return "no value"
    ends = []
    for each in (known[0], known[-1]):
        value, u = each.value or 0.0, each.uncertainty
        digits = 2 + math.floor(math.log10(abs(value) / u)) if value and u else 5
        ends.append(quantity(value, each.unit, min(max(digits, 1), 5)))
    return " to ".join(dict.fromkeys(ends))


def listings(step: StepRecord) -> list[Listing]:
    """Every result of the quantities that the overview tells only in brief."""
    by_name = grouped(step.measurements, lambda each: (each.name, each.unit))
    columns = [_Column(label_of(step, name), same) for (name, _), same in by_name.items() if len(same) > 1]
    found = []
    for alike in grouped(
        columns, lambda it: tuple(tuple(each.at.items()) for each in it.measurements)
    ).values():
        alike.sort(key=lambda column: not any(each.verdict for each in column.measurements))
        width = math.ceil(len(alike) / math.ceil(len(alike) / _MOST_COLUMNS))
        found += [_listing(alike[first : first + width]) for first in range(0, len(alike), width)]
    return sorted(found, key=lambda listing: not listing.judged)


def _listing(columns: list[_Column]) -> Listing:
    points = [each.at for each in columns[0].measurements]
    keys = list(dict.fromkeys(key for at in points for key in at))
    fixed = {key: points[0][key] for key in keys if len({at.get(key) for at in points}) == 1}
    keys = [key for key in keys if key not in fixed]
    keys.sort(key=lambda key: sum(a.get(key) != b.get(key) for a, b in pairwise(points)))  # slowest first
    title = " · ".join(column.label for column in columns) + (f" ({point_text(fixed)})" if fixed else "")
    judged = [column for column in columns if any(each.verdict for each in column.measurements)]
    limited = [column for column in judged if any(map(limit_text, column.measurements))]
    return Listing(
        _full(title, columns, points, keys), bool(judged), _condensed(limited or judged, points, keys)
    )


def _full(title: str, columns: list[_Column], points: list[Coordinates], keys: list[str]) -> Grid:
    """Channels stand side by side where the page is wide enough."""
    for key in keys if len(keys) > 1 else []:
        across = grouped(range(len(points)), lambda row: points[row].get(key, ""))  # noqa: B023
        others = [other for other in keys if other != key]
        layouts = {tuple(tuple(map(points[row].get, others)) for row in rows) for rows in across.values()}
        if len(across) * len(columns) <= _MOST_COLUMNS and len(layouts) == 1:
            spread = [
                _Column(f"{it.label}, {point_text({key: value})}", [it.measurements[row] for row in rows])
                for it in columns
                for value, rows in across.items()
            ]
            return _grid(title, spread, others)
    return _grid(title, columns, keys)


def _condensed(columns: list[_Column], points: list[Coordinates], keys: list[str]) -> Grid | None:
    named = [key for key in keys if isinstance(points[0].get(key), str)]
    if not columns or not named:
        return None
    key = named[0]
    by_key = grouped(range(len(points)), lambda row: points[row].get(key))
    if 2 * len(by_key) > len(points):
        return None
    worst = [
        _Column(
            it.label, [max((it.measurements[row] for row in rows), key=badness) for rows in by_key.values()]
        )
        for it in columns
    ]
    grid = _grid(f"Worst result of each {key.replace('_', ' ')}", worst, [key])
    for place, column in enumerate(worst, 1):
        for row, each in zip(grid.rows, column.measurements, strict=True):
            at = point_text({other: each.at[other] for other in keys if other != key and other in each.at})
            row[place].detail = "; ".join(filter(None, [at and f"at {at}", row[place].detail]))
    return grid


def _grid(title: str, columns: list[_Column], keys: list[str]) -> Grid:
    grid = Grid(title, [Cell(words(key)) for key in keys] or [Cell("Reading")], [], max(len(keys), 1))
    for number, each in enumerate(columns[0].measurements, 1):
        cells = [Cell(coordinate_text(key, each.at.get(key, ""))) for key in keys]
        grid.rows.append(cells or [Cell(str(number))])
    for column in columns:
        scale = _shared_scale(column.measurements)
        limits = [limit_text(each) for each in column.measurements]
        given = set(limits) - {""}
        one_limit = len(given) == 1
        heading = f"limit {min(given)}{'' if all(limits) else ' where marked'}" if one_limit else ""
        unit = f" ({scale.unit})" if scale and scale.unit else ""
        notes = [grid.note(each.note) for each in column.measurements]
        shared_note = notes[0] if len(set(notes)) == 1 else 0
        grid.header.append(Cell(column.label + unit, heading, note=shared_note))
        for row, each, limit, note in zip(grid.rows, column.measurements, limits, notes, strict=True):
            detail = f"limit {limit}" if limit and not one_limit else ""
            row.append(Cell(result_text(each, scale), detail, each.verdict or "", 0 if shared_note else note))
    return grid


def _shared_scale(measurements: Sequence[JudgedMeasurement]) -> Scale | None:
    """None where the values span so many decades that each needs a prefix of its own."""
    sizes = [size for each in measurements if each.value is not None and (size := size_of(each))] or [0.0]
    largest, smallest = (Scale.of(size, measurements[0].unit) for size in (max(sizes), min(sizes)))
    return largest if largest == smallest or max(sizes) <= _WIDEST_SPAN * min(sizes) else None
