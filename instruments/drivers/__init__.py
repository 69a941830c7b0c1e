"""Instrument drivers, by the name that a bench file gives them. Each is imported only when it is asked for."""

import importlib
from importlib.metadata import entry_points

ENTRY_POINT_GROUP = "rxcal.drivers"

_BUILT_IN = {
    "keysight-33500": "keysight_33500:Keysight33500",
    "rigol-dg800": "rigol_dg:RigolDG800",
    "rigol-dg1000z": "rigol_dg:RigolDG1000Z",
    "siglent-sdg": "siglent_sdg:SiglentSDG",
    "tektronix-afg": "tektronix_afg:TektronixAFG",
    "hp-34401a": "hp_34401a:Hp34401A",
    "scpi-digitiser": "scpi_digitiser:ScpiDigitiser",
    "scpi-receiver": "scpi_receiver:ScpiReceiver",
    "sound-card-output": "sound_card:SoundCardOutput",
    "sound-card-input": "sound_card:SoundCardInput",
    "files": "file_receiver:FileReceiver",
    "simulated-crew": "crew:SimulatedCrew",
}


def driver_names() -> list[str]:
    return sorted({*_BUILT_IN, *entry_points(group=ENTRY_POINT_GROUP).names})


def find_driver(name: str) -> type | None:
    if name in _BUILT_IN:
        module, _, attribute = _BUILT_IN[name].partition(":")
        driver = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    else:
        driver = next((entry.load() for entry in entry_points(group=ENTRY_POINT_GROUP, name=name)), None)
    return driver if isinstance(driver, type) else None
