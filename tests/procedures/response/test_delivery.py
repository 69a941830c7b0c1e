"""Makers' response files, a delivery of them, and a calibration handed on in their formats."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from receiver_files import scal
from support import command, evaluate_text, run_text, said

from rxcal.bench.running.issuing import export_calibration
from rxcal.instruments.files import ReadOptions
from rxcal.instruments.files.responses.reader import read_response_file
from rxcal.models.calibration import Response
from rxcal.models.errors import InputError

GRID = np.geomspace(0.1, 1e4, 51)


def coil(frequencies=GRID, delay=0.0):
    """0.8 V/nT with a corner at 4 Hz."""
    return 0.8 * 1j * frequencies / (4 + 1j * frequencies) * np.exp(-2j * np.pi * frequencies * delay)


SIZE, PHASE = np.abs(coil()), np.angle(coil(), deg=True)


def table(header, size=SIZE, phase=PHASE, frequencies=GRID, separator=","):
    rows = (
        separator.join(f"{cell:.9g}" for cell in row) for row in zip(frequencies, size, phase, strict=True)
    )
    return "\n".join([header, *rows, ""]).encode()


def metronix(size, unit="mV/nT"):
    told = {"serial": 26, "chopper": 1, "units_amplitude": unit, "units_phase": "degrees"}
    return json.dumps({"sensor_calibration": told | {"f": [*GRID], "a": [*size], "p": [*PHASE]}}).encode()


def rspx():
    rows = "".join(
        f'<ResponseData Frequency=" {f}" Magnitude="{size / 0.8}" Phase=" {phase}" />'
        for f, size, phase in zip(GRID[::-1], SIZE[::-1], PHASE[::-1], strict=True)
    )
    told = "<StaticGain>800</StaticGain><Unit>mV/nT</Unit>"
    return f"<EmeraldModuleResponse>{told}{rows}</EmeraldModuleResponse>".encode()


PLAIN = "frequency (Hz),amplitude (V/nT),phase (deg)"
SAME_COIL = {
    "after a comma": table("f, Hz\tamp, mV/nT\tphase, deg", SIZE * 1e3, separator="\t"),
    "after a space": table("freq_Hz,magnitude mV/nT,phase_rad", SIZE * 1e3, np.radians(PHASE)),
    "per": table("freq_Hz,magnitude_mV_per_nT,phase (Radians)", SIZE * 1e3, np.radians(PHASE)),
    "above": table(
        "Magnitude unit = mV/nT\nPhase unit: radians\nf (Hz),mag,phase", SIZE * 1e3, np.radians(PHASE)
    ),
    "bare, above": table("# Units: mV/nT\nf (Hz),mag,phase (deg)", SIZE * 1e3),
    "in a title": table("Response of coil 7 in mV/nT\nf (Hz),mag,phase (deg)", SIZE * 1e3),
    "over frequency": table("f (Hz),mag (V/(nT*Hz)),phase (deg)", SIZE / GRID),
    "dB": table("f (Hz),mag (dB re 1 V/nT),phase (deg)", 20 * np.log10(SIZE)),
    "in capitals": table("F (HZ),MAG (DB RE 1 MV/NT),PHASE (DEG)", 20 * np.log10(SIZE * 1e3)),
    "dB of 10 mV": table("f (Hz),mag (dB rel. 10 mV/nT),phase (deg)", 20 * np.log10(SIZE * 100)),
    "upside down": table("f (Hz),mag (nT/mV),phase (deg)", 1e-3 / SIZE, -PHASE),
    "RSP": table(
        " Info coil no.: 357\n StaticGain   800.0\n FREQUENCY(Hz) AMPLITUDE(mV/nT) PHASE(deg)\n -------",
        SIZE / 0.8,
        separator="  ",
    ),
    "scale factor": table(f"Scale factor,0.5\n{PLAIN}", SIZE * 2),
    "RSPX": rspx(),
    "scal": scal(GRID, coil() * 1e3),
    "Metronix JSON": metronix(SIZE * 1e3),
    "Metronix JSON with the wrong unit": metronix(SIZE / GRID),
    "Metronix JSON over frequency": metronix(SIZE / GRID, "V/(nT*Hz)"),
}


def compare(folder, content, wanted=None, more="report_at: [1 Hz, 100 Hz]"):
    (folder / "a").write_bytes(content)
    (folder / "b").write_bytes(wanted or table(PLAIN, SIZE / 1.004, PHASE - 0.3))
    return evaluate_text(folder, f"- {{id: s, step: response_compare, data: a, against: b, {more}}}")[0]


@pytest.mark.parametrize("name", SAME_COIL)
def test_every_way_to_write_a_coil_gives_that_coil(tmp_path, name):
    found = compare(tmp_path, SAME_COIL[name]).record.steps[0].measurements
    assert [each.value for each in found] == pytest.approx([0.4, 0.4, 0.3, 0.3], abs=1e-4)


def test_a_gain_that_the_values_may_or_may_not_include_must_be_settled(tmp_path):
    content = table(f"Gain = 10\n{PLAIN}")
    with pytest.raises(InputError, match="states Gain = 10 above its table"):
        compare(tmp_path, content)
    assert compare(tmp_path, content, more="scale: 1, report_at: [1 Hz]").measurement(
        "s", "gain_difference"
    ).value == pytest.approx(0.4)


@pytest.mark.parametrize("unwrapped", [True, False])
def test_a_phase_that_falls_by_turns_between_rows_is_followed(tmp_path, unwrapped):
    phase = PHASE - 360 * GRID * 1e-3 if unwrapped else np.angle(coil(delay=1e-3), deg=True)
    at = np.array([700.0, 2800, 5600, 9000])
    wanted = table(PLAIN, np.abs(coil(at)), np.angle(coil(at, 1e-3), deg=True), at)
    result = compare(
        tmp_path, table(PLAIN, SIZE, phase), wanted, "report_at: [700 Hz, 2800 Hz, 5600 Hz, 9000 Hz]"
    )
    for each in result.record.steps[0].measurements:
        assert abs(each.value) < 0.02 and each.expanded < 3


def delivery(folder, errors):
    (folder / "coils").mkdir()
    (folder / "coils" / "packing list.txt").write_text("Twelve coils, sent by road.\nHandle with care.\n")
    for number, (gain, degrees) in enumerate(errors):
        grid = GRID * (1 + 0.01 * number)
        values = -1e3 * coil(grid) * gain * np.exp(1j * np.radians(degrees))  # their phases cross half a turn
        (folder / "coils" / f"{number}.scal").write_bytes(
            scal(grid, values, b"5388%d" % number, b"H%d" % (number % 2))
        )
    limits = "{gain_difference: {max_abs: 3 %}, phase_difference: {max_abs: 2 deg}}"
    return f"- {{id: s, step: response_compare, data: coils, limits: {limits}}}"


def test_a_delivery_is_judged_against_its_median(tmp_path):
    errors = [(1, -0.4), (1.01, 0), (0.98, 0.5), (1.08, 1), (0.995, -5)]
    result = run_text(tmp_path, delivery(tmp_path, errors))
    step = result.record.steps[0]
    for each in step.measurements:
        gain, degrees = errors[int(each.at["sensor"][-1])]
        assert each.value == pytest.approx(100 * (gain - 1) if each.unit == "%" else degrees, abs=0.005)
    failed = {(each.at["sensor"], each.name) for each in step.measurements if each.verdict != "PASS"}
    assert failed == {("53883", "gain_difference"), ("53884", "phase_difference")}
    assert len(step.plots) == 1 and "packing list.txt" in step.tables[0].caption
    assert command("verify", result.folder).returncode == 0


def test_a_delivery_with_a_copy_a_damaged_file_or_too_few_cannot_pass(tmp_path):
    steps, folder = delivery(tmp_path, [(1, 0), (1.01, 0)]), tmp_path / "coils"
    with pytest.raises(InputError, match="3 or more"):
        evaluate_text(tmp_path, steps)
    (folder / "2.scal").write_bytes((folder / "1.scal").read_bytes())
    result = evaluate_text(tmp_path, steps)[0]
    assert result.verdict == "INCONCLUSIVE" and "a copy of the other" in said(result)
    (folder / "2.scal").write_bytes((folder / "1.scal").read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        evaluate_text(tmp_path, steps)


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    steps = "- {id: p, step: prbs_calibration, order: 6, chip_rate: 4 kHz, amplitude: 200 mV}"
    result = run_text(tmp_path_factory.mktemp("calibrated"), steps, serial="A<1>/7")
    return result.folder, Response.from_json(result.record.step("p").response)


@pytest.mark.parametrize(("form", "within"), [("phoenix", 1e-12), ("metronix", 2e-4)])
def test_a_makers_table_reads_back_as_the_calibration(calibrated, form, within):
    folder, response = calibrated
    paths, warnings = export_calibration(folder, form)
    files = [read_response_file(path, ReadOptions()) for path in paths]
    assert np.array([each.values for file in files for each in file.curves]) == pytest.approx(
        response.values, rel=within
    )
    assert {file.about["origin"] for file in files} == {"SIMULATED"} and "SIMULATED" in warnings[0]
    assert {path.parent for path in paths} == {folder / "exports"}


def test_stationxml_holds_the_calibration(calibrated, tmp_path):
    folder, response = calibrated
    assert command("report", folder, "--format", "stationxml", "--out", tmp_path / "a.xml").returncode == 0
    for channel, values in zip(
        ElementTree.parse(tmp_path / "a.xml").iterfind(".//{*}Channel"), response.values, strict=True
    ):
        size, phase = (
            np.array([float(each.text) for each in channel.iterfind(f".//{{*}}{tag}")])
            for tag in ("Amplitude", "Phase")
        )
        gain = float(channel.findtext(".//{*}StageGain/{*}Value"))
        assert gain * size * np.exp(1j * np.radians(phase)) == pytest.approx(values, rel=1e-8)
        assert channel.findtext(".//{*}SerialNumber") == "A<1>/7"


def test_obspy_finds_the_stationxml_valid_and_evaluates_it(calibrated, full):
    if not full:
        pytest.skip("only with --full, and the extra `benchmark`")
    from obspy import read_inventory
    from obspy.io.stationxml.core import validate_stationxml

    folder, response = calibrated
    (path,), _ = export_calibration(folder, "stationxml")
    assert validate_stationxml(str(path)) == (True, ())
    for channel, values in zip(read_inventory(path)[0][0], response.values, strict=True):
        found = channel.response.get_evalresp_response_for_frequencies(response.frequencies[1:-1], "DEF")
        assert found == pytest.approx(values[1:-1], rel=1e-6)
