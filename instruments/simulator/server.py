"""The simulated instruments on loopback TCP ports."""

import contextlib
import socket
import socketserver
import threading
import time
from collections.abc import Iterator

from .device import take_message
from .mishaps import Port
from .world import World

HOST = "127.0.0.1"
_TRICKLE = 0.03  # s between bytes


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, number: int, port: Port, lock: threading.Lock) -> None:
        super().__init__((HOST, number), _Connection)
        self.port, self.lock = port, lock
        self.late = b""  # goes out ahead of the next reply, on whichever connection that is


class _Connection(socketserver.BaseRequestHandler):
    server: _Server

    def handle(self) -> None:
        server, received = self.server, bytearray()
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):  # the client may go at any moment
            while not server.port.unreachable and (data := self.request.recv(1 << 16)):
                received += data
                while message := take_message(received):
                    with server.lock:
                        delivery = server.port.deliver(*message)
                        reply, server.late = server.late, delivery.reply if delivery.late else b""
                    if delivery.hang_up:
                        return
                    for byte in delivery.reply * delivery.trickles:
                        time.sleep(_TRICKLE)
                        self.request.sendall(bytes([byte]))
                    for part in (reply, b"" if delivery.late or delivery.trickles else delivery.reply):
                        self.request.sendall(part)


@contextlib.contextmanager
def serve(world: World, first_port: int = 0) -> Iterator[dict[str, str]]:
    """Serve until the block ends, and give each instrument's VISA address. Port 0 picks free ports."""
    lock, addresses = threading.Lock(), {}
    with contextlib.ExitStack() as stack:
        for index, (name, port) in enumerate(world.ports.items()):
            server = stack.enter_context(_Server(first_port and first_port + index, port, lock))
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            stack.callback(server.shutdown)
            addresses[name] = f"TCPIP::{HOST}::{server.server_address[1]}::SOCKET"
        yield addresses
