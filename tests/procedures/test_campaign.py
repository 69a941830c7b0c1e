"""Do the intervals hold on messy recordings, and are good ones accepted? `--full -s` prints the figures.

The recordings come from `messy_bench`, which shares no code with rxcal. The loop and the test site have campaigns of
their own.
"""

import zlib
from dataclasses import dataclass, field

import campaign_trials as trials
import numpy as np
import pytest
import yaml
from messy_bench import RATE, Rig
from scipy.stats import binom
from support import evaluate, said, write_wav

# Faults of the unit or its record, after which nothing may pass.
BREAKS = ("lost block", "level jump", "slip")
ON_MAINS = ("on mains", "on mains, off nominal")
FAULTS = {
    "equal_amplitude": (*BREAKS, "inverted", "copy"),
    "channel_gain": ("lost block", "inverted", "copy"),
    "unequal_amplitude": (*BREAKS, "inverted", "copy"),
    "linearity": BREAKS,
    "crosstalk": ("lost block", "level jump"),
    "common_mode": ("lost block", "copy"),
    "prbs_calibration": (*BREAKS, "inverted", "copy"),
    "response_compare": ("lost block",),
    "gradient": (*BREAKS, "copy"),
    "noise": ("copy",),
    "tem_stack": (*BREAKS, "copy"),
    "decay_test": ("lost block", "inverted"),
}
# Recordings of a sound unit from which the truth is hard to tell.
AWKWARD = {
    "equal_amplitude": (*ON_MAINS, "unsettled", "limiter", "aliased square", "short"),
    "channel_gain": ("few repeats", "on mains", "unsettled"),
    "unequal_amplitude": (*ON_MAINS, "unsettled", "limiter"),
    "linearity": ("on mains", "unsettled", "limiter"),
    "crosstalk": ON_MAINS,
    "common_mode": ON_MAINS,
    "prbs_calibration": ("corner beside notch", "clocks differ", "broadband notch", "unsettled"),
    "gradient": (*ON_MAINS, "unsettled"),
    "noise": ("quiet",),
    "tem_stack": ("on mains",),
    "decay_test": ("on mains", "unsettled"),
}
# Good recordings that could be taken for bad ones.
GOOD = {
    "equal_amplitude": ("quiet", "hum", "square", "lead-in"),
    "crosstalk": ("quiet",),
    "common_mode": ("quiet",),
    "prbs_calibration": ("lead-in",),
    "decay_test": ("AC coupled",),
}


def each(table):
    return [(step, trouble) for step, troubles in table.items() for trouble in troubles]


@dataclass
class Tally:
    errors: dict = field(
        default_factory=dict
    )  # quantity to each |value − truth| / U; NaN where it was declined
    declined: list = field(default_factory=list)  # what was said, for each trial that could not pass
    runs: int = 0

    def share_held(self, name=None):
        errors = np.concatenate([found for key, found in self.errors.items() if name in (None, key)])
        return float(np.mean(~(errors > 1)))

    @property
    def wrong_passes(self):
        """A unit 2U outside a limit passes it if its value is off by 3U."""
        return sum(int(np.sum(np.array(found) > 3)) for found in self.errors.values())

    def __str__(self):
        held = ", ".join(f"{name} {100 * self.share_held(name):.1f} %" for name in self.errors)
        return f"{self.runs} runs, {len(self.declined)} declined, {self.wrong_passes} wrong passes; {held}"


def campaign(folder, step, trouble, runs):
    tally = Tally(runs=runs)
    for seed in range(runs):
        trial = getattr(trials, step)(
            Rig(np.random.default_rng([zlib.crc32(f"{step} {trouble}".encode()), seed]), trouble)
        )
        for name, channels in trial.files.items():
            write_wav(folder / name, RATE, *channels)
        steps = [
            {"id": "s", **each} | ({"full_scale": "1 V"} if "data" in each else {}) for each in trial.steps
        ]
        (folder / "p.yaml").write_text(yaml.safe_dump({"title": "Trial", "steps": steps}))
        result = evaluate(folder / "p.yaml")[0]
        declined = any(each.verdict for each in result.record.steps)  # there are no limits
        if declined:
            tally.declined.append((seed, said(result)[:300]))
        for name, at, truth in trial.truths:
            found = None if declined else result.measurement("s", name, **at)
            if found is None or found.value is None:
                error = np.nan
            elif found.note.startswith("a bound"):  # which claims only that the truth is no worse
                error = max((truth - found.value) * (-1 if name == "cmrr" else 1), 0) / found.expanded
            else:
                error = abs(found.value - truth) / found.expanded
            tally.errors.setdefault(name, []).append(error)
    print(f"\n{step}, {trouble or 'ordinary'}: {tally}")
    return tally


def least(share, count):
    """The lowest share that so few trials show once in a hundred, if the true one is as required."""
    return binom.ppf(0.01, count, share) / count


@pytest.mark.parametrize("step", FAULTS)
def test_ordinary_recordings_are_accepted_and_their_intervals_hold(tmp_path, step, full):
    tally = campaign(tmp_path, step, "", 200 if full else 4)
    assert len(tally.declined) < 0.01 * tally.runs, tally.declined
    assert not tally.wrong_passes
    assert tally.share_held() >= (0.93 if full else least(0.93, tally.runs))
    if full and step == "channel_gain" and tally.share_held() > 0.98:
        pytest.xfail(
            "the standard error of few repeats is never taken under their noise, and errs on the safe side"
        )
    assert tally.share_held() <= 0.98 or not full


@pytest.mark.parametrize(("step", "trouble"), each(AWKWARD))
def test_awkward_recordings_are_covered_or_declined(tmp_path, step, trouble, full):
    tally = campaign(tmp_path, step, trouble, 40 if full else 1)
    assert tally.share_held() >= (0.92 if full else least(0.92, tally.runs))
    # Student's t for two readings exceeds three times its 95 % point once in sixty, whatever the estimator.
    assert tally.wrong_passes <= (0.03 * 2 * tally.runs if trouble == "few repeats" else 0)


@pytest.mark.parametrize(("step", "trouble"), each(GOOD))
def test_good_recordings_that_look_bad_are_accepted(tmp_path, step, trouble, full):
    tally = campaign(tmp_path, step, trouble, 60 if full else 2)
    assert len(tally.declined) < 0.01 * tally.runs, tally.declined
    assert tally.share_held() >= least(0.93, tally.runs)
    assert not tally.wrong_passes


@pytest.mark.parametrize(("step", "trouble"), each(FAULTS))
def test_a_faulty_record_is_declined(tmp_path, step, trouble, full):
    tally = campaign(tmp_path, step, trouble, 20 if full else 1)
    # A jump in a stack can be lost in its noise, and then does no more harm than that.
    unseen = 0.25 if full and (step, trouble) == ("tem_stack", "level jump") else 0
    assert len(tally.declined) >= (1 - unseen) * tally.runs and tally.share_held() >= 0.92
    assert not tally.wrong_passes
