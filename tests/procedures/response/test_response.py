"""Interpolating, comparing and exchanging responses."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sequence_support import analog, response
from support import evaluate_text, run_text, said

from rxcal.bench import InputError, Verdict
from rxcal.instruments.files.options import ReadOptions
from rxcal.instruments.files.responses.reader import describe, read_response_file, recognises
from rxcal.models.calibration import Response
from rxcal.models.errors import RecordingError

NOTCHED = analog(notch=50, low_pass=900)
PRBS = "- {id: p, step: prbs_calibration, order: 7, chip_rate: 2 kHz, sample_rate: 8 kHz, report_at: 1 kHz}\n"


def sampled(frequencies, *systems, u=1e-7):
    values = np.array([response(system, frequencies) for system in systems])
    own = np.full(values.shape, u)
    names = tuple(f"CH{n + 1}" for n in range(len(systems)))
    return Response(
        channels=names,
        frequencies=frequencies,
        values=values,
        u_gain=own,
        u_phase=own,
        u_gain_ratio=own,
        u_phase_ratio=own,
    )


@pytest.mark.parametrize(
    ("known", "worst"),
    [(np.arange(1, 300) * 4.004, 2e-5), (np.geomspace(1, 1e4, 41), 1e-3), (np.arange(1, 200) * 19.57, 0.1)],
)
def test_interpolation_through_a_notch_is_close_and_says_how_close(known, worst):
    between = np.geomspace(known[0], known[-1], 997)
    found = sampled(known, NOTCHED).at(between)
    error = np.abs(response(NOTCHED, between) / found.values[0] - 1)
    assert error.max() < worst
    assert (error < 2 * found.u_gain[0]).all()


def test_the_null_of_a_notch_is_found_between_lines():
    assert abs(sampled(np.arange(1, 99) * 2.935, NOTCHED, u=1e-5).at(np.array([50.0])).values[0, 0]) < 1e-5


def test_points_a_decade_apart_are_not_trusted_between():
    system, between = analog(low_pass=900, high_pass=30), np.geomspace(10, 4000, 200)
    found = sampled(np.array([10, 100, 1000, 4000.0]), system).at(between)
    assert (np.abs(response(system, between) / found.values[0] - 1) < 2 * found.u_gain[0]).mean() > 0.9


@given(st.lists(st.integers(1, 5000), min_size=1, max_size=15, unique=True))
def test_its_own_frequencies_come_back_unchanged(frequencies):
    known = sampled(np.sort(frequencies) + 0.5, NOTCHED, analog(0.9, high_pass=3))
    again = known.at(known.frequencies)
    assert np.allclose(again.values, known.values, rtol=1e-9)
    assert np.allclose(again.u_gain, known.u_gain, rtol=1e-3)


def test_frequencies_outside_the_band_are_refused():
    with pytest.raises(RecordingError, match=r"101 Hz is outside the calibrated band \(10 Hz to 100 Hz\)"):
        sampled(np.array([10, 100.0]), NOTCHED).at(np.array([20, 101.0]))


def coil(frequencies):
    """0.8 V/nT above a corner at 4 Hz."""
    return 0.8j * frequencies / (4 + 1j * frequencies)


def metronix(frequencies, heading=True):
    def rows(scale):
        values = scale * coil(frequencies)
        return "".join(
            f"{f:+.4E}  {abs(h) / f:+.4E}  {np.angle(h, deg=True):+.4E}   \r\n"
            for f, h in zip(frequencies, values, strict=True)
        )

    if not heading:
        return "\r\n" + rows(1)
    columns = "FREQUENCY    MAGNITUDE    PHASE\r\nHz           V/(nT*Hz)    deg\r\n"
    title = "Magnetometer: MFS06e#077    Date: 01/02/03\r\n\r\n"
    return f"{title}{columns}Chopper On\r\n{rows(1)}\r\n{columns}Chopper Off\r\n{rows(0.5)}"


def phoenix(frequencies):
    def curve(corner):
        values = response(analog(low_pass=corner), frequencies)
        columns = {"freq_Hz": frequencies, "magnitude": np.abs(values), "phs_deg": np.angle(values, deg=True)}
        return {"num_records": len(frequencies)} | {key: each.tolist() for key, each in columns.items()}

    channels = [
        {"tag": tag, "chan_data": [curve(10_000), curve(corner)]}
        for tag, corner in (("E1", 1000), ("H1", 100))
    ]
    return json.dumps({"file_type": "receiver calibration", "inst_serial": "77", "cal_data": channels})


def table(frequencies, values, header="frequency (Hz),real,imaginary"):
    return (
        header + "\n" + "".join(f"{f},{h.real},{h.imag}\n" for f, h in zip(frequencies, values, strict=True))
    )


FREQUENCIES = np.array([0.1, 0.2, 0.5, 1, 2, 4, 10, 20, 50, 100, 200, 500, 1000])


def read(folder, text, **options):
    (folder / "r.txt").write_bytes(text.encode())
    found = read_response_file(folder / "r.txt", ReadOptions(**options))
    assert recognises(folder / "r.txt", text.replace("\r", ""))
    return found


@pytest.mark.parametrize("heading", [True, False])
def test_metronix_magnitudes_are_multiplied_by_frequency(tmp_path, heading):
    found = read(tmp_path, metronix(FREQUENCIES, heading))
    assert found.unit == "V/nT"
    assert found.curves[0].values[5] == pytest.approx(0.4 + 0.4j, rel=1e-4)
    assert [each.label for each in found.curves] == (["chopper on", "chopper off"] if heading else [""])
    facts = dict(describe(tmp_path / "r.txt"))
    assert facts["Serial"] == "077" if heading else "no heading" in facts["Assumed"]


def test_phoenix_has_a_curve_for_each_channel_and_filter(tmp_path):
    found = read(tmp_path, phoenix(FREQUENCIES))
    assert [(each.channel, each.label) for each in found.curves] == [
        ("E1", "1"),
        ("E1", "2"),
        ("H1", "1"),
        ("H1", "2"),
    ]
    assert found.curves[3].values[9] == pytest.approx(0.5 - 0.5j)


@pytest.mark.parametrize(
    "text",
    [
        "frequency (kHz),real,imaginary\n2,1,0\n1,0,-0.1\n",
        "Freq [Hz];Magnitude;Phase [deg]\n1000;0,1;-90\n2000;1;0\n",
        "f (Hz)\tgain (dB)\tphase (rad)\n0\t0\t0\n1000\t-20\t-1.57079633\n2000\t0\t0\n",
    ],
)
def test_table_forms(tmp_path, text):
    (curve,) = read(tmp_path, text).curves
    assert curve.frequencies.tolist() == [1000, 2000]
    assert curve.values == pytest.approx([-0.1j, 1])
    assert ("Curve", "2 points, 1 kHz to 2 kHz") in describe(tmp_path / "r.txt")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency,real,imaginary\n1,1,0\n2,1,0\n", "has no unit"),
        ("frequency (Hz),amplitude,phase\n1,1,0\n2,1,0\n", "'phase' has no unit"),
        ("frequency (Hz),real,imaginary\n1,1,0\n1,2,0\n", "line 3: 1 Hz is given twice"),
        ("frequency (Hz),real,imaginary\n1,1,0\n2,,0\n3,1,0\n", "line 3: a value is missing"),
        ("frequency (Hz),gain,phase (deg)\n1,-3,0\n2,-6,0\n", "line 2: .*negative"),
        (metronix(FREQUENCIES)[:-20], "line 35: expected frequency"),
        (phoenix(FREQUENCIES)[:-20], "not valid JSON"),
        (phoenix(FREQUENCIES).replace("13", "14", 1), "13 of its 14 points"),
        (phoenix(FREQUENCIES).replace("[0.1, ", "[", 1), "equally long"),
        ('{"a": 1}', "lacks 'cal_data'"),
    ],
)
def test_bad_files_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def compare(folder, settings, before="", **options):
    limits = "{gain_difference: {max_abs: 0.5 %}, phase_difference: {max_abs: 0.2 deg}}"
    return evaluate_text(
        folder, f"{before}- {{id: c, step: response_compare, {settings}, limits: {limits}}}", **options
    )[0]


def test_a_table_against_a_makers_file_in_another_unit(tmp_path):
    dense = np.geomspace(0.05, 2000, 150)
    (tmp_path / "maker.txt").write_bytes(metronix(FREQUENCIES).encode())
    values = 1000 * coil(dense) * 1.003 * np.exp(1j * np.radians(0.1))
    (tmp_path / "own.csv").write_text(table(dense, values, "frequency (Hz),real (mV/nT),imaginary (mV/nT)"))
    files = "data: own.csv, against: maker.txt"
    result = compare(tmp_path, f"{files}, against_curve: chopper on")
    assert result.verdict is Verdict.PASS
    assert result.measurement("c", "gain_difference", frequency=20).value == pytest.approx(0.3, abs=0.005)
    assert result.measurement("c", "phase_difference", frequency=20).value == pytest.approx(0.1, abs=0.001)
    assert compare(tmp_path, f"{files}, against_curve: off").verdict is Verdict.FAIL
    assert (
        compare(tmp_path, f"{files}, against_curve: on, against_u_gain: 0.2 %").verdict
        is Verdict.INCONCLUSIVE
    )
    assert compare(tmp_path, f"{files}, against_curve: on, band: [1 Hz, 1.5 kHz]").verdict is Verdict.ERROR
    with pytest.raises(InputError, match="set against_curve to one of 'chopper on'"):
        compare(tmp_path, files)
    with pytest.raises(InputError, match="give the factor between them"):
        compare(tmp_path, "calibration: p, against: maker.txt, against_curve: on", PRBS)


def test_channels_are_paired_by_name_or_by_map(tmp_path):
    (tmp_path / "maker.json").write_text(phoenix(FREQUENCIES))
    (tmp_path / "own.csv").write_text(table(FREQUENCIES, response(analog(1.001, low_pass=100), FREQUENCIES)))
    files = "data: own.csv, against: maker.json, against_curve: 2"
    assert compare(tmp_path, f"{files}, against_channels: {{CH1: H1}}").verdict is Verdict.PASS
    assert compare(tmp_path, f"{files}, against_channels: {{CH1: E1}}").verdict is Verdict.FAIL
    assert "pair the channels" in said(compare(tmp_path, files))
    assert compare(tmp_path, "data: own.csv, against: own.csv").verdict is Verdict.INCONCLUSIVE


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return run_text(tmp_path_factory.mktemp("earlier"), PRBS, serial="=A,1", seed=5)


def test_calibration_files_carry_unit_run_and_mark(earlier):
    as_csv, as_json = (earlier.folder / name for name in earlier.record.step("p").files)
    content = json.loads(as_json.read_text("utf-8"))
    assert (content["serial"], content["run"], content["origin"]) == (
        "=A,1",
        earlier.record.number,
        "SIMULATED",
    )
    assert "# origin: SIMULATED" in as_csv.read_text("utf-8")
    stored = Response.from_json(earlier.record.step("p").response)
    for path in (as_csv, as_json):
        curve = read_response_file(path, ReadOptions()).curves[1]
        assert np.allclose(curve.values, stored.values[1], rtol=1e-10)
        assert np.allclose(curve.u["u_gain"], np.hypot(stored.u_gain[1], stored.u_scale), rtol=1e-3)
        assert np.allclose(curve.u["u_phase_ratio"], stored.u_phase_ratio[1], rtol=1e-3)


@pytest.mark.parametrize("file", ["", "/files/p/calibration-p.csv", "/files/p/calibration-p.json"])
def test_against_an_earlier_run(tmp_path, earlier, file):
    settings = f"calibration: p, against: '{earlier.folder.as_posix()}{file}', band: [100 Hz, 1.5 kHz]"
    before = PRBS.replace("report_at", "periods: 9, report_at")
    assert compare(tmp_path, settings, before, seed=5).verdict is Verdict.PASS
    result = compare(tmp_path, settings, before, seed=5, faults=["gain-mismatch"])
    failed = {
        each.at["channel"] for each in result.record.step("c").measurements if each.verdict is Verdict.FAIL
    }
    assert failed == {"CH2"}


def test_a_phase_that_one_response_does_not_fix_cannot_pass(tmp_path, earlier):
    settings = f"calibration: p, against: '{earlier.folder.as_posix()}', report_at: [500 Hz]"
    result = compare(tmp_path, settings, PRBS.replace("report_at", "triggered: false, report_at"), seed=5)
    assert result.verdict is Verdict.INCONCLUSIVE
    assert abs(result.measurement("c", "relative_phase_difference").value) < 1e-3
