"""The loop fit and the coupling. The crane has 41 stations, 16 gates and 200 background decays; the flight has
four lines of 71 samples and 21 gates, with attitude, lag, ground response and sferics."""

import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import loop_oracle as oracle
import numpy as np
import yaml
from field_tests import FieldTest, write_lines
from harness import Row, best_time
from loop_surveys import FLIGHT, Survey, spoil

from rxcal.bench import run
from rxcal.models.loop.field import fit_loop
from rxcal.models.loop.mutual_inductance import mutual_inductance
from rxcal.models.system.description import Coil
from rxcal.procedures.loop.calibration_settings import LoopCalibrationSettings
from rxcal.procedures.loop.inputs import Recorded, prepare
from rxcal.procedures.system.settings import build_system

EDGES = np.geomspace(75e-6, 9.7e-3, 22)


def fit_time(survey, sferics=False):
    """From tables to the result with its checks, lmfit being imported already."""
    rng = np.random.default_rng(0)
    anomaly = survey.anomaly()
    data, open_loop = survey.record(rng, anomaly)
    data = spoil(data, survey.noise(anomaly), rng)[0] if sferics else data
    settings = LoopCalibrationSettings.model_validate(survey.settings())
    tables = [survey.table(data, survey.navigation())], [survey.table(open_loop)] * bool(len(open_loop))
    inputs = prepare(settings, [Recorded(settings, build_system(settings.system, []), *tables)])
    # A fresh model each time, so that nothing is remembered from the run before.
    return best_time(
        lambda: fit_loop(replace(inputs.model), inputs.data, inputs.background, inputs.unknowns), 7
    )


def plain_fit_time(survey):
    """scipy's least squares on the Neumann model, from the logged geometry and with the background known."""
    from scipy.optimize import least_squares

    data, names = survey.anomaly(), list(survey.truth)
    sizes = np.array([1e-3 if name == "tau" else 1.0 for name in names])

    def residuals(x):
        return (survey.but(**dict(zip(names, x * sizes, strict=True))).anomaly() - data).ravel() / data.max()

    return best_time(lambda: least_squares(residuals, [3.0 * (name == "tau") for name in names]), 1)


def long_flight(samples):
    """Seconds and peak MB of a whole run on an ordinary field test, whose lines are filled in to so many samples."""
    from scipy.interpolate import CubicSpline

    test = FieldTest(noise=0.0)
    columns, rng = test.record(), np.random.default_rng(0)
    lines = np.nan_to_num(np.column_stack(list(columns.values()))).reshape(8, -1, len(columns))
    dense = []
    for line in lines:
        line[:, 5] = np.unwrap(line[:, 5], period=360)
        times = np.linspace(line[0, 1], line[-1, 1], samples // 8)
        dense.append(
            np.column_stack([CubicSpline(line[own != 0, 1], own[own != 0])(times) for own in line.T])
        )
    dense = np.vstack(dense)
    dense[:, 0], dense[:, 8:] = (
        dense[:, 0].round(),
        dense[:, 8:] + 5e-6 * rng.standard_normal(dense[:, 8:].shape),
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_lines(folder / "lines.csv", dict(zip(columns, dense.T, strict=True)))
        step = {"id": "loop", "step": "loop_calibration", **test.settings()}
        (folder / "p.yaml").write_text(yaml.safe_dump({"title": "Flight", "steps": [step]}))
        seconds = best_time(lambda: run(folder / "p.yaml", out=tempfile.mkdtemp(dir=folder) + "/run"), 1)
        tracemalloc.start()
        assert run(folder / "p.yaml", out=folder / "run").verdict == "PASS"
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak / 1e6


def chords(radius, count):
    """A circle cut into straight elements, as a plain Neumann sum takes any wire."""
    angle = 2 * np.pi * np.arange(count) / count
    return oracle.polygon(radius * np.column_stack([np.cos(angle), np.sin(angle)]), 1, gauss=False)


def neumann_time(wires, positions, turned, exact):
    """With the fewest elements that reach 1e-6 of the peak; `wires(count)` cuts up both coils."""
    count, some = 4, np.argsort(-np.abs(exact))[:: len(exact) // 4]
    while (
        np.abs(oracle.neumann(*wires(count), positions[some], turned[some]) - exact[some]).max()
        > 1e-6 * exact.max()
    ):
        count = int(count * 1.15) + 1
    cut = wires(count)
    if len(cut[0][0]) * len(cut[1][0]) > 1e5:  # too slow to run for every pose
        return best_time(lambda: oracle.neumann(*cut, positions[some], turned[some]), 1) * len(exact) / len(
            some
        ), count
    return best_time(lambda: oracle.neumann(*cut, positions, turned)), count


def coupling_rows(name, survey, loop, sums):
    poses = np.vstack([leg.pose(leg.times()) for leg in survey.legs])
    positions, turned, coil = poses[:, :3], oracle.attitude(*poses[:, 3:].T), Coil(survey.transmitter)
    exact = oracle.neumann(*sums["the best rule for each shape"](48), positions, turned)
    assert np.abs(mutual_inductance(loop, coil, positions, turned, 1e-6) - exact).max() < 1e-6 * exact.max()
    ours = best_time(lambda: mutual_inductance(loop, coil, positions, turned, 1e-6), 30)
    for words, wires in sums.items():
        seconds, count = neumann_time(wires, positions, turned, exact)
        yield Row(
            f"{name} coupling against a Neumann sum with {words}",
            f"{seconds / ours:.1f} times as fast ({ours * 1e6:.0f} µs for {len(poses)} poses)",
            f"{seconds * 1e3:.2f} ms, with {count} elements in the transmitter",
            "100 times",
            seconds / ours >= 100,
        )


def measure():
    crane = replace(Survey(), background_rows=200)
    flight = replace(FLIGHT, gates=np.column_stack([EDGES[:-1], EDGES[1:]]))
    times = {"crane": fit_time(crane), "flight": fit_time(flight, True)}
    for name, survey, target in (("crane", crane, 0.05), ("flight", flight, 0.5)):
        baseline = f"scipy least_squares on a Neumann model, without any check: {plain_fit_time(survey) * 1e3:.0f} ms"
        yield Row(
            f"{name} fit",
            f"{times[name] * 1e3:.0f} ms",
            baseline,
            f"{target * 1e3:.0f} ms",
            times[name] <= target,
        )
    dense = fit_time(replace(flight, legs=tuple(replace(leg, samples=710) for leg in flight.legs)), True)
    ratio = dense / times["flight"]
    yield Row(
        "ten times the samples",
        f"{ratio:.1f} times as long",
        f"{times['flight'] * 1e3:.0f} ms",
        "12",
        ratio <= 12,
    )
    (short, _), (long, memory) = long_flight(10_000), long_flight(100_000)
    yield Row(
        "a field test of 100,000 samples",
        f"{long:.1f} s",
        f"10,000 samples: {short:.1f} s",
        "10 times",
        long < 10 * short,
    )
    yield Row(
        "the most that it allocates",
        f"{memory:.0f} MB",
        "its values as doubles: 18 MB",
        "1000 MB",
        memory < 1000,
    )
    yield from coupling_rows(
        "crane",
        crane,
        Coil(7.6),
        {
            "straight elements": lambda count: (chords(7.6, count), chords(7.5, count)),
            "the best rule for each shape": lambda count: (
                oracle.circle(7.6, count),
                oracle.circle(7.5, count),
            ),
        },
    )
    yield from coupling_rows(
        "flight",
        flight,
        Coil.square(40),
        {
            "straight elements": lambda n: (oracle.polygon(flight.loop, n // 4, gauss=False), chords(10, n)),
            "the best rule for each shape": lambda n: (
                oracle.polygon(flight.loop, (n + 1) // 2),
                oracle.circle(10, n),
            ),
        },
    )
