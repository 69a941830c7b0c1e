from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_records import judged

from rxcal.procedures.decision_rule import decide
from rxcal.reports.record import JudgedMeasurement, Verdict
from rxcal.reports.rounding import Scale, limit_text, result_text, rounded


@pytest.mark.parametrize(
    ("value", "u", "unit", "text"),
    [
        (10.05762, 0.0135, "ohm", "10.058 ± 0.027 Ω"),  # GUM 7.2.6
        (6.5123e-6, 1.2e-9, "s", "6.5123 ± 0.0024 µs"),
        (123456.0, 617.0, "", "123500 ± 1200"),
        (1.23456, 0.0498, "%", "1.23 ± 0.10 %"),
        (-1e-5, 0.02, "deg", "0.000 ± 0.040°"),
        (-0.2, None, "V", "−200 mV"),
        (1 / 3, None, "", "0.333333"),
        (1.234e-9, 2e-11, "", "(1.234 ± 0.040)e−9"),
        (0.0, None, "V", "0 V"),
        (6e-6, None, "m^2", "6 mm²"),
        (1.0, 1e-17, "", "1.0000000 ± 0.0000001"),
        (1.0, 0.7e-7, "", "1.0000000 ± 0.0000002"),
    ],
)
def test_a_value_ends_where_its_uncertainty_does(value, u, unit, text):
    assert result_text(judged(value, u, unit=unit)) == text


def test_a_value_just_over_its_limit_does_not_look_inside():
    assert result_text(judged(1.0000001, None, -1, 1, "%")) == "1.0000001 %"
    assert result_text(judged(0.9804, 0.01, -1, 1)) == "0.9804 ± 0.0200"
    ignoring_u = JudgedMeasurement("gain", {}, 1.004, 0.2, "", Verdict.FAIL, None, 1.0)
    assert result_text(ignoring_u) == "1.004 ± 0.400"


@settings(max_examples=400)
@given(
    limit=st.sampled_from([0.0, 1.0, 0.3, -2.5e-6, 4700.0]),
    u=st.floats(1e-6, 1.0),
    edge=st.sampled_from([-1, 0, 1]),
    offset=st.floats(1e-8, 1.0),
    sign=st.sampled_from([-1, 1]),
)
def test_the_printed_numbers_give_the_same_verdict(limit, u, edge, offset, sign):
    size = abs(limit) or 1.0
    measurement = judged(limit + size * (edge * 2 * u + sign * offset), size * u, upper=limit)
    value, expanded = rounded(measurement, Scale(0, ""))
    assert decide(float(value), float(expanded), None, limit) is measurement.verdict
    if edge == 0:
        assert (value > Decimal(str(limit))) == (measurement.value > limit)


@pytest.mark.parametrize(
    ("lower", "upper", "unit", "text"),
    [
        (-1, 1, "deg", "±1°"),
        (None, 5e-6, "V", "≤ 5 µV"),
        (0.999, None, "", "≥ 0.999"),
        (3.55e-3 * 0.97, 3.55e-3 * 1.03, "s", "3.4435 to 3.6565 ms"),
        (None, None, "V", ""),
    ],
)
def test_limits_read_as_they_were_written(lower, upper, unit, text):
    assert limit_text(judged(0.0, None, lower, upper, unit)) == text
