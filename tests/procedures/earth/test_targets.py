import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from support import evaluate_text, said

from rxcal.bench import InputError, Verdict
from rxcal.models.earth import conductors

SHAPES = ("sphere", "cylinder")


def test_frequency_responses_match_their_definitions():
    x = np.geomspace(0.01, 1e8, 61)
    z = np.sqrt(1j * x)
    expected = {
        "sphere": 1 + 3 / z**2 - 3 / (z * np.tanh(z)),
        "cylinder": special.ive(2, z) / special.ive(0, z),
    }
    for shape in SHAPES:
        assert conductors.frequency_response(shape, x) == pytest.approx(expected[shape], rel=1e-9)


@pytest.mark.parametrize(
    ("shape", "imag", "real", "edge"), [("sphere", 15, 157.5, 3), ("cylinder", 8, 48, 2)]
)
def test_both_parts_keep_their_digits_at_extreme_arguments(shape, imag, real, edge):
    small, large = np.array([1e-100, 1e-20, 1e-7]), np.array([1e20, 1e100, 1e300])
    response, slope = (
        conductors.frequency_response(shape, small),
        conductors.frequency_resolving_power(shape, small),
    )
    assert response.imag * imag / small == pytest.approx(1)
    assert response.real * real / small**2 == pytest.approx(1)
    assert slope.real * real / small**2 == pytest.approx(2)
    assert conductors.frequency_response(shape, large).imag * np.sqrt(2 * large) == pytest.approx(edge)
    assert conductors.step_response(shape, [0, 1e-300, 1e300]).tolist() == [1, 1, 0]
    assert conductors.step_resolving_power(shape, 1e-40) * 1e20 == pytest.approx(edge / np.sqrt(np.pi))


@pytest.mark.parametrize("shape", SHAPES)
def test_step_response_is_the_transform_of_the_frequency_response(shape):
    logs = np.linspace(-40, 4, 4001)
    t = np.exp(logs)
    for x in (0.5, 20.0, 60.0):
        transform = (
            1j * x * integrate.simpson(conductors.step_response(shape, t) * np.exp(-1j * x * t) * t, x=logs)
        )
        assert transform == pytest.approx(conductors.frequency_response(shape, x)[0], rel=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_early_expansion_matches_the_long_sum(shape):
    roots = np.pi * np.arange(1, 3001) if shape == "sphere" else special.jn_zeros(0, 3000)
    x = np.array([1e-6, 0.99e-4, 1.01e-4])
    expected = np.exp(-np.outer(x, roots**2)) @ ((6 if shape == "sphere" else 4) / roots**2)
    assert conductors.step_response(shape, x) == pytest.approx(expected, rel=1e-11)


@given(st.sampled_from(SHAPES), st.floats(-6, 8))
def test_resolving_power_is_the_derivative(shape, exponent):
    x, around = 10.0**exponent, np.exp([-1e-5, 1e-5])
    slope = np.diff(conductors.frequency_response(shape, x * around)) / 2e-5
    assert conductors.frequency_resolving_power(shape, x) == pytest.approx(slope, rel=1e-5)
    slope = np.diff(conductors.step_response(shape, x / 1e7 / around)) / 2e-5
    assert conductors.step_resolving_power(shape, x / 1e7) == pytest.approx(slope, rel=1e-4, abs=1e-10)


SPHERE = """
- id: t
  step: target_sensitivity
  target: {shape: sphere, radius: 10 m, depth: 50 m, conductivity: 100 S/m, host_conductivity: 10 S/m}
  frequencies: [5600 Hz]
  times: [2.5 ms, 5.7 ms, 1000 s]
  receiver: {sensitivity: 10 ppm}
  limits:
    margin: {min: 1}
"""


def test_published_sphere_and_the_margin(tmp_path):
    run, _ = evaluate_text(tmp_path, SPHERE)

    def needed(**at):
        return run.measurement("t", "required_sensitivity", **at).value

    assert [needed(part="real"), needed(part="imag")] == pytest.approx([719.3, 75.3], abs=0.1)
    assert [needed(time=2.5e-3), needed(time=5.7e-3)] == pytest.approx([68.31, 5.53], abs=0.01)
    assert needed(part="dc") == pytest.approx(800 * 9 / 12)
    assert run.measurement("t", "equivalent_tau").value == pytest.approx(1.2732e-3, rel=1e-4)
    assert run.measurement("t", "margin", time=2.5e-3).verdict is Verdict.PASS
    assert run.measurement("t", "margin", time=5.7e-3).verdict is Verdict.FAIL
    assert run.measurement("t", "shape_ratio", time=1000).value is None
    assert run.verdict is Verdict.FAIL


def test_shallow_cylinder(tmp_path):
    run, _ = evaluate_text(tmp_path, SPHERE.replace("sphere", "cylinder").replace("50 m", "15 m"))
    assert run.measurement("t", "required_sensitivity", part="dc").value == pytest.approx(
        1e5 / 1.5**2 * 9 / 11
    )
    assert run.measurement("t", "equivalent_tau").value == pytest.approx(4e-3 * np.pi / 2.404826**2, rel=1e-5)
    assert "far from uniform" in said(run)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("depth: 50 m", "depth: 5 m", "less than the radius"),
        ("sensitivity: 10 ppm", "primary: 1 V", "from_step and primary"),
        ("sensitivity: 10 ppm", "primary: 1 V, from_step: x", "no earlier noise step"),
        ("100 S/m", "100 S/m, resistivity: 1 ohm m", "either a conductivity or a resistivity"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        evaluate_text(tmp_path, SPHERE.replace(old, new))
