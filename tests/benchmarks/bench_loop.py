"""The loop fit and the coupling. The crane has 41 stations, 16 gates and 200 background decays; the flight has
four lines of 71 samples and 21 gates, with attitude, lag, ground response and sferics."""

from dataclasses import replace

import loop_oracle as oracle
import numpy as np
from harness import Row, best_time
from loop_surveys import FLIGHT, Survey, spoil

from rxcal.models.loop.fit import fit_loop
from rxcal.models.loop.mutual_inductance import mutual_inductance
from rxcal.models.system.description import Coil
from rxcal.procedures.loop.inputs import LoopCalibrationSettings, prepare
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
    inputs = prepare(settings, build_system(settings.system, []), *tables)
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
