"""Users' text, made safe to show: it stays text in a terminal, a page, XML and a spreadsheet."""

import re

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# A spreadsheet in another locale begins a cell after a semicolon or tab, whatever the quotes say.
_FORMULA = re.compile(r'(^|[;\t\n])(?=[\s"]*[=+\-@＝＋－＠])')


def plain(text: object) -> str:
    """The text with control characters shown as their codes, so that they cannot steer or reorder it."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def one_line(text: object) -> str:
    """As `plain`, and with no way to begin a line of its own."""
    return re.sub("[\n\u2028\u2029]", lambda match: match[0].encode("unicode_escape").decode(), plain(text))


def spreadsheet_text(text: str) -> str:
    """The text with an apostrophe in front wherever a spreadsheet would take it for a formula."""
    return _FORMULA.sub(r"\1'", plain(text))


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(items: list[str], most: int = 4) -> str:
    """'CH2, CH3, CH4 and 9 more'."""
    if len(items) <= most:
        return ", ".join(items)
    return f"{', '.join(items[: most - 1])} and {len(items) - most + 1} more"
