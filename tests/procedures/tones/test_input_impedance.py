import numpy as np
import pytest
from support import evaluate, evaluate_text, said, served_bench, write_procedure, write_wav

from rxcal.instruments.simulator.world import World

RATE = 4000
ON_FILES = """
- {id: s, step: input_impedance, series: 1 Mohm, frequencies: [23 Hz, 130 Hz], data: [%s], full_scale: 1 V,
   electrodes: [1 kohm, 2 kohm], report_at: [256 Hz], limits: {input_resistance: {min: 1 Mohm}}}
"""


def from_files(folder, resistance, capacitance, seed=0, order="0.wav, 1.wav, 2.wav, 3.wav", series=1e6):
    """A divider of the series resistor and R parallel to C, behind channels that differ, with hum and noise."""
    rng, t = np.random.default_rng(seed), np.arange(RATE) / RATE
    bypass = rng.uniform(0, 0.5e-12)
    for number, (frequency, ahead) in enumerate((f, r) for f in (23, 130) for r in (0, series)):
        load = 1 / (1 / resistance + 2j * np.pi * frequency * capacitance)
        wave = 0.2 * np.exp(2j * np.pi * (frequency * 1.00002 * t + rng.random()))
        channels = np.outer(
            [1, 0.97 * np.exp(0.02j) * load / (load + ahead / (1 + 2j * np.pi * frequency * ahead * bypass))],
            wave,
        ).real
        channels += np.outer([1e-4, 1e-4 + 2e-9 * ahead], np.sin(2 * np.pi * 50.03 * t + rng.uniform(0, 6)))
        write_wav(folder / f"{number}.wav", RATE, *(channels + rng.normal(0, 1e-4, channels.shape)))
    return evaluate_text(folder, ON_FILES % order)[0]


def test_the_intervals_hold_the_truth(tmp_path, full):
    held = []
    for seed in range(200 if full else 8):
        result = from_files(tmp_path, 8e6, 1.5e-9, seed)
        for name, truth in (("input_resistance", 8e6), ("input_capacitance", 1.5e-9)):
            found = result.measurement("s", name)
            assert result.verdict == "PASS" and found.expanded < 0.005 * truth
            held.append(abs(found.value - truth) <= found.expanded)
    print("coverage", np.mean(held[::2]), np.mean(held[1::2]))
    assert np.mean(held) >= (0.92 if full else 0.8)


def test_the_published_false_gradient_and_a_bound_on_a_very_high_input(tmp_path):
    result = from_files(tmp_path, 1e13, 7.27e-9)
    assert result.measurement("s", "false_gradient").value == pytest.approx(1.17, abs=0.01)
    assert result.verdict == "PASS" and "a bound" in said(result) and "CH1 is the reference" in said(result)


@pytest.mark.parametrize("mistake", [{"series": 0}, {"order": "1.wav, 0.wav, 3.wav, 2.wav"}])
def test_a_forgotten_resistor_or_swapped_files_never_pass(tmp_path, mistake):
    result = from_files(tmp_path, 3e5, 1e-9, **mistake)
    assert result.verdict == "INCONCLUSIVE" and "behind a resistor" in said(result)


ON_BENCH = """
- {id: s, step: input_impedance, limits: {input_resistance: {min: 0.9 Mohm, optional: true}}}
- {id: pps, step: timing, duration: 4 s, sample_rate: 8 kHz, limits: {clock_error: {max_abs: 50 ppm, optional: true}}}
- {id: tap, step: unequal_amplitude, frequency: 310 Hz, levels: [[200 mV, 196 mV]], input_from: s,
   limits: {software_error: {max_abs: 10 %}}}
"""


def test_on_the_ordinary_bench_every_input_is_measured_and_serves_the_tap(tmp_path):
    result, world = evaluate_text(tmp_path, ON_BENCH, simulate="ordinary")
    for channel, truth in zip(("CH1", "CH2"), world.surroundings.resistance, strict=True):
        assert result.measurement("s", "input_resistance", channel=channel).value == pytest.approx(
            truth, rel=1e-3
        )
    stated = evaluate_text(
        tmp_path, ON_BENCH.replace("input_from: s,", ""), simulate="ordinary", only=["tap"]
    )[0]
    loading = [
        next(
            term.uncertainty
            for term in each.measurement("tap", "software_error").budget
            if term.source == "tap loading"
        )
        for each in (result, stated)
    ]
    assert result.verdict == "PASS" and loading[0] < loading[1]
    assert evaluate_text(tmp_path, ON_BENCH, faults=["leaky-input"], only=["s"])[0].verdict == "FAIL"


def test_a_bench_without_resistors_or_pulses_still_runs_the_rest(tmp_path):
    def without(bench):
        del bench["wiring"]["series"], bench["wiring"]["pps"]

    addresses = {name: f"TCPIP::{name}::5025::SOCKET" for name in ("generator", "receiver", "crew")}
    bench = served_bench(tmp_path, addresses, change=without)
    result = evaluate(write_procedure(tmp_path, ON_BENCH), bench=bench, world=World(0))[0]
    assert result.verdict == "PASS" and [bool(step.not_applicable) for step in result.record.steps] == [
        True,
        True,
        False,
    ]
