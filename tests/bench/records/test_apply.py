"""rxcal apply."""

import csv
import shutil

import numpy as np
import pytest
from sequence_support import analog, recorded, response, shift_register
from support import run_text, write_wav
from typer.testing import CliRunner

from rxcal.bench import InputError
from rxcal.bench.cli import build_app
from rxcal.bench.records.apply import apply

SYSTEMS = [analog(), analog(1.02, notch=50, low_pass=900)]
RANGE = ["full_scale=1 V"]
TIME = np.arange(32_001) / 8000


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    write_wav(folder / "a.wav", 8000, *recorded(shift_register((9, 5), 9), 1500, 6.4, SYSTEMS, noise=1e-6)[0])
    step = "- {id: p, step: prbs_calibration, order: 9, chip_rate: 1500 Hz, reference: CH1, "
    step += "data: a.wav, full_scale: 1 V}"
    return run_text(folder, step, serial="0042").folder


def tones(folder, frequencies):
    rows = [
        sum((0.1 * response(each, f) * np.exp(2j * np.pi * f * TIME + 1j)).real for f in frequencies)
        for each in SYSTEMS
    ]
    write_wav(folder / "tones.wav", 8000, *rows)
    return folder / "tones.wav"


def rows_of(path):
    return list(csv.DictReader(line for line in path.read_text("utf-8-sig").splitlines() if line[0] != "#"))


def test_a_recording_comes_back_as_its_input(tmp_path, run):
    applied = apply(run, tones(tmp_path, (40.1, 130.3, 700.7)), settings=RANGE, serial="0042")
    corrected = np.array([[row["CH1 (V)"], row["CH2 (V)"]] for row in rows_of(applied.path)], float).T
    error = np.abs(corrected[1] - corrected[0])
    assert error[14_000:-14_000].max() < 1e-5
    assert "The first and last 840 ms are less accurate." in applied.notes
    assert error[6720:-6720].max() < 1e-3 * np.abs(corrected[0]).max()
    assert applied.path.name == "tones-calibrated.csv"
    assert not applied.warnings
    with pytest.raises(InputError, match="corrected already"):
        apply(run, applied.path)
    with pytest.raises(InputError, match="not taken"):
        apply(run, tmp_path / "tones.wav", settings=RANGE)


def test_another_input_range_is_a_warning(tmp_path, run):
    applied = apply(run, tones(tmp_path, (130.3,)), settings=["full_scale=100 mV"], serial="0042")
    assert "made on the 1 V range and is used on the 100 mV range" in applied.warnings[0]


def test_content_outside_the_band_is_refused_or_dropped(tmp_path, run):
    file = tones(tmp_path, (130, 3000))
    with pytest.raises(InputError, match=r"outside the calibrated band .* most at 3 kHz"):
        apply(run, file, settings=RANGE)
    assert not list(tmp_path.glob("*.csv*"))
    kept = np.array(
        [row["CH2 (V)"] for row in rows_of(apply(run, file, settings=RANGE, drop_outside=True).path)], float
    )
    assert np.abs(kept - 0.1 * np.cos(2 * np.pi * 130 * TIME + 1))[8000:-8000].max() < 1e-4


def test_mains_in_the_notch_is_not_amplified(tmp_path, run):
    write_wav(
        tmp_path / "hum.wav",
        8000,
        *[0.01 * np.sin(2 * np.pi * 50.01 * TIME) + 0.1 * np.sin(2 * np.pi * 200.1 * TIME)] * 2,
    )
    applied = apply(run, tmp_path / "hum.wav", settings=RANGE)
    assert np.abs(np.array([row["CH2 (V)"] for row in rows_of(applied.path)], float))[8000:-8000].max() < 0.12
    assert "notch too deep" in " ".join(applied.warnings)


def readings(folder, frequency=130, heading=""):
    h = response(SYSTEMS[1], frequency)[0]
    (folder / "r.csv").write_text(
        f"{heading}station,frequency (Hz),CH2 amplitude (mV),CH2 phase (deg),DIFF amplitude (mV)\n"
        f"=A1,{frequency},{25 * abs(h):.8f},{30 + np.angle(h, deg=True):.8f},1\n"
    )
    return folder / "r.csv"


def test_readings_are_corrected_from_the_command_line(tmp_path, run):
    done = CliRunner().invoke(
        build_app(), ["apply", str(run), str(readings(tmp_path, heading="Serial number: 0042\n"))]
    )
    assert done.exit_code == 0
    (row,) = rows_of(tmp_path / "r-calibrated.csv")
    assert (
        abs(float(row["CH2 amplitude (mV)"]) - 25) < 4 * float(row["CH2 amplitude uncertainty (mV)"]) < 1e-3
    )
    assert abs(float(row["CH2 phase (deg)"]) - 30) < 4 * float(row["CH2 phase uncertainty (deg)"]) < 1e-3
    assert row["station"] == "'=A1"
    assert "DIFF amplitude (mV)" not in row


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({"frequency": 9000}, {}, "line 2: 9 kHz is outside the calibrated band"),
        ({}, {"serial": "0043"}, "of unit 0043, and the run calibrated unit 0042"),
        ({"heading": "# Serial No.: RX 7\n"}, {"serial": "0042"}, "of unit RX 7"),
        ({}, {"step": "q"}, "pick one of --step p"),
        ({}, {"settings": ["ful_scale=1 V"]}, "full_scale"),
    ],
)
def test_refusals(tmp_path, run, made, options, message):
    with pytest.raises(InputError, match=message):
        apply(run, readings(tmp_path, **made), **options)


def test_clipped_and_uncalibrated_channels_are_refused(tmp_path, run):
    wave = np.sin(2 * np.pi * 130.1 * TIME)
    write_wav(tmp_path / "a.wav", 8000, wave / 2, wave.clip(-0.5, 0.5), wave / 2)
    with pytest.raises(InputError, match="not of CH3"):
        apply(run, tmp_path / "a.wav", settings=RANGE)
    with pytest.raises(InputError, match="CH2 is clipped"):
        apply(run, tmp_path / "a.wav", settings=[*RANGE, "channels=[CH1, CH2]"])


def test_an_edited_calibration_is_refused(tmp_path, run):
    edited = shutil.copytree(run, tmp_path / "edited")
    (edited / "result.json").write_bytes((run / "result.json").read_bytes().replace(b'"0042"', b'"0043"'))
    with pytest.raises(InputError, match="has changed since the run"):
        apply(edited, readings(tmp_path))
    with pytest.raises(InputError, match="has changed since that run"):
        run_text(
            tmp_path,
            "- {id: g, step: gradient, levels: [2 mV, 1 mV], dipole_length: 1 m, calibration: edited}",
        )
