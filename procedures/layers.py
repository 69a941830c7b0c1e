"""The ground as a list of layers."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from ..models.errors import SettingError
from ..models.layers import Earth
from .quantities import Conductivity, Length, Percent, Unit
from .step import Settings

Resistivity = Annotated[float, Unit("ohm m", positive=True)]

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


def require_ground(conductivity: float) -> None:
    if not _CONDUCTIVITIES[0] <= conductivity <= _CONDUCTIVITIES[1]:
        raise ValueError("the conductivity of ground must lie between 1e-8 and 1e5 S/m")


class GroundSettings(MaterialSettings):
    @model_validator(mode="after")
    def _is_ground(self) -> Self:
        require_ground(self.sigma)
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
