"""Points that are taken again: when they are spoiled, for repeatability, and with `resume --redo`."""

import numpy as np
import pytest
from support import evaluate_text, run_text, said, served_bench, write_wav

from rxcal.bench import InputError, open_run, reanalyse, resume
from rxcal.bench.running.verify import verify
from rxcal.instruments.simulator.server import serve
from rxcal.instruments.simulator.world import World

STEP = """\
- {id: s, step: equal_amplitude, amplitude: 200 mV, frequencies: [130 Hz, 1030 Hz], duration: 0.1 s, settle: 0 s,
   limits: {amplitude_mismatch: {max_abs: 1 %}}}
"""


class Recorder:
    """An operator whose second file is spoiled, and who gives this `answer` when told so."""

    def __init__(self, folder, world, spoil, answer):
        self.folder, self.world, self.spoil, self.answer, self.asked = folder, world, spoil, answer, []

    def __call__(self, question):
        self.asked.append(question)
        if "is spoiled" in question:
            return self.answer
        count, frequency = len(self.asked), self.world.generator.outputs["1"].frequency
        level, frequency = self.spoil if count == 2 else (0.2, frequency)
        tone = level * np.sin(2 * np.pi * frequency * np.arange(4800) / 24_000)
        samples = tone + 1e-5 * np.random.default_rng(count).standard_normal((2, 4800))
        write_wav(self.folder / f"REC{count}.wav", 24_000, *samples.clip(-1, 1))
        return str(self.folder / f"REC{count}.wav")


@pytest.fixture
def bench(tmp_path):
    def with_files(bench):
        keys = {"channels": ["CH1", "CH2"], "sample_rate": "24 kHz", "full_scale": "1 V"}
        bench["instruments"]["receiver"] = {"role": "receiver", "driver": "files", **keys}

    with serve(world := World()) as addresses:
        yield world, served_bench(tmp_path, addresses, change=with_files)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [((1.2, 1030), "is clipped"), ((0.2, 130), "its tone is 130 Hz"), ((0, 1), "no signal")],
)
def test_a_spoiled_point_is_noticed_at_once_and_its_first_take_is_kept(tmp_path, bench, spoil, cause):
    operator = Recorder(tmp_path, bench[0], spoil, "")
    result = run_text(tmp_path, STEP, bench=bench[1], prompt=operator)
    assert result.verdict == "PASS", said(result)
    assert "Point 2 of 2 is spoiled in REC2.wav" in operator.asked[2] and cause in operator.asked[2]
    (kept,) = result.record.superseded
    assert (kept.step, kept.point, kept.source) == ("s", 2, "REC2.wav") and (
        result.folder / kept.file
    ).is_file()
    assert cause in result.report.read_text("utf-8")


def test_a_point_that_was_kept_can_be_redone_later_but_never_unseen(tmp_path, bench):
    operator = Recorder(tmp_path, bench[0], (1.2, 1030), "k")
    first = run_text(tmp_path, STEP, bench=bench[1], prompt=operator)
    assert first.verdict == "ERROR"
    with pytest.raises(InputError, match="has no point"):
        resume(first.folder, redo=["s:3"], prompt=operator)
    result = resume(first.folder, redo=["s:2"], prompt=operator)
    assert result.verdict == "PASS" and "point 2 of 2" in operator.asked[-1]
    assert "ERROR" in result.record.superseded[0].reason
    assert open_run(result.folder).record.superseded == result.record.superseded
    assert reanalyse(result.folder, out=tmp_path / "again").record.superseded == result.record.superseded
    assert not verify(result.folder).problems
    (result.folder / result.record.superseded[0].file).unlink()
    assert verify(result.folder).problems


@pytest.mark.parametrize("drift", [0.0, 1e-3])
def test_what_changes_before_a_point_is_taken_again_enters_the_budget(tmp_path, drift):
    def warm_up(world):
        record = world.receiver._record
        world.receiver._record = lambda *how: np.round(record(*how) * [[1], [1 + drift * world.records], [1]])

    result, _ = evaluate_text(tmp_path, STEP, tamper=warm_up)
    terms = {
        term.source: term.uncertainty
        for term in result.measurement("s", "amplitude_mismatch", frequency=1030).budget
    }
    assert terms.get("repeatability", 0) == pytest.approx(100 * 2 * drift / 3**0.5, rel=0.01)
