"""Phoenix recordings: their gains, their gaps, and the files of several channels as one recording."""

import numpy as np
import phoenix_files as phoenix
import pytest
from support import evaluate_text, said

from rxcal.instruments.files import ReadOptions, read_waveform_file
from rxcal.models.errors import InputError

COUNTS = np.random.default_rng(1).integers(-(2**23), 2**23, 200)


def read(folder, content):
    (folder / "a.bin").write_bytes(content)
    return read_waveform_file(folder / "a.bin", ReadOptions())


def tone(size, frequency=130, rate=24_000, seconds=0.25, seed=0):
    time = np.arange(round(rate * seconds)) / rate
    return size * np.sin(2 * np.pi * frequency * time) + 1e-6 * np.random.default_rng(seed).standard_normal(
        len(time)
    )


@pytest.mark.parametrize(
    ("board", "config", "gain"),
    [
        (b"BCM01-I", (0b00100, 1, 0), 4),  # differential magnetic
        (b"BCM01-I", (0b11000, 0, 1), 8),  # single-ended: the preamplifier and attenuator are not in its path
        (b"BCM03-C", (0b10000, 8, 0), 2),  # electric
        (b"BCM05-A", (0b11100, 8, 1), 32 * 4 * 0.1 / 2),
        (b"BCM06-A", (0b11000, 8, 1), 6 * 8 * 523 / 5223 / 2),
    ],
)
def test_counts_become_volts_at_the_input(tmp_path, board, config, gain):
    found = read(tmp_path, phoenix.native(COUNTS, channel=2, first=2**28 - 4, board=board, config=config))
    assert (found.rate, found.channels) == (24_000, ("CH3",))
    assert found.samples[0] == pytest.approx(COUNTS * 5 / 2**23 / gain)
    assert found.full_scale == pytest.approx(5 / gain)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (phoenix.native(COUNTS, lost_after=4), "60 samples are missing"),
        (phoenix.header(1, 0), "has no samples"),
        (phoenix.header(2, 0), "has no samples"),
        (phoenix.header(1, 0)[:90], "cut off inside its header"),
        (phoenix.native(COUNTS, rate=(0, 0)), "damaged header"),
        (phoenix.segmented([np.zeros(100)])[:-8], "no whole segment"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_damaged_file_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, content)
    assert "a.bin" in str(refusal.value)


def test_saturation_flags_only_warn_and_channels_in_their_own_folders_make_one_recording(tmp_path):
    for channel, size in enumerate((1.0, 1.004)):
        (tmp_path / "rec" / str(channel)).mkdir(parents=True)
        content = phoenix.native(np.round(tone(size, seed=channel) / 5 * 2**23), channel, flagged=7)
        (tmp_path / "rec" / str(channel) / f"10128_{channel}_00000000.bin").write_bytes(content)
    (tmp_path / "rec" / "recmeta.json").write_text("{}")
    step = (
        "- "
        "{id: s, step: equal_amplitude, frequencies: [130 Hz], data: rec, limits: {amplitude_mismatch: {max: 1 %}}}"
    )
    result = evaluate_text(tmp_path, step)[0]
    assert result.verdict == "PASS" and "flagged 7 of its 300 frames" in said(result)
    assert result.measurement("s", "amplitude_mismatch").value == pytest.approx(0.4, abs=1e-4)


def test_a_continuous_decimated_file_is_in_volts_already(tmp_path):
    volts = tone(0.1, 3, 150, 10)
    found = read(tmp_path, phoenix.continuous(volts, config=(0b00100, 1, 0)))
    assert found.rate == 150 and found.samples[0] == pytest.approx(volts, abs=1e-8)


def test_segments_are_repeats_and_are_never_joined(tmp_path):
    sizes = (0.2, 0.2002, 0.2004)
    for channel in (0, 1):
        segments = [tone(size * (1 + channel / 100), seed=3 * channel + n) for n, size in enumerate(sizes)]
        (tmp_path / f"{channel}.td_24k").write_bytes(phoenix.segmented(segments, channel))
    step = "- {id: s, step: channel_gain, frequency: 130 Hz, amplitude: 200 mV, data: {A: 0.td_24k, B: 1.td_24k}}"
    gain = evaluate_text(tmp_path, step)[0].measurement("s", "gain", channel="B")
    assert gain.value == pytest.approx(1.001 * 1.01, abs=1e-5)
    assert gain.uncertainty == pytest.approx(1.01e-3 / 3**0.5, rel=0.01)
