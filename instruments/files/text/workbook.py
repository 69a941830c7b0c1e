"""Excel workbooks. The values that Excel saved are read; no formula or macro is run."""

import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from ..source import Source, listed
from .cells import is_ambiguous
from .delimited import SAMPLE_LINES
from .layout import Row, find_layout
from .rows import Rows
from .sheet import Sheet

MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 20_000_000  # in the rectangle from A1 to a sheet's last row and column

_CELL = re.compile(rb'<(?:\w+:)?c\s(?=[^>]*\br="([A-Z]+)(\d+)")(?:[^>]*\bs="(\d+)")?[^>]*(?<!/)>')
_Places = set[tuple[int, int]]


def read_workbook(source: Source) -> Sheet:
    from python_calamine import CalamineWorkbook

    source.limit(source.size, MAX_UNPACKED_BYTES, "bytes")
    with source.reading("an Excel workbook"), source.path.open("rb") as file:
        percentages = _survey(source)
        book = CalamineWorkbook.from_filelike(file)
        wanted = source.options.worksheet
        names = [name for name in book.sheet_names if not wanted or name.casefold() == wanted.casefold()]
        if not names:
            raise source.refuse(f"has no worksheet '{wanted}'; it has {listed(book.sheet_names)}")
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    filled = [
        name for name in names if any(type(cell) in (int, float) for row in grids[name] for cell in row)
    ]
    filled = filled or [name for name in names if grids[name]] or names[:1]
    if len(filled) > 1:
        raise source.refuse(f"has numbers on the worksheets {listed(filled)}: choose one with `worksheet`")
    name = filled[0]
    if len(names) > 1:
        source.assume(f"The worksheet '{name}' was read, as no other holds numbers.")
    source.facts |= {"Format": "Excel workbook", "Worksheet": name}
    shown = percentages.get(name, set())
    texts = [
        (line, [_text(cell, (line, column) in shown) for column, cell in enumerate(cells, 1)])
        for line, cells in enumerate(grids[name], 1)
    ]
    sample = [Row(line, list(cells)) for line, cells in texts[:SAMPLE_LINES] if cells]
    layout = find_layout(source, sample, "")
    rows = Rows(source, layout, sample, "")
    rows.add(texts[layout.first_line - 1 :])
    sheet = rows.sheet()
    del source.facts["Decimal mark"]
    return sheet


def _text(cell: Any, percentage: bool) -> str:
    if type(cell) not in (int, float):
        return str(cell)
    text = f"{cell * 100:.15g}" if percentage else repr(cell).removesuffix(".0")
    return text + ("0" if is_ambiguous(text) else "") + (" %" if percentage else "")


def _survey(source: Source) -> dict[str, _Places]:
    """Checks the sizes before the library allocates them, and finds each sheet's cells shown as percentages.

    Excel stores the 2 % that a cell shows as 0.02 or as 2, depending on a format that the library does not give.
    """
    with zipfile.ZipFile(source.path) as archive:
        source.limit(
            sum(entry.file_size for entry in archive.infolist()), MAX_UNPACKED_BYTES, "bytes unpacked"
        )

        def elements(member: str, path: str) -> list[ElementTree.Element]:
            content = archive.read(member) if member in archive.namelist() else b"<none/>"
            if b"<!DOCTYPE" in content:
                raise source.refuse("is not a workbook as Excel saves it")
            return ElementTree.fromstring(content).findall(path)

        codes = {
            e.get("numFmtId"): e.get("formatCode", "") for e in elements("xl/styles.xml", "{*}numFmts/*")
        }
        percent = {"9", "10"} | {key for key, code in codes.items() if "%" in re.sub(r'".*?"|\\.', "", code)}
        formats = elements("xl/styles.xml", "{*}cellXfs/*")
        styles = {b"%d" % number for number, style in enumerate(formats) if style.get("numFmtId") in percent}
        targets = {e.get("Id"): e.get("Target", "") for e in elements("xl/_rels/workbook.xml.rels", "*")}
        found = {}
        for sheet in elements("xl/workbook.xml", "{*}sheets/*"):
            target = targets[next(value for key, value in sheet.items() if key.endswith("}id"))]
            cells = _CELL.findall(archive.read(target[1:] if target.startswith("/") else f"xl/{target}"))
            columns = {letters: _column_number(letters) for letters in {cell[0] for cell in cells}}
            height = max((int(cell[1]) for cell in cells), default=0)
            source.limit(height * max(columns.values(), default=0), MAX_CELLS, "cells on one worksheet")
            found[sheet.get("name", "")] = {(int(r), columns[c]) for c, r, style in cells if style in styles}
    return found


def _column_number(letters: bytes) -> int:
    return int(sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters[:8]))))
