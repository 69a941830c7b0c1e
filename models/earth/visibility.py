"""How long the ground's response stays above a noise floor. Times here count from the end of the turn-off."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Complexes, Floats
from ..layers import Earth
from ..system.description import Gates, Output, System
from ..system.off_time import off_time
from .response import EarthModel, instants

EARLIEST, LATEST = 1e-6, 100.0  # s: the times that are searched
CONDUCTIVITIES = (1e-5, 1e3)  # S/m: the half-spaces that are searched
_PER_DECADE = 24


@dataclass(frozen=True, eq=False)
class Floor:
    """Noise in T or T/s: one level, or one at each of some times, with straight lines between their logs."""

    levels: Floats
    times: Floats
    known_until: float = math.inf

    @classmethod
    def flat(cls, level: float) -> "Floor":
        return cls(np.array([level]), np.array([1.0]))

    def times_factor(self, factor: float) -> "Floor":
        return Floor(self.levels * factor, self.times, self.known_until)

    def at(self, times: ArrayLike) -> Floats:
        logs = np.log(np.maximum(times, 1e-12))
        return np.asarray(np.exp(np.interp(logs, np.log(self.times), np.log(self.levels))))


@dataclass(frozen=True)
class UsableTime:
    time: float  # s; 0 where the response is never above the floor
    ended_by: Literal["noise", "off-time", "floor", "search"]  # but for "noise", the response lasts longer


class Visibility:
    """One system over any earth, through its whole off-time and at any of `also` (the waveform's clock)."""

    def __init__(self, system: System, height: float, also: Floats | None = None) -> None:
        if system.waveform is None:
            raise ValueError("give the transmitter's ramp or waveform")
        self.turn_off, end = off_time(system.waveform, system.gates)
        self.last = min((end - self.turn_off) * (1 - 1e-9), LATEST)
        if self.last <= 2 * EARLIEST:
            raise ValueError("the waveform leaves no off-time")
        count = math.ceil(_PER_DECADE * math.log10(self.last / EARLIEST)) + 1
        self.times = np.geomspace(EARLIEST, self.last, count)
        spans = self.turn_off + np.array([[EARLIEST, self.last]])
        self.model = EarthModel(system, Gates(spans if also is None else np.vstack([spans, also])), height)
        grid = instants(self.turn_off + self.times)
        self._matrices = {"b": self.model.transform.matrix(grid, "b")}
        self._matrices["dbdt"] = self.model.transform.matrix(grid, "dbdt")

    def curve(self, spectrum: Complexes, output: Output) -> Floats:
        """The response at `times`."""
        return (self._matrices[output] @ spectrum).real

    def usable_time(self, spectrum: Complexes, output: Output, floor: Floor) -> UsableTime:
        """When the response sinks to the floor for good: it may pass through zero before that."""
        from scipy.optimize import brentq

        def excess(time: float) -> float:
            return self._excess(spectrum, output, floor, time)

        last = min(self.last, floor.known_until)
        if last >= EARLIEST and excess(last) >= 0:
            return UsableTime(
                last, "floor" if last < self.last else "search" if last == LATEST else "off-time"
            )
        above = (np.abs(self.curve(spectrum, output)) > floor.at(self.times)) & (self.times < last)
        if not above.any():
            return UsableTime(0.0, "noise")
        index = np.flatnonzero(above)[-1]
        bracket = self.times[index] * (1 - 1e-9), min(self.times[index + 1], last)
        return UsableTime(float(brentq(excess, *bracket, xtol=1e-15, rtol=1e-9)), "noise")

    def crossover(self, floors: Mapping[Output, Floor]) -> float | None:
        """The conductivity of the half-space above which B outlasts dB/dt, if there is one."""
        from scipy.optimize import brentq

        def lead(log_conductivity: float) -> float:
            """How far B stands above its floor when dB/dt is lost."""
            spectrum = self.model.spectrum(Earth.of(math.exp(log_conductivity)))
            lost = self.usable_time(spectrum, "dbdt", floors["dbdt"])
            return self._excess(spectrum, "b", floors["b"], max(lost.time, EARLIEST))

        logs = np.log(np.geomspace(*CONDUCTIVITIES, 17))
        ahead = next((index for index, log in enumerate(logs) if lead(log) > 0), 0)
        if ahead == 0:
            return None
        conductivity = math.exp(brentq(lead, logs[ahead - 1], logs[ahead], xtol=1e-8))
        lost = self.usable_time(self.model.spectrum(Earth.of(conductivity)), "dbdt", floors["dbdt"])
        return conductivity if lost.ended_by == "noise" and 0 < lost.time <= floors["b"].known_until else None

    def _excess(self, spectrum: Complexes, output: Output, floor: Floor, time: float) -> float:
        response = self.model.at(spectrum, instants(self.turn_off + time), output)[0]
        return float(abs(response) / floor.at(time) - 1)
