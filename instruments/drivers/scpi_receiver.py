"""A multi-channel receiver that returns binary blocks. docs/bench.md lists its commands."""

import numpy as np
from pymeasure.instruments import Instrument
from pymeasure.instruments.validators import strict_discrete_set

from ...models.arrays import Floats
from ...models.captures import DecayCapture
from ...models.recordings import Waveforms
from .receiver import Acquisition, Receiver, ReceiverSetup
from .scpi import ScpiDriver


class ReceiverCommands(ScpiDriver):
    input_names = Instrument.measurement("INP:NAME?", "Get the channels' names, in order.", cast=str)
    full_scale = Instrument.control("INP:RANG?", "INP:RANG %.9g", "Control the input range in V peak.")
    sample_rate = Instrument.control("ACQ:SRAT?", "ACQ:SRAT %.12g", "Control the sample rate in Hz.")
    points = Instrument.control("ACQ:POIN?", "ACQ:POIN %d", "Control the samples in a record.")
    trigger_source = Instrument.control(
        "TRIG:SOUR?",
        "TRIG:SOUR %s",
        "Control whether a record starts at once (IMM) or on the generator's sync edge (EXT).",
        validator=strict_discrete_set,
        values=["IMM", "EXT"],
    )
    volts_per_count = Instrument.measurement("DATA:SCAL?", "Get the volts of one count in the last record.")
    base_frequency = Instrument.control("TEM:FREQ?", "TEM:FREQ %.12g", "Control the base frequency in Hz.")
    periods = Instrument.control("TEM:PER?", "TEM:PER %d", "Control the periods stacked into a decay.")
    decays = Instrument.control("TEM:COUN?", "TEM:COUN %d", "Control the decays in a record.")


class ScpiReceiver(Receiver):
    uses_visa = can_trigger = can_stack = True

    def __init__(self, setup: ReceiverSetup) -> None:
        super().__init__(setup)
        self.commands = ReceiverCommands(setup.link, setup.name)
        self._names: list[str] = []

    def identify(self) -> str:
        assert self.setup.link is not None
        identity = self.setup.link.identify()
        names = self.commands.input_names
        self._names = [str(name).strip('" ') for name in (names if isinstance(names, list) else [names])]
        if missing := [name for name in self.setup.channels if name not in self._names]:
            raise self.commands.failure(f"it has no {missing[0]}; it has {ascii(self._names)[:200]}")
        return identity

    def record(self, acquisition: Acquisition) -> Waveforms:
        scpi, source = self.commands, "EXT" if acquisition.triggered else "IMM"
        scpi.write("*CLS")
        scpi.full_scale = acquisition.full_scale
        scpi.sample_rate = acquisition.sample_rate
        scpi.points = acquisition.points
        scpi.trigger_source = source
        full_scale = scpi.expect("the range", scpi.full_scale, acquisition.full_scale)
        rate = scpi.expect("the sample rate", scpi.sample_rate, acquisition.sample_rate)
        scpi.expect("the trigger source", scpi.trigger_source, source)
        self._run("INIT", 2 * acquisition.duration)
        # Full scale is a power of two of counts, whatever the converter's width.
        scale = scpi.number(scpi.volts_per_count)
        scpi.expect("a count's size", scale, full_scale / 2 ** round(np.log2(full_scale / abs(scale or 1))))
        counts = [
            scpi.ask_values(f"DATA? {self._names.index(name) + 1}", "<i4", acquisition.points)
            for name in self.setup.channels
        ]
        tag = scpi.ask("DATA:TIME?").strip('" \r\n') if acquisition.tagged else ""
        scpi.raise_queued_errors()
        return Waveforms(
            samples=np.array(counts) * scale,
            rate=rate,
            channels=self.setup.channels,
            full_scale=full_scale,
            triggered=acquisition.triggered,
            tag=tag,
        )

    def record_decays(self, request: DecayCapture) -> Floats:
        scpi = self.commands
        scpi.write("*CLS")
        scpi.base_frequency = request.base_frequency
        scpi.periods = request.periods
        scpi.decays = request.repeats
        scpi.write("TEM:GATE " + ",".join(f"{edge:.12g}" for gate in request.gates for edge in gate))
        scpi.expect("the base frequency", scpi.base_frequency, request.base_frequency)
        self._run("TEM:INIT", 2 * request.repeats * request.periods / request.base_frequency)
        gates = scpi.ask_values("TEM:DATA?", "<f8", request.repeats * len(request.gates))
        for value in gates:
            scpi.number(value)
        scpi.raise_queued_errors()
        return gates.reshape(request.repeats, -1)

    def _run(self, command: str, seconds: float) -> None:
        self.commands.raise_queued_errors()
        self.commands.write(command)
        self.commands.expect("completion", self.commands.ask_patiently("*OPC?", seconds), 1)
