"""The link over VXI-11, HiSLIP and a serial line, and instruments that have none."""

import contextlib
import os

import numpy as np
import pytest
from support import run_text, said, served_bench
from visa_servers import HiSlip, Vxi11, on_a_serial_line, served

from rxcal.bench import InputError, bench_file, check
from rxcal.instruments import Generator, GeneratorLimits, Receiver, Waveforms
from rxcal.instruments.link import Link
from rxcal.instruments.simulator.device import Device, block
from rxcal.instruments.simulator.mishaps import Port
from rxcal.instruments.simulator.server import serve
from rxcal.instruments.simulator.world import World
from rxcal.models.errors import InstrumentError

STEP = "- {id: s, step: equal_amplitude, amplitude: 200 mV, frequencies: [1030 Hz], duration: 20 ms, settle: 0 s}"
SERIAL = {"baud_rate": 115200, "read_termination": "CR", "write_termination": "CR"}


def carrier(kind, port):
    if kind != "serial":
        return served({"VXI-11": Vxi11, "HiSLIP": HiSlip}[kind], port)
    if os.name != "posix":
        pytest.skip("needs a pseudo-terminal")
    import termios

    return on_a_serial_line(port, termios.B115200)


@pytest.mark.parametrize("kind", ["VXI-11", "HiSLIP", "serial"])
def test_a_run_gives_the_true_phase_and_survives_a_lost_reply(tmp_path, kind):
    world = World(1, ["delay-mismatch"])
    world.ports["receiver"].once[8] = "timeout"
    with contextlib.ExitStack() as stack:
        addresses = stack.enter_context(serve(world))
        addresses |= {
            name: stack.enter_context(carrier(kind, world.ports[name])) for name in ("generator", "receiver")
        }

        def change(bench):
            for name in ("generator", "receiver"):
                bench["instruments"][name] |= {"timeout": "0.5 s"} | (SERIAL if kind == "serial" else {})

        result = run_text(tmp_path, STEP, bench=served_bench(tmp_path, addresses, change=change))
    first, second = world.unit.response(np.array([1030.0]))[:, 0]
    assert result.measurement("s", "phase_difference").value == pytest.approx(
        np.angle(second / first, deg=True), abs=2e-3
    )
    assert "Tried again" in said(result)


@pytest.mark.parametrize("query", ["BLOCK?", "LINE?"])
@pytest.mark.parametrize("kind", ["socket", "VXI-11", "HiSLIP"])
def test_a_reply_that_trickles_in_meets_one_deadline(kind, query):
    """It would take over two minutes, with every byte in good time."""
    port = Port(
        Device("a,b,c,d", {r"BLOCK\?": lambda: block(bytes(5000)), r"LINE\?": lambda: "7" * 5000}),
        {2: "trickle"},
    )
    world = World()
    world.ports = {"slow": port}
    with serve(world) if kind == "socket" else carrier(kind, port) as address:
        link = Link("slow", address["slow"] if kind == "socket" else address, "@py", timeout=0.4)
        link.identify()
        with pytest.raises(InstrumentError, match="timeout"):
            link.write(query)
            link.read_block() if query == "BLOCK?" else link.read()
        assert link.identify() == "a,b,c,d"
        link.close()


def test_a_baud_rate_needs_a_serial_address(tmp_path):
    addresses = {name: f"GPIB0::{n}::INSTR" for n, name in enumerate(("generator", "receiver", "crew"), 1)}
    bench = served_bench(
        tmp_path, addresses, change=lambda bench: bench["instruments"]["receiver"].update(baud_rate=9600)
    )
    with pytest.raises(InputError, match="only a serial address"):
        check("receiver-acceptance", bench=bench)


def test_a_plug_in_needs_no_visa_address_and_no_identity(tmp_path, monkeypatch):
    playing, noise = {}, np.random.default_rng(0)

    class Box(Generator):
        uses_visa = False
        limits = GeneratorLimits(1e-3, 1.0, 1e4, outputs=1)

        def set_signal(self, output, signal):
            playing["signal"], playing["told"] = signal, (self.address, self.bench_options)
            return signal.amplitude

        def switch(self, output, on):
            playing["on"] = on

        def is_on(self, output):
            return playing["on"]

        def align_outputs(self):
            raise AssertionError

    class Logger(Receiver):
        def record(self, acquisition):
            phase = (
                2
                * np.pi
                * playing["signal"].frequency
                * np.arange(acquisition.points)
                / acquisition.sample_rate
            )
            samples = np.outer([1, 1.01], playing["on"] * playing["signal"].amplitude * np.sin(phase))
            samples += noise.normal(0, 1e-6, samples.shape)
            return Waveforms(samples=samples, rate=acquisition.sample_rate, channels=self.setup.channels)

    monkeypatch.setattr(bench_file, "find_driver", {"box": Box, "logger": Logger}.get)
    (tmp_path / "bench.yaml").write_text(
        """
        instruments:
          g: {role: generator, driver: box, address: slot 3, options: {gain: low}, accuracy: 1 %}
          r: {role: receiver, driver: logger, channels: [CH1, CH2], sample_rate: 48 kHz, full_scale: 1 V}
        wiring: {max_input: 1 V, feeds: {1: [CH1, CH2]}}
        """
    )
    result = run_text(tmp_path, STEP, bench=tmp_path / "bench.yaml")
    assert result.measurement("s", "amplitude_mismatch").value == pytest.approx(1, abs=1e-3)
    assert (playing["on"], playing["told"]) == (False, ("slot 3", {"gain": "low"}))
