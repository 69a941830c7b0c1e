"""The report as one self-contained HTML file: no script, and nothing fetched."""

import hashlib
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

from ..record import RunRecord
from ..text import plain
from .contents import SIGNS, contents_of


def render_html(record: RunRecord) -> str:
    return template("report.html").render(report=contents_of(record), layout=layout())


@cache
def layout() -> str:
    """Changes with the code that words a report, so that `verify` knows when to expect the same text."""
    package = files(__package__)
    sources = [
        each for folder in (package, package / "templates") for each in folder.iterdir() if each.is_file()
    ]
    texts = sorted(each.read_text("utf-8") for each in sources if each.name.endswith((".py", ".html")))
    return hashlib.sha256("".join(texts).encode()).hexdigest()[:16]


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: (files(__package__) / "templates" / name).read_text("utf-8")
        ),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else plain(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name, globals={"signs": SIGNS})
