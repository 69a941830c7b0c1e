"""Files as a Phoenix MTU-5C lays them out, written from the format's description."""

import struct

import numpy as np


def header(kind, channel, rate=(24, 3), board=b"BCM01-I", config=(0, 1, 0), recording=1000, saturated=0):
    """`config` are bytes 51, 52 and 55. The default is a differential magnetic input with a gain of 1."""
    head = bytearray(128)
    struct.pack_into("<BBH8s8sIBI", head, 0, kind, 3, 128, b"MTU-5C", b"10128", recording, channel, 0)
    head[31 : 31 + len(board)] = board
    head[51], head[52], head[55] = config
    struct.pack_into("<Hb", head, 59, *rate)
    struct.pack_into("<H", head, 101, saturated)
    return bytes(head)


def native(counts, channel=0, first=0, lost_after=None, flagged=0, **keys):
    """A `.bin` of whole frames. Three frames are missing after frame `lost_after`."""
    frames = []
    for n, row in enumerate(np.reshape(counts[: len(counts) // 20 * 20], (-1, 20)).tolist()):
        number = (first + n + 3 * (lost_after is not None and n > lost_after)) % 2**28
        samples = b"".join(int(count).to_bytes(3, "big", signed=True) for count in row)
        frames.append(samples + struct.pack("<I", number | (n < flagged) << 28))
    return header(1, channel, **keys) + b"".join(frames)


def continuous(volts, channel=0, **keys):
    """A `.td_150`."""
    return header(2, channel, (15, 1), **keys) + np.asarray(volts, "<f4").tobytes()


def segmented(segments, channel=0, **keys):
    """A `.td_24k` with a segment every 30 s, and junk where the counts of faults stand."""
    return header(2, channel, **keys) + b"".join(
        struct.pack("<II", 1000 + 30 * n, len(volts)) + b"\xa5" * 24 + np.asarray(volts, "<f4").tobytes()
        for n, volts in enumerate(segments)
    )
