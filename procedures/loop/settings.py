"""Settings that the anomaly-loop steps share: the loop, crane stations, and what is fitted."""

import math
from dataclasses import replace
from typing import Annotated, Generic, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from ...models.arrays import Floats
from ...models.errors import SettingError
from ...models.loop.fit import Unknowns
from ...models.loop.parameters import NOMINAL, kind_of
from ...models.loop.wire import COPPER_DENSITY, COPPER_PER_KELVIN, COPPER_RESISTIVITY, InductanceModel, Wire
from ...models.system.description import Coil
from ..quantities import Angle, Duration, Length, Number, Position, Resistance, Time, Unit
from ..step import Settings
from ..system.settings import Area, ShapeSettings

Parameter = Literal["tau", "delta_x", "delta_y", "delta_h", "delta_k", "lag", "time_shift", "loop_size_error"]
Point = tuple[Position, Position]
Share = Annotated[float, Unit("%")]

PARAMETERS: dict[Parameter, tuple[str, str, str]] = {
    "tau": ("tau", "Time constant τ", "s"),
    "delta_h": ("delta_h", "Height error Δh", "m"),
    "delta_x": ("delta_x", "Position error Δx", "m"),
    "delta_y": ("delta_y", "Position error Δy", "m"),
    "delta_k": ("gain", "Gain error Δk", ""),
    "lag": ("lag", "Navigation lag", "s"),
    "time_shift": ("time_shift", "Gate time shift", "s"),
    "loop_size_error": ("loop_size", "Error in the loop's size", "%"),
}
"""For each parameter: its name in the model, its label and its unit."""

WRITTEN: dict[str, Parameter] = {inner: name for name, (inner, _, _) in PARAMETERS.items()}


def in_user_terms(name: str, gain: float) -> tuple[float, float]:
    """Slope and origin that turn the model's value into the reported one: slope × (value − origin)."""
    return {"gain": (gain, 1.0), "loop_size": (100.0, 1.0)}.get(kind_of(name), (1.0, 0.0))


def reported_as(name: str, gain: float) -> list[tuple[str, float, float]]:
    """The measurements that a parameter of the model gives, each with its slope and origin."""
    kind = kind_of(name)
    return [(WRITTEN[kind], *in_user_terms(kind, gain)), *[("gain_error", 100.0, 1.0)] * (kind == "gain")]


class LoopSettings(ShapeSettings):
    centre: Point | None = None
    """[x, y] of a circle or square, where that is not the origin. Corners carry their own place."""
    rotation: Angle = 0.0
    """Of a square, clockwise."""
    resistance: Resistance | None = None
    """Of the whole closed loop, as measured at the time of the test."""
    measured_at: Annotated[float, Unit("degC")] | None = None
    """The wire's temperature when `resistance` was read. It is corrected from there to `temperature`."""
    inductance: Annotated[float, Unit("H", positive=True)] | None = None
    """Of the whole loop in free space, as measured. It sets the amplitude whatever the wire's temperature, and a
    `resistance` is then only a check."""
    wire_area: Area | None = None
    """The conductor's cross-section. It gives the resistance where that is not measured."""
    wire_diameter: Length | None = None
    """Of a solid conductor, in place of `wire_area`."""
    wire_radius: Length | None = None
    """Of a solid conductor, in place of `wire_area`."""
    resistivity: Annotated[float, Unit("ohm m", positive=True)] = COPPER_RESISTIVITY
    """Of the conductor at 20 °C; copper's unless given."""
    temperature: Annotated[float, Unit("degC")] | None = None
    """Of the wire. The resistivity changes by 0.393 % for each kelvin from 20 °C."""
    density: Annotated[float, Unit("kg/m^3", positive=True)] = COPPER_DENSITY
    """Of the conductor; copper's unless given."""
    cable_diameter: Length | None = None
    """Over the insulation, which spaces the turns of a bundle; 2 mm more than the conductor unless given."""
    inductance_model: InductanceModel = "bundle"
    """`bundle`: cables tied together. `coincident_turns`: the published formula, which reads high."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.corners and self.centre:
            raise SettingError("centre", "corners carry their own place: leave the centre out")
        if sum(size is not None for size in (self.wire_area, self.wire_diameter, self.wire_radius)) > 1:
            raise ValueError("give only one of wire_area, wire_diameter and wire_radius")
        if self.rotation and not self.side:
            raise SettingError("rotation", "only a square, given by its side, can be rotated")
        if self.inductance_model == "coincident_turns" and (self.side or self.corners):
            raise SettingError("inductance_model", "coincident_turns holds only for a circle")
        for key in ("temperature", "measured_at"):
            if not -80 <= (getattr(self, key) or 0) <= 150:
                raise SettingError(key, "must lie between -80 and 150 degC")
        if self.measured_at is not None and (self.resistance is None or self.temperature is None):
            raise SettingError(
                "measured_at", "give the resistance, and the wire's temperature during the test"
            )
        return self

    @property
    def cross_section(self) -> float | None:
        """The conductor's, in m², however it is written."""
        radius = self.wire_diameter / 2 if self.wire_diameter else self.wire_radius
        return math.pi * radius**2 if radius else self.wire_area

    def placed(self) -> tuple[Coil, tuple[float, float]]:
        """The loop about its own centre, and where that lies in the data's coordinates."""
        shape = self.shape()
        if shape is None:
            raise SettingError("loop", "give the loop's radius, side or corners")
        x, y = self.centre or (0.0, 0.0)
        if shape.corners:
            corners = np.array(shape.corners)
            if self.corners:
                x, y = ((corners.min(axis=0) + corners.max(axis=0)) / 2)[:2].tolist()
                corners -= [x, y, 0.0]
            turned = (corners[:, 0] + 1j * corners[:, 1]) * np.exp(-1j * math.radians(self.rotation))
            shape = Coil.polygon(np.column_stack([turned.real, turned.imag, corners[:, 2]]))
        return replace(shape, turns=self.turns or 1.0), (x, y)

    def wire(self, area: float) -> Wire:
        warmer = 0.0 if self.temperature is None else self.temperature - 20
        resistivity = self.resistivity * (1 + COPPER_PER_KELVIN * warmer)
        return Wire(area, resistivity, self.density, self.cable_diameter, self.inductance_model)

    def loop_resistance(self) -> float:
        if self.resistance and self.measured_at is not None and self.temperature is not None:
            then, now = (1 + COPPER_PER_KELVIN * (each - 20) for each in (self.measured_at, self.temperature))
            return self.resistance * now / then
        if self.resistance:
            return self.resistance
        if self.cross_section is None and self.inductance:
            return self.inductance / NOMINAL["tau"]  # the fit finds it
        if self.cross_section is None:
            raise SettingError(
                "loop", "give the loop's measured resistance or inductance, or else its wire_area"
            )
        return self.wire(self.cross_section).resistance(self.placed()[0])


class SwingSettings(Settings):
    start: Point
    """[x, y] of the first station."""
    end: Point
    """[x, y] of the last station."""
    count: int = Field(ge=2, le=2000)
    """Stations at equal steps, at each height."""
    heights: list[Length] = Field(min_length=1, max_length=20)
    """The swing is repeated at each of these."""
    pivot: Point | None = None
    """[x, y] of the crane's axis. The stations then lie on the shorter arc about it, not on a straight line."""

    @model_validator(mode="after")
    def _on_one_arc(self) -> Self:
        if self.pivot:
            first, last = (math.dist(self.pivot, point) for point in (self.start, self.end))
            if min(first, last) == 0 or abs(first / last - 1) > 0.01:
                raise SettingError("pivot", f"is {first:.2f} m from the start but {last:.2f} m from the end")
        return self


Stations = Annotated[list[tuple[Position, Position, Position]], Field(min_length=1)] | SwingSettings


def station_positions(stations: Stations) -> Floats:
    """Rows of x, y and height."""
    if isinstance(stations, list):
        return np.array(stations, dtype=float)
    start, end, share = complex(*stations.start), complex(*stations.end), np.linspace(0, 1, stations.count)
    places = start + (end - start) * share
    if stations.pivot:
        pivot = complex(*stations.pivot)
        places = pivot + (start - pivot) * ((end - pivot) / (start - pivot)) ** share
    return np.array(
        [[place.real, place.imag, height] for height in stations.heights for place in places]
    ).round(6)


class FixedSettings(Settings):
    tau: Duration | None = None
    """The loop's time constant."""
    delta_x: Position | None = None
    """True x less logged x."""
    delta_y: Position | None = None
    """True y less logged y."""
    delta_h: Position | None = None
    """True height less logged height."""
    delta_k: Number | None = None
    """True gain less nominal gain."""
    lag: Time | None = None
    """The sample stamped t was taken where the navigation stood at t − lag."""
    time_shift: Time | None = None
    """True gate times less nominal ones."""


Q = TypeVar("Q", bound=float)


class Prior(Settings, Generic[Q]):
    value: Q | None = None
    """What it is known to be; zero unless given."""
    uncertainty: Q
    """The standard uncertainty of that."""

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        if self.uncertainty <= 0:
            raise SettingError("uncertainty", "must be above zero; an exact value goes under 'fixed'")
        return self


class PriorSettings(Settings):
    tau: Prior[Duration] | None = None
    """From a measurement of the loop itself."""
    delta_x: Prior[Position] | None = None
    """From the accuracy of the navigation."""
    delta_y: Prior[Position] | None = None
    """From the accuracy of the navigation."""
    delta_h: Prior[Position] | None = None
    """From the altimeter's accuracy. It breaks the trade-off between Δh and Δk."""
    delta_k: Prior[Number] | None = None
    """From a bench calibration of the receiver."""
    lag: Prior[Time] | None = None
    """From a lag test."""
    time_shift: Prior[Time] | None = None
    """From a test of the timing."""
    loop_size_error: Prior[Share] | None = None
    """From the accuracy of the loop's survey."""


class FitSettings(Settings):
    fit: list[Parameter] = Field(default=["tau", "delta_h", "delta_x", "delta_k"], min_length=1)
    """What to find. The rest is held at zero, or at its value under `fixed`."""
    fixed: FixedSettings = Field(default_factory=FixedSettings)
    """Values to hold."""
    priors: PriorSettings = Field(default_factory=PriorSettings)
    """What is known beforehand, each as {value, uncertainty}. A parameter with a prior is fitted."""

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        for name, value in self.fixed:
            listed = name in self.fit and "fit" in self.model_fields_set
            if value is not None and (listed or getattr(self.priors, name)):
                raise SettingError(("fixed", name), "is also fitted: take it out of 'fit' and 'priors'")
        if self.priors.tau and self.priors.tau.value is None:
            raise SettingError(("priors", "tau"), "give its value as well")
        if not self.unknowns(1.0).names:
            raise SettingError("fixed", "leaves nothing to fit")
        return self

    def unknowns(self, gain: float) -> Unknowns:
        """In the model's terms, for a receiver of this nominal gain."""
        names, held, priors = [], {}, {}
        for name, (inner, _, _) in PARAMETERS.items():
            slope, origin = in_user_terms(inner, gain)
            value, prior = getattr(self.fixed, name, None), getattr(self.priors, name)
            if value is not None:
                held[inner] = origin + value / slope
            elif prior or name in self.fit:
                names.append(inner)
            if prior:
                priors[inner] = (origin + (prior.value or 0.0) / slope, prior.uncertainty / abs(slope))
        return Unknowns(tuple(names), held, priors)
