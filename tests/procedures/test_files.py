"""Runs on a unit's own files: folders, polarity, optional limits, references and taps."""

import numpy as np
import pytest
from support import evaluate_text, run_text, said, served_bench, write_wav

from rxcal.bench import InputError

RATE = 24_000
EQUAL = """\
- {id: s, step: equal_amplitude, frequencies: [130 Hz, 410 Hz, 1030 Hz], amplitude: 200 mV, full_scale: 1 V, data: rec,
   limits: {gain_error: {max_abs: 3 %}, phase_difference: {max_abs: 1 deg}}}
"""
NOWHERE = {
    name: f"TCPIP::127.0.0.1::{n}::SOCKET" for n, name in enumerate(("generator", "receiver", "crew"), 1)
}


def record(path, frequency, *phasors):
    path.parent.mkdir(exist_ok=True)
    waves = np.outer(phasors, np.exp(2j * np.pi * frequency * np.arange(6000) / RATE)).real
    noise = np.random.default_rng(list(path.name.encode())).standard_normal(waves.shape)
    write_wav(path, RATE, *(waves + 2e-6 * noise))


def three_tones(folder, second=0.2):
    for name, frequency in (("REC10", 130), ("REC8", 410), ("REC9", 1030)):
        record(folder / "rec" / f"{name}.wav", frequency, 0.2, second)


def files_of(result):
    return next(table for table in result.record.steps[0].tables if table.title == "Files")


@pytest.mark.parametrize("data", ["rec", "rec/REC*.wav", "'**/*.wav'"])
def test_files_go_to_the_points_whose_tones_they_hold(tmp_path, data):
    three_tones(tmp_path)
    (tmp_path / "rec" / "._REC8.wav").write_bytes(b"\0\5\x16\7")
    (tmp_path / "rec" / ".DS_Store").write_bytes(b"\0\0\0\1Bud1")
    (tmp_path / "rec" / "notes.txt").write_text("The second lead was loose at first.\n")
    result = evaluate_text(tmp_path, EQUAL.replace("data: rec", f"data: {data}"))[0]
    assert result.verdict == "PASS", said(result)
    assert [(row[1], row[2]) for row in files_of(result).rows] == [
        ("130 Hz", "rec/REC10.wav"),
        ("410 Hz", "rec/REC8.wav"),
        ("1.03 kHz", "rec/REC9.wav"),
    ]


def test_files_of_one_tone_go_by_level_and_then_in_natural_order(tmp_path):
    for name, level in (("REC1", 0.8), ("REC2", 0.01), ("REC3", 0.1)):
        record(tmp_path / "levels" / f"{name}.wav", 410, level, level * 1.01)
    for number in (9, 10, 11):
        record(tmp_path / "repeats" / f"REC{number}.wav", 410, 0.2, 0.2)
    common = "id: s, frequency: 410 Hz, full_scale: 1 V"
    steps = {
        f"- {{{common}, step: linearity, levels: [10 mV, 100 mV, 800 mV], data: levels}}": "231",
        f"- {{{common}, step: channel_gain, amplitude: 200 mV, data: repeats}}": ["9", "10", "11"],
    }
    for step, order in steps.items():
        rows = files_of(evaluate_text(tmp_path, step)[0]).rows
        assert [row[2].split("REC")[1] for row in rows] == [f"{number}.wav" for number in order]


def test_a_missing_file_is_named_by_its_tone(tmp_path):
    three_tones(tmp_path)
    (tmp_path / "rec" / "REC8.wav").unlink()
    with pytest.raises(InputError, match="no file is left for 410 Hz"):
        evaluate_text(tmp_path, EQUAL)


@pytest.mark.parametrize("name", ["REC1.wav", "REC11.wav"])
def test_a_bad_try_beside_a_good_one_counts_too(tmp_path, name):
    three_tones(tmp_path)
    record(tmp_path / "rec" / name, 410, 0.2, 0.22)
    assert evaluate_text(tmp_path, EQUAL)[0].verdict == "FAIL"


@pytest.mark.parametrize(("sign", "declared"), [(-1, False), (-1, True), (1, True)])
def test_a_channel_passes_only_with_the_polarity_that_is_declared(tmp_path, sign, declared):
    three_tones(tmp_path, 0.2 * sign)
    result = evaluate_text(tmp_path, f"title: T\n{'polarity: {CH2: inverted}' * declared}\nsteps:\n{EQUAL}")[
        0
    ]
    if sign < 0 and declared:
        assert result.verdict == "PASS"
    else:
        assert result.verdict == "FAIL" and "CH2 is inverted" in said(result)


@pytest.mark.parametrize(("angle", "verdict"), [(179.8, "PASS"), (-179.8, "PASS"), (178.5, "FAIL")])
def test_a_limit_on_a_phase_wraps(tmp_path, angle, verdict):
    three_tones(tmp_path, 0.2 * np.exp(1j * np.radians(angle)))
    step = EQUAL.replace("{max_abs: 1 deg}", "{nominal: -180 deg, tolerance: 1 deg}")
    assert evaluate_text(tmp_path, step)[0].verdict == verdict


def test_an_optional_limit_does_not_apply_to_what_the_unit_lacks(tmp_path):
    three_tones(tmp_path)
    step = EQUAL.replace("limits: {", "limits: {hardware_difference: {max: 1 mV, optional: true}, ")
    result = run_text(tmp_path, step)
    assert result.verdict == "PASS" and "not applicable" in result.report.read_text("utf-8").lower()
    assert evaluate_text(tmp_path, step.replace(", optional: true", ""))[0].verdict == "ERROR"


def test_without_references_the_first_page_says_that_the_uncertainty_is_only_noise(tmp_path):
    three_tones(tmp_path)
    result = run_text(tmp_path, EQUAL)
    assert result.verdict == "PASS" and "noise alone" in result.report.read_text("utf-8")


@pytest.mark.parametrize("of_bench", [False, True])
def test_references_enter_the_budget_and_are_judged_on_the_day_of_the_test(tmp_path, of_bench):
    three_tones(tmp_path)
    generator = {"accuracy": "1.5 %", "calibration_due": "2021-06-30"}
    bench = served_bench(
        tmp_path, NOWHERE, change=lambda bench: bench["instruments"]["generator"].update(generator)
    )
    stated = "" if of_bench else f"references: {{generator: {generator}}}"
    result = run_text(
        tmp_path,
        f"title: T\ntested: 2021-03-01\n{stated}\nsteps:\n{EQUAL}",
        bench=bench if of_bench else None,
    )
    gain = result.measurement("s", "gain_error", channel="CH1", frequency=130)
    assert (gain.budget[0].source, gain.k) == ("generator accuracy", 2)
    assert gain.uncertainty == pytest.approx(1.5 / 3**0.5, rel=1e-3)
    phase = result.measurement("s", "phase_difference", frequency=1030)
    skew = next(term for term in phase.budget if term.source == "lead skew")
    assert skew.uncertainty == pytest.approx(360 * 1030 * 5e-9 / 3**0.5, rel=1e-3)
    assert result.record.tested == "2021-03-01" and not any(
        each.overdue for each in result.record.instruments
    )
    assert "noise alone" not in result.report.read_text("utf-8")


@pytest.mark.parametrize(("error", "verdict"), [(0.0, "PASS"), (4e-5, "FAIL")])
def test_a_tap_is_corrected_for_the_input_that_loads_it(tmp_path, error, verdict):
    def parallel(*impedances):
        return 1 / sum(1 / each for each in impedances)

    lower = parallel(980, 200e3, 1 / (2j * np.pi * 1030 * 1e-9))
    record(tmp_path / "equal.wav", 1030, 0.2, 0.203)
    record(tmp_path / "tap.wav", 1030, 0.19, 0.19 * 1.015 * lower / (20 + lower) * (1 + error))
    steps = """
    - {id: equal, step: equal_amplitude, frequencies: [1030 Hz], data: equal.wav, full_scale: 1 V}
    - {id: s, step: unequal_amplitude, frequency: 1030 Hz, levels: [[200 mV, 196 mV]], calibration: equal,
       tap: {accuracy: 0.02 %, resistance: 1 kohm, input_resistance: 200 kohm, input_capacitance: 1 nF,
             input_accuracy: 1 %},
       data: tap.wav, full_scale: 1 V, limits: {calibrated_error: {max_abs: 0.1 %}}}
    """
    found = evaluate_text(tmp_path, steps)[0].measurement("s", "calibrated_error")
    assert found.verdict == verdict and found.budget[0].source == "tap ratio"
    assert found.value == pytest.approx(-100 * error * 0.98 / 0.02, abs=0.005)
