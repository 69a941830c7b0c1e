"""A simulated instrument behind VXI-11, HiSLIP or a serial line, all on this computer."""

import contextlib
import os
import socketserver
import struct
import threading
import time

from rxcal.instruments.simulator.device import take_message


class Replies:
    """What an instrument has to send, by the messages that it was given."""

    def __init__(self, port):
        self.port, self.received, self.waiting, self.trickles = port, bytearray(), b"", False

    def give(self, data):
        self.received += data
        while message := take_message(self.received):
            delivery = self.port.deliver(*message)
            self.waiting, self.trickles = delivery.reply, delivery.trickles

    def send(self, write, content):
        for part in [bytes([byte]) for byte in content] if self.trickles else [content]:
            time.sleep(0.03 * self.trickles)
            write(part)


class Vxi11(socketserver.StreamRequestHandler):
    """The core channel: ONC RPC calls in records, without a port mapper."""

    def handle(self):
        replies = Replies(self.server.port)
        with contextlib.suppress(OSError):
            while mark := self.rfile.read(4):
                call = self.rfile.read(struct.unpack(">I", mark)[0] & 0x7FFFFFFF)
                (number, procedure), arguments = struct.unpack_from(">I16xI", call), call[40:]
                result = struct.pack(">i", 0)
                if procedure == 10:  # create_link
                    result += struct.pack(">iII", 1, 0, 4096)
                elif procedure == 11:  # device_write
                    (size,) = struct.unpack_from(">I", arguments, 16)
                    replies.give(arguments[20 : 20 + size])
                    result += struct.pack(">I", size)
                elif procedure == 12:  # device_read
                    result = self.read(replies, *struct.unpack_from(">4xI8xii", arguments))
                elif procedure == 15:  # device_clear
                    replies.waiting = b""
                answer = struct.pack(">6I", number, 1, 0, 0, 0, 0) + result
                replies.send(self.wfile.write, struct.pack(">I", 1 << 31 | len(answer)) + answer)

    @staticmethod
    def read(replies, most, flags, character):
        if not replies.waiting:
            return struct.pack(">iiI", 15, 0, 0)  # time-out
        end = replies.waiting.find(character, 0, most) + 1 if flags & 128 else 0
        data, replies.waiting = replies.waiting[: end or most], replies.waiting[end or most :]
        reason = (len(data) == most) | 2 * bool(end) | 4 * (not replies.waiting)
        return struct.pack(">iiI", 0, reason, len(data)) + data + bytes(-len(data) % 4)


class HiSlip(socketserver.StreamRequestHandler):
    """Both of its connections."""

    def handle(self):
        replies = Replies(self.server.port)

        def packed(kind, parameter=0, payload=b""):
            return struct.pack(">2sBBIQ", b"HS", kind, 0, parameter, len(payload)) + payload

        with contextlib.suppress(OSError):
            while header := self.rfile.read(16):
                _, kind, _, parameter, size = struct.unpack(">2sBBIQ", header)
                payload = self.rfile.read(size)
                if kind in (6, 7):  # Data, DataEnd
                    replies.give(payload)
                    waiting, replies.waiting = replies.waiting, b""
                    replies.send(self.wfile.write, packed(7, parameter, waiting) if waiting else b"")
                else:  # the answers to Initialize, AsyncInitialize, the largest message, and a device clear
                    answers = {
                        0: packed(1, 0x01000001),
                        17: packed(18),
                        15: packed(16, 0, payload),
                        19: packed(23),
                        8: packed(9),
                    }
                    self.wfile.write(answers[kind])


@contextlib.contextmanager
def served(handler, port):
    """Gives the VISA address."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.port, server.daemon_threads, server.block_on_close = port, True, False
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        number = server.server_address[1]
        try:
            yield (
                f"TCPIP::127.0.0.1,{number}::inst0::INSTR"
                if handler is Vxi11
                else f"TCPIP::127.0.0.1::hislip0,{number}::INSTR"
            )
        finally:
            server.shutdown()


@contextlib.contextmanager
def on_a_serial_line(port, speed):
    """A pseudo-terminal on which messages end in a carriage return, and are understood only at this termios speed."""
    import termios
    import tty

    master, slave = os.openpty()
    tty.setraw(slave)

    def talk():
        replies = Replies(port)
        with contextlib.suppress(OSError):
            while data := os.read(master, 4096):
                if termios.tcgetattr(slave)[4] == speed and b"\n" not in data:
                    replies.give(data.replace(b"\r", b"\n"))
                    waiting, replies.waiting = replies.waiting, b""
                    replies.send(lambda part: os.write(master, part), waiting and waiting[:-1] + b"\r")

    threading.Thread(target=talk, daemon=True).start()
    try:
        yield f"ASRL{os.ttyname(slave)}::INSTR"
    finally:
        os.close(slave)
        os.close(master)
