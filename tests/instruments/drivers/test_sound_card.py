"""A sound card as the whole bench: through PulseAudio's null sink, and with a made-up card's response."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import command, run_text, said, write_procedure

from rxcal.bench import InputError, check, open_run, run
from rxcal.bench.simulated_bench import TEMPLATES
from rxcal.instruments import Waveforms
from rxcal.instruments.drivers import sound_card

BENCH = (TEMPLATES / "sound-card.yaml").read_text("utf-8")
CORRECTED = BENCH.replace("# loop_back: loop-back", "loop_back: loop-back")
SHORTER = [
    "response.order=9",
    "response.chip_rate=30 kHz",
    "response.duration=0.6 s",
    "response.report_at=[1030 Hz]",
]
SHORTER += ["tones.frequencies=[1030 Hz]", "tones.settle=0 s", "response.settle=0 s"]
UNIT = """
- {id: tones, step: equal_amplitude, amplitude: 200 mV, frequencies: [FREQUENCIES], duration: 0.3 s, settle: 0 s,
   repeatability: false, limits: {gain_error: {max_abs: 1 %}, amplitude_mismatch: {max_abs: 0.5 %}}}
"""


@pytest.fixture
def pulseaudio():
    """A private server with no devices, whose source is its sink's left channel on both sides."""
    plug_in = shutil.which("pactl") and list(
        Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so")
    )
    if not (plug_in and shutil.which("pulseaudio") and ctypes.util.find_library("portaudio")):
        pytest.skip("needs PulseAudio, with ALSA's plug-in for it and PortAudio")
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        home = Path(folder)
        (home / ".asoundrc").write_text("pcm.!default { type pulse }\nctl.!default { type pulse }\n")
        modules = [
            f"module-native-protocol-unix auth-anonymous=1 socket={home}/socket",
            "module-null-sink sink_name=card rate=48000 format=s16le channels=2 norewinds=1",
            "module-remap-source source_name=inputs master=card.monitor channels=2 remix=no "
            "master_channel_map=front-left,front-left channel_map=front-left,front-right",
        ]
        environment = os.environ | {"HOME": folder, "XDG_RUNTIME_DIR": folder, "XDG_CONFIG_HOME": folder}
        environment |= {"PULSE_SERVER": f"unix:{home}/socket", "PULSE_SINK": "card", "PULSE_SOURCE": "inputs"}
        arguments = [
            "pulseaudio",
            "-n",
            "--exit-idle-time=-1",
            "--disable-shm",
            *(f"--load={each}" for each in modules),
        ]
        with subprocess.Popen(arguments, env=environment, stderr=subprocess.DEVNULL) as server:
            try:

                def volumes(*gains):
                    """PulseAudio's volume is the cube root of a gain."""
                    steps = [str(round(65536 * gain ** (1 / 3))) for gain in gains]
                    return subprocess.run(
                        ["pactl", "set-source-volume", "inputs", *steps],
                        env=environment,
                        capture_output=True,
                        check=False,
                    )

                assert any(time.sleep(0.1) or volumes(1, 1).returncode == 0 for _ in range(100))
                yield environment, volumes
            finally:
                server.kill()


def test_a_loop_back_through_pulseaudio_is_taken_out_of_later_runs(tmp_path, pulseaudio):
    environment, volumes = pulseaudio
    (tmp_path / "bench.yaml").write_text(BENCH)

    def ran(procedure, out, *options):
        done = command(
            "run", procedure, "--bench", "bench.yaml", "--out", out, *options, cwd=tmp_path, env=environment
        )
        assert done.returncode in (0, 1), done.stdout + done.stderr
        return open_run(tmp_path / out)

    volumes(0.9, 0.8)
    loop = ran("loop-back", "loop-back", *(f"--set={each}" for each in SHORTER))
    assert [
        loop.measurement("response", "gain", channel=name).value for name in ("CH1", "CH2")
    ] == pytest.approx([0.9, 0.8], abs=5e-4)
    (tmp_path / "bench.yaml").write_text(CORRECTED)
    volumes(0.9, 0.8 * 0.98)  # a unit whose second channel is 2 % low
    unit = ran(write_procedure(tmp_path, UNIT.replace("FREQUENCIES", "2030 Hz")), "unit")
    first, second = (unit.measurement("tones", "gain_error", channel=name) for name in ("CH1", "CH2"))
    assert (first.value, second.value) == pytest.approx((0, -2), abs=0.05)
    assert (first.verdict, second.verdict) == ("PASS", "FAIL")


@pytest.fixture
def card(monkeypatch):
    """A card whose output and inputs are AC-coupled, roll off and differ, with `card.unit` between them."""

    class Card:
        unit, voices, noise = staticmethod(lambda frequencies: 1.0), {}, np.random.default_rng(0)

    def switch(self, output, on):
        Card.voices = {n: replace(voice, on=on) for n, voice in self._voices.items() if on}

    def record(self, acquisition):
        rate, count = acquisition.sample_rate, acquisition.points
        played = Card.voices[1].samples(int(Card.noise.integers(10**6)), count + 96_000)
        f = 1j * np.fft.rfftfreq(len(played), 1 / rate)
        inputs = np.array([0.7 * f / (f + 3) / (1 + f / 30e3), 0.74 * f / (f + 3.6) / (1 + f / 27e3)])
        fade = np.clip(np.minimum(np.arange(len(played)), np.arange(len(played))[::-1]) / 4800, 0, 1)
        volts = np.fft.irfft(
            np.fft.rfft(played * fade) * f / (f + 2) * inputs * Card.unit(f.imag), len(played)
        )
        volts = volts[:, 72_000:][:, :count] + Card.noise.normal(0, 2e-5, (2, count))
        return Waveforms(samples=volts, rate=rate, channels=self.setup.channels, full_scale=1.0)

    monkeypatch.setattr(sound_card, "_identify", lambda *_: "a made-up card")
    monkeypatch.setattr(sound_card.SoundCardOutput, "switch", switch)
    monkeypatch.setattr(sound_card.SoundCardOutput, "is_on", lambda self, output: output in Card.voices)
    monkeypatch.setattr(sound_card.SoundCardInput, "record", record)
    monkeypatch.setattr("rxcal.bench.running.session.Session.wait", lambda *_: None)
    return Card


def test_a_cards_own_response_and_match_do_not_count_as_the_units(tmp_path, card):
    bench = tmp_path / "bench.yaml"
    bench.write_text(BENCH)
    loop = run("loop-back", bench=bench, out=tmp_path / "loop-back")
    assert loop.verdict == "PASS", said(loop)
    bench.write_text(CORRECTED)
    card.unit = staticmethod(
        lambda frequencies: np.array([[1], [0.997]]) / (1 + 1j * np.outer([1e-5, 1.2e-5], frequencies))
    )
    prbs = (
        "- {id: p, step: prbs_calibration, order: 9, chip_rate: 10 kHz, report_at: [21 Hz, 1030 Hz, 5030 Hz]}"
    )
    result = run_text(tmp_path, UNIT.replace("FREQUENCIES", "13 Hz, 130 Hz, 9030 Hz") + prbs, bench=bench)
    assert result.verdict != "ERROR" and "corrected by the loop-back" in said(result)
    for each in (
        each for step in result.record.steps for each in step.measurements if "frequency" in each.at
    ):
        first, second = card.unit(np.array([each.at["frequency"]]))[:, 0]
        own = abs(first if each.at["channel"] == "CH1" else second)
        truths = {
            "gain": own,
            "gain_error": 100 * (own - 1),
            "amplitude_mismatch": 100 * (abs(second / first) - 1),
        }
        truths["phase_difference"] = np.angle(second / first, deg=True)
        if each.name in truths:
            assert (
                abs(each.value - truths[each.name]) < each.expanded < (0.005 if each.name == "gain" else 0.5)
            ), each
    volts = result.measurement("tones", "amplitude", channel="CH1", frequency=130)
    assert volts.uncertainty == pytest.approx(0.2 * 0.3 / 3**0.5, rel=0.01)  # a card's volts stay unknown
    with pytest.raises(InputError, match=r"outside the .* that the loop-back measured well"):
        check(write_procedure(tmp_path, UNIT.replace("FREQUENCIES", "0.5 Hz")), bench=bench)
    bench.write_text(CORRECTED.replace("loop_back: loop-back", f"loop_back: {result.folder.name}"))
    with pytest.raises(InputError, match=r"loop_back: that run|that is no run"):
        check("loop-back", bench=bench)
