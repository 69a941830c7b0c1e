"""equal_amplitude, channel_gain and unequal_amplitude: published readings, files and the simulated bench."""

import numpy as np
import pytest
from support import FIXTURES, evaluate, evaluate_text, said, write_wav

from rxcal.bench import InputError

PUBLISHED = FIXTURES / "published"
TIME = np.arange(6000) / 24_000


def tone(frequency=1000, amplitude=0.2, phase=0.0, seed=0):
    noise = 1e-4 * np.random.default_rng(seed).standard_normal(len(TIME))
    return amplitude * np.cos(2 * np.pi * frequency * 1.0001 * TIME + phase) + noise


def equal_from_wav(folder, *channels, settings="frequencies: [1 kHz]"):
    write_wav(folder / "a.wav", 24_000, *channels)
    limits = "limits: {amplitude_mismatch: {max_abs: 200 %}}"
    step = f"- {{id: s, step: equal_amplitude, data: a.wav, full_scale: 1 V, {limits}, {settings}}}"
    return evaluate_text(folder, step)[0]


def test_the_published_equal_readings(tmp_path):
    step = f"- {{id: s, step: equal_amplitude, amplitude: 200 mV, data: '{PUBLISHED / 'equal.csv'}'}}"
    result, _ = evaluate_text(tmp_path, step)
    expected = {
        "amplitude_mismatch": 5.838,
        "phase_difference": 8.71,
        "delay": -6.049e-6,
        "false_gradient": 0.03314,
    }
    for name, value in expected.items():
        found = result.measurement("s", name, frequency=4000)
        assert (found.value, found.uncertainty) == (pytest.approx(value, rel=2e-4), None)
    assert result.measurement("s", "hardware_difference", frequency=4000).value == pytest.approx(0.03464)
    assert result.measurement("s", "gain_error", channel="CH2", frequency=40).value == pytest.approx(-19.85)
    assert "CH2 leads CH1 by 6.6 µs" in said(result)


def test_the_published_unequal_readings(tmp_path):
    result, _ = evaluate_text(
        tmp_path,
        f"""
        - {{id: gain, step: channel_gain, amplitude: 1 mV, data: '{PUBLISHED / "repeats.csv"}'}}
        - {{id: s, step: unequal_amplitude, calibration: gain, data: '{PUBLISHED / "unequal.csv"}'}}
        """,
    )
    repeats = np.loadtxt(PUBLISHED / "repeats.csv", delimiter=",", skiprows=1)
    gain = result.measurement("gain", "gain", channel="CH1")
    assert (gain.value, gain.uncertainty) == pytest.approx(
        (1.004202, repeats[:, 0].std(ddof=1) / 6**0.5), rel=1e-5
    )
    for name, value in {"hardware_error": 4.267, "software_error": 2.967, "calibrated_error": -0.986}.items():
        assert result.measurement("s", name, level=1).value == pytest.approx(value, abs=1e-3)
    # Calibrating with each repeat alone scatters the result by its standard error, correlation included.
    each = 100 * ((44.685 / repeats[:, 0] - 29.24 / repeats[:, 1]) / 15 - 1)
    u = result.measurement("s", "calibrated_error", level=1).uncertainty
    assert u == pytest.approx(each.std(ddof=1) / 6**0.5, rel=0.03)


@pytest.mark.parametrize(
    ("row", "verdict", "words"),
    [
        ("9.9e37,200", "ERROR", "overload"),
        (",200", "ERROR", "empty"),
        ("0,0", "ERROR", "No signal"),
        ("200,0", "FAIL", "dead"),
    ],
)
def test_a_bad_reading_never_passes(tmp_path, row, verdict, words):
    (tmp_path / "r.csv").write_text(
        f"frequency (Hz),CH1 amplitude (mV),CH2 amplitude (mV)\n10,200,200\n20,{row}\n"
    )
    step = "- {id: s, step: equal_amplitude, data: r.csv, limits: {amplitude_mismatch: {max_abs: 500 %}}}"
    result, _ = evaluate_text(tmp_path, step)
    assert result.verdict == verdict
    assert words in said(result)


def test_stated_uncertainties_of_readings_are_used(tmp_path):
    header = "frequency (Hz),CH1 amplitude (mV),CH2 amplitude (mV),"
    header += "CH1 amplitude uncertainty (uV),CH2 amplitude uncertainty (uV)"
    (tmp_path / "r.csv").write_text(f"{header}\n10,100,100,300,400\n")
    result, _ = evaluate_text(tmp_path, "- {id: s, step: equal_amplitude, data: r.csv}")
    assert result.measurement("s", "amplitude_mismatch").uncertainty == pytest.approx(0.5)


def test_any_number_of_channels_and_the_odd_one_is_named(tmp_path):
    result = equal_from_wav(tmp_path, tone(amplitude=0.22), *(tone(seed=n) for n in range(1, 5)))
    assert result.measurement("s", "amplitude_mismatch", channel="CH5").value == pytest.approx(
        -9.0909, abs=0.01
    )
    assert "CH1 reads 10 % above the other channels" in said(result)


@pytest.mark.parametrize(
    ("channels", "verdict", "words"),
    [
        ((tone(), np.clip(tone(seed=1), -0.17, 0.17)), "ERROR", "clipped"),
        ((tone(amplitude=0), tone(amplitude=0, seed=1)), "ERROR", "No signal"),
        ((0 * TIME, 0 * TIME), "ERROR", "No signal"),
        ((tone(), tone(amplitude=0, seed=1)), "FAIL", "CH2 is dead"),
        ((0 * TIME, tone()), "FAIL", "CH1 is dead"),
        ((tone(), tone(amplitude=2e-4, seed=1)), "FAIL", "CH2 is dead"),
        ((tone(), np.where(TIME[9] == TIME, np.nan, tone(seed=1))), "ERROR", "no numbers"),
        ((tone(), tone(seed=1) * (np.abs(TIME - 0.1) > 0.02)), "ERROR", "drops out"),
        ((tone(), tone()), "INCONCLUSIVE", "copy"),
        (
            tuple(tone(1000 / 3, seed=n) + tone(amplitude=0.002) for n in (1, 2)),
            "ERROR",
            "strongest tone is 333",
        ),
        ((tone(), tone(seed=1) * np.where(TIME < 0.08, 0.8, 1)), "ERROR", "jumps in level by +25 %"),
        ((tone(1024), tone(1024, seed=1)), "ERROR", "not 1 kHz"),
        ((tone()[:20], tone(seed=1)[:20]), "ERROR", "only 20 samples"),
    ],
)
def test_a_bad_recording_never_passes(tmp_path, channels, verdict, words):
    result = equal_from_wav(tmp_path, *channels)
    assert result.verdict == verdict
    assert words in said(result)


def test_mains_alone_is_not_taken_for_the_stimulus(tmp_path):
    assert equal_from_wav(tmp_path, tone(50), tone(50, seed=1), settings="").verdict == "INCONCLUSIVE"


def test_a_calibration_cannot_verify_itself(tmp_path):
    write_wav(tmp_path / "a.wav", 24_000, tone(), tone(amplitude=0.1, seed=1))
    same = "data: a.wav, full_scale: 1 V, frequency: 1 kHz"
    result, _ = evaluate_text(
        tmp_path,
        f"""
        - {{id: gain, step: channel_gain, amplitude: 200 mV, {same}}}
        - {{id: s, step: unequal_amplitude, levels: [[200 mV, 100 mV]], calibration: gain, {same}}}
        """,
    )
    assert result.record.step("s").verdict == "INCONCLUSIVE"


def test_a_file_cannot_be_two_repeats(tmp_path):
    write_wav(tmp_path / "a.wav", 24_000, tone(), tone(seed=1))
    with pytest.raises(InputError, match="twice"):
        evaluate_text(
            tmp_path, "- {id: s, step: channel_gain, amplitude: 1 V, full_scale: 1 V, data: [a.wav, a.wav]}"
        )


@pytest.mark.parametrize("faults", [(), ("delay-mismatch",), ("gain-mismatch",)])
def test_the_bench_steps_find_the_simulators_hidden_values(faults):
    result, world = evaluate("receiver-acceptance", seed=3, faults=faults)
    deviations = []
    for found in (each for step in result.record.steps[:2] for each in step.measurements):
        frequency = np.array([found.at["frequency"]])
        response = world.unit.response(frequency)[:, 0] * world.unit.crosstalk(frequency)[..., 0].sum(axis=1)
        response *= (
            1 + 0.75 * np.array([each.cubic for each in world.unit.channels]) * np.abs(0.2 * response) ** 2
        )
        own = abs(response[int(found.at["channel"] == "CH2")])
        truths = {
            "gain": own,
            "gain_error": 100 * (own - 1),
            "amplitude_mismatch": 100 * (abs(response[1] / response[0]) - 1),
            "phase_difference": np.degrees(np.angle(response[1] / response[0])),
        }
        if found.name in truths:
            deviations.append((found.value - truths[found.name]) / found.uncertainty)
    assert len(deviations) == 39
    assert np.abs(deviations).max() < 3.5
    # Whatever the mismatch, calibrating takes it out: the true calibrated error is zero.
    calibrated = [
        each for each in result.record.step("unequal").measurements if each.name == "calibrated_error"
    ]
    assert [each.verdict for each in calibrated] == ["PASS"] * 8
    assert all(abs(each.value) < 3 * each.uncertainty for each in calibrated)


@pytest.mark.parametrize(
    ("fault", "failing", "words"),
    [
        (None, set(), ""),
        ("delay-mismatch", {"equal", "prbs", "unequal"}, "CH2 leads CH1 by 6.5 µs"),
        ("gain-mismatch", {"equal", "gain", "unequal"}, "CH2 reads 2 % below CH1"),
        ("dead-channel", {"equal", "gain", "prbs", "unequal"}, "CH2 is dead"),
        ("loop-gain", {"loop"}, ""),
    ],
)
def test_each_fault_fails_the_steps_that_should_catch_it(fault, failing, words):
    result, _ = evaluate("full-calibration", seed=1, faults=[fault] if fault else [])
    verdicts = {step.id: step.verdict for step in result.record.steps}
    assert verdicts == {
        step: "FAIL" if step in failing else "PASS" for step in ("equal", "gain", "prbs", "unequal", "loop")
    }
    assert words in said(result)


UNEQUAL = (
    "- {id: s, step: unequal_amplitude, frequency: 1 kHz, levels: [[200 mV, 196 mV]], duration: 0.1 s, %s}"
)


def test_the_lead_swap_removes_the_generators_own_mismatch(tmp_path):
    def mismatch(world):
        world.generator.outputs["2"].gain = world.generator.outputs["1"].gain * 1.0005

    direct, world = evaluate_text(tmp_path, UNEQUAL % "", tamper=mismatch)
    swapped, _ = evaluate_text(tmp_path, UNEQUAL % "swap_leads: true", tamper=mismatch)
    gains = np.abs(world.unit.response(np.array([1000.0]))[:, 0])
    truth = 100 * ((200 * gains[0] - 196 * gains[1]) / 4 - 1)
    before, after = (each.measurement("s", "software_error") for each in (direct, swapped))
    assert 2 < abs(before.value - truth) < 2 * before.uncertainty
    assert abs(after.value - truth) < 2 * after.uncertainty < 0.25


def test_leads_that_were_not_swapped_are_noticed(tmp_path):
    class Stuck(dict):
        def update(self, changes):
            super().update(changes | {"feeds": {"CH1": 1, "CH2": 2}})

    result, _ = evaluate_text(
        tmp_path,
        UNEQUAL % "swap_leads: true",
        tamper=lambda w: setattr(w, "arrangement", Stuck(w.arrangement)),
    )
    assert result.verdict == "ERROR"
    assert "not swapped" in said(result)


def test_ranges_repeat_a_step_and_each_repeat_finds_its_own_calibration(tmp_path):
    result, _ = evaluate_text(
        tmp_path,
        """
        - id: tones
          step: equal_amplitude
          frequencies: [1 kHz]
          amplitude: 50 mV
          channels: [CH1, CH2, CH3]
          ranges: [1 V, 100 mV]
          limits: {amplitude_mismatch: {max_abs: 1 ppm, where: {range: 100 mV}}}
        - id: s
          step: unequal_amplitude
          frequency: 1 kHz
          calibration: tones
          swap_leads: true
          ranges: [{full_scale: 100 mV, levels: [[50 mV, 40 mV]]}]
          limits: {calibrated_error: {max_abs: 0.01 %}}
        """,
    )
    verdicts = {step.id: step.verdict for step in result.record.steps}
    assert verdicts == {"tones@1V": None, "tones@100mV": "FAIL", "s@100mV": "PASS"}
    assert result.measurement("s@100mV", "calibrated_error", channel="CH3").at["range"] == 0.1
