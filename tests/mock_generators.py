"""Generators that speak their makers' dialects and refuse what their manuals forbid, on a World's outputs.

Each starts as a last user might have left it.
"""

import re
import time

import numpy as np

from rxcal.instruments.simulator.device import Device, ScpiError, block, number
from rxcal.instruments.simulator.mishaps import Port

CONFLICT = '-221,"Settings conflict"'


class Dialect(Device):
    """`words` are the settings that only have to be right when an output goes on: header, at first, and right."""

    def __init__(self, world, identity, words, commands):
        self.generator, self.outputs = world.generator, world.generator.outputs
        words = {header.format(n=n): pair for header, pair in words.items() for n in "12"}
        self.words, self.right = ({header: pair[i] for header, pair in words.items()} for i in (0, 1))
        headers = "|".join(map(re.escape, words)) or "NONE"
        own = {rf"({headers})\?": self.words.get, rf"({headers}) (\S+)": self.words.__setitem__}
        super().__init__(identity, own | commands)

    def switch(self, n, state):
        wrong = [header for header, word in self.words.items() if word != self.right[header] is not None]
        if state == "ON":
            assert not [header for header in wrong if n in header or not re.search("[12]", header)], wrong
        self.generator._switch(n, state)

    def set(self, n, header, text):
        self.generator._set(n, header, text)

    def get(self, n, header):
        return self.generator._get(n, header)

    def load(self, n, points):
        self.outputs[n].waveforms["USER"], self.outputs[n].selected = points, "USER"

    def set_frequency(self, n, text):
        """Of a generator that plays a table so many times a second."""
        self.set(n, "FREQ", text)
        self.outputs[n].rate = float(text) * len(self.outputs[n].waveforms[self.outputs[n].selected])


class Rigol(Dialect):
    def __init__(self, world, model, pause=0.0):
        self.z, self.pause, self.parts, self.last_block = model.endswith("Z"), pause, [], 0.0
        self.shapes = dict.fromkeys("12", "SQU")
        words = {f":SOUR{{n}}:{mode}:STAT": ("ON", "OFF") for mode in ("HARM", "MOD", "SWE", "BURS", "SUM")}
        words |= dict.fromkeys((":SOUR1:TRACK", ":COUP:FREQ", ":COUP:AMPL", ":COUP:PHAS"), ("ON", "OFF"))
        words |= {
            ":OUTP{n}:POL": ("INV", "NORM"),
            ":OUTP{n}:SYNC": ("OFF", None),
            ":OUTP{n}:SYNC:POL": ("NEG", None),
        }
        if self.z:
            words |= {":OUTP{n}:MODE": ("GAT", "NORM"), ":SOUR{n}:VOLT:RANG:AUTO": ("OFF", "ON")}
            words |= {":SOUR{n}:FUNC:ARB:MODE": ("SRAT", None), ":OUTP{n}:SYNC:DEL": ("1E-3", None)}
        else:
            words |= {":SOUR{n}:FUNC:SEQ:FILT": ("SMOO", None)}
        mode, rates = ("ARB", (1e-6, 60e6)) if self.z else ("SEQ", (2e3, 30e6))
        commands = {
            r":OUTP(\d) (ON|OFF)": self.switch,
            r":OUTP(\d)\?": lambda n: "ON" if self.outputs[n].on else "OFF",
            r":OUTP(\d):IMP (\S+)": lambda n, text: self.set(n, "LOAD", text),
            r":OUTP(\d):LOAD\?": lambda n: f"{self.outputs[n].load:E}",
            r":SOUR1:PHAS:SYNC": world.generator._align,
            r":SOUR(\d):FUNC (SIN)": self._shape,
            r":SOUR(\d):FUNC\?": lambda n: self.shapes[n],
            rf":SOUR(\d):APPL:{mode}(?: \S+)?": self._apply,
            rf":SOUR(\d):FUNC:{mode}:SRAT (\S+)": lambda n, text: setattr(
                self.outputs[n], "rate", number(text, *rates)
            ),
            rf":SOUR(\d):FUNC:{mode}:SRAT\?": lambda n: f"{self.outputs[n].rate:.7E}",
            r":SOUR(\d):DATA:DAC16 VOLATILE,(CON|END),": self._block,
            r":SOUR(\d):DATA:POIN\? VOLATILE": lambda n: str(len(self.outputs[n].waveforms["USER"])),
            r":SOUR(\d):(FREQ|PHAS|VOLT|VOLT:OFFS|VOLT:UNIT) (\S+)": self.set,
            r":SOUR(\d):(FREQ|PHAS|VOLT|VOLT:OFFS|VOLT:UNIT)\?": self.get,
        }
        super().__init__(world, f"Rigol Technologies,{model},SIMULATED,00.02.06", words, commands)

    def _shape(self, n, shape):
        self.shapes[n] = self.outputs[n].shape = shape

    def _apply(self, n):
        self.shapes[n], self.outputs[n].shape, self.parts = "USER" if self.z else "SEQ", "ARB", []
        if self.z:
            self.words[f":SOUR{n}:FUNC:ARB:MODE"] = "SRAT"

    def _block(self, n, flag):
        codes, now = np.frombuffer(self.payload, "<u2" if self.z else "<i2"), time.monotonic()
        hurried, self.last_block = self.parts and now - self.last_block < self.pause, now
        if hurried or not 8 <= len(codes) <= 8192 or (self.z and codes.max() > 16383):
            raise ScpiError('-222,"Data out of range"')
        self.parts.append(codes / 16383 * 2 - 1 if self.z else codes / 32767)
        if flag == "END":
            self.load(n, np.concatenate(self.parts))
            self.parts = []


class Tektronix(Dialect):
    def __init__(self, world):
        self.memory, self.shapes = np.zeros(1000, ">u2"), dict.fromkeys("12", "SQU")
        modes = ("FREQ:CONC", "VOLT:CONC", "BURS", "AM", "FM", "PM", "FSK", "PWM")
        words = {f"SOUR{{n}}:{mode}:STAT": ("1", "OFF") for mode in modes}
        words |= {
            "SOUR{n}:FREQ:MODE": ("SWE", "CW"),
            "SOUR{n}:COMB:FEED": ('"NOIS"', '""'),
            "OUTP{n}:POL": ("INV", "NORM"),
        }
        names = {
            "FREQUENCY:FIXED": "FREQ",
            "PHASE:ADJUST": "PHAS",
            "VOLTAGE:OFFSET": "VOLT:OFFS",
            "VOLTAGE:AMPLITUDE": "VOLT",
        }
        commands = {
            r"OUTP(\d):STAT (ON|OFF)": self.switch,
            r"OUTP(\d):STAT\?": lambda n: str(int(self.outputs[n].on)),
            r"OUTP(\d):IMP (\S+)": lambda n, text: self.set(n, "LOAD", text),
            r"OUTP(\d):IMP\?": lambda n: f"{self.outputs[n].load:E}",
            r"SOUR1:PHAS:INIT": world.generator._align,
            r"SOUR(\d):(VOLT:UNIT) (\S+)": self.set,
            r"SOUR(\d):(VOLT:UNIT)\?": self.get,
            r"SOUR(\d):FUNC:SHAP (SIN|EMEM)": self._shape,
            r"SOUR(\d):FUNC:SHAP\?": lambda n: self.shapes[n],
            r"DATA:DEF EMEM,(\d+)": lambda count: setattr(
                self, "memory", np.zeros(int(number(count, 2, 131_072)), ">u2")
            ),
            r"DATA:DATA EMEM,": self._block,
            r"DATA:DATA\? EMEM": lambda: block(self.memory.tobytes()),
            r"SOURCE(\d):FREQUENCY:FIXED (\S+)": self.set_frequency,
            r"SOURCE(\d):VOLTAGE:AMPLITUDE (\S+)VPP": lambda n, text: self.set(
                n, "VOLT", str(number(text, 0.04, 10))
            ),
            r"SOURCE(\d):(\S+) (\S+)": lambda n, header, text: self.set(n, names[header], text),
            r"SOURCE(\d):(\S+)\?": lambda n, header: self.get(n, names[header]),
        }
        super().__init__(world, "TEKTRONIX,AFG3102C,SIMULATED,SCPI:99.0", words, commands)

    def _block(self):
        codes = np.frombuffer(self.payload, ">u2")
        if len(codes) != len(self.memory) or codes.max() > 16382:
            raise ScpiError('-222,"Data out of range"')
        self.memory = codes

    def _shape(self, n, shape):
        self.shapes[n], self.outputs[n].shape = shape, "SIN" if shape == "SIN" else "ARB"
        self.load(n, self.memory / 8191 - 1)


class Siglent(Dialect):
    """It has no error queue, and ignores what it cannot do."""

    def __init__(self, world):
        self.stored, self.names = {}, dict.fromkeys("12", "STAIRUP")
        self.lists = {
            "COUP": dict.fromkeys(("TRACE", "FCOUP", "PCOUP", "ACOUP"), "ON"),
            "MODE": {"": "INDEPENDENT"},
        }
        for n in "12":
            world.generator.outputs[n].unit = "VPP"
            self.lists |= {f"C{n}:{mode}": {"STATE": "ON"} for mode in ("MDWV", "SWWV", "BTWV")}
            self.lists |= {
                f"C{n}:CMBN": {"": "ON"},
                f"C{n}:SYNC": {"": "OFF"},
                f"C{n}:SRATE": {"MODE": "TARB"},
            }
            self.lists |= {f"C{n}:HARM": {"HARMSTATE": "ON"}, f"C{n}:OUTP": {"LOAD": "50", "PLRT": "INVT"}}
        commands = {
            r"C(\d):OUTP (ON|OFF)": self.switch,
            r"C(\d):OUTP LOAD,HZ": lambda n: (
                self.set(n, "LOAD", "INF") or self.lists[f"C{n}:OUTP"].update(LOAD="HZ")
            ),
            r"C(\d):OUTP\?": lambda n: self._listed(f"C{n}:OUTP", "ON" if self.outputs[n].on else "OFF"),
            r"EQPHASE": world.generator._align,
            r"C(\d):BSWV (\S+)": self._set_wave,
            r"C(\d):BSWV\?": self._wave,
            r"C(\d):ARWV NAME,(\w+)": self._select,
            r"C(\d):ARWV\?": lambda n: f"C{n}:ARWV NAME,{self.names[n]}.bin",
            r"(\S+)\?": self._listed,
            r"(\S+) (?:(\w+),)?(\w+)": lambda header, name, word: self.lists[header].update(
                {name or "": word}
            ),
        }
        super().__init__(world, "Siglent Technologies,SDG2042X,SIMULATED,2.01", {}, commands)

    def handle(self, text, payload=b""):
        """The data of a waveform end at the first line feed."""
        if upload := re.match(r"(?s)C\d:WVDT WVNM,(\w+),WAVEDATA,(.*)", text):
            if len(upload[2]) == 2 * 16_384:
                self.stored[upload[1]] = np.frombuffer(upload[2].encode("latin-1"), "<i2") / 32767
            return b""
        return super().handle(text, payload)

    def _listed(self, header, *first):
        return f"{header} " + ",".join(
            [*first, *(word for pair in self.lists[header].items() for word in pair if word)]
        )

    def _select(self, n, name):
        self.load(n, self.stored[name])
        self.names[n] = name

    def _set_wave(self, n, text):
        for name, value in zip(*[iter(text.split(","))] * 2, strict=True):
            if name == "WVTP":
                self.outputs[n].shape = {"SINE": "SIN", "ARB": "ARB"}[value]
            elif name == "FRQ":
                if self.outputs[n].shape == "SIN" or self.lists[f"C{n}:SRATE"]["MODE"] == "DDS":
                    self.set_frequency(n, value)
            else:
                self.set(n, {"OFST": "VOLT:OFFS", "AMP": "VOLT", "PHSE": "PHAS"}[name], value)

    def _wave(self, n):
        it = self.outputs[n]
        shape = "SINE" if it.shape == "SIN" else "ARB"
        return (
            f"C{n}:BSWV "
            f"WVTP,{shape},FRQ,{it.frequency:.6f}HZ,AMP,{it.volts:.4g}V,OFST,{it.offset:g}V,PHSE,{it.phase:g}"
        )


DIALECTS = {
    "keysight-33500": lambda world: world.generator,
    "rigol-dg800": lambda world: Rigol(world, "DG822"),
    "rigol-dg1000z": lambda world: Rigol(world, "DG1032Z"),
    "siglent-sdg": Siglent,
    "tektronix-afg": Tektronix,
}


def with_generator(world, driver):
    """Puts that driver's instrument on the world's outputs. Gives the change that its bench file needs."""
    world.ports["generator"] = Port(DIALECTS[driver](world))

    def change(bench):
        entry = bench["instruments"]["generator"]
        if driver != entry["driver"]:
            entry["driver"] = driver
            for key in ("interpolates", "memory"):
                entry.pop(key, None)

    return change
