"""The languages of reports, certificates and the operator's page."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Literal

Language = Literal["en", "zh"]
Translate = Callable[[str], str]


def translator(language: str, names: Iterable[str] = ()) -> Translate:
    """Records are in English, so that any of them can be issued in any language later. `names` stay as they are."""
    if language == "en":
        return str
    from .catalogue import catalogue

    kept = sorted({name for name in names if " " in name or "-" in name}, key=len, reverse=True)
    return partial(catalogue(language).translate, names=kept)


def titled(t: Translate, title: str) -> str:
    """A title that may be the user's own: translated whole, or not at all."""
    translation = t(title)
    return title if re.search("[a-z]{4}", translation) else translation
