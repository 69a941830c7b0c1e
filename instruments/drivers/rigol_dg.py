"""Rigol DG800 and DG1000Z series generators, which share most of their commands."""

import time
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pymeasure.instruments import Instrument
from pymeasure.instruments.rigol.rigol_dg800 import VoltageChannel

from ...models.arrays import Floats
from ...models.captures import Signal, Sine
from .generator import Generator, GeneratorLimits

# A generator keeps all of these from its last user, and each would change the signal.
_UNCOUPLED = (":SOUR1:TRACK OFF", ":COUP:FREQ OFF", ":COUP:AMPL OFF", ":COUP:PHAS OFF")
_PLAIN = (
    *(f":SOUR{{ch}}:{mode}:STAT OFF" for mode in ("HARM", "MOD", "SWE", "BURS", "SUM")),
    ":OUTP{ch}:POL NORM",
    ":SOUR{ch}:VOLT:UNIT VPP",
)
_SYNC_AT_START = (":OUTP{ch}:SYNC ON", ":OUTP{ch}:SYNC:POL POS")
_BLOCK = 8192  # points
# s. A DG1000Z that is switched on straight after its settings can come up with the old waveform, while it
# reports the new one and *OPC? reports completion.
PAUSE = 0.25


class Output(VoltageChannel):
    """PyMeasure's `shape` sets channel 1's whatever the channel, and its `high_impedance` cannot be read."""

    frequency = Instrument.control(":SOUR{ch}:FREQ?", ":SOUR{ch}:FREQ %.12g", "Control the frequency in Hz.")
    shape = Instrument.control(":SOUR{ch}:FUNC?", ":SOUR{ch}:FUNC %s", "Control the shape.", cast=str)
    amplitude = Instrument.control(":SOUR{ch}:VOLT?", ":SOUR{ch}:VOLT %.9g", "Control the level.")
    offset = Instrument.control(
        ":SOUR{ch}:VOLT:OFFS?", ":SOUR{ch}:VOLT:OFFS %.9g", "Control the offset in V."
    )
    phase = Instrument.control(":SOUR{ch}:PHAS?", ":SOUR{ch}:PHAS %.9g", "Control the phase in degrees.")
    point_rate = Instrument.control(
        ":SOUR{ch}:FUNC:ARB:SRAT?", ":SOUR{ch}:FUNC:ARB:SRAT %.12g", "Control a DG1000Z's points a second."
    )


class RigolDG800(Generator):
    """Only its sequence mode plays a waveform at a set rate, and that interpolates."""

    limits = GeneratorLimits(
        1e-3,
        10.0,
        10e6,
        points=(8, 2_000_000),
        max_point_rate=30e6,
        interpolates=True,
        memory=65_536,
        min_point_rate=2e3,
    )
    identities = r"^RIGOL[^,]*,DG8[123][12],"
    one_output = r"^[^,]*,DG8\d1,"
    plain: ClassVar[tuple[str, ...]] = _PLAIN

    ch_1 = Instrument.ChannelCreator(Output, 1)
    ch_2 = Instrument.ChannelCreator(Output, 2)

    def set_signal(self, output: int, signal: Signal) -> float:
        self.require(output, signal)
        channel = self.channels[output]
        time.sleep(PAUSE)
        self.write("*CLS")
        self.ensure(output, *(_UNCOUPLED if self.outputs > 1 else ()), *self.plain)
        channel.high_impedance = True
        span, offset = self._set_shape(output, signal)
        channel.phase = 0
        channel.offset = 0  # the last one may leave no room for the level
        channel.amplitude = span
        if offset:
            channel.offset = offset
        self.expect_open_circuit(channel.load)
        self.expect("the phase", channel.phase, 0)
        self.expect_volts("the offset", channel.offset, offset)
        level = self.expect_volts("the level", channel.amplitude, span)
        self.raise_queued_errors()
        time.sleep(PAUSE)
        return signal.amplitude * level / span

    def _set_shape(self, output: int, signal: Signal) -> tuple[float, float]:
        """Returns the Vpp and the offset that the shape needs."""
        if not isinstance(signal, Sine):
            points, span, offset = self.spread(signal)
            self._play(output, points, signal.rate)
            return span, offset
        channel = self.channels[output]
        channel.shape = "SIN"
        channel.frequency = signal.frequency
        self.expect("the shape", channel.shape, "SIN")
        self.expect_frequency(channel.frequency, signal.frequency)
        return 2 * signal.amplitude, 0.0

    def _play(self, output: int, points: Floats, rate: float) -> None:
        channel = self.channels[output]
        channel.write(":SOUR{ch}:APPL:SEQ")
        self.ensure(output, ":SOUR{ch}:FUNC:SEQ:FILT INSE")
        self._upload(output, np.round(points * 32767).astype("<i2"))
        channel.write(f":SOUR{{ch}}:FUNC:SEQ:SRAT {rate:.12g}")
        self.ensure(output, *_SYNC_AT_START)
        self.expect("the shape", channel.shape, "SEQ")
        self.expect("the point rate", channel.ask(":SOUR{ch}:FUNC:SEQ:SRAT?"), rate)

    def _upload(self, output: int, codes: NDArray[Any]) -> None:
        """In blocks of about one size, since it takes none of under eight points."""
        blocks = np.array_split(codes, -(-len(codes) // _BLOCK))
        for number, block in enumerate(blocks, 1):
            flag = "CON" if number < len(blocks) else "END"
            self.write_block(f":SOUR{output}:DATA:DAC16 VOLATILE,{flag},", block.tobytes())
            time.sleep(PAUSE)
            self.expect("completion", self.ask_patiently("*OPC?", 20), 1)

    def switch(self, output: int, on: bool) -> None:
        self.channels[output].output_enabled = on

    def is_on(self, output: int) -> bool:
        return self.state(self.ask(f":OUTP{output}?"))

    def align_outputs(self) -> None:
        self.write(":SOUR1:PHAS:SYNC")


class RigolDG1000Z(RigolDG800):
    limits = GeneratorLimits(
        1e-3, 10.0, 10e6, points=(8, 2_000_000), max_point_rate=60e6, interpolates=True, memory=65_536
    )
    identities = r"^RIGOL[^,]*,DG10\d2Z,"
    plain = (*_PLAIN, ":OUTP{ch}:MODE NORM", ":SOUR{ch}:VOLT:RANG:AUTO ON")

    def _set_shape(self, output: int, signal: Signal) -> tuple[float, float]:
        if isinstance(signal, Sine):
            self.ensure(output, ":SOUR{ch}:FUNC:ARB:MODE FREQ")  # the sample-rate mode ignores a frequency
        return super()._set_shape(output, signal)

    def _play(self, output: int, points: Floats, rate: float) -> None:
        channel = self.channels[output]
        # In the frequency mode an upload would be interpolated to 8192 points.
        channel.write(f":SOUR{{ch}}:APPL:ARB {rate:.12g}")
        self.ensure(output, ":SOUR{ch}:FUNC:ARB:MODE SRAT")
        self._upload(output, np.round((points + 1) * 16383 / 2).astype("<u2"))
        channel.point_rate = rate
        channel.write(":OUTP{ch}:SYNC:DEL 0")
        self.ensure(output, *_SYNC_AT_START)
        self.expect("the shape", channel.shape, "USER")
        self.expect("the mode", channel.ask(":SOUR{ch}:FUNC:ARB:MODE?"), "SRAT")
        self.expect("the point rate", channel.point_rate, rate)
        self.expect("the count of points", channel.ask(":SOUR{ch}:DATA:POIN? VOLATILE"), len(points), 0)
        self.expect("the sync delay", channel.ask(":OUTP{ch}:SYNC:DEL?"), 0)
