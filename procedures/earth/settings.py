"""The `earth:` list of layers, and where a system stands over it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ...models.earth.layers import Earth
from ...models.earth.response import coincident
from ...models.errors import KeyPath, SettingError
from ...models.system.description import System
from ...models.units import show
from ...reports.plot_data import TextTable
from ..quantities import Conductivity, Length, Percent, Unit
from ..step import Settings

Height = Annotated[float, Unit("m", not_negative=True)]
Resistivity = Annotated[float, Unit("ohm m", positive=True)]

FIELD_NAMES = {"b": "B", "dbdt": "dB/dt"}
FIELD_UNITS = {"b": "T", "dbdt": "T/s"}

_CONDUCTIVITIES = (1e-8, 1e5)  # S/m


class MaterialSettings(Settings):
    conductivity: Conductivity | None = None
    """Give this or the resistivity."""
    resistivity: Resistivity | None = None
    """Give this or the conductivity."""

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if (self.conductivity is None) == (self.resistivity is None):
            raise ValueError("give either a conductivity or a resistivity")
        return self

    @property
    def sigma(self) -> float:
        return self.conductivity or 1 / (self.resistivity or math.inf)


class GroundSettings(MaterialSettings):
    @model_validator(mode="after")
    def _is_ground(self) -> Self:
        if not _CONDUCTIVITIES[0] <= self.sigma <= _CONDUCTIVITIES[1]:
            raise ValueError("the conductivity of ground must lie between 1e-8 and 1e5 S/m")
        return self


class LayerSettings(GroundSettings):
    thickness: Length | None = None
    """Of every layer but the last, which goes on down."""
    uncertainty: Percent = 0.0
    """The standard uncertainty of its conductivity or resistivity."""
    thickness_uncertainty: Percent = 0.0
    """The standard uncertainty of its thickness."""

    @model_validator(mode="after")
    def _known_at_all(self) -> Self:
        if max(self.uncertainty, self.thickness_uncertainty) > 100:
            raise ValueError("a layer's uncertainty must not exceed 100 %")
        return self


def _stacked(layers: list[LayerSettings]) -> list[LayerSettings]:
    for index, layer in enumerate(layers[:-1]):
        if layer.thickness is None:
            raise SettingError((index,), f"layer {index + 1} needs a thickness; only the last has none")
    if layers[-1].thickness is not None:
        raise SettingError((len(layers) - 1, "thickness"), "the last layer goes on down and has no thickness")
    return layers


Layers = Annotated[list[LayerSettings], Field(min_length=1, max_length=200), AfterValidator(_stacked)]


class PlacementSettings(Settings):
    height: Height = 0.0
    """Of the transmitter above the ground."""
    coincident: bool = False
    """The transmitter's loop is also the receiver."""

    def placed(self, system: System) -> System:
        return coincident(system) if self.coincident else system


@contextmanager
def refusing(key: str | KeyPath) -> Iterator[None]:
    """Turns what a model cannot take into the refusal of a setting."""
    try:
        yield
    except SettingError:
        raise
    except ValueError as error:
        raise SettingError(key, str(error)) from None


def earth_of(layers: Sequence[LayerSettings]) -> Earth:
    return Earth.of([layer.sigma for layer in layers], [layer.thickness or 0.0 for layer in layers[:-1]])


def uncertain_earths(layers: Sequence[LayerSettings]) -> list[tuple[Earth, Earth]]:
    """For each stated uncertainty, the earth with that one value lowered and raised by it."""

    def changed(index: int, thickness: bool, percent: float) -> Earth:
        earth = earth_of(layers)
        (earth.thicknesses if thickness else earth.conductivities)[index] *= math.exp(percent / 100)
        return earth

    return [
        (changed(index, thickness, -percent), changed(index, thickness, percent))
        for index, layer in enumerate(layers)
        for thickness, percent in ((False, layer.uncertainty), (True, layer.thickness_uncertainty))
        if percent and (layer.thickness or not thickness)
    ]


def exact_layers(layers: Sequence[LayerSettings]) -> list[str]:
    """For `Analysis.exact_inputs`."""
    if not uncertain_earths(layers):
        return ["the layers of the earth"]
    known = (layer.uncertainty and (layer.thickness_uncertainty or not layer.thickness) for layer in layers)
    return [] if all(known) else ["the layers' values that have no stated uncertainty"]


def layer_table(title: str, earth: Earth, caption: str = "") -> TextTable:
    thicknesses = [show(thickness, "m", 3) for thickness in earth.thicknesses] + ["half-space"]
    rows = [
        [show(top, "m", 3), thickness, show(sigma, "S/m", 3), f"{float(f'{1 / sigma:.3g}'):g} Ω·m"]
        for top, thickness, sigma in zip(earth.tops, thicknesses, earth.conductivities, strict=True)
    ]
    return TextTable(title, ["Top", "Thickness", "Conductivity", "Resistivity"], rows, caption)
