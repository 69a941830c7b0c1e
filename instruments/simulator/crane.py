"""A simulated crane crew. It sets up the scene that it is asked for, with errors of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...models.arrays import Floats
from ...models.loop.anomaly import coupling
from ...models.loop.circuit import Decay
from ...models.loop.navigation import rotations
from ...models.loop.scene import Scene

# What the published crane test found; its Δk of 0.7 is taken on a nominal gain of 10.
TAU = 3.55e-3  # s
DELTA_X = 0.2  # m
DELTA_H = 0.4  # m
GAIN = 1.07
FAULTY_GAIN = 1.25

# For dB/dt in T/s; B takes a millisecond's worth of each.
_NOISE = 4.4e-8  # in a gate of 0.2 ms, after 25 periods
_GROUND = 7e-6  # at 0.2 ms, falling as t^−2.5
_CRANE = 1e-6  # its steel, at time zero
_CRANE_TAU = 0.4e-3  # s


def decays(
    scene: Mapping[str, Any],
    position: Sequence[float],
    loop_closed: bool,
    base_frequency: float,
    gates: Sequence[Sequence[float]],
    repeats: int,
    periods: int,
    gain_fault: bool,
    rng: np.random.Generator,
) -> Floats:
    """Stacked gates in volts, (repeat, gate), with the system at the logged `position`."""
    setup = Scene.from_json(scene, base_frequency, gates)
    circuit = Decay(setup.system)
    since = np.maximum(circuit.since_switching()[1], 2e-5)
    size = 1e-3 if setup.system.output == "b" else 1.0
    field = size * (_GROUND * (since / 2e-4) ** -2.5 + _CRANE * np.exp(-since / _CRANE_TAU))
    if loop_closed:
        true = np.array([position]) + np.array([DELTA_X - setup.centre[0], -setup.centre[1], DELTA_H])
        turned = rotations(np.array([[setup.heading, 0.0, 0.0]]))
        field += coupling(setup.system, setup.loop, true, turned) * circuit(TAU) / (setup.resistance * TAU)
    noise = size * _NOISE * np.sqrt(25 / periods * 2e-4 / circuit.gates.widths)
    gain = setup.volts_per_field * (FAULTY_GAIN if gain_fault else GAIN)
    return np.asarray(gain * (field + noise * rng.standard_normal((repeats, len(gates)))))
