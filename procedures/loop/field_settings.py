"""What a loop test, or its plan, states of the field: the ground, the navigation and the meters."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...models.errors import RecordingError, SettingError
from ...models.layers import Earth
from ...models.loop.anomaly import LoopModel
from ...models.loop.fit import Unknowns
from ...models.loop.ground import Ground
from ...models.loop.parameters import line_priors
from ...models.loop.wire import COPPER_PER_KELVIN
from ..layers import Layers, Resistivity, earth_of, require_ground, uncertain_earths
from ..quantities import Conductivity, Percent, Unit
from ..step import Context, Earlier, Settings
from .settings import FitSettings, LoopSettings

# Standard uncertainties of a resistance that is worked out from the wire.
_WIRE_TOLERANCE = 0.03  # cross-section, purity, lay of the strands and joints
_TEMPERATURE_KNOWN, _TEMPERATURE_UNKNOWN = 3.0, 12.0  # K
_OF_A_SOUNDING = 20.0  # %

Scatter = Annotated[float, Unit("m", not_negative=True)]


class SiteGroundSettings(Settings):
    resistivity: Resistivity | None = None
    """Of a half-space whose surface is the loop's plane."""
    conductivity: Conductivity | None = None
    """In place of the resistivity."""
    layers: Layers | None = None
    """In place of a half-space, from the top down."""
    sounding: str | None = None
    """In place of either: the smooth earth of this earlier `sounding` step."""
    uncertainty: Percent | None = Field(default=None, le=300)
    """The standard uncertainty of all conductivities together, which are then fitted. 20 % for a sounding."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (
            sum(
                each is not None for each in (self.resistivity, self.conductivity, self.layers, self.sounding)
            )
            != 1
        ):
            raise ValueError("give one of resistivity, conductivity, layers and sounding")
        require_ground(self._sigma)
        return self

    @property
    def _sigma(self) -> float:
        return self.conductivity or 1 / (self.resistivity or 1)

    def build(self, earlier: Earlier) -> Ground:
        overall = (
            _OF_A_SOUNDING * bool(self.sounding) if self.uncertainty is None else self.uncertainty
        ) / 100
        if self.layers:
            return Ground.of(earth_of(self.layers), overall, [up for _, up in uncertain_earths(self.layers)])
        if self.sounding is None:
            return Ground.of(Earth.of(self._sigma), overall)
        if not isinstance(earth := earlier[self.sounding].product, Earth):
            raise RecordingError(f"step '{self.sounding}' gave no earth that fits its data")
        return Ground.of(earth, overall)


class NavigationSettings(Settings):
    horizontal: Scatter = 0.0
    """The standard deviation of each line's own error in x, and in y."""
    vertical: Scatter = 0.0
    """That of its error in height."""


class UncertaintySettings(Settings):
    resistance: Percent | None = None
    """Of the loop's resistance."""
    inductance: Percent | None = None
    """Of its inductance, where that is given."""
    current: Percent | None = None
    """Of the transmitter's current."""
    receiver_area: Percent | None = None
    """Of the receiver's effective area."""


class FieldSettings(FitSettings):
    ground: SiteGroundSettings | None = None
    """Under the loop, which couples with it."""
    navigation: NavigationSettings | None = None
    """Errors that are constant along a line, and differ from line to line."""
    uncertainties: UncertaintySettings = Field(default_factory=UncertaintySettings)
    """Relative standard uncertainties of the inputs that scale the anomaly. They go into the gain's."""

    def check_sounding(self, context: Context) -> None:
        if self.ground and self.ground.sounding and context.earlier.get(self.ground.sounding) != "sounding":
            raise SettingError(
                ("ground", "sounding"), f"'{self.ground.sounding}' is no earlier sounding step"
            )

    def amplitude_errors(self, loop: LoopSettings | None) -> dict[str, float]:
        """The relative standard uncertainties that scale the anomaly, by their words in the budget."""
        given, by_inductance = self.uncertainties, bool(loop and loop.inductance)
        shares = {
            "loop inductance": given.inductance if by_inductance else None,
            "loop resistance": None if by_inductance else given.resistance,
            "transmitter current": given.current,
            "receiver area": given.receiver_area,
        }
        errors = {label: share / 100 for label, share in shares.items() if share}
        if loop is None or by_inductance:
            return errors
        if loop.resistance is None and given.resistance is None:
            kelvin = _TEMPERATURE_UNKNOWN if loop.temperature is None else _TEMPERATURE_KNOWN
            errors["wire's cross-section and resistivity"] = _WIRE_TOLERANCE
            errors["wire's temperature"] = COPPER_PER_KELVIN * kelvin
        elif loop.measured_at is not None:
            errors["wire's temperature"] = COPPER_PER_KELVIN * _TEMPERATURE_KNOWN
        return errors

    def field_unknowns(self, model: LoopModel, loop: LoopSettings | None) -> Unknowns:
        """What is to be found, with all that is stated to be uncertain."""
        unknowns = self.unknowns(model.system.gain).for_model(model)
        if errors := self.amplitude_errors(loop):
            unknowns = unknowns.with_priors({"scale": (1.0, math.hypot(*errors.values()))})
        lines = self.navigation or NavigationSettings()
        return unknowns.with_priors(line_priors(len(model.track.spans), lines.horizontal, lines.vertical))
