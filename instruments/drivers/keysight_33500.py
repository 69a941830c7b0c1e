"""Keysight (Agilent) 33500 and 33600 series generators."""

import math
from functools import cached_property

import numpy as np
from pymeasure.instruments import Instrument
from pymeasure.instruments.agilent.agilent33500 import Agilent33500Channel

from ...models.arrays import Floats
from ...models.captures import Signal, Sine
from .generator import Generator, GeneratorLimits

# A generator keeps all of these from its last user, and each would change the signal.
_UNCOUPLED = (
    "SOUR{ch}:TRAC OFF",
    "SOUR{ch}:FREQ:COUP OFF",
    "SOUR{ch}:VOLT:COUP OFF",
    "SOUR{ch}:COMB:FEED NONE",
)
_PLAIN = (
    *(f"SOUR{{ch}}:{mode}:STAT OFF" for mode in ("BURS", "AM", "FM", "PM", "FSK", "BPSK", "PWM", "SUM")),
    "SOUR{ch}:FREQ:MODE CW",
    "OUTP{ch}:MODE NORM",
    "OUTP{ch}:POL NORM",
    "SOUR{ch}:VOLT:RANG:AUTO ON",
    "SOUR{ch}:VOLT:UNIT VPP",
)
_HELD_POINTS = ("SOUR{ch}:FUNC:ARB:FILT OFF", "SOUR{ch}:FUNC:ARB:ADV SRAT")
_SYNC_AT_START = ("OUTP:SYNC ON", "OUTP1:SYNC:MODE NORM", "OUTP1:SYNC:POL NORM")
_OPEN_CIRCUIT = 9.9e37
_FEWEST_POINTS = 32  # of the 33600 series


class Output(Agilent33500Channel):
    # PyMeasure sends %f, which puts 1/1024 Hz 448 ppm off, and assumes the levels of a 50 Ω load.
    frequency_set_command = "SOUR{ch}:FREQ %.12g"
    amplitude_set_command = "SOUR{ch}:VOLT %.9g"
    amplitude_values = (0.0, math.inf)
    offset_values = (-10.0, 10.0)

    point_rate = Instrument.control(
        "SOUR{ch}:FUNC:ARB:SRAT?",
        "SOUR{ch}:FUNC:ARB:SRAT %.12g",
        "Control the points a second of the arbitrary waveform.",
    )


class Keysight33500(Generator):
    limits = GeneratorLimits(1e-3, 10.0, 20e6, points=(2, 1_000_000), max_point_rate=62.5e6, memory=16_384)
    identities = r"^[^,]*,[^,]*\b33[56]\d\d[AB],"
    one_output = r"^[^,]*,33[56](09|11|19|21)[AB],"

    ch_1 = Instrument.ChannelCreator(Output, 1)
    ch_2 = Instrument.ChannelCreator(Output, 2)

    _arbitrary = False  # what was set last

    @cached_property
    def _lifted(self) -> dict[int, list[float]]:
        """Each output's voltage limits, for as long as they are still to be put back."""
        return {}

    def set_signal(self, output: int, signal: Signal) -> float:
        self.require(output, signal)
        channel, self._arbitrary = self.channels[output], not isinstance(signal, Sine)
        self.write("*CLS")
        self.ensure(output, *(_UNCOUPLED if self.outputs > 1 else ()), *_PLAIN)
        self._set_open_circuit(output)
        if isinstance(signal, Sine):
            span, offset = 2 * signal.amplitude, 0.0
            self.ensure(output, "SOUR{ch}:FUNC SIN")
            channel.frequency = signal.frequency
            channel.phase = 0
            self.expect_frequency(channel.frequency, signal.frequency)
            self.expect("the phase", channel.phase, 0)
        else:
            points, span, offset = self.spread(signal)
            self._play(output, points, signal.rate)
        channel.offset = 0  # the last one may leave no room for the level
        channel.amplitude = span
        if offset:
            channel.offset = offset
        self.expect_open_circuit(channel.output_load)
        self.expect_volts("the offset", channel.offset, offset)
        level = self.expect_volts("the level", channel.amplitude, span)
        self.raise_queued_errors()
        return signal.amplitude * level / span

    def _set_open_circuit(self, output: int) -> None:
        """It refuses that while its voltage limits are on. They are put back as they were, at once."""
        channel, headers = self.channels[output], [f"SOUR{output}:VOLT:LIM:{end}" for end in ("HIGH", "LOW")]
        if output not in self._lifted and self.state(self.ask(f"SOUR{output}:VOLT:LIM:STAT?")):
            if channel.output_load == _OPEN_CIRCUIT:
                return
            self._lifted[output] = [self.number(self.ask(f"{header}?")) for header in headers]
        if output not in self._lifted:
            channel.output_load = "INF"
            return
        self.ensure(output, "SOUR{ch}:VOLT:LIM:STAT OFF")
        channel.output_load, channel.offset, channel.amplitude = "INF", 0, 2 * self.limits.min_level
        for header, volts in zip(headers, self._lifted[output], strict=True):
            self.write(f"{header} {volts:.9g}")
            self.expect("the voltage limit", self.ask(f"{header}?"), volts, 1e-3)
        self.ensure(output, "SOUR{ch}:VOLT:LIM:STAT ON")
        del self._lifted[output]

    def _play(self, output: int, points: Floats, rate: float) -> None:
        channel = self.channels[output]
        codes = np.tile(np.round(points * 32767).astype("<i2"), math.ceil(_FEWEST_POINTS / len(points)))
        channel.data_volatile_clear()
        self.ensure(output, "FORM:BORD SWAP")
        self.write_block(f"SOUR{output}:DATA:ARB:DAC RXCAL,", codes.tobytes())
        self.expect("completion", self.ask_patiently("*OPC?", 10), 1)
        channel.arb_file = "RXCAL"
        if "RXCAL" not in str(channel.arb_file).upper():  # a name may come back with a path or an extension
            raise self.failure("it has not selected the waveform that was sent")
        self.ensure(output, "SOUR{ch}:FUNC ARB")
        channel.point_rate = rate  # first, since the last rate may be too high to go without a filter
        self.ensure(output, *_HELD_POINTS)
        if output == 1:
            self.ensure(output, *_SYNC_AT_START, *(["OUTP:SYNC:SOUR CH1"] if self.outputs > 1 else []))
        self.expect("the point rate", channel.point_rate, rate)
        self.expect("the count of points", channel.ask("SOUR{ch}:FUNC:ARB:POIN?"), len(codes), 0)

    def switch(self, output: int, on: bool) -> None:
        self.channels[output].output = on

    def is_on(self, output: int) -> bool:
        return self.state(self.ask(f"OUTP{output}?"))

    def align_outputs(self) -> None:
        self.write("SOUR1:FUNC:ARB:SYNC" if self._arbitrary else "SOUR1:PHAS:SYNC")
