"""Bench files, levels, prompts and receivers that write files, against simulated instruments on loopback."""

import subprocess
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from support import RXCAL, command, run_text, said, served_bench, write_procedure, write_wav

from rxcal.bench import InputError, check, run
from rxcal.bench.running.operator import Operator
from rxcal.bench.running.session import Session
from rxcal.instruments.drivers.keysight_33500 import Keysight33500
from rxcal.instruments.simulator.server import serve
from rxcal.instruments.simulator.world import World

NOWHERE = {
    name: f"TCPIP::127.0.0.1::{n + 1}::SOCKET" for n, name in enumerate(("generator", "receiver", "crew"))
}
EQUAL = """\
- {id: s, step: equal_amplitude, amplitude: 200 mV, frequencies: [130 Hz, 1 kHz], duration: 0.1 s, settle: 0 s,
   limits: {amplitude_mismatch: {max_abs: 1 %}}}
"""
SWAP = """\
- {id: s, step: unequal_amplitude, frequency: 1 kHz, levels: [[200 mV, 100 mV]], swap_leads: true, duration: 0.1 s,
   settle: 0 s, limits: {software_error: {max_abs: 1 %}}}
"""


@pytest.fixture
def served():
    world = World(seed=4)
    with serve(world) as addresses:
        yield world, addresses
    assert not any(output.on for output in world.generator.outputs.values())


def setting(*path, **values):
    """A change to a bench file."""

    def change(bench):
        for key in path:
            bench = bench[key] if key in bench else bench["instruments"][key]
        bench.update(values)

    return change


def without_crew(bench):
    del bench["instruments"]["crew"]


def test_the_whole_calibration_runs_against_sim_serve_through_pyvisa_py(tmp_path):
    with subprocess.Popen(
        [*RXCAL, "sim", "serve", "--seed", "5"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            (tmp_path / "bench.yaml").write_text("".join(iter(server.stdout.readline, "\n")))
            checked = command("check", "full-calibration", "--bench", "bench.yaml", cwd=tmp_path)
            ran = command("run", "full-calibration", "--bench", "bench.yaml", "--out", "run", cwd=tmp_path)
        finally:
            server.terminate()
    assert checked.returncode == 0 and "SIM-0005" in checked.stdout
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert "SIMULATED" in ran.stdout
    assert '"simulated": true' in (tmp_path / "run" / "result.json").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (setting("generator", driver="keysight-3350"), "did you mean 'keysight-33500'"),
        (setting("generator", driver="scpi-receiver"), "no driver for a generator"),
        (setting("generator", address="the left one"), "needs a VISA address"),
        (setting("generator", address=NOWHERE["receiver"]), "another instrument has this address"),
        (setting("generator", accuracy=0.1), "no unit"),
        (setting("generator", calibration_due="01/02/2027"), "YYYY-MM-DD"),
        (setting("generator", asett="1"), "did you mean 'asset'"),
        (setting("receiver", full_scale="2 V"), "not among those listed"),
        (setting("receiver", folder="."), "only the driver 'files'"),
        (setting("wiring", feeds={1: ["CH7"]}), "no input CH7"),
        (setting("wiring", feeds={1: ["CH1"], 2: ["CH1"]}), "fed twice"),
    ],
)
def test_a_bad_bench_file_is_refused_at_its_line(tmp_path, change, cause):
    bench = served_bench(tmp_path, NOWHERE, change=change)
    with pytest.raises(InputError, match=cause) as refusal:
        check(write_procedure(tmp_path, EQUAL), bench=bench)
    assert refusal.value.file == str(bench) and refusal.value.line > 1


@pytest.mark.parametrize(
    ("steps", "change", "cause"),
    [
        (EQUAL, setting("wiring", max_input="150 mV"), "above the bench's max_input"),
        (EQUAL, setting("wiring", max_input="300 mV", load="50 ohm"), "400 mV without its load"),
        (
            EQUAL.replace("200 mV", "0.5 mV"),
            setting("wiring", max_input="300 mV"),
            "500 mV without its load or divider",
        ),
        (SWAP, setting("generator", outputs=1), "needs 2 outputs"),
        (EQUAL, lambda bench: bench["instruments"].pop("generator"), "needs a generator"),
    ],
)
def test_what_the_bench_cannot_do_is_refused_up_front(tmp_path, steps, change, cause):
    with pytest.raises(InputError, match=cause):
        check(write_procedure(tmp_path, steps), bench=served_bench(tmp_path, NOWHERE, change=change))


def test_a_generator_without_arbitrary_waveforms_is_refused_for_prbs(monkeypatch):
    monkeypatch.setattr(Keysight33500, "limits", replace(Keysight33500.limits, points=None))
    with pytest.raises(InputError, match="needs an arbitrary waveform"):
        check("receiver-acceptance")


def test_accuracy_enters_gains_and_cancels_in_ratios_and_an_overdue_reference_is_flagged(tmp_path, served):
    change = setting("generator", accuracy="3 %", calibration_due="2020-01-01")
    result = run_text(tmp_path, EQUAL, bench=served_bench(tmp_path, served[1], change=change))
    gain = result.measurement("s", "gain_error", channel="CH1", frequency=1000)
    assert gain.uncertainty == pytest.approx(3 / 3**0.5, rel=0.01)
    assert result.measurement("s", "amplitude_mismatch", frequency=1000).uncertainty < 1e-4
    assert [each.name for each in result.record.instruments if each.overdue] == ["generator"]
    assert result.record.serial == "SIM-0004"


def test_acceptance_needs_no_trigger(tmp_path, served):
    bench = served_bench(tmp_path, served[1], change=setting("wiring", trigger=False))
    result = run("receiver-acceptance", bench=bench, out=tmp_path / "run")
    assert result.verdict == "PASS" and "Only differences of phase" in said(result)


def test_a_low_level_goes_through_the_divider_and_carries_its_accuracy(tmp_path, served):
    change = setting("wiring", dividers=[{"ratio": 1000, "accuracy": "1 %"}])
    result = run_text(
        tmp_path, EQUAL.replace("200 mV", "500 uV"), bench=served_bench(tmp_path, served[1], change=change)
    )
    found = result.measurement("s", "gain_error", channel="CH1", frequency=1000)
    assert served[0].generator.highest_level == pytest.approx(0.5, rel=0.003)
    assert (found.value, found.uncertainty) == (pytest.approx(0, abs=0.3), pytest.approx(0.589, abs=0.01))


def test_a_50_ohm_load_is_allowed_for(tmp_path, served):
    run_text(
        tmp_path, EQUAL, bench=served_bench(tmp_path, served[1], change=setting("wiring", load="50 ohm"))
    )
    assert served[0].generator.highest_level == pytest.approx(0.4, rel=0.003)


def test_the_operator_is_asked_to_rewire_while_the_outputs_are_off(tmp_path, served, monkeypatch):
    world, asked, told = served[0], [], []
    monkeypatch.setattr("rxcal.bench.running.operator.Operator.tell", lambda _, text: told.append(text))

    def rewire(words):
        assert not any(output.on for output in world.generator.outputs.values())
        asked.append(words)
        world.arrangement["feeds"] = {f"CH{n}": 1 if f"output 1 to CH{n}" in words else 2 for n in (1, 2)}

    result = run_text(
        tmp_path, SWAP, bench=served_bench(tmp_path, served[1], change=without_crew), prompt=rewire
    )
    assert (result.verdict, len(asked)) == ("PASS", 2)
    assert asked[1].startswith(
        "Point 2 of 3. Connect generator output 1 to CH2. Connect generator output 2 to CH1."
    )
    assert told[-1].endswith("as in the bench file. Connect generator output 1 to CH1, CH2.")


def test_crane_positions_are_prompted_and_the_operator_can_stop(tmp_path, served):
    asked = []
    bench = served_bench(tmp_path, served[1], change=without_crew)
    result = run(
        "loop-crane", bench=bench, out=tmp_path / "run", prompt=lambda words: asked.append(words) or "q"
    )
    assert result.verdict == "ABORTED" and "operator stopped" in said(result)
    assert "Open the loop" in asked[0] and "Move the system to x =" in asked[0]


def test_a_prompt_with_no_terminal_is_refused_before_anything_is_on(tmp_path, served):
    bench = served_bench(tmp_path, served[1], change=without_crew)
    with pytest.raises(InputError, match="--yes"):
        run_text(tmp_path, SWAP, bench=bench)
    assert served[0].ports["generator"].count == 0
    # With --yes and nobody at the leads, the run goes through, says so, and does not pass.
    result = run_text(tmp_path, SWAP, bench=bench, yes=True)
    assert result.verdict != "PASS" and "--yes" in said(result)


def test_the_wrong_instrument_at_an_address_gets_nothing_but_idn(tmp_path, served):
    world, addresses = served
    crossed = addresses | {"generator": addresses["receiver"], "receiver": addresses["generator"]}
    result = run_text(tmp_path, EQUAL, bench=served_bench(tmp_path, crossed))
    assert result.verdict == "ERROR" and "keysight-33500 is not for" in said(result)
    assert world.ports["receiver"].count == 1


def test_two_runs_cannot_take_one_bench(tmp_path, served):
    bench, refusals = served_bench(tmp_path, served[1], change=without_crew), []

    def meanwhile(words):
        refusals.append(command("run", tmp_path / "procedure.yaml", "--bench", bench, "--yes", cwd=tmp_path))
        return "q"

    run_text(tmp_path, SWAP, bench=bench, prompt=meanwhile)
    assert refusals[0].returncode == 2 and "in use by another run" in refusals[0].stderr


def file_bench(folder, addresses, /, **keys):
    def change(bench):
        without_crew(bench)
        common = {"role": "receiver", "driver": "files", "channels": ["CH1", "CH2"]}
        bench["instruments"]["receiver"] = common | {"sample_rate": "24 kHz", "full_scale": "1 V"} | keys

    (folder / "in").mkdir()
    return served_bench(folder, addresses, change=change)


def heard(world, seconds, seed):
    """What a recorder with CH2 0.5 % high would make of the generator as it is now."""
    output, t = world.generator.outputs["1"], np.arange(round(seconds * 24_000)) / 24_000
    signal = output.on * output.level * np.sin(2 * np.pi * output.frequency * t)
    return np.outer([1, 1.005], signal) + 1e-5 * np.random.default_rng(seed).standard_normal((2, len(t)))


def assert_mismatch_found(result):
    assert result.verdict == "PASS", said(result)
    for frequency in (130, 1000):
        assert result.measurement("s", "amplitude_mismatch", frequency=frequency).value == pytest.approx(
            0.5, abs=2e-3
        )


def test_a_receiver_that_writes_files_is_waited_for_until_each_is_finished(tmp_path, served, monkeypatch):
    bench = file_bench(tmp_path, served[1], folder="in", quiet="0.1 s", wait="60 s")
    write_wav(tmp_path / "in" / "old.wav", 24_000, *np.zeros((2, 5000)))

    def record_slowly(name):
        samples = heard(served[0], 0.2, seed=len(name))
        write_wav(tmp_path / "in" / name, 24_000, *samples[:, :1000])
        time.sleep(0.3)
        write_wav(tmp_path / "whole.wav", 24_000, *samples)
        (tmp_path / "whole.wav").replace(tmp_path / "in" / name)

    def tell(self, text):
        if text.startswith("Start a new recording"):
            threading.Thread(target=record_slowly, args=("a.wav" if "130 Hz" in text else "bb.wav",)).start()

    monkeypatch.setattr(Operator, "tell", tell)
    result = run_text(tmp_path, EQUAL, bench=bench)
    assert_mismatch_found(result)
    assert [origin.name for origin in result.record.steps[0].inputs] == ["a.wav", "bb.wav"]


def test_no_file_is_an_error_and_not_a_hang(tmp_path, served):
    result = run_text(tmp_path, EQUAL, bench=file_bench(tmp_path, served[1], folder="in", wait="0.1 s"))
    assert result.verdict == "ERROR" and "no finished file" in said(result)


def test_the_operator_can_name_each_file_but_not_the_same_twice(tmp_path, served):
    asked = []

    def name_a_file(question):
        asked.append(question)
        if len(asked) != 2:
            write_wav(tmp_path / "a.wav", 24_000, *heard(served[0], 0.2, seed=len(asked)))
        return f'"{tmp_path / "a.wav"}"'

    assert_mismatch_found(
        run_text(tmp_path, EQUAL, bench=file_bench(tmp_path, served[1]), prompt=name_a_file)
    )
    assert "already used" in asked[2]


def test_a_sweep_can_be_played_into_one_long_recording(tmp_path, served, monkeypatch):
    pieces = []
    monkeypatch.setattr(
        Session, "wait", lambda _, t: pieces.append(heard(served[0], 3 * t, seed=len(pieces)))
    )

    def operate(question):
        if pieces:
            write_wav(tmp_path / "sweep.wav", 24_000, *np.hstack(pieces))
        return str(tmp_path / "sweep.wav")

    bench = file_bench(tmp_path, served[1], one_file=True)
    assert_mismatch_found(run_text(tmp_path, EQUAL, bench=bench, prompt=operate))
