"""Serves the page on this machine alone, until a signal ends it."""

import contextlib
import secrets
import socket
import threading
from collections.abc import Callable
from pathlib import Path

import uvicorn

from ...models.errors import InputError
from ..running.interruption import Interrupts
from .desk import Desk
from .guard import Guard
from .routes import Site
from .shelf import Shelf

_LAST_REQUESTS = 2  # s that they are given to finish


def serve(folder: Path, port: int, most_bytes: int, announce: Callable[[str], None]) -> None:
    """`announce` gets the address once it answers. A run that is going on at the end is aborted as Ctrl-C does."""
    if not folder.is_dir():
        raise InputError(
            "there is no such folder: name the one with your procedures, benches and runs", folder
        )
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(
            f"cannot listen there ({error.strerror}): 0 picks a free one", f"--port {port}"
        ) from None
    port, token, desk = listener.getsockname()[1], secrets.token_urlsafe(24), Desk()
    config = uvicorn.Config(
        Guard(Site(Shelf(folder.resolve()), desk, most_bytes).app(), token, port),
        log_level="error",
        access_log=False,  # it would hold the token
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_LAST_REQUESTS,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    with listener, Interrupts().caught() as interrupts:
        thread.start()
        with contextlib.suppress(KeyboardInterrupt):
            announce(f"http://127.0.0.1:{port}/?token={token}")
            desk.work(thread.is_alive)
        interrupts.hold()
        server.should_exit = True
        thread.join(_LAST_REQUESTS + 1)
