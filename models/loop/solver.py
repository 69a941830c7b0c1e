"""Weighted least squares for the anomaly loop. The background is projected out, and lmfit finds the rest."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from .anomaly import LoopModel
from .background import Background, Projector
from .parameters import GEOMETRY, SIZES, Priors, Values, kind_of

# Solved for as logarithms, which straightens the valleys along which they trade with each other.
_FACTORS = ("tau", "gain", "scale", *SIZES)
_TAU_RANGE = (1e-6, 10.0)  # s
_TETHER = (
    10.0  # natural sizes: holds what the data leave free near its start, and is too weak to bias the rest
)
_WIDEST = 1.0  # s²: a boxcar of 3.5 s
_TRIALS = (-6.0, -3.0, 0.0, 3.0, 6.0)  # m


@dataclass(frozen=True, eq=False)
class Problem:
    """Data with their weights. Rows past the track's last sample are a background recording."""

    model: LoopModel
    data: Floats  # (row, gate), zero where missing
    background: Background
    used: Bools  # (row, gate)
    noise: Floats  # of each gate
    row_noise: Floats  # a factor on it for each row
    terms: Ints  # of the background, for each gate

    @cached_property
    def projector(self) -> Projector:
        return Projector(self.background, self.used / self.row_noise[:, None] ** 2, self.terms)

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(self.used / np.outer(self.row_noise, self.noise))

    def padded(self, samples: Floats) -> Floats:
        """With zeros for the rows of a background recording."""
        more = len(self.data) - len(samples)
        return np.concatenate([samples, np.zeros((more, *samples.shape[1:]))]) if more else samples

    def anomaly(self, values: Values) -> Floats:
        return self.padded(self.model.anomaly(values))

    def whiten(self, layers: Floats) -> Floats:
        """Less their background, in units of the noise."""
        return (layers - self.projector.fitted(layers)) * self.weights[:, :, None]

    def background_under(self, anomaly: Floats) -> Floats:
        return self.projector.fitted((self.data - anomaly)[:, :, None])[:, :, 0]

    def residuals(self, values: Values) -> Floats:
        return self.whiten((self.data - self.anomaly(values))[:, :, None])[:, :, 0]

    def jacobian(self, values: Values, names: Sequence[str], precise: bool = False) -> Floats:
        """Of the whitened model: (row, gate, name)."""
        return self.whiten(self.padded(self.model.derivatives(values, names, precise)))

    @cached_property
    def signal(self) -> Floats:
        return self.whiten(self.data[:, :, None])[:, :, 0]


def solve(
    problem: Problem, start: Values, names: Sequence[str], priors: Priors, tolerance: float = 1e-7
) -> tuple[dict[str, float], float]:
    """The best values near `start`, and their χ². lmfit's own covariance is not used: see `uncertainty`."""
    from lmfit import Minimizer, Parameters

    model = problem.model
    if {"gain", "time_shift"} <= set(names) - set(priors) and model.shift_acts_as_gain(start):
        names = [name for name in names if name != "time_shift"]  # it would wander until a gate met a ramp
    sizes = np.array([model.size(name, start) for name in names])
    centres = np.array([priors[name][0] if name in priors else start[name] for name in names])
    widths = np.array(
        [priors.get(name, (0, _TETHER * size))[1] for name, size in zip(names, sizes, strict=True)]
    )
    # Nothing may pass through the ground, where the mirror image of the solution lies.
    floor = -0.98 * model.lowest if model.lowest > 0.02 * model.reach else -math.inf

    def values_of(parameters: Any) -> dict[str, float]:
        values = dict(start)
        for name, size in zip(names, sizes, strict=True):
            step = parameters[name.replace(":", "_")].value - 1
            if kind_of(name) in _FACTORS:
                values[name] *= math.exp(min(max(step, -20), 20))
            else:
                values[name] += float(size * step)
        if "delta_h" in names:
            values["delta_h"] = max(values["delta_h"], floor)
        values["stacking"] = min(max(values["stacking"], -_WIDEST), _WIDEST)
        values["tau"] = min(max(values["tau"], _TAU_RANGE[0]), _TAU_RANGE[1])
        return values

    last: dict[tuple[float, ...], Floats] = {}  # the solver asks for its first point three times

    # Where lmfit runs out of evaluations, the parameters that it returns are not the ones it reached.
    best: list[Any] = [dict(start), math.inf]

    def residuals(parameters: Any) -> Floats:
        values = values_of(parameters)
        key = tuple(values[name] for name in names)
        if key not in last:
            last.clear()
            last[key] = np.append(-problem.residuals(values), (np.array(key) - centres) / widths)
            if (cost := float(last[key] @ last[key])) < best[1]:
                best[:] = values, cost
        return last[key].copy()

    slopes: dict[tuple[float, ...], Floats] = {}

    def jacobian(parameters: Any) -> Floats:
        values = values_of(parameters)
        key = tuple(values[name] for name in names)
        if key not in slopes:
            slopes.clear()
            chain = np.where([kind_of(name) in _FACTORS for name in names], key, sizes)
            columns = problem.jacobian(values, names).reshape(-1, len(names))
            slopes[key] = np.vstack([columns, np.diag(1 / widths)]) * chain
        return slopes[key].copy()

    parameters = Parameters()
    for name in names:
        parameters.add(
            name.replace(":", "_"), 1.0
        )  # MINPACK sizes its first step, and its tolerance, by the starting values
    Minimizer(residuals, parameters, scale_covar=False, calc_covar=False, nan_policy="propagate").leastsq(
        Dfun=jacobian, ftol=tolerance, xtol=1e-9, factor=0.5, diag=np.ones(len(names)), max_nfev=80
    )
    return best[0], best[1]


def first_guess(problem: Problem, start: Values, fit_tau: bool) -> dict[str, float]:
    """τ from the shape of the decay, whatever the profile; then the gain that suits the logged geometry."""
    values, model = dict(start), problem.model
    if fit_tau:
        profile = problem.whiten(
            problem.padded(np.outer(model.profile(start), np.ones(len(problem.noise))))[:, :, None]
        )
        stacked = np.sum(profile[:, :, 0] * problem.signal, axis=0)
        weights = np.sum(profile[:, :, 0] ** 2, axis=0)

        def explained(tau: float) -> float:
            decay = model.decay({**start, "tau": tau})
            return float((decay @ stacked) ** 2 / max(decay**2 @ weights, 1e-300))

        values["tau"] = float(max(np.geomspace(2e-4, 2e-2, 6), key=explained))
    return with_best_gain(problem, values)


def with_best_gain(problem: Problem, values: Values) -> dict[str, float]:
    model, values = problem.model, {**values, **dict.fromkeys(problem.model.gains, 1.0)}
    shapes = problem.whiten(problem.anomaly(values)[:, :, None])[:, :, 0]
    for name, columns in zip(model.gains, model.columns, strict=True):
        shape = shapes[:, columns]
        values[name] = (
            float(np.sum(shape * problem.signal[:, columns]) / max(np.sum(shape**2), 1e-300)) or 1.0
        )
    return values


def other_starts(problem: Problem, start: Values, names: Sequence[str]) -> list[dict[str, float]]:
    """The best few of a coarse grid of positions, heights and lags."""
    model = problem.model
    decay = model.decay(start) / problem.noise
    amplitudes = (problem.signal @ decay)[: len(model.track)]
    where = np.average(model.track.positions, axis=0, weights=amplitudes**4 + 1e-300)
    steps = {
        "delta_x": (*_TRIALS, -where[0]),
        "delta_y": (*_TRIALS, -where[1]),
        "delta_h": tuple(np.maximum(_TRIALS, -0.7 * max(model.lowest, 0.0))),
        "lag": (-1.5, 0.0, 1.5),
    }
    moved = [name for name in GEOMETRY if name in names]
    trials = [
        {**start, **dict(zip(moved, point, strict=True))}
        for point in itertools.product(*(sorted(set(steps[name])) for name in moved))
    ]
    matches = []
    for trial in trials:
        profile = model.profile(trial, accuracy=0.03)
        matches.append(abs(profile @ amplitudes) / max(float(np.linalg.norm(profile)), 1e-300))
    return [with_best_gain(problem, trials[index]) for index in np.argsort(matches)[::-1][:4]]
