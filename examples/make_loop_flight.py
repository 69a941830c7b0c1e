"""Makes the synthetic lines of the shipped `loop-flight`: python examples/make_loop_flight.py FILE

Four lines cross a surveyed loop, with swaying attitude, ground response, noise, sferics and a few gaps.
Change TRUTH to see what the calibration makes of other errors.
"""

import sys
from pathlib import Path

import numpy as np

from rxcal.models.arrays import Floats
from rxcal.models.loop.anomaly import NOMINAL, LoopModel
from rxcal.models.loop.navigation import Track
from rxcal.procedures.loop.calibration_settings import LoopCalibrationSettings
from rxcal.procedures.loop.units import per_field
from rxcal.procedures.procedure import load_procedure
from rxcal.procedures.system.settings import build_system

TRUTH = {"tau": 3.8e-3, "delta_x": 0.8, "delta_y": -0.5, "delta_h": -0.04, "gain": 1.012, "lag": 0.25}
# Number, height in m, heading in degrees, and metres to the right of the loop's centre.
LINES = [(1010, 32, 70, 2), (1020, 40, 250, 6), (1030, 35, 160, -5), (1040, 46, 340, -3)]
SPEED = 22.0  # m/s
TIMES = np.arange(-30, 31, dtype=np.float64) * 0.2  # s


def flown(line: tuple[int, int, int, int], times: Floats) -> Floats:
    """x, y, height, heading, pitch and roll along a line."""
    number, height, heading, offset = line
    sway = [np.sin(rate * times + number * rate) for rate in (0.3, 0.4, 0.5, 0.6, 0.7)]
    along, right = SPEED * times, offset + 1.5 * sway[0]
    sine, cosine = np.sin(np.radians(heading)), np.cos(np.radians(heading))
    x, y = along * sine + right * cosine, along * cosine - right * sine
    return np.column_stack([x, y, height + sway[1], heading + 2 * sway[2], 3 * sway[3], 2 * sway[4]])


def main(path: str) -> None:
    settings = load_procedure("loop-flight").steps[0].settings
    assert isinstance(settings, LoopCalibrationSettings) and settings.loop.resistance
    system, (loop, centre) = build_system(settings.system, []), settings.loop.placed()
    assert system.gates
    rng = np.random.default_rng(1)
    numbers = np.repeat([line[0] for line in LINES], len(TIMES))
    logged = np.vstack([flown(line, TIMES) for line in LINES])
    true = np.vstack([flown(line, TIMES - TRUTH["lag"]) for line in LINES])
    track = Track(true[:, :3], np.radians(true[:, 3:]), numbers)
    model = LoopModel(system, loop, settings.loop.resistance, track, per_field(system, "V"))
    values = {**NOMINAL, **TRUTH, "lag": 0.0}
    gates = 1e6 * np.outer(model.profile(values), model.decay(values))  # µV
    geology = (35 / true[:, 2]) * (1 + true[:, 0] / 900 - true[:, 1] / 1500)
    gates += np.outer(geology, 120 * (system.gates.centres / 1e-4) ** -2.3)
    noise = 0.5 * (system.gates.widths / system.gates.widths[0]) ** -0.4
    struck = rng.random((len(gates), 1)) < 0.02
    gates += noise * rng.standard_normal(gates.shape) * np.where(struck, 60, 1)
    gates[rng.random(gates.shape) < 0.003] = np.nan

    logged[:, :2] += centre
    clock = 36_000 + 9 * (numbers - numbers[0]) + np.tile(TIMES, len(LINES))
    header = "line,time (s),x (m),y (m),height (m),heading (deg),pitch (deg),roll (deg)"
    rows = [",".join([header, *(f"gate{number + 1} (uV)" for number in range(gates.shape[1]))])]
    for number, time, pose, decay in zip(numbers, clock, logged, gates, strict=True):
        cells = [str(number), f"{time:.1f}", *(f"{value:.3f}" for value in (*pose, *decay))]
        rows.append(",".join(cells).replace("nan", ""))
    Path(path).write_text("\n".join(rows) + "\n", "utf-8", newline="\n")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "loop-flight.csv")
