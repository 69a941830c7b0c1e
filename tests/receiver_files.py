"""Files as Metronix, Zonge and seismic loggers lay them out, written from the formats' descriptions."""

import json
import struct

import numpy as np
import pymseed

START = 1_700_000_000  # 2023-11-14 22:13:20 UTC


def ats(counts, name="Ex", rate=256.0, start=START, millivolts=1e-3, slices=(), wide=False, declared=None):
    head = bytearray(33760 if slices else 1024)
    version = 1080 if slices else 81 if wide else 80
    count = len(counts) if declared is None else declared
    struct.pack_into("<HHIfId", head, 0, len(head), version, count, rate, start, millivolts)
    struct.pack_into("<HHBB2s", head, 32, 84, 0, 0, 1, name.encode())
    struct.pack_into("<hHH", head, 170, wide, 0, len(slices))
    for number, entry in enumerate(slices):
        struct.pack_into("<II", head, 1024 + 32 * number, *entry)
    return bytes(head) + np.asarray(counts, "<i8" if wide else "<i4").tobytes()


def write_atss(folder, values, name="Ex", ending="256Hz", **told):
    path = folder / f"084_ADU-07e_C000_T{name}_{ending}.atss"
    path.write_bytes(np.asarray(values, "<f8").tobytes())
    path.with_suffix(".json").write_text(
        json.dumps({"datetime": "2023-11-14T22:13:20", "units": "mV"} | told)
    )
    return path


def z3d(seconds, name="Ex", rate=256, first=1000, told="A/D Gain = 1", times=None):
    """`seconds` are the counts of each. Two more, with the faults of a logger's start, stand before them."""
    records = [
        f"GPS Brd339 Logfile\nBox number = 25\nChannel = 4\nA/D Rate = {rate}\n{told}\nGpsWeek = 1907\n",
        f"GPS Brd339/Brd357 Metadata Record\n CH.CMP={name}|CH.LENGTH=90|",
    ]
    parts = [f"\n\n\n{text}".encode().ljust(512) for text in records] + [b"\1\2\3\0"]
    times = [first - 2, first - 1, *(times or range(first, first + len(seconds)))]
    for time, counts in zip(times, [np.ones(rate), np.zeros(rate - 1), *seconds], strict=True):
        stamp = struct.pack("<III", 0x7FFFFFFF, 0x80000000, time % 604_800 * 1024 + time % 2)
        parts += [stamp.ljust(64, b"Z"), np.asarray(counts, "<i4").tobytes()]
    return b"".join(parts)


def miniseed(counts, name="Q_1", rate=256.0, late=0.0, version=2, extra=None):
    record = pymseed.MS3Record()
    record.sourceid, record.samprate, record.formatversion, record.reclen = (
        f"FDSN:XX_LAB__H_{name}",
        rate,
        version,
        512,
    )
    record.starttime, record.encoding = START * 10**9 + round(late * 1e9), pymseed.DataEncoding.STEIM2
    if extra:
        record.extra = json.dumps(extra)
    return b"".join(record.generate(np.asarray(counts, np.int32), "i"))


def scal(frequencies, values, serial=b"53880", channel=b"H1"):
    head = bytearray(b"\5\7".ljust(340, b"\0"))
    struct.pack_into("10s10s", head, 59, serial, b"MTC-185")
    head[286:288], head[339] = channel, len(values)
    rows = sorted(zip(frequencies, values, strict=True), reverse=True)
    return bytes(head) + b"".join(struct.pack("<fff20x", f, value.real, value.imag) for f, value in rows)
