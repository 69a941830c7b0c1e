import numpy as np
import pytest
from scipy.special import erf
from support import evaluate_text, said, write_wav

from rxcal.bench import InputError

RATE = 8000
STEP = """
- {id: s, step: timing, data: p.wav, full_scale: 1 V, start: '2026-03-02T10:00:00.25Z',
   limits: {time_offset: {max_abs: 100 us}, clock_error: {max_abs: 50 ppm}, jitter: {max: 60 us}}}
"""


def pulses(rng, offset=0.0, ppm=0.0, jitter=0.0, rise=1.0, seconds=12):
    """Edges of a Gaussian filter, `rise` samples wide, with hum, offset and noise. The tags are `offset` late."""
    true = 0.25 - offset + (np.arange(seconds * RATE) - 0.75 * RATE) / (RATE * (1 + ppm * 1e-6)) + 0.75
    since = true - np.round(true) - rng.normal(0, jitter, seconds + 2)[np.round(true).astype(int)]
    wave = (erf(since * RATE / rise) - erf((since - 0.1) * RATE / rise)) / 4
    return wave + 0.05 + 0.003 * np.sin(2 * np.pi * 50.02 * true) + rng.normal(0, 5e-4, len(true))


def timed(folder, *channels, step=STEP):
    write_wav(folder / "p.wav", RATE, *channels)
    return evaluate_text(folder, step)[0]


@pytest.mark.parametrize(("rise", "jitter"), [(1.0, 0.0), (3.0, 0.0), (1.0, 1e-5), (0.001, 0.0)])
def test_the_intervals_hold_the_truth(tmp_path, full, rise, jitter):
    held = []
    for seed in range(200 if full else 6):
        rng = np.random.default_rng(seed)
        truth = {
            "time_offset": rng.uniform(-2e-5, 2e-5),
            "clock_error": rng.uniform(-20, 20),
            "jitter": jitter,
        }
        result = timed(tmp_path, pulses(rng, *truth.values(), rise))
        found = [result.measurement("s", name) for name in truth]
        held.append([abs(each.value - truth[each.name]) <= each.expanded for each in found])
        assert result.verdict == "PASS" or rise < 0.1
    print("coverage", rise, jitter, np.mean(held, axis=0))
    assert np.mean(held, axis=0).min() >= (0.9 if full else 0.65)


@pytest.mark.parametrize("fault", [{"offset": 3e-4}, {"offset": -0.3}, {"ppm": -90}, {"jitter": 2e-4}])
def test_a_bad_clock_fails(tmp_path, fault):
    assert timed(tmp_path, pulses(np.random.default_rng(0), **fault)).verdict == "FAIL"


def test_what_is_no_clean_train_of_pulses_never_passes(tmp_path):
    rng = np.random.default_rng(1)
    good = pulses(rng)
    for samples in (
        np.delete(good, np.s_[40_000:40_004]),
        -good,
        np.clip(3 * good, -1, 1),
        good[:15_000],
        good[::2],
        rng.normal(0, 0.1, 40_000),
    ):
        assert timed(tmp_path, samples).verdict in ("FAIL", "ERROR")
    quiet = rng.normal(0, 1e-3, len(good))
    assert "CH2 shows no pulses, and is left out" in said(timed(tmp_path, good, quiet))
    assert (
        timed(tmp_path, good, quiet, step=STEP.replace("data:", "channels: [CH1, CH2], data:")).verdict
        == "FAIL"
    )


def test_the_start_comes_from_the_file_or_the_step(tmp_path):
    import h5py

    good = pulses(np.random.default_rng(2), offset=3e-5)
    assert (
        timed(tmp_path, good, step=STEP.replace("start: '2026-03-02T10:00:00.25Z',", "")).verdict
        == "INCONCLUSIVE"
    )
    with pytest.raises(InputError, match="date and time"):
        timed(tmp_path, good, step=STEP.replace("2026-03-02T", "at "))
    with h5py.File(tmp_path / "p.h5", "w") as file:
        stated = {"sample_rate": RATE, "units": "V", "start_time": "2026-03-02T10:00:00.25001Z"}
        file.create_dataset("CH1", data=good).attrs.update(stated)
    result = evaluate_text(tmp_path, STEP.replace("p.wav", "p.h5"))[0]
    assert result.measurement("s", "time_offset").value == pytest.approx(4e-5, abs=3e-6)
    assert "own tag" in said(result)


@pytest.mark.parametrize(("faults", "verdict"), [([], "PASS"), (["time-tag"], "FAIL"), (["clock"], "FAIL")])
def test_the_simulators_faults_are_caught(tmp_path, faults, verdict):
    limits = "{time_offset: {max_abs: 50 us}, clock_error: {max_abs: 50 ppm}}"
    step = f"- {{id: s, step: timing, duration: 4 s, sample_rate: 16 kHz, limits: {limits}}}"
    assert evaluate_text(tmp_path, step, faults=faults, simulate="ordinary")[0].verdict == verdict


def test_pulses_that_stop_before_the_end_are_named(tmp_path):
    rng = np.random.default_rng(3)
    samples = pulses(rng)
    assert "lacks" not in said(timed(tmp_path, samples))
    samples[8 * RATE :] = rng.normal(0.05, 5e-4, 4 * RATE)
    assert "CH1 lacks 3 of its pulses" in said(timed(tmp_path, samples))
