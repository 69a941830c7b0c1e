import pint
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rxcal.models.units import factor, parse_quantity, show


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("200 mV", "V", 0.2),
        ("4kHz", "Hz", 4000),
        ("1e3 Hz", "Hz", 1000),
        ("1 mHz", "Hz", 1e-3),
        ("1 MHz", "Hz", 1e6),
        ("48 kS/s", "Hz", 48000),
        ("10 mm^2", "m^2", 1e-5),
        ("10 mm²", "m^2", 1e-5),
        ("1.85e-8 ohm m", "ohm m", 1.85e-8),
        ("353.4 mΩ", "ohm", 0.3534),
        ("5 µs", "s", 5e-6),
        ("−３ ｍｓ", "s", -0.003),
        ("2 min", "s", 120),
        ("3 nV/√Hz", "V/Hz^0.5", 3e-9),
        ("20 ppm", "%", 0.002),
        ("1°", "deg", 1),
        ("10 ft", "m", 3.048),
    ],
)
def test_quantities_are_read_as_people_write_them(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("200", "V", "no unit"),
        ("1,5 V", "V", "comma"),
        ("1 000 Hz", "Hz", "not a known unit"),
        ("200 mv", "V", "letter case"),
        ("1 mhz", "Hz", "letter case"),
        ("1 Vpp", "V", "peak"),
        ("1 Vrms", "V", "peak"),
        ("1 kHz", "V", "does not convert"),
        ("1 deg", "%", "does not convert"),
        ("10 rad/s", "Hz", "does not convert"),
        ("5 mS", "s", "does not convert"),
        ("1e999 V", "V", "too large"),
        ("nan V", "V", "number"),
        ("1 V*9**9**9", "V", "not a known unit"),
        ("300 K", "degC", "temperature"),
    ],
)
def test_anything_doubtful_is_refused(text, unit, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(text, unit)


def test_the_short_cut_for_prefixes_agrees_with_pint():
    registry = pint.UnitRegistry()
    for unit in ("V", "A", "Hz", "s", "m", "ohm", "T", "S/m", "T/s"):
        for prefix in "pnumkM":
            assert factor(prefix + unit, unit) == pytest.approx(
                registry(prefix + unit).to(unit).magnitude, rel=1e-12
            )


@given(st.floats(1e-12, 1e9), st.sampled_from(["V", "Hz", "s", "ohm"]))
def test_what_is_shown_reads_back(value, unit):
    assert parse_quantity(show(value, unit, 9), unit) == pytest.approx(value, rel=1e-8)
