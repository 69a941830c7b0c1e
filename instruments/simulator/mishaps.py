"""What can go wrong between a simulated instrument and its driver."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from .device import Device, block

Mishap = Literal[
    "timeout",
    "late",
    "disconnect",
    "garbage",
    "short",
    "truncated",
    "error",
    "overload",
    "ignored",
    "trickle",
    "repeated",
    "stale",
]
MISHAPS: tuple[Mishap, ...] = get_args(Mishap)


@dataclass(frozen=True)
class Delivery:
    reply: bytes = b""
    late: bool = False  # it arrives only after the driver has given up on it
    hang_up: bool = False
    trickles: bool = False  # a byte comes now and then, each in good time


@dataclass
class Port:
    """An instrument's end of the link. Mishaps are planned by the count of messages it has received."""

    device: Device
    once: dict[int, Mishap] = field(default_factory=dict)
    lasting: tuple[int, Mishap] | None = None  # from this message on
    count: int = 0
    _blocks: dict[str, bytes] = field(default_factory=dict)  # the last reply to each query, the newest last

    @property
    def unreachable(self) -> bool:
        return self.lasting is not None and self.lasting[1] == "disconnect" and self.count >= self.lasting[0]

    def deliver(self, text: str, payload: bytes) -> Delivery:
        self.count += 1
        mishap = (
            self.lasting[1] if self.lasting and self.count >= self.lasting[0] else self.once.get(self.count)
        )
        if mishap in ("disconnect", "ignored"):
            return Delivery(hang_up=mishap == "disconnect")
        reply = self.device.handle(text, payload)
        if mishap == "error":
            self.device.errors.append('-310,"System error"')
        if not reply or mishap == "timeout":
            return Delivery()
        is_block = reply.startswith(b"#")
        if is_block:
            fresh, newest = reply, next(reversed(self._blocks.values()), reply)
            before = self._blocks.pop(text, reply)
            reply = newest if mishap == "repeated" else before if mishap == "stale" else fresh
            self._blocks[text] = reply
        if mishap == "garbage":
            reply = b"\xfe\x07?!\xa5 7z\n\x11\xc3\n"
        elif mishap == "overload" and not is_block:
            reply = b"+9.90000000E+37\n"
        elif mishap == "short" and is_block:  # whole, but with too few samples
            reply = block(reply[2 + int(reply[1:2]) : -9]) + b"\n"
        elif mishap == "truncated":
            reply = reply[: len(reply) // 2]
        return Delivery(reply, late=mishap == "late", trickles=mishap == "trickle")
