"""The loop calibration in a real field, on the independent model. `pytest --full -s` prints the campaign's figures."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from field_tests import FieldTest, ordinary, write_lines
from scipy.stats import binom
from support import evaluate_text, said

CALM = FieldTest(heights=(30, 40, 30, 40), layers=((1e5, 0),), stacking=0.0, scatter=(0, 0), gain=1.02)
CALM = replace(CALM, told={"ground": None, "navigation": None, "stacking": None})


def calibrated(folder, test, columns=None, before=()):
    write_lines(folder / "lines.csv", columns or test.record())
    step = {"id": "loop", "step": "loop_calibration", **test.settings()}
    return evaluate_text(folder, yaml.safe_dump([*before, step]))[0]


def telling(test, **told):
    return replace(test, told=test.told | told)


def assert_gain(result, percent, at_most, **at):
    gain = result.measurement("loop", "gain_error", **at)
    assert abs(gain.value - percent) < 3 * gain.uncertainty < 3 * at_most, (gain, said(result))


def test_ordinary_field_tests_pass_good_systems_and_no_bad_one(tmp_path, full):
    count, verdicts, held = 100 if full else 3, {"good": [], "bad": []}, []
    for seed in range(count + count // 3):
        kind = "good" if seed < count else "bad"
        error = np.random.default_rng(seed).uniform(-1.5, 1.5) if kind == "good" else 10 * (-1) ** seed
        result = calibrated(tmp_path, ordinary(seed, error))
        gain = result.measurement("loop", "gain_error")
        verdicts[kind].append(str(result.verdict))
        held.append(abs(gain.value - error) <= gain.expanded)
        print(seed, result.verdict, f"{gain.value - error:+.2f} ± {gain.expanded:.2f} %")
    print(
        {kind: {each: own.count(each) for each in set(own)} for kind, own in verdicts.items()}, np.mean(held)
    )
    assert "FAIL" not in verdicts["good"] and "PASS" not in verdicts["bad"]
    assert verdicts["good"].count("PASS") >= (0.9 * count if full else binom.ppf(0.05, count, 0.9))
    assert 0.92 <= np.mean(held) <= 0.98 if full else sum(held) >= len(held) - 1


def test_stacking_that_is_not_stated_is_named_and_does_not_pass(tmp_path):
    result = calibrated(tmp_path, replace(CALM, stacking=0.6))
    assert result.verdict == "INCONCLUSIVE" and "look stacked along the line, over about 6" in said(result)
    assert_gain(result, 2, 1.5)


def test_stacking_that_is_wrongly_stated_does_not_pass(tmp_path):
    result = calibrated(tmp_path, telling(replace(CALM, stacking=0.6), stacking={"width": "0.4 s"}))
    assert result.verdict != "PASS" and "check system.stacking" in said(result)


def test_ground_and_errors_of_the_lines_that_are_not_stated_are_fitted_and_named(tmp_path):
    result = calibrated(tmp_path, replace(CALM, layers=((40, 0),), scatter=(1, 0.3)))
    assert "half-space of 40 Ω·m" in said(result) and "as 'navigation'" in said(result)
    assert_gain(result, 2, 1.5)


def test_layers_are_taken_with_their_uncertainties(tmp_path):
    layers = [
        {"resistivity": "25 ohm m", "thickness": "12 m", "uncertainty": "30 %"},
        {"resistivity": "300 ohm m"},
    ]
    result = calibrated(
        tmp_path, telling(replace(CALM, layers=((20, 12), (300, 0))), ground={"layers": layers})
    )
    assert result.verdict == "PASS" and "20 Ω·m at the top" in said(result)
    assert_gain(result, 2, 0.5)


def test_a_resistivity_that_is_stated_wrongly_is_named(tmp_path):
    result = calibrated(
        tmp_path, telling(replace(CALM, layers=((40, 0),)), ground={"resistivity": "100 ohm m"})
    )
    assert result.verdict != "PASS" and "call for ground of 40 Ω·m" in said(result)


@pytest.mark.parametrize(
    ("loop", "error"),
    [({"inductance": "4.2 mH"}, 2), ({"measured_at": "10 degC", "temperature": "30 degC"}, 2), ({}, -5.71)],
)
def test_a_wire_that_has_warmed(tmp_path, loop, error):
    warm = replace(CALM, resistance=1.1 * 1.0393 / 0.9607)
    result = calibrated(tmp_path, telling(warm, loop=CALM.settings()["loop"] | loop))
    assert_gain(result, error, 1.3)
    assert ("the wire is as warm as when its resistance was read (3.7 % for each 10 K)" in said(result)) == (
        not loop
    )


def test_two_axes_and_two_moments_share_the_geometry_and_have_a_gain_each(tmp_path):
    test = telling(replace(CALM, layers=((100, 0),)), ground={"resistivity": "100 ohm m"})
    low = ((-2e-3, 0), (-1.6e-3, 30), (-0.02e-3, 30), (0, 0))
    parts = {"Z": test, "X": replace(test, axis="x", gain=0.97), "LM": replace(test, pulse=low, gain=1.08)}
    columns = {
        header.replace("gate", f"EM{name}"): values
        for name, own in parts.items()
        for header, values in own.record().items()
    }
    components = [
        {"name": "Z", "gates": "EMZ"},
        {"name": "X", "gates": "EMX", "system": {"receiver": {"axis": "x"}}},
        {"name": "LM", "gates": "EMLM", "system": {"waveform": parts["LM"].settings()["system"]["waveform"]}},
    ]
    result = calibrated(tmp_path, telling(test, components=components), columns)
    for name, error in (("Z", 2), ("X", -3), ("LM", 8)):
        assert_gain(result, error, 0.4, component=name)
    verdicts = [result.measurement("loop", "gain_error", component=name).verdict for name in parts]
    assert verdicts == ["PASS", "PASS", "FAIL"], said(result)
