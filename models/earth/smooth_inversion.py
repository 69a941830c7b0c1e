"""The smoothest layered earth that fits a sounding.

It minimises |W·(response − data)|² + β·|Δ ln σ|² by Gauss-Newton steps from 0.001 S/m. Each step takes the
largest β that its linearised problem allows, and the search stops when the rms misfit is 1 or less.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..layers import Earth
from ..system.description import Gates, Output
from .response import EarthModel

START = 1e-3  # S/m
_BOUNDS = (math.log(1e-5), math.log(1e3))
_LARGEST_STEP = 2.0  # in ln σ
_MOST_STEPS = 40
_WEIGHTS = np.geomspace(1e6, 1e-2, 81)  # β, from the smoothest down


@dataclass(frozen=True, eq=False)
class Curve:
    """The gates of one channel that are to be fitted."""

    model: EarthModel
    gates: Gates
    output: Output
    values: Floats
    errors: Floats
    lags: Floats  # s from the turn-off to each gate's centre


@dataclass(frozen=True, eq=False)
class Inversion:
    earth: Earth
    rms: float
    steps: int
    spread: Floats  # (layer, n): the posterior covariance of ln σ is spread·spreadᵀ


def _layering(curves: Sequence[Curve], like: Earth, count: int) -> Floats:
    """Thicknesses that grow steadily, from well above the first gate's diffusion depth to below the last's."""
    lags = np.concatenate([curve.lags for curve in curves])
    first, last = like.diffusion_depth(lags.min()), like.diffusion_depth(lags.max())
    offset = 0.4 * first
    return np.diff(np.geomspace(offset, offset + 1.5 * max(last, 3 * first), count))


def _half_spaces(curves: Sequence[Curve]) -> list[Earth]:
    """Those that fit better than their neighbours, the best first: dB/dt has one on each branch."""
    problem, logs = _Problem(curves, np.zeros(0)), np.linspace(*_BOUNDS, 19)
    costs = np.array([np.abs(problem.log_misfit(np.array([log]))).mean() for log in logs])
    padded = np.pad(costs, 1, constant_values=np.inf)
    minima = np.flatnonzero((costs <= padded[:-2]) & (costs <= padded[2:]))
    return [Earth.of(math.exp(logs[index])) for index in sorted(minima, key=costs.__getitem__)[:2]]


def _attempts(curves: Sequence[Curve], layers: int) -> Iterator[tuple["_Problem", "_State", int]]:
    """Each search that is worth making, until the caller has one that fits.

    A sharp contrast may need layers that are fitted to what a first search found, and dB/dt on its early
    branch has a false minimum among the resistive earths.
    """
    half_spaces = _half_spaces(curves)
    for like, start in [*((each, Earth.of(START)) for each in half_spaces), (half_spaces[0], half_spaces[0])]:
        for _ in range(2):
            problem = _Problem(curves, _layering(curves, like, layers))
            tops = np.concatenate([[0.0], np.cumsum(problem.thicknesses)])
            state, steps = problem.descend(np.interp(tops, start.tops, np.log(start.conductivities)))
            yield problem, state, steps
            like = start = Earth(np.exp(state.logs), problem.thicknesses)


def invert(curves: Sequence[Curve], layers: int = 30, most_probable: bool = False) -> Inversion:
    """With `most_probable`, β is then the one that makes the data most likely, which leaves no bias from
    stopping early and gives `spread` its meaning.
    """
    attempts = _attempts(curves, layers)
    problem, state, steps = next(attempts)
    while state.rms > 1 and (attempt := next(attempts, None)):
        steps += attempt[2]
        if attempt[1].rms <= max(1, 0.9 * state.rms):
            problem, state = attempt[:2]
    weight = problem.most_probable_weight(state)
    for _ in range(8 * most_probable):
        better = problem.step(state, problem.solve(state, np.array([weight]))[0][0], weight)
        if better is None or np.abs(better.logs - state.logs).max() < 0.003:
            break
        state, weight = better, problem.most_probable_weight(better)
    eigenvalues, vectors = np.linalg.eigh(state.jacobian.T @ state.jacobian + weight * problem.roughness)
    spread = vectors / np.sqrt(np.maximum(eigenvalues, 1e-6))
    return Inversion(Earth(np.exp(state.logs), problem.thicknesses), state.rms, steps, spread)


@dataclass(frozen=True, eq=False)
class _State:
    logs: Floats
    residuals: Floats
    jacobian: Floats

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.residuals**2)))


class _Problem:
    """Misfits are taken in asinh(value/scale): the logarithm, but still defined where a sign changes."""

    def __init__(self, curves: Sequence[Curve], thicknesses: Floats) -> None:
        self.thicknesses = thicknesses
        self._parts = [(each.model, each.model.transform.matrix(each.gates, each.output)) for each in curves]
        values = np.concatenate([curve.values for curve in curves])
        errors = np.concatenate([curve.errors for curve in curves])
        self._scale = 1e-6 * values if np.all(values > 0) else np.maximum(errors, 0.3 * np.abs(values))
        self._data, self._weights = np.arcsinh(values / self._scale), np.hypot(values, self._scale) / errors
        differences = np.diff(np.eye(len(thicknesses) + 1), axis=0)
        self.roughness = differences.T @ differences

    def log_misfit(self, logs: Floats) -> Floats:
        earth = Earth(np.exp(logs), self.thicknesses)
        response = np.concatenate([(matrix @ model.spectrum(earth)).real for model, matrix in self._parts])
        return np.asarray(np.arcsinh(response / self._scale) - self._data)

    def state(self, logs: Floats) -> _State:
        earth = Earth(np.exp(logs), self.thicknesses)
        rows = np.vstack(
            [(matrix @ np.column_stack(model.sensitivity(earth))).real for model, matrix in self._parts]
        )
        residuals = (np.arcsinh(rows[:, 0] / self._scale) - self._data) * self._weights
        return _State(
            logs, residuals, rows[:, 1:] * (self._weights / np.hypot(rows[:, 0], self._scale))[:, None]
        )

    def solve(self, state: _State, weights: Floats) -> tuple[Floats, Floats]:
        """For each β the linearised problem's model, and its rms misfit."""
        jacobian = state.jacobian
        damping = 1e-6 * np.eye(len(state.logs))  # for layers of which the data know nothing
        normal = jacobian.T @ jacobian + damping + weights[:, None, None] * self.roughness
        gradient = jacobian.T @ state.residuals + weights[:, None] * (self.roughness @ state.logs)
        changes = -np.linalg.solve(normal, gradient[..., None])[..., 0]
        return state.logs + changes, np.sqrt(np.mean((state.residuals + changes @ jacobian.T) ** 2, axis=1))

    def descend(self, logs: Floats) -> tuple[_State, int]:
        """Where rms 1 is out of reach, the last steps buy little misfit with much roughness and are undone."""
        states, stalled = [self.state(logs)], 0
        while states[-1].rms > 1 and stalled < 3 and len(states) <= _MOST_STEPS:
            state = states[-1]
            models, misfits = self.solve(state, _WEIGHTS)
            nearly_best = min(1.1 * misfits[-1], (state.rms + misfits[-1]) / 2)
            aims = (max(0.95, share * state.rms, nearly_best, misfits[-1]) for share in (0.4, 0.8))
            trials = (self.step(state, models[np.argmax(misfits <= aim)], 0.0) for aim in aims)
            better = next(filter(None, trials), None)
            if better is None:
                break
            states.append(better)
            stalled = stalled + 1 if better.rms > 0.985 * state.rms else 0
        enough = 1.0 if states[-1].rms <= 1 else 1.1 * states[-1].rms
        return next((each for each in states if each.rms <= enough), states[-1]), len(states) - 1

    def step(self, state: _State, wanted: Floats, weight: float) -> _State | None:
        """As far towards `wanted` as lowers the misfit plus `weight` times the roughness."""

        def cost(each: _State) -> float:
            return float(each.residuals @ each.residuals + weight * each.logs @ self.roughness @ each.logs)

        change = wanted - state.logs
        change *= min(1.0, _LARGEST_STEP / max(np.abs(change).max(), 1e-12))
        for share in (1.0, 0.4, 0.12):
            trial = self.state(np.clip(state.logs + share * change, *_BOUNDS))
            if cost(trial) < cost(state):
                return trial
        return None

    def most_probable_weight(self, state: _State) -> float:
        """The β of the largest marginal likelihood of the linearised problem."""
        models, misfits = self.solve(state, _WEIGHTS)
        normal = state.jacobian.T @ state.jacobian + _WEIGHTS[:, None, None] * self.roughness
        costs = len(state.residuals) * misfits**2 + _WEIGHTS * np.sum(np.diff(models, axis=1) ** 2, axis=1)
        costs += np.linalg.slogdet(normal)[1] - len(self.thicknesses) * np.log(_WEIGHTS)
        return float(_WEIGHTS[np.argmin(costs)])
