"""A resistive tap: one output feeds the first channel directly, and the others through a small drop."""

import math
from dataclasses import dataclass

from .uncertainty import Cause, Uncertainty, combined, due_to, rectangular

# What an input is taken to be no worse than, where nothing is stated of it.
ASSUMED_RESISTANCE = 10e6  # Ω
ASSUMED_CAPACITANCE = 300e-12  # F, with its lead


@dataclass(frozen=True, kw_only=True)
class Load:
    """One input of the receiver, with its lead. None is not stated."""

    resistance: float | None = None  # Ω
    capacitance: float | None = None  # F
    accuracy: float = 0.1  # of both, as a relative ± limit

    def admittance(self, frequency: float) -> complex:
        """In S, of what is stated."""
        return complex(1 / (self.resistance or math.inf), 2 * math.pi * frequency * (self.capacitance or 0.0))

    @property
    def u_conductance(self) -> float:
        return rectangular(self.accuracy / self.resistance if self.resistance else 1 / ASSUMED_RESISTANCE)

    @property
    def u_capacitance(self) -> float:
        stated = self.capacitance
        return rectangular(ASSUMED_CAPACITANCE if stated is None else self.accuracy * stated)


@dataclass(frozen=True, kw_only=True)
class Tap:
    drop: float  # the upper resistor over both
    accuracy: float  # a ± limit, relative to the drop
    resistance: float = 0.0  # Ω, of both resistors; zero where it is not known
    load: Load = Load()

    @property
    def source_resistance(self) -> float:
        """In Ω: the two resistors in parallel, which is what the tapped inputs see."""
        return self.resistance * self.drop * (1 - self.drop)

    def ratio(self, frequency: float, inputs: int) -> complex:
        """The tapped level over the first channel's, with so many inputs on the tap: (1 − d)/(1 + n·Rs·Y)."""
        return (1 - self.drop) / (1 + inputs * self.source_resistance * self.load.admittance(frequency))

    def u_ratio(self, inputs: int) -> Uncertainty:
        """Relative, of the size of `ratio`."""
        return combined(
            due_to(Cause.TAP, rectangular(self.accuracy) * self.drop / (1 - self.drop)),
            due_to(Cause.TAP_LOADING, inputs * self.source_resistance * self.load.u_conductance),
        )

    def u_phase(self, frequency: float, inputs: int) -> Uncertainty:
        turn = 2 * math.pi * frequency * inputs * self.source_resistance * self.load.u_capacitance
        return due_to(Cause.TAP_LOADING, turn)
