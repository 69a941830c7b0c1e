"""A run folder of format 1, which every later release must open. Never regenerate it."""

import shutil

import pytest
from support import FIXTURES

from rxcal.bench import open_run, reanalyse
from rxcal.bench.records.run_folder import RunFolder
from rxcal.bench.running.verify import verify

STORED = FIXTURES / "format-1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "run")


def test_it_is_as_it_was_sealed_and_every_recording_reads():
    stored = RunFolder.open(STORED)
    assert stored.hashes() == stored.sealed_hashes()
    recordings = [
        each
        for step, points in stored.state().points.items()
        for each in stored.recordings(step, len(points))
    ]
    assert {type(each).__name__ for each in recordings} == {"Waveforms", "Table", "Stream", "Document"}


def test_its_record_opens_whole():
    run = open_run(STORED)
    assert (run.verdict, run.record.serial, run.record.simulated) == ("FAIL", "0123", True)
    assert run.record.certificate.conditions == {"temperature": "23 °C"}
    assert run.measurement("readings", "phase_difference", frequency=4000).value == pytest.approx(8.71)


@pytest.mark.parametrize(
    ("form", "start"), [("pdf", b"%PDF"), ("html", b"<!"), ("junit", b"<?xml"), ("csv", b"\xef\xbb\xbf")]
)
def test_it_renders_in_every_format(folder, form, start):
    assert open_run(folder).export(form).read_bytes().startswith(start)


def test_its_recordings_give_the_same_results_and_take_new_limits(folder, tmp_path):
    new = reanalyse(
        folder, overrides=["readings.limits.phase_difference.max_abs=10 deg"], out=tmp_path / "new"
    )
    assert new.verdict == "PASS"
    for step in open_run(folder).record.steps:
        for old in (each for each in step.measurements if each.verdict):
            again = new.measurement(step.id, old.name, **old.at)
            assert again.value == pytest.approx(old.value, abs=old.uncertainty or 1e-9)


def test_it_verifies_though_uncertainties_are_now_worked_out_differently():
    assert not verify(STORED).problems
