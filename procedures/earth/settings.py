"""Where a system stands over the earth, and how its layers are shown."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

from ...models.earth.response import coincident
from ...models.errors import KeyPath, SettingError
from ...models.layers import Earth
from ...models.recordings import Recording
from ...models.system.description import Output, System
from ...models.units import show
from ...reports.plot_data import TextTable
from ..quantities import Unit
from ..step import Settings
from ..system.settings import SystemSettings, build_system

Height = Annotated[float, Unit("m", not_negative=True)]

FIELDS: tuple[Output, ...] = ("dbdt", "b")
FIELD_NAMES = {"b": "B", "dbdt": "dB/dt"}
FIELD_UNITS = {"b": "T", "dbdt": "T/s"}


class PlacementSettings(Settings):
    height: Height = 0.0
    """Of the transmitter above the ground."""
    coincident: bool = False
    """The transmitter's loop is also the receiver."""

    def placed(self, system: System) -> System:
        return coincident(system) if self.coincident else system


def pulsed_system(settings: SystemSettings, recordings: Sequence[Recording]) -> System:
    system = build_system(settings, recordings)
    if system.waveform is None:
        raise SettingError("system", "give the transmitter's ramp or waveform")
    return system


@contextmanager
def refusing(key: str | KeyPath) -> Iterator[None]:
    """Turns what a model cannot take into the refusal of a setting."""
    try:
        yield
    except SettingError:
        raise
    except ValueError as error:
        raise SettingError(key, str(error)) from None


def layer_table(title: str, earth: Earth, caption: str = "") -> TextTable:
    thicknesses = [show(thickness, "m", 3) for thickness in earth.thicknesses] + ["half-space"]
    rows = [
        [show(top, "m", 3), thickness, show(sigma, "S/m", 3), f"{float(f'{1 / sigma:.3g}'):g} Ω·m"]
        for top, thickness, sigma in zip(earth.tops, thicknesses, earth.conductivities, strict=True)
    ]
    return TextTable(title, ["Top", "Thickness", "Conductivity", "Resistivity"], rows, caption)
