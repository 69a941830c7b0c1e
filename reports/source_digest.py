"""Tells one state of the program from another, so that `verify` knows when to expect the very same output."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import Path


@cache
def source_digest(*packages: str) -> str:
    digest = hashlib.sha256()
    for package in packages:
        for path in sorted(Path(str(files(package))).rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".html") or (path.parent.name == "languages" and path.is_file()):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
