"""Text with a row on each line: CSV from any maker or spreadsheet, and columns aligned with spaces."""

import csv
import hashlib
import io
import os
import re
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import BinaryIO

from ..source import MAX_LINE_BYTES, MAX_LOADED_BYTES, Source
from .cells import kind_of
from .decoding import plain_line_ends, without_padding
from .layout import Row, find_layout
from .number_blocks import Numbers, parse_numbers
from .rows import Rows
from .sheet import Sheet

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "full-width comma": "，", "space": " "}
SAMPLE_LINES = 1000  # the header and some data must lie within these
HEAD_BYTES = 3_000_000
_BLOCK_BYTES = 8_000_000
_SMALL_BYTES = 400_000  # a file this small is read in less time than pandas takes to load
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t\u3000\r\n]+)')
_THREADS = min(os.cpu_count() or 1, 6)


def read_delimited(source: Source, content: bytes) -> Sheet:
    """`content` is UTF-8."""
    if has_bare_returns(content):
        content = plain_line_ends(content)
    rows = _begin(source, content)
    read_body(rows, content)
    return rows.sheet()


def read_long_delimited(source: Source, head: bytes) -> Sheet | None:
    """Straight from the disk, for a file that begins with the UTF-8 `head`. None if the rest is anything else."""
    source.limit(source.size, MAX_LOADED_BYTES, "bytes")
    source.facts["Encoding"] = "UTF-8"
    rows = _begin(source, head)
    try:
        with source.path.open("rb") as file:
            digest = hashlib.sha256(file.read(line_offset(source, head, rows.layout.first_line)))
            _read_blocks(rows, file, source.size - file.tell(), digest.update)
    except UnicodeError:
        source.assumptions.clear()
        return None
    except OSError as error:
        raise source.refuse(f"cannot be read: {error.strerror}") from None
    source.sha256 = digest.hexdigest()
    return rows.sheet()


def has_bare_returns(content: bytes) -> bool:
    return bool(re.search(rb"\r(?!\n|\Z)", content[:65_536]))


def top_lines(source: Source, content: bytes) -> str:
    """Those in which the header and some of the data must lie."""
    return content[: line_offset(source, content, SAMPLE_LINES + 1, HEAD_BYTES - MAX_LINE_BYTES - 1)].decode()


def _begin(source: Source, head: bytes) -> Rows:
    text = top_lines(source, head)
    delimiter = find_delimiter(source, text)
    sample = sample_rows(source, text, delimiter)
    source.facts.setdefault("Format", "delimited text")
    return Rows(source, find_layout(source, sample, delimiter), sample, delimiter)


def line_offset(source: Source, content: bytes, line: int, most: int | None = None) -> int:
    """Where a line begins, or the first line to begin past `most` bytes."""
    offset = 0
    for number in range(1, line):
        end = content.find(b"\n", offset) + 1 or len(content)
        if end - offset > MAX_LINE_BYTES:
            raise source.refuse(f"this line is longer than the limit of {MAX_LINE_BYTES:,} bytes", number)
        offset = end
        if offset == len(content) or offset > (most or offset):
            break
    return offset


def find_delimiter(source: Source, head: str) -> str:
    """The one that splits most rows and leaves the most digits in cells that are numbers."""
    name = source.options.delimiter or _likeliest_delimiter(source, head)
    source.facts["Separator"] = name
    return DELIMITERS[name]


def _likeliest_delimiter(source: Source, head: str) -> str:
    names = list(DELIMITERS)
    if source.options.decimal == "comma" and ',"' not in head:
        names.remove("comma")

    def tally(line: str, name: str) -> tuple[int, bool]:
        cells = next(split_rows(source, line, DELIMITERS[name], 1))[1]
        if name == "space" and "\t" in line:
            cells = [part for cell in line.split("\t") for part in _unless_phrase(cell)]
        numbers = "".join(cell for cell in cells if kind_of(cell) == "number")
        return sum(map(str.isdigit, numbers)), len(cells) > 1

    lines = [line[:2000] for line in head.splitlines() if re.search(r"\d", line)][-40:]
    tallies = [(line, {name: tally(line, name) for name in names}) for line in lines]
    numbered = [(line, found) for line, found in tallies if any(digits for digits, _ in found.values())]
    rows = [found for line, found in numbered if re.match(r"\W*\d", line)] or [found for _, found in numbered]
    scores = {
        name: sum(row[name][0] for row in rows)
        for name in names
        if 2 * sum(row[name][1] for row in rows) > len(rows)
    }
    if scores:
        return max(scores, key=scores.__getitem__)
    # One column, under settings that have separators of their own.
    return next((name for name in names[:-1] if DELIMITERS[name] in head), "tab")


def _unless_phrase(cell: str) -> list[str]:
    """The parts of a cell between tabs. The number in a remark such as 'run 2' is no column of its own."""
    parts = cell.split()
    return [cell] if "text" in map(kind_of, parts) else parts


def sample_rows(source: Source, head: str, delimiter: str) -> list[Row]:
    texts = re.split(r"\r\n?|\n", head)
    rows = split_rows(source, head, delimiter, 1)
    return [Row(line, cells, texts[line - 1]) for line, cells in rows if cells]


def split_rows(source: Source, text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line."""
    lines = io.StringIO(text, newline=None)
    if delimiter == " ":
        simple = text.isascii() and '"' not in text
        for number, line in enumerate(lines, first_line):
            yield number, line.split() if simple else [a or b for a, b in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and any(_holds_row(cell, delimiter) for cell in cells):
                raise csv.Error
            yield first_line + done, cells
            done = reader.line_num
    except csv.Error:
        cause = "a cell is too long, or a quotation mark here is not closed and swallows the rows below"
        raise source.refuse(cause, first_line + done) from None


def _holds_row(cell: str, delimiter: str) -> bool:
    below = cell.partition("\n")[2]
    return any(kind_of(part) == "number" for part in re.split(f"[\n{re.escape(delimiter)}]", below))


def read_body(rows: Rows, content: bytes) -> None:
    file = io.BytesIO(content)
    start = file.seek(line_offset(rows.source, content, rows.layout.first_line))
    _read_blocks(rows, file, len(content) - start, lambda _: None)


def _read_blocks(rows: Rows, file: BinaryIO, size: int, seen: Callable[[bytes], None]) -> None:
    """Block by block: pandas takes those that are all numbers, and any other is read cell by cell."""
    source, layout, line = rows.source, rows.layout, rows.layout.first_line
    quick = partial(
        parse_numbers, delimiter=rows.delimiter, decimal=rows.notation.decimal, width=layout.usual
    )
    # Settings beside the data end within a short first block.
    blocks = _blocks(source, file, 3000 if size > _SMALL_BYTES else size)
    with ThreadPoolExecutor(_THREADS) as pool:
        ahead: deque[tuple[bytes, Future[Numbers | None] | None]] = deque([(next(blocks, b""), None)])
        while ahead:
            block, parsing = ahead.popleft()
            ahead.extend(
                (more, pool.submit(quick, more)) for more in islice(blocks, 2 * _THREADS - len(ahead))
            )
            seen(block)
            if numbers := parsing and parsing.result():
                rows.expect(int(numbers.count * size / len(block)))
                rows.add_numbers(numbers.columns, numbers.lines(line))
                line += numbers.count
            else:
                if b"\0" in block or b"\x1a" in block:
                    block = without_padding(source, block, line, last=not ahead)
                text = plain_line_ends(block).decode()
                rows.add(split_rows(source, text, rows.delimiter, line))
                line += text.count("\n")


def _blocks(source: Source, file: BinaryIO, size: int) -> Iterator[bytes]:
    """Whole rows, about `size` bytes of them at first."""
    while True:
        start = file.tell()
        file.seek(start + size)
        rest = len(file.readline(MAX_LINE_BYTES))
        if rest == MAX_LINE_BYTES:
            raise source.refuse(f"has a line longer than the limit of {MAX_LINE_BYTES:,} bytes")
        file.seek(start)
        block = file.read(size + rest)
        if not block:
            return
        quotes = block.count(b'"') if b'"' in block else 0
        for _ in range(20):  # a cell may have line breaks in it
            if quotes % 2:
                more = file.readline(MAX_LINE_BYTES)
                block, quotes = block + more, quotes + more.count(b'"')
        yield block
        size = _BLOCK_BYTES
