"""The simulated bench against time-stepped filters and the published receiver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rxcal.bench.running.operator import Operator
from rxcal.bench.running.session import Session
from rxcal.bench.simulated_bench import Simulation, simulated_bench
from rxcal.instruments.simulator.device import block, take_message
from rxcal.instruments.simulator.unit import build_unit
from rxcal.instruments.simulator.visa_library import SimulatedVisa
from rxcal.instruments.simulator.world import World
from rxcal.models.captures import Arbitrary, Capture, Hookup, Sine

BOTH = Hookup.together(["CH1", "CH2"])


def connected(world):
    session = Session(simulated_bench(Simulation()), SimulatedVisa.of(world), Operator(), {})
    session.connect()
    return session


def test_an_arbitrary_waveform_comes_out_as_time_stepped_filters_would_pass_it():
    world, points, rate = World(seed=2), np.sin(2 * np.pi * np.arange(4000) / 4000) ** 9, 400e3
    capture = Capture(outputs=(Arbitrary(points, rate, 0.5),), hookup=BOTH, duration=0.01, triggered=True)
    recorded = connected(world).take(capture).samples[0]

    channel, played = world.unit.channels[0], np.tile(points, 30) * 0.5 * world.generator.outputs["1"].gain
    notch, corner = 2 * np.pi * channel.notch, 2 * np.pi * channel.corner
    filters = (
        ([1, 0, notch**2], [1, notch / channel.notch_q, notch**2]),
        signal.butter(2, corner, analog=True),
    )
    for numerator, denominator in filters:
        played = signal.lfilter(*signal.bilinear(numerator, denominator, rate), played)
    times = 0.28 + np.arange(480) / (48e3 * (1 + world.unit.clock_error)) - channel.delay - 0.5 / rate
    expected = channel.gain * np.interp(times, np.arange(len(played)) / rate, played)
    assert recorded - channel.offset == pytest.approx(expected, abs=3e-5)


def test_the_faulty_unit_is_like_the_published_one():
    first, second = build_unit(0, ["delay-mismatch"]).response(np.array([40.0, 400.0, 4000.0]))
    assert abs(first[0]) == pytest.approx(0.80, abs=0.005)
    assert np.angle(second / first)[1] / (2 * np.pi * 400) == pytest.approx(6.5e-6, abs=0.1e-6)
    assert abs(second / first)[2] == pytest.approx(1.058, abs=0.002)


def test_a_seed_fixes_every_sample():
    capture = Capture(outputs=(Sine(1000, 0.1),), hookup=BOTH, duration=0.01)
    one, same, other = (connected(World(seed)).take(capture).samples for seed in (1, 1, 2))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


def test_a_generator_left_set_for_50_ohm_gives_twice_the_voltage_and_the_receiver_clips():
    world = World()
    for command in ("SOUR1:VOLT:UNIT VPP", "SOUR1:VOLT 0.4", "OUTP1 1"):
        world.generator.handle(command)
    peaks = []
    for full_scale in (1, 0.1):
        for command in (f"INP:RANG {full_scale}", "INIT"):
            world.receiver.handle(command)
        peaks.append(np.frombuffer(world.receiver.handle("DATA? 1")[6:-1], "<i4").max() / 2**23 * full_scale)
    assert peaks == pytest.approx([0.4, 0.1], rel=0.01)


@given(st.binary(max_size=300), st.integers(1, 50))
def test_messages_are_framed_however_the_bytes_arrive(payload, chunk):
    sent, received, messages = b"A 1\nB " + block(payload) + b"\nC?\n", bytearray(), []
    for start in range(0, len(sent), chunk):
        received += sent[start : start + chunk]
        while message := take_message(received):
            messages.append(message)
    assert messages == [("A 1", b""), ("B", payload), ("C?", b"")]
