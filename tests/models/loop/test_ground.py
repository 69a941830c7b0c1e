"""The loop over conductive ground, against empymod and against Hankel integrals in a Fourier series."""

import json

import numpy as np
import pytest
from field_tests import EDGES, PULSE, FieldTest
from support import FIXTURES

from rxcal.models.layers import Earth
from rxcal.models.loop.anomaly import Component, LoopModel
from rxcal.models.loop.ground import Ground, Images
from rxcal.models.loop.mutual_inductance import mutual_inductance
from rxcal.models.loop.navigation import Track
from rxcal.models.system.description import Coil, Gates, System
from rxcal.models.system.waveform import Waveform


def test_the_images_give_empymods_field():
    stored, loop, probe = (
        json.loads((FIXTURES / "empymod_loop.json").read_text()),
        Coil.square(40),
        Coil(0.01),
    )
    images, points = Images(loop, 30.0), np.array(stored["points"], float)
    level = np.tile(np.eye(3), (len(points), 1, 1))
    fields = (
        np.array([mutual_inductance(loop, probe, points + np.array([0, 0, d]), level) for d in images.depths])
        / probe.area
    )
    strengths = images.strengths(
        Earth.of([1 / 20, 1 / 200], [12]), 2j * np.pi * np.array(stored["frequencies"])
    )
    expected = np.array(stored["real"]) + 1j * np.array(stored["imag"])
    assert np.abs(expected).max() > 0.3 * fields[0, 0]
    assert np.abs((strengths @ fields).T - expected).max() < 1e-4 * fields[0, 0]


@pytest.mark.parametrize(("radius", "resistivity"), [(20, 10), (22, 300), (50, 40)])
def test_the_gates_match_hankel_integrals(radius, resistivity):
    test = FieldTest(radius=radius, layers=((resistivity, 0),), inductance=2e-4 * radius)
    poses = test.logged(0, np.linspace(-5, 5, 21))
    system = System(
        transmitter=Coil(10, turns=4),
        receiver=Coil(0.5, turns=130, offset=test.receiver),
        waveform=Waveform.through(*np.array(PULSE).T, 25),
        gates=Gates(np.column_stack([EDGES[:-1], EDGES[1:]])),
    )
    track = Track(poses[:, :3], np.radians(poses[:, 3:]), np.zeros(len(poses), int))
    ground = Ground(Earth.of(1 / resistivity))
    model = LoopModel((Component(system, 130 * np.pi / 4),), Coil(radius, turns=4), 1.1, track, ground=ground)
    found, expected = model.anomaly({**model.nominal, "tau": test.inductance / 1.1}), test.responses(poses)[0]
    assert np.abs(found - expected).max() < 2e-4 * np.abs(expected).max()
