"""An oscilloscope and a meter on the simulated generator's output 1, served on loopback."""

import contextlib
import time

import numpy as np

from rxcal.instruments.simulator.device import Device, ScpiError, block
from rxcal.instruments.simulator.front_end import Periodic, steady_inputs
from rxcal.instruments.simulator.mishaps import Port
from rxcal.instruments.simulator.server import serve
from rxcal.instruments.simulator.world import World

_LEFT_BEHIND = {"TIM:MODE": "ROLL", "ACQ:MODE": "SEGM", "ACQ:TYPE": "AVER", "TRIG:SWE": "NORM"}
_LEFT_BEHIND |= {"TIM:RANG": "1E-3", "WAV:FORM": "WORD", "WAV:UNS": "0", "WAV:POIN:MODE": "RAW"}
_LEFT_BEHIND |= {
    "WAV:SOUR": "CHAN1",
    "WAV:POIN": "1000",
    "TRIG:MODE": "GLIT",
    "TIM:REF": "LEFT",
    "TIM:POS": "1",
}
_LEFT_BEHIND |= dict.fromkeys(
    ("TRIG:EDGE:SOUR", "TRIG:EDGE:SLOP", "TRIG:EDGE:COUP", "TRIG:EDGE:LEV", "EXT:PROB"), "7"
)
_ON_A_CHANNEL = {"DISP": "0", "IMP": "FIFT", "COUP": "AC", "PROB": "10", "PROB:SKEW": "1E-8", "UNIT": "AMP"}
_ON_A_CHANNEL |= {"INV": "1", "BWL": "0", "RANG": "40", "OFFS": "1"}


class Oscilloscope(Device):
    """Takes the commands of the shipped profile. Like the real one it picks its own rate, and takes its time.

    Input n sees output 1 times `gains[n - 1]`, and CH2 sees it 10 µs late. `deaf_to` are headers that it
    accepts and ignores.
    """

    def __init__(self, output, identity="KEYSIGHT TECHNOLOGIES,DSO-X 3034T,MY001,07.50"):
        self.output, self.gains, self.deaf_to = output, [1.0, 0.98, 0.5, 0.25], set()
        self.points, self.holes, self.record = 6250, 0, None
        self.rng = np.random.default_rng(0)
        self.settings = _LEFT_BEHIND | {f"CHAN{n}:{k}": v for n in "1234" for k, v in _ON_A_CHANNEL.items()}
        super().__init__(
            identity,
            {
                r":STOP": lambda: None,
                r":DISP:CLE": self._clear,
                r":DIG": self._digitise,
                r":WAV:PRE\?": self._preamble,
                r":WAV:DATA\?": lambda: block(self._trace()[0].tobytes()),
                r":(\S+)\?": lambda header: self.settings[header],
                r":(\S+) (\S+)": self._set,
            },
        )

    def _set(self, header, value):
        if header not in self.settings:
            raise ScpiError('-113,"Undefined header"')
        if header not in self.deaf_to:
            self.settings[header] = value

    def _clear(self):
        if "DISP:CLE" not in self.deaf_to:
            self.record = None

    def _digitise(self):
        if "DIG" in self.deaf_to:
            return
        length = float(self.settings["TIM:RANG"])
        time.sleep(length)
        if "NEW DATA" in self.deaf_to and self.record:
            return
        times = self.rng.random() + np.arange(self.points) * length / self.points
        self.record = {}
        for n, gain in enumerate(self.gains, 1):
            step = float(self.settings[f"CHAN{n}:RANG"]) / 200  # the converter reaches beyond the screen
            phase = 2 * np.pi * self.output.frequency * (times - 10e-6 * (n == 2))
            volts = self.output.on * gain * self.output.level * np.sin(phase)
            codes = np.clip(np.round(volts / step + self.rng.normal(128, 0.7, self.points)), 1, 255)
            codes[: self.holes] = 0
            self.record[f"CHAN{n}"] = codes.astype(np.uint8), length / self.points, step

    def _trace(self):
        if self.record is None:
            raise ScpiError('+109,"No Data For Operation"')
        return self.record["CHAN1" if "SOURCE" in self.deaf_to else self.settings["WAV:SOUR"]]

    def _preamble(self):
        codes, interval, step = self._trace()
        return f"+0,+0,+{len(codes)},+1,{interval:+.8E},-2.5E-02,+0,{step:+.8E},+0.0E+00,+128"


class Multimeter(Device):
    """Reads `loading` times the output's open-circuit level."""

    def __init__(self, output):
        self.output, self.loading, self.range, self.filter = output, 1.0, 10.0, "20"
        super().__init__(
            "HEWLETT-PACKARD,34401A,0,11-5-2",
            {
                r"CONF:VOLT:AC (\S+)": lambda volts: setattr(self, "range", float(volts)),
                r"DET:BAND (\d+)": lambda cutoff: setattr(self, "filter", cutoff),
                r"DET:BAND\?": lambda: self.filter,
                r"FUNC\?": lambda: '"VOLT:AC"',
                r"VOLT:AC:RANG\?": lambda: f"{self.range:+.8E}",
                r"READ\?": self._read,
            },
        )

    def _read(self):
        rms = self.output.on * self.loading * self.output.level / 2**0.5
        return f"{rms if rms <= 1.2 * self.range else 9.9e37:+.8E}"


@contextlib.contextmanager
def mock_bench():
    """A World with `.scope`, `.meter` and `.addresses` as well."""
    world = World(0)
    world.scope, world.meter = (kind(world.generator.outputs["1"]) for kind in (Oscilloscope, Multimeter))
    world.ports |= {"scope": Port(world.scope), "meter": Port(world.meter)}
    with serve(world) as world.addresses:
        yield world


class UnitScope(Device):
    """An oscilloscope on the outputs of a World's unit, whose sample clock runs free of its trigger.

    It keeps any setting, and records only if those that matter are right. Subclasses give a maker's dialect.
    """

    def __init__(self, world, identity, commands):
        self.world, self.settings, self.record, self.ready = world, {}, None, 0.0
        self.rng = np.random.default_rng(1)
        generic = {
            r":(\S+)\?": lambda header: self.settings[header],
            r":(\S+) (\S+)": self.settings.__setitem__,
        }
        super().__init__(identity, commands | generic)

    def acquire(self, length, points, steps, triggered):
        """Codes about zero for each channel, with the trigger in the middle."""
        self.interval, self.ready = length / points, time.monotonic() + length
        start = -length / 2 + self.rng.uniform(-1, 1) * self.interval if triggered else self.rng.random()
        output, unit = self.world.generator.outputs["1"], self.world.unit
        signal = Periodic(*output.harmonics(1 / self.interval), np.ones(2) * output.on)
        volts = steady_inputs(unit, [signal], np.ones(2, bool), start, (1 / self.interval, points), self.rng)
        self.record = np.round(volts / np.array(steps)[:, None] + self.rng.normal(0, 0.7, volts.shape))

    def chosen(self):
        return self.record[int(self.settings["WAV:SOUR"][-1]) - 1]


class InfiniiVision(UnitScope):
    def __init__(self, world):
        commands = {
            r":STOP|:DISP:CLE": lambda: None,
            r":DIG": self._digitise,
            r":WAV:POIN (\w+)": self._points,
        }
        commands |= {
            r":WAV:PRE\?": self._preamble,
            r":WAV:DATA\?": lambda: block((self._shown() + 128).astype("u1").tobytes()),
        }
        super().__init__(world, "KEYSIGHT TECHNOLOGIES,DSO-X 3034T,SIMULATED,07.50", commands)

    def _points(self, text):
        self.settings["WAV:POIN" if text.isdigit() else "WAV:POIN:MODE"] = text

    def _digitise(self):
        self.length, self.step = float(self.settings["TIM:RANG"]), float(self.settings["CHAN1:RANG"]) / 200
        self.acquire(self.length, 100_000, [self.step] * 2, self.settings["TRIG:SWE"] == "NORM")
        time.sleep(self.length)

    def _shown(self):
        return self.chosen()[:: max(1, 100_000 // int(self.settings["WAV:POIN"]))]

    def _preamble(self):
        count = len(self._shown())
        return f"+0,+0,+{count},+1,{self.length / count:E},{-self.length / 2:E},+0,{self.step:E},0,+128"


class PolledScope(UnitScope):
    """It arms, waits for a trigger or to be forced, and takes its time."""

    def __init__(self, world, identity, commands, words):
        self.state, self.words = "stopped", words
        super().__init__(world, identity, commands | {r":TRIG:STAT\?": self._status})

    def arm(self):
        self.state, self.record = "arming", None

    def fire(self, triggered=False):
        if self.state == "waiting":
            self.state = "recording"
            self.acquire(*self.shape(), triggered)

    def _status(self):
        word = self.words[self.state]
        if self.state == "waiting" and self.settings.get("CHAN4:SCAL") == "2":
            self.fire(triggered=True)
        elif self.state == "arming" or (self.state == "recording" and time.monotonic() > self.ready):
            self.state = {"arming": "waiting", "recording": "stopped"}[self.state]
        return word


class RigolScope(PolledScope):
    def __init__(self, world, model):
        self.wide = model.startswith("DHO")
        self.divisions, self.zero, self.codes, self.most = (
            (10, 32768, 7500, 125_000) if self.wide else (12, 127, 25, 250_000)
        )
        commands = {
            r":RUN": lambda: setattr(self, "state", "running"),
            r":SING": self.arm,
            r":TFOR": self.fire,
        }
        commands |= {
            r":ACQ:MDEP (\w+)": self._depth,
            r":WAV:PRE\?": self._preamble,
            r":WAV:DATA\?": self._data,
        }
        words = {"stopped": "STOP", "arming": "RUN", "waiting": "WAIT", "recording": "TD"}
        super().__init__(world, f"RIGOL TECHNOLOGIES,{model},SIMULATED,00.04", commands, words)

    def _depth(self, text):
        if self.state != "running" or text not in (
            ("10K", "100K", "1M") if self.wide else ("30000", "300000")
        ):
            raise ScpiError('-221,"Settings conflict"')
        self.settings["ACQ:MDEP"] = text.replace("K", "000").replace("M", "000000")

    def shape(self):
        step = float(self.settings["CHAN1:SCAL"]) / self.codes
        return (
            self.divisions * float(self.settings["TIM:MAIN:SCAL"]),
            int(self.settings["ACQ:MDEP"]),
            [step] * 2,
        )

    def _preamble(self):
        length, points, (step, _) = self.shape()
        return f"0,2,{points},1,{self.interval:.9E},{-length / 2:E},0,{step:E},0,{self.zero}"

    def _data(self):
        first, last = (int(self.settings[f"WAV:{end}"]) for end in ("STAR", "STOP"))
        if last - first >= self.most or self.state != "stopped":
            raise ScpiError('-222,"Data out of range"')
        return block(
            (self.chosen()[first - 1 : last] + self.zero).astype("<u2" if self.wide else "u1").tobytes()
        )


class SiglentScope(PolledScope):
    def __init__(self, world):
        commands = {
            r":TRIG:(?:RUN|STOP)": lambda: None,
            r":TRIG:MODE SINGLE": self.arm,
            r":TRIG:MODE FTRIG": self.fire,
        }
        commands |= {r":(CHAN\d:PROB) VAL,(\S+)": lambda header, ratio: self.settings.update({header: ratio})}
        commands |= {
            r":ACQ:POIN\?": lambda: f"{self.shape()[1]:.2E}",
            r":ACQ:SRAT\?": lambda: f"{1 / self.interval:.2E}",
        }
        commands |= {r":WAV:DATA\?": lambda: block(self.chosen().astype("<i2").tobytes()) + b"\n"}
        words = {"stopped": "Stop", "arming": "Arm", "waiting": "Ready", "recording": "Trig'd"}
        super().__init__(world, "Siglent Technologies,SDS804X HD,SIMULATED,3.8", commands, words)

    def shape(self):
        points = {"10K": 10_000, "100K": 100_000, "1M": 1_000_000}[self.settings["ACQ:MDEP"]]
        return 10 * float(self.settings["TIM:SCAL"]), points, [float(self.settings["CHAN1:SCAL"]) / 7680] * 2


SCOPES = {
    "keysight-infiniivision": InfiniiVision,
    "rigol-ds1000z": lambda world: RigolScope(world, "DS1054Z"),
    "rigol-dho800": lambda world: RigolScope(world, "DHO804"),
    "siglent-sds800x-hd": SiglentScope,
}
