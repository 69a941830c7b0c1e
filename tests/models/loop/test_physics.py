"""The coupling against Neumann's double integral, and the decay against a circuit stepped in time."""

import loop_oracle as oracle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loop_surveys import EDGES, PULSE

from rxcal.models.constants import MU0
from rxcal.models.loop.anomaly import loop_response
from rxcal.models.loop.circuit import Decay
from rxcal.models.loop.mutual_inductance import mutual_inductance
from rxcal.models.loop.navigation import Track, rotations, split_lines
from rxcal.models.loop.wire import Wire
from rxcal.models.system.description import Coil, Gates, LowPass, System
from rxcal.models.system.waveform import Waveform

SURVEYED = [(-9, -8, 0.2), (8, -9, -0.1), (10, 7, 0.3), (0, 4, 0), (-8, 9, -0.2)]
OCTAGON = [(11, -3), (11, 3), (6, 9), (-6, 9), (-12, 2), (-12, -2), (-6, -9), (6, -9)]
LOOPS = {
    "circle": (Coil(7.6), oracle.circle(7.6, 400)),
    "polygon": (Coil.polygon(SURVEYED), oracle.polygon(SURVEYED, 80)),
}
COILS = {
    "transmitter": (Coil(7.5), oracle.circle(7.5, 200)),
    "octagon": (Coil.polygon(OCTAGON), oracle.polygon(OCTAGON, 30)),
    **{a: (Coil(0.5, offset=(-10, 1, 2), axis=a), oracle.circle(0.5, 24, a, (-10, 1, 2))) for a in "xyz"},
}
GATES = np.column_stack([EDGES[:-1], EDGES[1:]])
ON_TIME = np.array(
    [[-2.9e-3, -2.4e-3], [-2.3e-3, -2e-3], [-0.5e-3, -0.2e-3], [-0.1e-3, 0.04e-3], [5e-5, 9e-5]]
)
LEVEL = np.eye(3)[None]


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("coil", COILS)
def test_mutual_inductance_matches_the_neumann_integral(loop, coil):
    rng = np.random.default_rng(1)
    positions = rng.uniform([-30, -30, 5], [30, 30, 40], (20, 3))
    positions[:4] = [[0, 0, 8], [7, 0, 4], [300, 0, 30], [3, 2, 150]]
    angles = rng.uniform([0, -10, -10], [360, 10, 10], (20, 3))
    expected = oracle.neumann(LOOPS[loop][1], COILS[coil][1], positions, oracle.attitude(*angles.T))
    turned = rotations(np.radians(angles))
    # One pose at a time, so that each gets the fewest nodes that are thought enough for it.
    ours = [
        mutual_inductance(LOOPS[loop][0], COILS[coil][0], p[None], r[None])[0]
        for p, r in zip(positions, turned, strict=True)
    ]
    np.testing.assert_allclose(ours, expected, rtol=1e-6)


def test_coils_that_lie_on_the_ground_or_graze_it():
    positions = np.array([[1.0, 2.0, 0.0], [25.0, 0.0, 0.0], [12.0, 0.0, 0.6]])
    square = 10 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    turned = np.tile(LEVEL, (3, 1, 1))
    expected = oracle.neumann(oracle.circle(5, 500), oracle.polygon(square, 250), positions, turned)
    np.testing.assert_allclose(
        mutual_inductance(Coil(5), Coil.square(20), positions, turned), expected, rtol=1e-6
    )


@given(st.floats(1, 30), st.floats(1, 30), st.floats(-40, 40), st.floats(3, 60))
def test_the_coupling_is_the_same_from_either_side(radius, side, x, height):
    one = mutual_inductance(Coil(radius, turns=3), Coil.square(side), np.array([[x, 1, height]]), LEVEL)
    other = mutual_inductance(Coil.square(side), Coil(radius, turns=3), np.array([[-x, -1, height]]), LEVEL)
    size = mutual_inductance(Coil(radius, turns=3), Coil.square(side), np.array([[0, 0, height]]), LEVEL)
    assert abs(one - other) < 1e-6 * size


def test_attitude_follows_the_stated_signs():
    (forward, left, _), (nose, _, _), (_, wing, _) = rotations(
        np.radians([[90, 0, 0], [0, 10, 0], [0, 0, 10]])
    ).mT
    np.testing.assert_allclose([forward, left], [[1, 0, 0], [0, 1, 0]], atol=1e-12)
    assert nose[2] > 0 and wing[2] > 0  # nose up; right side down lifts the left


def decay(points, frequency, gates, tau, filters=(), output="dbdt", taper=0.0):
    waveform = Waveform.through(*np.array(points).T, frequency)
    system = System(
        transmitter=Coil(1), waveform=waveform, gates=Gates(gates, taper), low_pass=filters, output=output
    )
    return Decay(system)(tau)


def measured_pulse():
    times = np.linspace(-3e-3, 0, 3001)
    return np.column_stack([times, np.sin(np.pi * times / -3e-3) ** 2 * (100 + 5 * np.sin(times * 2e4))])


@pytest.mark.parametrize("output", ["dbdt", "b"])
@pytest.mark.parametrize("taper", [0.0, 1.0])
@pytest.mark.parametrize(
    "points",
    [PULSE, ((-3e-3, 0), (-1e-3, 50), (0, 0)), measured_pulse()],
    ids=["trapezoid", "triangle", "measured"],
)
def test_decay_matches_a_time_stepped_circuit(points, taper, output):
    gates = np.vstack([ON_TIME, GATES])
    expected = oracle.stepped_decay(
        points, 25, gates, 3.55e-3, output=output, taper=taper, filters=[[1e-6, 1]], steps=100_000, halves=8
    )
    ours = decay(points, 25, gates, 3.55e-3, (LowPass(1e6 / 2 / np.pi),), output, taper)
    np.testing.assert_allclose(ours, expected, rtol=1e-4)


def test_decay_without_filters_and_with_strong_earlier_pulses():
    expected = oracle.stepped_decay(PULSE, 75, GATES[:11], 4.6e-3)
    np.testing.assert_allclose(decay(PULSE, 75, GATES[:11], 4.6e-3), expected, rtol=1e-4)


def test_repeated_and_complex_poles_of_the_filters():
    w1, w2 = 2 * np.pi * 8e3, 2 * np.pi * 5e3
    filters = (LowPass(8e3, 2), LowPass(8e3), LowPass(5e3, 2, 0.6))
    gates = np.vstack([ON_TIME, GATES])
    expected = oracle.stepped_decay(
        PULSE, 25, gates, 2e-3, [[1 / w1, 1]] * 3 + [[w2**-2, 1.2 / w2, 1]], steps=200_000, halves=6
    )
    np.testing.assert_allclose(decay(PULSE, 25, gates, 2e-3, filters), expected, rtol=1e-4)


def test_earlier_pulses_take_off_19_percent_at_75_hz():
    ratio = decay(PULSE, 75, GATES[:8], 4.6e-3) / decay(PULSE, 0.1, GATES[:8], 4.6e-3)
    np.testing.assert_allclose(ratio, 0.81, atol=0.001)


def test_the_whole_response_from_far_above_is_that_of_two_dipoles():
    waveform = Waveform.through([-0.2, -0.1, -1e-7, 0], [0, 10, 10, 0], 1)
    system = System(
        transmitter=Coil(1), waveform=waveform, gates=Gates(np.array([[1e-3, 1.001e-3]])), output="b"
    )
    per_moment = MU0 / (2 * np.pi * 500**3)
    current = 10 * np.pi * per_moment * 4 * np.pi / (0.5 * 2e-3) * np.exp(-0.5003)
    response = loop_response(system, Coil(2), 0.5, 2e-3, np.array([[0, 0, 500.0]]))
    assert response[0, 0] == pytest.approx(current * 4 * np.pi * per_moment, rel=2e-4, abs=0)


def test_inductance_of_one_turn_matches_the_handbook_formulas():
    wire = Wire(10e-6)
    assert wire.inductance(Coil(5)) == pytest.approx(MU0 * 5 * (np.log(40 / wire.radius) - 1.75), rel=1e-9)
    square = 2 * MU0 * 40 / np.pi * (np.log(40 / wire.radius) - 0.77401 + 0.25)
    assert wire.inductance(Coil.square(40)) == pytest.approx(square, rel=1e-4)


def test_a_bundle_of_three_is_the_sum_of_its_turns():
    wire = Wire(10e-6, outer_diameter=0.02)
    mutual = mutual_inductance(Coil(1), Coil(1), np.array([[0, 0, 0.02]]), LEVEL)[0]
    assert wire.inductance(Coil(1, turns=3)) == pytest.approx(
        3 * wire.inductance(Coil(1)) + 6 * mutual, rel=1e-3
    )


def test_a_lag_carries_the_heading_through_north():
    times = np.arange(6.0)
    track = Track(
        np.outer(times, [0, 20, 0]),
        np.radians(np.outer((356 + 2 * times) % 360, [1, 0, 0])),
        np.zeros(6, int),
        times,
    )
    positions, turned, _ = track.poses(0.5)
    np.testing.assert_allclose(positions[:, 1], 20 * (times - 0.5))
    np.testing.assert_allclose(turned, oracle.attitude(355 + 2 * times, 0, 0), atol=1e-12)


def test_unlabelled_samples_split_where_the_track_jumps_or_turns_back():
    x = np.arange(20.0)
    positions = np.column_stack([np.r_[x, x[::-1], x], np.zeros(60), np.repeat([8, 9, 30], 20)])
    assert split_lines(positions, None).tolist() == np.repeat([0, 1, 2], 20).tolist()
