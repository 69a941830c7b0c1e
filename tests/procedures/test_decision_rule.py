import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxcal.procedures.decision_rule import decide, judge, run_verdict
from rxcal.procedures.limits import read_limits
from rxcal.procedures.step import Analysis, Bound, Measurand, Measurement
from rxcal.procedures.yaml_file import parse_yaml
from rxcal.reports.record import Finding, RunRecord, StepRecord

MEASURANDS = {"x": Measurand("X", "V", ("channel", "frequency"))}


def judged(limits, *measurements, findings=(), guarded=True):
    parsed = read_limits(parse_yaml(f"x: {limits}", "f"), MEASURANDS) if limits else []
    return judge(Analysis(list(measurements), list(findings)), MEASURANDS, parsed, guarded)


@pytest.mark.parametrize(
    ("value", "u", "guarded", "verdict"),
    [
        (0.8, 0.1, True, "PASS"),
        (0.81, 0.1, True, "INCONCLUSIVE"),
        (1.2, 0.1, True, "INCONCLUSIVE"),
        (-1.21, 0.1, True, "FAIL"),
        (0, 0.6, True, "INCONCLUSIVE"),
        (0.99, 0.6, False, "PASS"),
        (1.01, 0.6, False, "FAIL"),
        (1.0, None, True, "PASS"),
        (1.000001, None, True, "FAIL"),
        (None, None, False, "INCONCLUSIVE"),
    ],
)
def test_the_decision_table(value, u, guarded, verdict):
    assert judged("{max_abs: 1 V}", Measurement("x", value, u), guarded=guarded)[2] == verdict


@pytest.mark.parametrize("limit", ["{min: 0 V}", None])
@pytest.mark.parametrize(("value", "u"), [(math.inf, 0), (math.nan, 0), (9.9e37, 0), (1, math.nan), (1, -1)])
def test_what_is_no_number_is_an_error_and_stores_as_strict_json(limit, value, u):
    measurements, _, verdict = judged(limit, Measurement("x", value, u))
    record = RunRecord(verdict=verdict, simulated=False, number="", title="")
    record.steps = [StepRecord("s", "k", verdict, measurements=measurements)]
    stored = json.loads(record.to_json(), parse_constant=pytest.fail)
    assert (stored["verdict"], stored["steps"][0]["measurements"][0]["value"]) == ("ERROR", None)


@given(st.floats(-3, 3), st.floats(0, 2), st.floats(0, 2))
def test_more_uncertainty_never_makes_a_pass(value, less, more):
    if decide(value, less + more, -1, 1) == "PASS":
        assert decide(value, less, -1, 1) == "PASS"
        assert abs(value) <= 1 + 1e-9


def test_a_bound_can_pass_but_not_fail():
    assert [judged("{max: 1 V}", Bound("x", value, 0.1))[2] for value in (0.5, 2.0)] == [
        "PASS",
        "INCONCLUSIVE",
    ]


def test_flags_count_without_a_limit():
    assert judged(None, Measurement("x", None, flag="dead"))[2] == "FAIL"
    assert judged(None, Measurement("x", 0.0, flag="invalid"))[2] == "ERROR"


def test_doubt_withholds_a_pass_but_not_a_fail():
    measurements, _, verdict = judged(
        "{max: 1 V}", Measurement("x", 0.0), Measurement("x", 2.0), findings=[Finding("doubt", "")]
    )
    assert ([each.verdict for each in measurements], verdict) == (["INCONCLUSIVE", "FAIL"], "FAIL")


def test_where_picks_bands_and_channels_and_overlapping_limits_all_apply():
    limits = """[{max: 3 V, where: {frequency: [10 Hz, 1 kHz]}}, {max: 2 V, where: {channel: ch2}},
                 {min: 1 V, where: {frequency: {min: 4 kHz}}}]"""
    places = [("CH1", 10.0), ("CH1", 500.0), ("CH2", 1000.0), ("CH1", 2000.0), ("CH1", 4000.0)]
    measurements, _, _ = judged(
        limits, *(Measurement("x", 2.5, at={"channel": c, "frequency": f}) for c, f in places)
    )
    assert [each.verdict for each in measurements] == ["PASS", "PASS", "FAIL", None, "PASS"]


def test_a_limit_that_matches_nothing_is_an_error():
    _, findings, verdict = judged(
        "{max: 1 V, where: {channel: CH9}}", Measurement("x", 0.0, at={"channel": "CH1"})
    )
    assert verdict == "ERROR"
    assert "matches no measurement" in findings[0].text
    assert judged("{max: 1 V}")[2] == "ERROR"


@pytest.mark.parametrize(
    ("steps", "verdict"),
    [
        ([None], "INCONCLUSIVE"),
        ([None, "PASS"], "PASS"),
        (["INCONCLUSIVE", "FAIL"], "FAIL"),
        (["FAIL", "ERROR"], "ERROR"),
    ],
)
def test_the_worst_wins_and_nothing_judged_is_no_pass(steps, verdict):
    assert run_verdict([StepRecord("s", "k", each) for each in steps]) == verdict
