"""A date as people write it. One that can be read in two ways is refused."""

import re
from contextlib import suppress
from datetime import date
from typing import Annotated

from pydantic import BeforeValidator

from ..models.units import plain_text

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME_OF_DAY = r"(?:t|,? +)\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[-+]\d\d:?\d\d)?$"
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"


def read_date(written: object) -> object:
    if not isinstance(written, str):
        return written
    text = re.sub(f"{_TIME_OF_DAY}|{_WEEKDAY}", "", plain_text(written).casefold())
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b", "", text))
    parts = [part for part in re.split(r"[-/., 年月日년월일]+", text) if part]
    numbers = [part for part in parts if re.fullmatch(r"[0-9]{1,4}", part)]
    named = [
        n for part in parts for n, month in enumerate(_MONTHS, 1) if len(part) > 2 and month.startswith(part)
    ]
    years = [int(part) for part in numbers if len(part) == 4]
    others = [int(part) for part in numbers if len(part) < 4]
    readings = set()
    if len(parts) == 3 == len(numbers) + len(named) and len(years) == 1 and len(named) < 2:
        first, second = *named, *others
        for month, day in [(first, second), *[(second, first)] * (not named and len(parts[0]) < 4)]:
            with suppress(ValueError):
                readings.add(date(years[0], month, day))
    if len(readings) > 1:
        both = " or ".join(
            f"{each.isoformat()} ({each.day} {_MONTHS[each.month - 1].title()})" for each in sorted(readings)
        )
        raise ValueError(f"'{written}' may be {both}: write it as YYYY-MM-DD")
    if not readings:
        raise ValueError(
            f"'{written}' is no date with a day, a month and a year of four digits: write it as YYYY-MM-DD"
        )
    return readings.pop()


Date = Annotated[date, BeforeValidator(read_date)]
