"""Files through a procedure's `data:` and through `rxcal inspect`."""

import hashlib

import numpy as np
import pytest
from support import run_text, write_wav
from typer.testing import CliRunner

from rxcal.bench.cli import build_app
from rxcal.models.errors import InputError, SettingError
from rxcal.models.recordings import Table, Waveforms
from rxcal.procedures.data import DataSettings, read_data, read_streams, read_table_at, read_tables
from rxcal.procedures.step import Context
from rxcal.procedures.tones.tables import table_channels

TIMES = np.arange(2000) / 10_000
NOISE = np.random.default_rng(3).normal(0, 1e-4, (2, 2000))
TONES = [
    0.5 * np.cos(2 * np.pi * 130 * TIMES) + NOISE[0],
    0.4 * np.cos(2 * np.pi * 130 * TIMES - 0.1) + NOISE[1],
]


def write_csv(path, header, *columns):
    np.savetxt(path, np.transpose(columns), "%.7g", ",", header=header, comments="")
    return path


@pytest.fixture
def context(tmp_path):
    write_csv(tmp_path / "a.csv", "time (ms),Channel A (V)", TIMES * 1e3, TONES[0])
    write_csv(tmp_path / "b.csv", "time (s),CH1 (mV)", TIMES, TONES[1] * 1e3)
    write_csv(tmp_path / "both.csv", "time (s),CH1 (V),CH2 (V)", TIMES, *TONES)
    write_csv(tmp_path / "readings.csv", "time (s),CH1 amplitude (V)", [1, 2], [0.5, 0.5])
    return Context(folder=tmp_path)


def test_each_entry_gives_one_recording_of_its_own_kind(context):
    entries = [
        "both.csv",
        {"CH1": "a.csv", "CH2": "b.csv"},
        {"CH1": "both.csv", "CH2": "both.csv"},
        "readings.csv",
    ]
    found = read_data(DataSettings(data=entries), context)
    assert [type(each) for each in found] == [Waveforms, Waveforms, Waveforms, Table]
    assert [each.name for each in found] == ["both.csv", "a.csv, b.csv", "both.csv", "readings.csv"]
    for each in found[:3]:
        assert (each.channels, each.rate) == (("CH1", "CH2"), 10_000)
        assert each.samples == pytest.approx(np.array(TONES), abs=1e-7)


def test_the_order_of_columns_does_not_change_the_reference_channel(context):
    header = "DIFF amplitude (V),ch10 amplitude (V),CH2 amplitude (V),CH1 amplitude (V)"
    write_csv(context.folder / "turned.csv", header, [0.1], [0.3], [0.4], [0.5])
    (table,) = read_tables(DataSettings(data="turned.csv"), context)
    assert table_channels(table, None) == ("CH1", "CH2", "CH10", "DIFF")
    assert table_channels(table, ["CH2", "CH1"]) == ("CH2", "CH1", "DIFF")


def test_a_map_of_channels_can_be_streamed(context):
    (stream,) = read_streams(DataSettings(data={"diff": "a.csv", "Bz": "b.csv"}), context)
    assert stream.channels == ("Bz", "DIFF")
    assert stream.read(5, 9) == pytest.approx(np.array(TONES)[::-1, 5:9], abs=1e-7)


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ("a.csv", "same samples are given for both CH1 and CH2"),
        ("copy.csv", "same samples"),
        ("slow.csv", "different rates"),
        ("late.csv", "CH2 starts 100 µs after CH1 of a.csv"),
        ("short.csv", "different lengths"),
    ],
)
def test_files_that_are_not_two_channels_of_one_recording_are_refused(context, second, said):
    (context.folder / "copy.csv").write_bytes((context.folder / "a.csv").read_bytes())
    for name, times in (("slow", TIMES * 1.0001), ("late", TIMES + 1e-4), ("short", TIMES[:-5])):
        write_csv(context.folder / f"{name}.csv", "time (s),CH2 (V)", times, TONES[1][: len(times)])
    with pytest.raises(InputError, match=said):
        read_data(DataSettings(data={"CH1": "a.csv", "CH2": second}), context)


def test_a_missing_file_is_refused_at_its_own_key(context):
    with pytest.raises(SettingError) as refusal:
        read_data(DataSettings(data=["both.csv", {"CH1": "a.csv", "CH2": "gone.csv"}]), context)
    assert refusal.value.key == ("data", 1, "CH2")


def test_a_mistyped_header_is_refused_for_data_but_need_not_be_in_other_tables(context):
    settings = DataSettings(data="readings.csv", columns={"pitch": "Pich"})
    with pytest.raises(InputError, match="no column 'Pich'"):
        read_tables(settings, context)
    assert len(read_table_at(settings, context, "readings.csv", "background")) == 2


def test_a_run_measures_the_files_and_reports_their_hashes_and_assumptions(context):
    run_text(
        context.folder, "title: T\nsteps:\n- {id: e, step: equal_amplitude, data: {CH1: a.csv, CH2: b.csv}}"
    )
    report = next(context.folder.rglob("report.html")).read_text(encoding="utf-8")
    for name in ("a.csv", "b.csv"):
        assert hashlib.sha256((context.folder / name).read_bytes()).hexdigest() in report
    assert "CH2 was sampled together with CH1 of a.csv" in report
    assert "5.73" in report  # 0.1 rad in degrees


def inspect(*arguments):
    result = CliRunner().invoke(build_app(), ["inspect", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return " ".join(result.output.split())


def test_inspect_shows_what_was_understood(context):
    shown = inspect(context.folder / "a.csv")
    for fact in (
        "delimited text",
        "ASCII",
        "1 channel of 2000 samples",
        "10 kS/s",
        "130 Hz, 500 mV",
        "'Channel A' is CH1",
    ):
        assert fact in shown


def test_inspect_says_what_a_file_needs_and_takes_it_as_options(tmp_path):
    write_wav(tmp_path / "a.wav", 10_000, TONES[0], NOISE[0])
    assert "set full_scale" in inspect(tmp_path / "a.wav")
    shown = inspect(tmp_path / "a.wav", "--full-scale", "4V", "--channel-names", "Bx,Bz")
    assert "130 Hz, 2 V peak" in shown
    assert shown.endswith("no tone")
    assert "Needs" not in shown

    path = write_csv(tmp_path / "current.csv", "Time,I", TIMES * 1e3, TONES[0])
    assert "10 kS/s if in ms" in inspect(path)
    assert "130 Hz, 500 mA" in inspect(path, "--unit", "time=ms", "--unit", "I=A")


def test_inspect_refuses_a_recording_with_a_gap(tmp_path):
    path = write_csv(tmp_path / "gap.csv", "time (s),CH1 (V)", np.delete(TIMES, 700), TONES[0][1:])
    with pytest.raises(InputError, match="line 702: there is a gap"):
        inspect(path)
