"""The `linearity`, `crosstalk` and `common_mode` steps, and the shipped `receiver-full`."""

import numpy as np
import pytest
from support import evaluate, evaluate_text, run_text, said, write_wav

from rxcal.models.errors import InputError
from rxcal.models.tones.distortion import distortion

RATE = 24_000
TIME = np.arange(RATE // 4) / RATE


def tone(amplitude, frequency=1013.0, noise=1e-5, seed=0):
    return amplitude * np.sin(2 * np.pi * frequency * 1.00002 * TIME + 1) + np.random.default_rng(
        seed
    ).normal(0, noise, len(TIME))


def step(kind, **keys):
    return f"- id: s\n  step: {kind}\n" + "".join(f"  {key}: {value}\n" for key, value in keys.items())


def from_files(folder, kind, recordings, **keys):
    names = [f"{number}.wav" for number in range(len(recordings))]
    for name, channels in zip(names, recordings, strict=True):
        write_wav(folder / name, RATE, *channels)
    return evaluate_text(folder, step(kind, data=names, full_scale="1 V", **keys))[0]


def assert_holds(result, name, truth, within, **at):
    found = result.measurement("s", name, **at)
    assert found.value == pytest.approx(truth, abs=3.5 * found.uncertainty)
    assert found.uncertainty < within


def decibels(ratio):
    return 20 * np.log10(np.abs(ratio))


def test_a_polynomial_gives_the_harmonics_of_the_power_formulas(tmp_path):
    """x + ax² + bx³ at amplitude A: gain 1 + ¾bA², and harmonics aA²/2 and bA³/4."""
    a, b, levels = 0.004, -0.01, [0.05, 0.4, 0.8]
    inputs = [tone(level, seed=n) for n, level in enumerate(levels)]
    result = from_files(
        tmp_path, "linearity", [[x + a * x**2 + b * x**3] for x in inputs], levels=[f"{v} V" for v in levels]
    )
    gain = 1 + 0.75 * b * np.square(levels)
    harmonics = np.hypot(a * 0.8**2 / 2, b * 0.8**3 / 4)
    assert_holds(result, "linearity_error", 100 * (gain[2] / gain[0] - 1), 0.001, level=3)
    assert_holds(result, "thd", 100 * harmonics / (0.8 * gain[2]), 1e-4, level=3)
    assert_holds(result, "thd_db", decibels(harmonics / (0.8 * gain[2])), 0.01, level=3)
    assert_holds(result, "sinad", decibels(0.8 * gain[2] / np.hypot(harmonics, 2**0.5 * 1e-5)), 0.02, level=3)


@pytest.mark.parametrize("bits", [8, 12, 16])
def test_an_ideal_converter_has_its_own_number_of_bits(bits):
    step_size = 2.0 ** (1 - bits)
    found = distortion(np.round(tone(0.999, noise=0) / step_size) * step_size, RATE, 1013 * 1.00002, 10)
    assert found.effective_bits(1.0)[0] == pytest.approx(bits, abs=0.05)
    assert found.sinad()[0] == pytest.approx(6.02 * bits + 1.76, abs=0.3)


def test_noise_is_not_taken_for_distortion():
    found = [
        distortion(tone(0.1, seed=n) + tone(6e-7, 3039.0, 0), RATE, 1013 * 1.00002, 10).thd()
        for n in range(100)
    ]
    values, u = np.transpose(found)
    assert np.mean(values**2) == pytest.approx(6e-6**2, rel=0.25)
    assert np.mean(values + 2 * u >= 6e-6) > 0.92


@pytest.mark.parametrize(("faults", "verdict"), [([], "PASS"), (["nonlinear"], "FAIL")])
def test_linearity_finds_the_simulators_cubic_term(tmp_path, faults, verdict):
    text = step(
        "linearity", duration="0.2 s", limits="{linearity_error: {max_abs: 0.05 %}, thd: {max: 0.01 %}}"
    )
    result, world = evaluate_text(tmp_path, text, faults=faults)
    assert result.verdict == verdict
    channel = world.unit.channels[1]
    scale = world.generator.outputs["1"].gain * abs(channel.response(np.array([1013.0]))[0])
    top, reference = (channel.cubic * (scale * level) ** 2 for level in (0.9, 0.1))
    error = 100 * ((1 + 0.75 * top) / (1 + 0.75 * reference) - 1)
    assert result.measurement("s", "linearity_error", channel="CH2", level=6).value == pytest.approx(
        error, abs=5e-5
    )
    thd = 100 * abs(top) / 4 / (1 + 0.75 * top)
    assert result.measurement("s", "thd", channel="CH2", level=6).value == pytest.approx(thd, abs=4e-5)


def test_thd_is_undetermined_where_its_harmonics_are_not_recorded(tmp_path):
    result = from_files(
        tmp_path, "linearity", [[tone(0.5, 5000)]], levels="[0.5 V]", limits="{thd: {max: 1 %}}"
    )
    assert result.verdict == "INCONCLUSIVE"


def test_a_clipped_level_is_an_error(tmp_path):
    recordings = [[tone(0.1)], [np.clip(tone(0.9), -0.8, 0.8)]]
    result = from_files(
        tmp_path, "linearity", recordings, levels="[0.1 V, 0.9 V]", limits="{thd: {max: 50 %}}"
    )
    assert result.verdict == "ERROR"


def test_linearity_from_a_table_of_readings(tmp_path):
    (tmp_path / "a.csv").write_text("input (mV),CH1 amplitude (mV)\n10,20.02\n100,200\n900,1782\n")
    result = run_text(tmp_path, step("linearity", data="a.csv", limits="{linearity_error: {max_abs: 0.5 %}}"))
    errors = [result.measurement("s", "linearity_error", level=n).value for n in (1, 2, 3)]
    assert (errors, result.verdict) == (pytest.approx([0.1, 0, -1]), "FAIL")


@pytest.mark.parametrize(("faults", "verdict"), [([], "PASS"), (["crosstalk"], "FAIL")])
def test_the_full_matrix_is_the_simulators(tmp_path, faults, verdict):
    keys = {"channels": "[CH1, CH2, CH3]", "frequencies": "[1013 Hz, 8 kHz]", "duration": "0.2 s"}
    result, world = evaluate_text(
        tmp_path, step("crosstalk", **keys, limits="{crosstalk: {max: -90 dB}}"), faults=faults
    )
    assert result.verdict == verdict
    assert len(result.record.step("s").measurements) == 12
    for found in result.record.step("s").measurements:
        into, source = (int(found.at[key][2]) - 1 for key in ("channel", "source"))
        truth = world.unit.crosstalk(np.array([found.at["frequency"]]))[into, source, 0]
        assert found.value == pytest.approx(decibels(truth), abs=3.5 * found.uncertainty + 0.01)
    assert ("from CH1 into CH2" in said(result)) or not faults


@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        ("crosstalk", "{crosstalk: {max: -60 dB}}"),
        ("common_mode", "{cmrr: {min: 60 dB}}"),
        ("linearity", "{thd: {max: 1 %}}"),
    ],
)
def test_a_dead_channel_is_not_a_perfect_one(tmp_path, kind, limit):
    result, _ = evaluate_text(tmp_path, step(kind, duration="0.1 s", limits=limit), faults=["dead-channel"])
    assert result.verdict == "FAIL"
    assert "CH2 is dead" in said(result)
    assert not [
        m for m in result.record.step("s").measurements if m.at["channel"] == "CH2" and m.verdict == "PASS"
    ]


def test_crosstalk_from_files_finds_the_driven_channel(tmp_path):
    recordings = [[tone(5e-4, seed=1), tone(0.5)], [tone(0.5), tone(5e-5, seed=2)]]
    result = from_files(tmp_path, "crosstalk", recordings)
    assert_holds(result, "crosstalk", -60, 0.01, channel="CH1", source="CH2")
    assert_holds(result, "crosstalk", -80, 0.1, channel="CH2", source="CH1")


@pytest.mark.parametrize(("limit", "verdict"), [(-100, "PASS"), (-125, "INCONCLUSIVE")])
def test_a_leak_under_the_noise_is_only_a_bound(tmp_path, limit, verdict):
    recordings = [[tone(0.5), tone(0, seed=1)], [tone(0, seed=2), tone(0.5)]]
    result = from_files(tmp_path, "crosstalk", recordings, limits=f"{{crosstalk: {{max: {limit} dB}}}}")
    assert result.verdict == verdict


@pytest.mark.parametrize(
    ("second", "keys", "verdict"),
    [
        (None, {}, "INCONCLUSIVE"),
        (None, {"driven": "[CH1]"}, "PASS"),
        ([tone(5e-5, seed=3), tone(0, seed=4)], {}, "FAIL"),
        ([tone(5e-5, seed=3), tone(0, seed=4)], {"driven": "[CH1, CH2]"}, "FAIL"),
        ([tone(0.5, seed=3), tone(0, seed=4)], {"driven": "[CH1, CH2]"}, "FAIL"),
    ],
    ids=["half a matrix", "half on purpose", "dead", "dead and named", "lead not moved"],
)
def test_files_that_do_not_drive_every_channel(tmp_path, second, keys, verdict):
    recordings = [[tone(0.5), tone(0, seed=1)]] + [second] * (second is not None)
    assert (
        from_files(tmp_path, "crosstalk", recordings, **keys, limits="{crosstalk: {max: -30 dB}}").verdict
        == verdict
    )


def test_crosstalk_and_rejection_from_tables(tmp_path):
    header = "frequency (Hz),CH1 amplitude (mV),CH2 amplitude (mV)\n"
    (tmp_path / "x.csv").write_text(header + "1000,500,0.05\n1000,0.5,500\n")
    (tmp_path / "c.csv").write_text(header + "100,0.002,0.2\n1000,0.02,2\n")
    result, _ = evaluate_text(tmp_path, step("crosstalk", data="x.csv"))
    assert [m.value for m in result.record.step("s").measurements] == pytest.approx([-80, -60])
    result, _ = evaluate_text(tmp_path, step("common_mode", data="c.csv", amplitude="1 V", gain=2))
    assert [m.value for m in result.record.step("s").measurements] == pytest.approx([120, 80, 100, 60])


@pytest.mark.parametrize(("faults", "verdict"), [([], "PASS"), (["common-mode"], "FAIL")])
def test_rejection_is_the_simulators_also_where_the_gain_is_not_one(tmp_path, faults, verdict):
    text = step("common_mode", frequencies="[40 Hz, 1013 Hz, 10 kHz]", limits="{cmrr: {min: 80 dB}}")
    result, world = evaluate_text(tmp_path, text, faults=faults)
    assert result.verdict == verdict
    for found in result.record.step("s").measurements:
        truth = world.unit.common_mode(np.array([found.at["frequency"]]))[int(found.at["channel"][2]) - 1, 0]
        assert found.value == pytest.approx(-decibels(truth), abs=3.5 * found.uncertainty)


def test_rejection_inside_a_notch_takes_the_gain_from_elsewhere(tmp_path):
    text = step("common_mode", frequencies="[50 Hz]", gain_at="1 kHz", limits="{cmrr: {min: 85 dB}}")
    assert evaluate_text(tmp_path, text)[0].verdict == "PASS"


def test_rejection_from_files_with_a_reference_and_a_measured_gain(tmp_path):
    write_wav(tmp_path / "plain.wav", RATE, tone(0.5, seed=5), tone(0.05, seed=6))
    keys = {"frequencies": "[1013 Hz]", "differential_data": "plain.wav", "differential_amplitude": "50 mV"}
    result = from_files(tmp_path, "common_mode", [[tone(8e-4), tone(0.8, seed=1)]], reference="CH2", **keys)
    assert_holds(result, "cmrr", 80, 0.01, channel="CH1")


def test_files_of_mere_noise_prove_no_rejection(tmp_path):
    keys = {"frequencies": "[1013 Hz]", "amplitude": "1 V", "limits": "{cmrr: {min: 80 dB}}"}
    result = from_files(tmp_path, "common_mode", [[tone(0), tone(0, seed=1)]], **keys)
    assert result.verdict == "INCONCLUSIVE"
    assert "nothing in the recordings proves" in said(result)


@pytest.mark.parametrize(
    ("kind", "keys", "words"),
    [
        ("linearity", {}, "give levels"),
        ("linearity", {"levels": "[1 mV, 2 mV]"}, "one file for each level"),
        ("linearity", {"levels": "[1 mV]", "reference_level": "3 mV"}, "must be one of 1 mV"),
        ("crosstalk", {"driven": "[CH7]"}, "CH7 is not among"),
        ("crosstalk", {"channels": "[CH1]"}, "2 or more"),
        ("common_mode", {"frequencies": "[1 kHz]"}, "give either the amplitude"),
        ("common_mode", {"amplitude": "1 V"}, "give frequencies"),
        ("common_mode", {"amplitude": "1 V", "frequencies": "[20 kHz]"}, "Nyquist"),
    ],
)
def test_bad_settings_are_refused(tmp_path, kind, keys, words):
    with pytest.raises(InputError, match=words):
        from_files(tmp_path, kind, [[tone(0.1), tone(0.1, seed=1)]], **keys)


def test_receiver_full_passes_the_good_unit_on_every_range(full):
    for seed in range(12 if full else 1):
        result, _ = evaluate("receiver-full", seed)
        assert result.verdict == "PASS", (
            seed,
            [step.id for step in result.record.steps if step.verdict != "PASS"],
        )
    low, high = (result.measurement(f"shorted@{name}", "rms", channel="CH1") for name in ("100mV", "10V"))
    assert high.value > 5 * low.value
