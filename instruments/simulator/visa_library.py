"""A VISA library whose instruments are the simulated ones, in this process."""

import itertools
from dataclasses import dataclass, field
from typing import Any

from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.highlevel import VisaLibraryBase

from .device import take_message
from .mishaps import Port
from .world import World

_numbers = itertools.count(1)


@dataclass
class _Connection:
    port: Port
    received: bytearray = field(default_factory=bytearray)
    replies: bytearray = field(default_factory=bytearray)
    attributes: dict[Any, Any] = field(default_factory=lambda: {ResourceAttribute.resource_class: "SOCKET"})
    dropped: bool = False


class SimulatedVisa(VisaLibraryBase):
    """Addresses are TCPIP::<instrument>::5025::SOCKET. No socket is opened, and a time-out takes no time."""

    world: World
    never_waits = True

    @classmethod
    def of(cls, world: World) -> "SimulatedVisa":
        library = cls(f"simulated-{next(_numbers)}")  # PyVISA keeps one library for each name
        library.world = world
        return library

    def _init(self) -> None:
        self._connections: dict[int, _Connection] = {}
        # As on a serial line, a late reply outlives its connection: the hardest case for a driver.
        self._late: dict[int, bytes] = {}

    def open_default_resource_manager(self) -> tuple[Any, StatusCode]:
        return next(_numbers), StatusCode.success

    def open(self, session: Any, resource_name: str, *args: Any, **kwargs: Any) -> tuple[Any, StatusCode]:
        number = next(_numbers)
        self._connections[number] = _Connection(self.world.ports[resource_name.split("::")[1]])
        return number, StatusCode.success

    def close(self, session: Any) -> StatusCode:
        self._connections.pop(session, None)
        return StatusCode.success

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        connection = self._connections[session]
        if connection.dropped or connection.port.unreachable:
            raise ConnectionResetError("the instrument has disconnected")
        connection.received += data
        while message := take_message(connection.received):
            delivery = connection.port.deliver(*message)
            connection.dropped |= delivery.hang_up
            connection.replies += self._late.pop(id(connection.port), b"")
            if delivery.trickles:  # and so misses every deadline
                connection.replies += delivery.reply[: len(delivery.reply) // 8]
            elif delivery.late:
                self._late[id(connection.port)] = delivery.reply
            else:
                connection.replies += delivery.reply
        return len(data), StatusCode.success

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        connection = self._connections[session]
        by_line = connection.attributes.get(ResourceAttribute.termchar_enabled)
        end = connection.replies.find(b"\n", 0, count) + 1 if by_line else 0
        if not end and len(connection.replies) < count:
            raise VisaIOError(StatusCode.error_timeout)
        data = bytes(connection.replies[: end or count])
        del connection.replies[: len(data)]
        return (
            data,
            StatusCode.success_termination_character_read if end else StatusCode.success_max_count_read,
        )

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        return self._connections[session].attributes.get(attribute, 0), StatusCode.success

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        self._connections[session].attributes[attribute] = attribute_state
        return StatusCode.success

    def disable_event(self, *args: Any, **kwargs: Any) -> StatusCode:
        return StatusCode.success

    discard_events = disable_event
