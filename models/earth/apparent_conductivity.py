"""All-time apparent conductivity: the half-space that gives a gate's value with the same system."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..layers import Earth
from ..system.description import Gates, Output
from .response import EarthModel

RANGE = (1e-5, 1e3)  # S/m
MATCH = 1e-4
_PER_DECADE = 12


@dataclass(frozen=True)
class Solution:
    conductivity: float
    slope: float  # ∂ln(value)/∂ln σ: positive on the late branch, negative on the early one


class HalfSpaces:
    """The gates' responses over all half-spaces, as a spline in ln σ."""

    def __init__(self, model: EarthModel, gates: Gates, output: Output) -> None:
        self._model, self._matrix = model, model.transform.matrix(gates, output)
        self._logs = np.log(np.geomspace(*RANGE, round(_PER_DECADE * math.log10(RANGE[1] / RANGE[0])) + 1))
        spectra = np.column_stack([model.spectrum(Earth.of(math.exp(log))) for log in self._logs])
        self._table = (self._matrix @ spectra).real

    def solutions(self, gate: int, value: float, exact: bool = True) -> list[Solution]:
        """Every half-space that matches, by rising conductivity: for dB/dt two, or none above the peak.

        With `exact` each is confirmed on the model itself, to MATCH.
        """
        from scipy.interpolate import CubicSpline

        # asinh is the logarithm of all that matters, and passes through zero with an offset receiver.
        scale = 0.1 * value
        target = math.asinh(10.0)
        spline = CubicSpline(self._logs, np.arcsinh(self._table[gate] / scale))
        found = [
            Solution(math.exp(log), float(spline(log, 1))) for log in spline.solve(target, extrapolate=False)
        ]
        if not exact:
            return found
        return [solution for each in found if (solution := self._polished(gate, value, each.conductivity))]

    def apparent(
        self, values: Floats, exact: bool = True
    ) -> tuple[list[Solution | None], list[list[Solution]]]:
        """For each gate the solution on the smoothest curve through them all, and every solution.

        A sounding follows the early branch up to where the two meet and the late one after it. Either
        branch, followed on the wrong side, runs away by decades. NaN skips a gate.
        """
        every = [
            self.solutions(gate, value, exact) if math.isfinite(value) and value else []
            for gate, value in enumerate(values)
        ]
        solved = [gate for gate, found in enumerate(every) if found]
        paths: list[tuple[float, list[Solution]]] = [(0.0, [])]
        for gate in solved:
            paths = [
                min(((cost + _jump(path, each), [*path, each]) for cost, path in paths), key=lambda p: p[0])
                for each in every[gate]
            ]
        chosen = dict(zip(solved, min(paths, key=lambda p: p[0])[1], strict=True))
        return [chosen.get(gate) for gate in range(len(values))], every

    def _polished(self, gate: int, value: float, conductivity: float) -> Solution | None:
        for _ in range(8):
            spectrum, slopes = self._model.sensitivity(Earth.of(conductivity))
            ratio, slope = ((self._matrix[gate] @ each).real / value for each in (spectrum, slopes[:, 0]))
            if abs(ratio - 1) < MATCH * min(1.0, max(abs(slope), 0.1)) / 2:
                return Solution(conductivity, float(slope))
            conductivity *= math.exp(np.clip((1 - ratio) / slope, -0.2, 0.2))
        return None


def _jump(path: list[Solution], to: Solution) -> float:
    return math.log(to.conductivity / path[-1].conductivity) ** 2 if path else 0.0
