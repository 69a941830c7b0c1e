"""Keeps two runs on this computer from taking one instrument or one run folder at once.

The operating system holds the locks, so they end with their process, however it ends.
"""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from ...models.errors import InputError


@contextlib.contextmanager
def exclusive(key: str, what: str) -> Iterator[None]:
    name = f"rxcal-{hashlib.sha256(key.casefold().encode(errors='replace')).hexdigest()[:24]}.lock"
    lock = FileLock(Path(tempfile.gettempdir()) / name, timeout=0, mode=0o666)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{what} is in use by another run: wait for it to end") from None
    try:
        yield
    finally:
        lock.release()


def instrument_key(address: str) -> str:
    """The same for the usual spellings of one instrument's address."""
    from pyvisa.rname import InvalidResourceName, to_canonical_name

    with contextlib.suppress(InvalidResourceName):
        address = to_canonical_name(address)
    return address.casefold().replace("localhost", "127.0.0.1")
