"""The gradient step and its models."""

import numpy as np
import pytest
from sequence_support import within
from support import evaluate_text, said, write_wav

from rxcal.bench import InputError, Verdict
from rxcal.models.response.gradient import smallest_gradient

RATE, MU_0 = 4096, 1.25663706e-6
PRBS = "- {id: p, step: prbs_calibration, order: 9, chip_rate: 1 kHz, sample_rate: 8 kHz, report_at: 64 Hz}\n"


@pytest.mark.parametrize(
    "ratio", [np.exp(1j * np.radians(2)), 1.004, 0.98 * np.exp(-0.01j), 1.058 * np.exp(0.152j)]
)
def test_smallest_gradient_against_a_scan(ratio):
    g = np.geomspace(1e-4, 1, 200_000)
    worst = np.maximum(*(np.abs(np.abs(1 - r * (1 - g)) / g - 1) for r in (ratio, 1 / ratio)))
    assert smallest_gradient(ratio, 0.05) == pytest.approx(g[worst > 0.05].max(), rel=1e-4)


def test_smallest_gradient_against_the_published_example():
    """With b = 10 and 2° between the channels, a difference of 0.4 reads 33.86 % high."""
    assert smallest_gradient(np.exp(1j * np.radians(2)), 0.3386) == pytest.approx(0.4 / 10.4, rel=1e-3)
    assert smallest_gradient(1, 0.05) == 0


def field(folder, sensor=lambda f: 1e8, spoil=lambda rows: rows):
    """A 100 Ω·m half-space, E 2 % lower on the second dipole, and noise that the dipoles share at 100 : 1."""
    time, rng = np.arange(4 * RATE + 77) / RATE, np.random.default_rng(0)
    rows = 1e-6 * rng.standard_normal((3, len(time))) * [[1], [0.5], [1]]
    rows[:2] += np.outer(
        [1, 0.5], 1e-4 * rng.standard_normal(len(time)) + 2e-3 * np.sin(2 * np.pi * 50.03 * time)
    )
    for f in (64, 128, 256):
        e = 1e-4 * np.exp(1j * f)
        h = e / np.sqrt(2j * np.pi * f * MU_0 * 100)
        rows += np.outer(
            [100 * e, 50 * 0.98 * e, MU_0 * h * sensor(f)], np.exp(2j * np.pi * f * 1.00003 * time)
        ).real
    write_wav(folder / "field.wav", RATE, *spoil(rows))


def gradient(folder, settings="magnetic: CH3, sensitivity: 100 mV/nT"):
    text = f"""- {{id: g, step: gradient, data: field.wav, full_scale: 1 V, dipole_length: [100 m, 50 m], {settings},
        limits: {{gradient: {{max: 500 %}}}}}}"""
    return evaluate_text(folder, text)[0]


def test_fields_noise_and_resistivity_of_a_half_space(tmp_path):
    field(tmp_path)
    result = gradient(tmp_path)
    assert result.verdict is Verdict.PASS
    for f in (64, 128, 256):
        assert within(result.measurement("g", "electric_field", channel="CH2", frequency=f), 0.98e-4, 2e-8)
        assert within(result.measurement("g", "field_difference", frequency=f), 2e-6, 4e-10)
        assert within(result.measurement("g", "gradient", frequency=f), 2, 1e-3)
        assert within(result.measurement("g", "difference_phase", frequency=f), 0, 0.02)
        assert within(result.measurement("g", "noise_rejection", frequency=f), 40, 1)
        assert within(result.measurement("g", "apparent_resistivity", channel="CH1", frequency=f), 100, 0.05)
        assert within(result.measurement("g", "impedance_phase", channel="CH1", frequency=f), 45, 0.02)
    assert result.measurement("g", "software_resolution", frequency=64).value is None
    assert "No calibration is given" in said(result)


def test_a_coil_is_corrected_by_its_file(tmp_path):
    def coil(f):
        return 1e8 * 1j * f / (100 + 1j * f)

    field(tmp_path, coil)
    rows = "".join(
        f"{f},{abs(coil(f)) / 1e6},{np.angle(coil(f), deg=True)}\n" for f in np.geomspace(1, 1000, 31)
    )
    (tmp_path / "coil.csv").write_text("frequency (Hz),amplitude (mV/nT),phase (deg)\n" + rows)
    result = gradient(tmp_path, "magnetic: CH3, sensor: coil.csv")
    assert within(result.measurement("g", "apparent_resistivity", channel="CH1", frequency=64), 100, 0.05)
    assert within(result.measurement("g", "impedance_phase", channel="CH1", frequency=64), 45, 0.02)


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (lambda rows: rows * [[1], [0], [1]], Verdict.FAIL),
        (lambda rows: rows * [[1], [1], [0]], Verdict.FAIL),
        (lambda rows: rows.clip(-0.02, 0.02), Verdict.ERROR),
        (lambda rows: 1e-6 * np.random.default_rng(1).standard_normal(rows.shape), Verdict.ERROR),
        (lambda rows: rows * (np.arange(rows.shape[1]) < [[99_999], [14_000], [99_999]]), Verdict.ERROR),
        (lambda rows: rows[[0, 0, 2]], Verdict.INCONCLUSIVE),
    ],
)
def test_bad_recordings_never_pass(tmp_path, spoil, verdict):
    field(tmp_path, spoil=spoil)
    result = gradient(tmp_path)
    assert result.verdict is verdict
    assert "broke" not in said(result)


def test_a_magnetic_channel_in_volts_needs_its_sensor(tmp_path):
    field(tmp_path)
    with pytest.raises(InputError, match="needs either sensitivity or sensor"):
        gradient(tmp_path, "magnetic: CH3")


@pytest.mark.parametrize("stimulus", ["base_frequency: 64 Hz", "frequencies: [64 Hz, 256 Hz]"])
def test_calibration_recovers_a_gradient_that_hardware_cannot_resolve(tmp_path, stimulus):
    text = f"- {{id: g, step: gradient, {stimulus}, levels: [200 mV, 196 mV], dipole_length: 100 m, calibration: p}}"
    result, world = evaluate_text(tmp_path, PRBS + text, faults=["delay-mismatch"])
    line = 2 / np.pi if "base" in stimulus else 1  # the three-frequency wave's line at 256 Hz
    one, two = world.generator.outputs.values()
    true = 100 * abs(1 - 0.98 * two.gain / one.gain * np.exp(-2j * np.pi * 256 * two.skew))
    assert result.measurement("g", "gradient", frequency=256).value == pytest.approx(true, rel=2e-4)
    assert within(
        result.measurement("g", "electric_field", channel="CH1", frequency=256), 2e-3 * line * one.gain, 3e-6
    )
    first, second = world.unit.response(np.array([256.0]))[:, 0]
    hardware = result.measurement("g", "hardware_resolution", frequency=256).value
    assert hardware == pytest.approx(100 * smallest_gradient(second / first, 0.05), rel=1e-3)
    assert hardware > 2 > 0.01 > result.measurement("g", "software_resolution", frequency=256).value


def test_a_calibration_of_another_input_range_does_not_pass(tmp_path):
    text = """- {id: g, step: gradient, calibration: p, levels: [20 mV, 19 mV], dipole_length: 100 m,
        sample_rate: 8 kHz, full_scale: 100 mV, limits: {gradient: {max: 10 %}}}"""
    result = evaluate_text(tmp_path, PRBS + text)[0]
    assert result.verdict == Verdict.INCONCLUSIVE
    assert "made on the 1 V range and is used on the 100 mV range" in said(result)
