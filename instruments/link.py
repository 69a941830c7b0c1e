"""The VISA connection to one instrument, made safe against late, lost and garbled replies."""

import contextlib
import re
import select
import socket
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import pyvisa
from pymeasure.adapters import Adapter

from ..models.errors import InstrumentError

MAX_REPLY_BYTES = 65_536
_CHUNK_BYTES = 1 << 20
_SLOWEST_TRANSFER = 100e3  # bytes a second that a time-out allows for
_GRACE = 0.25  # s past a deadline, so that an ordinary time-out comes first
_WATCH = 0.05  # s between looks at it


@dataclass(frozen=True)
class Framing:
    """How messages end, and for a serial line how its characters are made up."""

    read_end: str = "\n"
    write_end: str = "\n"
    baud_rate: int = 9600
    data_bits: int = 8
    parity: str = "none"
    stop_bits: int = 1
    flow_control: str = "none"

    def serial_attributes(self) -> dict[str, Any]:
        constants = pyvisa.constants
        return {
            "baud_rate": self.baud_rate,
            "data_bits": self.data_bits,
            "parity": constants.Parity[self.parity],
            "stop_bits": constants.StopBits(10 * self.stop_bits),
            "flow_control": constants.ControlFlow[self.flow_control],
        }


class Link(Adapter):
    """A PyMeasure adapter over PyVISA. Every failure is an InstrumentError naming instrument and command.

    After any failure the link is distrusted: it is opened anew, and replies are thrown away until the
    instrument has answered *IDN? with the identity it first gave. So a late reply, which even a device
    clear does not remove from a socket, never answers a later query.
    """

    def __init__(
        self,
        name: str,
        address: str,
        library: Any = "",
        timeout: float = 5.0,
        traffic: Callable[[str], None] = lambda line: None,
        framing: Framing = Framing(),
    ) -> None:
        super().__init__()
        self.name, self.address, self.timeout, self.identity = name, address, timeout, ""
        self._library, self._traffic = library, traffic
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._carrier: socket.socket | None = None  # that one, or the one under VXI-11
        self._in_step = True
        self._command = ""
        self._block_ended = False
        self._framing, self._serial = framing, address.upper().startswith("ASRL")
        self._slowest = min(_SLOWEST_TRANSFER, framing.baud_rate / 15) if self._serial else _SLOWEST_TRANSFER
        self._deadline: float | None = None  # of the transfer under way
        self._overdue = False

    def identify(self) -> str:
        """Ask who is there. Opening a socket succeeds even on a dead port, so this is the test of the link."""
        self.write("*IDN?")
        reply = str(self.read())
        if reply.count(",") < 2 or not reply.isprintable():
            raise self.failure(f"{reply[:60]!r} is no identity")
        self.identity = reply
        return reply

    def failure(self, cause: str) -> InstrumentError:
        """Distrust the link, and make the error for the last command."""
        self._traffic(f"{self.name} ! {cause}")
        self.distrust()
        return InstrumentError(f"{self.name} ({self.address}), after '{self._command}': {cause}")

    def distrust(self) -> None:
        self._in_step = False
        self.close()

    def close(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            with contextlib.suppress(Exception):  # the peer may be gone, and nothing more is owed to it
                resource.close()

    @contextlib.contextmanager
    def patience(self, seconds: float) -> Iterator[None]:
        """Allow this much longer for replies, as while a record is being taken."""
        usual, self.timeout = self.timeout, self.timeout + seconds
        try:
            yield
        finally:
            self.timeout = usual

    def read_block(self, most: int | None = None) -> bytes:
        """The payload of an IEEE 488.2 definite-length block of at most `most` bytes, with or without a terminator."""
        start = self._read_bytes(2)
        for _ in range(2 * self._block_ended):  # some instruments end a block with two line feeds
            if start[0] in b"\r\n":
                start = start[1:] + self._read_bytes(1)
        digits = self._read_bytes(int(start[1:])) if start[:1] == b"#" and start[1:] in b"123456789" else b""
        if not digits.isdigit():
            raise self.failure(f"the reply {start + digits!r}... is no binary block")
        if most is not None and int(digits) > most:
            raise self.failure(f"the block has {int(digits)} bytes, and at most {most} are expected")
        payload = self._read_bytes(int(digits))
        self._traffic(f"{self.name} < block of {len(payload)} bytes")
        # Waiting for a terminator that some instruments never send would cost a time-out. A stream keeps it
        # for the next read to skip; a message-based bus must be drained, or the next query is "interrupted".
        self._block_ended = True
        if self._resource.resource_class != "SOCKET" and not self._serial:
            with self._transfer() as resource, contextlib.suppress(pyvisa.VisaIOError):
                resource.timeout = 50
                resource.read_bytes(2, break_on_termchar=True)
        return payload

    def _write(self, command: str, **kwargs: Any) -> None:
        # A setting that reaches a command must not be able to end it and begin another.
        if not (command.isascii() and command.isprintable()) or ";" in command:
            raise InstrumentError(f"{self.name}: refused to send {command!r}, which is not one plain command")
        self._command = command if len(command) <= 80 else f"{command[:77]}..."
        # A plain write goes out even to an instrument that no longer answers: it may switch an output off.
        if "?" in command and not self._in_step:
            self._get_in_step()
        self._traffic(f"{self.name} > {self._command}")
        self._send((command + self._framing.write_end).encode())

    def _write_bytes(self, content: bytes, **kwargs: Any) -> None:
        """A message that holds binary data. Its last line feed stands for the terminator."""
        text = re.match(rb"[ -\"$-~]{0,60}", content)
        self._command = f"{text[0].decode() if text else ''}<{len(content)} bytes>"
        self._traffic(f"{self.name} > {self._command!r}")
        self._send(content[:-1] + self._framing.write_end.encode() if content.endswith(b"\n") else content)

    def _read(self, **kwargs: Any) -> str:
        reply = self._read_line()
        for _ in range(2 * self._block_ended):
            reply = reply or self._read_line()
        self._block_ended = False
        self._traffic(f"{self.name} < {reply[:200]!r}")
        return reply

    def _read_bytes(self, count: int, break_on_termchar: bool = False, **kwargs: Any) -> bytes:
        with self._transfer(count) as resource:
            self._set_line_end(resource, None)  # with one, binary data comes twelve times more slowly
            content = bytes(resource.read_bytes(count, chunk_size=_CHUNK_BYTES))
            self._set_line_end(resource, self._framing.read_end)
            return content

    def _set_line_end(self, resource: Any, end: str | None) -> None:
        resource.read_termination = end
        if self._serial:
            ends = pyvisa.constants.SerialTermination
            resource.end_input = ends.termination_char if end else ends.none

    def _read_line(self) -> str:
        with self._transfer(100 * self._serial) as resource:
            line = bytes(resource.read_bytes(MAX_REPLY_BYTES, break_on_termchar=True))
        if len(line) >= MAX_REPLY_BYTES:
            raise self.failure("the reply does not end")
        return line.decode("latin-1").strip("\r\n\0 ")

    def _send(self, message: bytes) -> None:
        with self._transfer(len(message)) as resource:
            if self._socket is None:
                resource.write_raw(message)
                return
            # pyvisa-py waits for ever on a peer that has stopped reading.
            for start in range(0, len(message), 4096):
                if not select.select([], [self._socket], [], resource.timeout / 1000)[1]:
                    raise TimeoutError("the instrument takes no more data")
                resource.write_raw(message[start : start + 4096])

    def _get_in_step(self) -> None:
        if self.identity:
            self._send(f"*IDN?{self._framing.write_end}".encode())
            if not any(self._read_line().endswith(self.identity) for _ in range(8)):
                raise self.failure(f"it no longer identifies itself as {self.identity}")
        self._in_step, self._block_ended = True, False

    @contextlib.contextmanager
    def _transfer(self, size: int = 0) -> Iterator[Any]:
        """One write or read, of `size` bytes where that is known. It must end by one deadline as a whole."""
        allowed = self.timeout + size / self._slowest
        try:
            if self._resource is None:
                self._open()
            self._resource.timeout = 1000 * (self.timeout + min(size, _CHUNK_BYTES) / self._slowest)
            self._deadline, self._overdue = time.monotonic() + allowed + _GRACE, False
            try:
                yield self._resource
            finally:
                self._deadline = None
            if self._overdue:
                raise TimeoutError
        except Exception as error:  # the VISA back ends raise OSError, ValueError and even plain Exception
            code = error.error_code if isinstance(error, pyvisa.VisaIOError) else None
            if self._overdue or code == pyvisa.constants.StatusCode.error_timeout:
                raise self.failure(f"timeout: no complete reply within {allowed:.3g} s") from None
            raise self.failure(str(error) if code else f"the connection failed ({error})") from None
        except BaseException:  # Ctrl-C in mid-transfer leaves half a message behind
            self.distrust()
            raise

    def _watch(self, resource: Any) -> None:
        """A back end's time-out starts anew with every byte that trickles in. Closing the resource ends the read."""
        while self._resource is resource:
            time.sleep(_WATCH)
            deadline = self._deadline
            if deadline and time.monotonic() > deadline and self._resource is resource:
                self._overdue = True
                with contextlib.suppress(Exception):
                    if self._carrier:
                        self._carrier.shutdown(socket.SHUT_RDWR)
                    resource.close()
                return

    def _open(self) -> None:
        manager, self._overdue = pyvisa.ResourceManager(self._library), False
        self._resource = manager.open_resource(
            self.address,
            open_timeout=int(self.timeout * 1000),
            read_termination=self._framing.read_end,
            **(self._framing.serial_attributes() if self._serial else {}),
        )
        if not getattr(manager.visalib, "never_waits", False):
            threading.Thread(target=self._watch, args=(self._resource,), daemon=True).start()
        session = getattr(manager.visalib, "sessions", {}).get(self._resource.session)
        interface = getattr(session, "interface", None)
        self._carrier = (
            interface if isinstance(interface, socket.socket) else getattr(interface, "sock", None)
        )
        if isinstance(interface, socket.socket):
            # pyvisa-py rejects VI_ATTR_TCPIP_NODELAY, and without it a write and a query take 44 ms.
            self._socket = interface
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            session.max_recv_size = _CHUNK_BYTES  # type: ignore[union-attr]
        elif not self._in_step and self._resource.resource_class != "SOCKET":
            with contextlib.suppress(pyvisa.VisaIOError, NotImplementedError):
                self._resource.clear()  # on a socket whose peer has closed, this would never return
