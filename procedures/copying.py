"""A shipped procedure as files of the user's own: its text, those that it includes, and their data."""

import re

from ..models.errors import InputError
from .procedure import SHIPPED, shipped_names
from .yaml_file import suggestion

_INCLUDE = re.compile(r"^(- include: )([\w-]+)$", re.MULTILINE)
_DATA = re.compile(r"\bdata/[\w.-]+")


def shipped_files(name: str, called: str) -> dict[str, bytes]:
    """Each file's content by its relative path. The procedure itself is `called` so, and comes first."""
    if name not in shipped_names():
        raise InputError(
            f"there is no shipped procedure '{name}': {suggestion(name, shipped_names())}", "--from"
        )
    text = (SHIPPED / f"{name}.yaml").read_text("utf-8")
    schema = "# yaml-language-server: $schema=procedure.schema.json\n"
    files = {called: (schema + _INCLUDE.sub(r"\1\2.yaml", text)).encode()}
    for _, included in _INCLUDE.findall(text):
        files |= shipped_files(included, f"{included}.yaml")
    return files | {path: (SHIPPED / path).read_bytes() for path in _DATA.findall(text)}
