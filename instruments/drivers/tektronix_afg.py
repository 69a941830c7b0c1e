"""Tektronix AFG3000 and AFG31000 series generators."""

import numpy as np
from pymeasure.instruments import Instrument
from pymeasure.instruments.tektronix.afg3152c import AFG3152CChannel

from ...models.arrays import Floats
from ...models.captures import Signal, Sine
from ...models.errors import InstrumentError
from .generator import Generator, GeneratorLimits

# A generator keeps all of these from its last user, and each would change the signal.
_UNCOUPLED = ("SOUR{ch}:FREQ:CONC:STAT OFF", "SOUR{ch}:VOLT:CONC:STAT OFF")
_PLAIN = (
    *(f"SOUR{{ch}}:{mode}:STAT OFF" for mode in ("BURS", "AM", "FM", "PM", "FSK", "PWM")),
    "SOUR{ch}:FREQ:MODE CW",
    'SOUR{ch}:COMB:FEED ""',
    "OUTP{ch}:POL NORM",
    "SOUR{ch}:VOLT:UNIT VPP",
)


class Output(AFG3152CChannel):
    """PyMeasure sends seven digits and assumes the levels of a 50 Ω load.

    It also puts `source1:` before the commands of OUTPut, so the generator itself sends those.
    """

    frequency = Instrument.control(
        "frequency:fixed?", "frequency:fixed %.12g", "Control the frequency in Hz."
    )
    amp_vpp = Instrument.control("voltage:amplitude?", "voltage:amplitude %.9gVPP", "Control the level.")
    phase = Instrument.control("phase:adjust?", "phase:adjust %.9g", "Control the phase in radians.")


class TektronixAFG(Generator):
    """Waveforms are played from the edit memory, which the outputs share."""

    limits = GeneratorLimits(
        20e-3, 5.0, 10e6, points=(2, 65_536), max_point_rate=250e6, interpolates=True, memory=65_536
    )
    identities = r"^TEKTRONIX,AFG3\d{3,4}[BC]?,"
    one_output = r"^[^,]*,AFG\d+1[BC]?,"

    ch_1 = Instrument.ChannelCreator(Output, 1)
    ch_2 = Instrument.ChannelCreator(Output, 2)

    _loaded: bytes | None = None

    def set_signal(self, output: int, signal: Signal) -> float:
        self.require(output, signal)
        channel = self.channels[output]
        self.write("*CLS")
        self.ensure(output, *(_UNCOUPLED if self.outputs > 1 else ()), *_PLAIN)
        if isinstance(signal, Sine):
            frequency, span, offset = signal.frequency, 2 * signal.amplitude, 0.0
            self.ensure(output, "SOUR{ch}:FUNC:SHAP SIN")
        else:
            frequency, (points, span, offset) = signal.rate / len(signal.points), self.spread(signal)
            self._play(output, points)
        self.write(f"OUTP{output}:IMP INF")
        channel.frequency = frequency
        channel.phase = 0
        channel.offset = 0
        channel.amp_vpp = span
        if offset:
            channel.offset = offset
        self.expect_open_circuit(self.values(f"OUTP{output}:IMP?")[0])
        self.expect_frequency(channel.frequency, frequency)
        self.expect("the phase", channel.phase, 0)
        self.expect_volts("the offset", channel.offset, offset)
        level = self.expect_volts("the level", channel.amp_vpp, span)
        self.raise_queued_errors()
        return level / (span / signal.amplitude)

    def _play(self, output: int, points: Floats) -> None:
        codes = np.round((points + 1) * 8191).astype(">u2")
        if output == 1 or self._loaded is None:
            self.write(f"DATA:DEF EMEM,{len(codes)}")
            self.write_block("DATA:DATA EMEM,", codes.tobytes())
            self.expect("completion", self.ask_patiently("*OPC?", 10), 1)
            if not np.array_equal(self.ask_values("DATA:DATA? EMEM", ">u2", len(codes)), codes):
                raise self.failure("the waveform reads back as another")
            self._loaded = codes.tobytes()
        elif codes.tobytes() != self._loaded:
            raise InstrumentError(f"{self.name} cannot play two different waveforms", worth_retrying=False)
        self.write(f"SOUR{output}:FUNC:SHAP EMEM")
        self.expect("the shape", self.ask(f"SOUR{output}:FUNC:SHAP?"), "EMEM")

    def switch(self, output: int, on: bool) -> None:
        self.write(f"OUTP{output}:STAT {'ON' if on else 'OFF'}")

    def is_on(self, output: int) -> bool:
        return self.state(self.ask(f"OUTP{output}:STAT?"))

    def align_outputs(self) -> None:
        self.write("SOUR1:PHAS:INIT")
