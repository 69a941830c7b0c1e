"""The settings of a loop calibration, and its recordings made ready for the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from ...models.arrays import Floats, Ints
from ...models.errors import RecordingError, SettingError
from ...models.loop.anomaly import LoopModel
from ...models.loop.background import Background
from ...models.loop.circuit import filter_tails
from ...models.loop.design import extent
from ...models.loop.fit import Unknowns
from ...models.loop.navigation import Track
from ...models.loop.wire import COPPER_PER_KELVIN
from ...models.recordings import Table
from ...models.system.description import Gates, System
from ...models.units import show
from ...reports.record import Finding
from ..data import DataSettings
from ..quantities import Angle, Count, Length, Percent, Unit
from ..step import Settings
from ..system.settings import SystemSettings
from .settings import FitSettings, LoopSettings, Stations, station_positions
from .survey import (
    check_distance,
    clipped,
    gate_count,
    has_positions,
    read_gates,
    read_navigation,
    read_positions,
    unit_of_gates,
)
from .units import Divisor, gate_noise_in, output_of, per_field

FROM_LINES = "from_lines"

# Standard uncertainties of a resistance that is worked out from the wire.
_WIRE_TOLERANCE = 0.03  # cross-section, purity, lay of the strands and joints
_TEMPERATURE_KNOWN, _TEMPERATURE_UNKNOWN = 3.0, 12.0  # K


class UncertaintySettings(Settings):
    resistance: Percent | None = None
    """Of the loop's resistance."""
    current: Percent | None = None
    """Of the transmitter's current."""
    receiver_area: Percent | None = None
    """Of the receiver's effective area."""


class LoopCalibrationSettings(DataSettings, FitSettings):
    system: SystemSettings
    """The system under test. It needs a waveform, a base frequency and gates."""
    loop: LoopSettings
    """The loop on the ground: its shape, turns and resistance."""
    background: str | None = None
    """A table recorded with the loop open; `from_lines` for a smooth trend along each line; or `none`."""
    gates_from: str | None = None
    """In place of `data`: an earlier `tem_stack` step, with one recording for each station."""
    background_from: str | None = None
    """In place of `background`: an earlier `tem_stack` step."""
    stations: Stations | None = None
    """Where to record on the bench, or where data without positions were taken: [x, y, height] for each, or
    a swing."""
    repeats: Count = 1
    """On the bench, the decays recorded at each station."""
    background_repeats: int = Field(default=60, ge=2, le=100_000)
    """On the bench, the decays recorded at each height with the loop open. They also show the noise."""
    periods: Count = 25
    """On the bench, the periods stacked into each decay."""
    heading: float | Literal["track"] | None = None
    """For data without a heading column: an angle clockwise from north, or `track`."""
    divided_by: Divisor | None = None
    """Data in V/(A m^2) are taken as divided by current and receiver area, unless this says `moment`."""
    max_distance: Length | None = None
    """Samples further from the loop's centre are left out. With `from_lines`, about three anomaly widths."""
    skip_gates: list[Count] = Field(default_factory=list)
    """Gates to leave out, by their number in the data."""
    noise: str | list[str] | None = None
    """The standard deviation of one value, for all gates or for each. It is estimated unless given."""
    uncertainties: UncertaintySettings = Field(default_factory=UncertaintySettings)
    """Relative standard uncertainties of the inputs that scale the anomaly. They go into the gain's."""
    max_misfit: Percent = 1.0
    """The systematic misfit beyond noise, as a share of the anomaly, above which nothing passes."""

    @field_validator("heading", mode="plain", json_schema_input_type=Angle | Literal["track"] | None)
    @classmethod
    def _angle_or_track(cls, written: object) -> object:
        return written if written in (None, "track") else Unit("deg").parse(written)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.data is not None and self.gates_from:
            raise SettingError("gates_from", "give either data or gates_from")
        if self.background and self.background_from:
            raise SettingError("background_from", "give either background or background_from")
        if self.on_bench and self.stations is None:
            raise ValueError("give 'data', or the 'stations' at which to record")
        unknowns = self.unknowns(1.0)
        if "tau" not in unknowns.names and "tau" not in unknowns.held:
            raise SettingError("fit", "add tau, or give its value as in fixed: {tau: 3.5 ms}")
        self.loop.placed()
        self.loop.loop_resistance()
        return self

    @property
    def on_bench(self) -> bool:
        return self.data is None and self.gates_from is None

    @property
    def uses_lag(self) -> bool:
        unknowns = self.unknowns(1.0)
        return "lag" in unknowns.names or bool(unknowns.held.get("lag"))

    def amplitude_errors(self) -> dict[str, float]:
        """The relative standard uncertainties that scale the anomaly, by their words in the budget."""
        given = self.uncertainties
        shares = {
            "loop resistance": given.resistance,
            "transmitter current": given.current,
            "receiver area": given.receiver_area,
        }
        errors = {label: share / 100 for label, share in shares.items() if share}
        if self.loop.resistance is None and given.resistance is None:
            kelvin = _TEMPERATURE_UNKNOWN if self.loop.temperature is None else _TEMPERATURE_KNOWN
            errors["wire's cross-section and resistivity"] = _WIRE_TOLERANCE
            errors["wire's temperature"] = COPPER_PER_KELVIN * kelvin
        return errors


@dataclass(frozen=True, eq=False)
class LoopInputs:
    model: LoopModel
    data: Floats  # (row, gate): the track's samples, then the background recording
    background: Background
    unknowns: Unknowns
    noise: Floats | None
    unit: str
    numbers: Ints  # of the gates in the data
    line_names: list[str]
    findings: list[Finding]


def require_timing(system: System, gates: bool = True) -> None:
    if system.waveform is None:
        raise SettingError(("system", "waveform"), "give the transmitter's waveform, or a system file")
    if system.waveform.base_frequency is None:
        raise SettingError(("system", "base_frequency"), "give the base_frequency: earlier pulses matter")
    if gates and system.gates is None:
        raise SettingError(("system", "gates"), "give the gates, or a system file")


def prepare(
    settings: LoopCalibrationSettings, system: System, tables: Sequence[Table], open_loop: Sequence[Table]
) -> LoopInputs:
    """Refuses what is wrong with the settings or the columns. What is wrong with the values is a finding."""
    unit = unit_of_gates(tables[0])
    if settings.system.output is None and settings.system.file is None and not system.sensitivity:
        system = replace(system, output=output_of(unit))
    loop, centre = settings.loop.placed()
    stations = None if settings.stations is None else station_positions(settings.stations)

    def within(height: float) -> float:
        # A smooth trend cannot follow the geology of a whole survey line.
        usual = 3 * extent(system, loop, height) if settings.background == FROM_LINES else math.inf
        return settings.max_distance or usual

    ground = min((z for _, _, z in loop.corners), default=0.0)
    navigation = read_navigation(
        tables, system, (*centre, ground), stations, settings.heading, settings.uses_lag, within
    )
    track, findings = navigation.track, navigation.findings
    check_distance(track, loop.equivalent_radius)
    gates, usable = _gates_in(system, tables[0], settings.skip_gates)
    recorded = read_gates(open_loop, len(gates), unit)
    data = np.vstack([read_gates(tables, len(gates), unit)[navigation.rows], recorded])
    limit = settings.full_scale if unit == "V" else None
    if reason := clipped(data[:, usable], track.positions, usable + 1, limit):
        findings.append(Finding("error", f"The recording is clipped. {reason} Lower the gain, or go higher."))
    usable = _live_gates(data[: len(track)], track, usable, findings)
    usable = _settled_gates(system, gates, usable, findings)
    if system.gate_factor != 1 or system.time_shift:
        text = (
            f"An earlier calibration is applied first: the data are multiplied by {system.gate_factor:g}, and "
            f"the gates shifted by {show(system.time_shift, 's')}. The errors found are those that remain."
        )
        findings.append(Finding("note", text))
    if open_loop and np.isnan(recorded[:, usable]).all():
        raise open_loop[0].refuse("the background holds no values")
    noise = None
    if settings.noise is not None:
        noise = gate_noise_in(settings.noise, unit, len(gates))[usable] * system.gate_factor
    elif all(table.has("u_gate1") for table in tables):
        stated = np.sqrt(np.mean(read_gates(tables, len(gates), unit, "u_gate")[:, usable] ** 2, axis=0))
        noise = stated * system.gate_factor if np.all(stated > 0) else None
    scale = per_field(system, unit, settings.divided_by)
    system = replace(system, gates=Gates(gates.windows[usable], gates.taper))
    model = LoopModel(system, loop, settings.loop.loop_resistance(), track, scale)
    if settings.background == FROM_LINES:
        if len(track) < 3:
            raise SettingError(
                "background", "from_lines needs a line that leaves the anomaly: record a background"
            )
        background = Background.along_lines(track, model.reach)
    elif open_loop:
        background = Background.recorded(track.positions, _places(open_loop, centre))
    else:
        background = Background.none(len(data))
        if settings.background is None:
            findings.append(
                Finding("warning", "No background is given, so the ground's response is taken as zero.")
            )
    unknowns = settings.unknowns(system.gain)
    if errors := settings.amplitude_errors():
        priors = {**unknowns.priors, "scale": (1.0, math.hypot(*errors.values()))}
        unknowns = replace(unknowns, names=(*unknowns.names, "scale"), priors=priors)
    data = data[:, usable] * system.gate_factor
    return LoopInputs(model, data, background, unknowns, noise, unit, usable + 1, navigation.names, findings)


def _gates_in(system: System, table: Table, skipped: Sequence[int]) -> tuple[Gates, Ints]:
    """The gates of the table's columns, and the indices of those to use."""
    gates, count = system.gates, gate_count(table)
    assert gates is not None
    if count == len(gates) - gates.unusable:
        gates = Gates(gates.windows[gates.unusable :], gates.taper)
    elif count != len(gates):
        raise table.refuse(f"has {count} gates, but the system has {len(gates)}")
    if skipped and max(skipped) > count:
        raise SettingError("skip_gates", f"there is no gate {max(skipped)}: the data have {count}")
    usable = np.array([index for index in range(gates.unusable, count) if index + 1 not in skipped])
    if len(usable) < 2:
        raise SettingError(
            "skip_gates" if skipped else ("system", "gates"), "a decay needs two or more gates"
        )
    return gates, usable


def _live_gates(data: Floats, track: Track, usable: Ints, findings: list[Finding]) -> Ints:
    """Without the gates that are empty, or stuck at one value while the system moves."""
    present = np.isfinite(data[:, usable])
    empty = ~present.any(axis=0)
    highest = np.max(np.where(present, data[:, usable], -np.inf), axis=0)
    lowest = np.min(np.where(present, data[:, usable], np.inf), axis=0)
    moved = len(np.unique(np.hypot(*track.positions[:, :2].T).round(1))) >= 3
    stuck = (highest == lowest) & (present.sum(axis=0) >= 3) & moved
    if empty.sum() > len(usable) - 2:
        raise RecordingError("the data hold values in fewer than two gates")
    if (empty | stuck).sum() > len(usable) - 2:
        findings.append(
            Finding("error", "No signal: the gates never change. The receiver is dead, or the loop open.")
        )
        return usable
    if empty.any():
        findings.append(Finding("warning", f"Gates without values are left out: {_listed(usable[empty])}."))
    if stuck.any():
        text = f"Dead gates, which never change: {_listed(usable[stuck])}. Mend them, or list them in 'skip_gates'."
        findings.append(Finding("doubt", text))
    return np.asarray(usable[~(empty | stuck)])


def _settled_gates(system: System, gates: Gates, usable: Ints, findings: list[Finding]) -> Ints:
    """Without the gates in which the filters' tail outweighs what is known of the filters."""
    tails = filter_tails(replace(system, gates=Gates(gates.windows[usable], gates.taper)))
    if not tails.any() or np.sum(~tails) < 3:
        return usable
    text = (
        f"Gates in which the receiver's filters still hold the turn-off are left out: {_listed(usable[tails])}. "
        "They would test the filters, not the gain."
    )
    findings.append(Finding("note", text))
    return usable[~tails]


def _listed(indices: Ints) -> str:
    return ", ".join(str(index + 1) for index in indices)


def _places(open_loop: Sequence[Table], centre: tuple[float, float]) -> Floats:
    if not has_positions(open_loop):
        return np.zeros((sum(map(len, open_loop)), 3))
    places = read_positions(open_loop) - [*centre, 0.0]
    if not np.isfinite(places).all():
        raise open_loop[0].refuse("a position is missing", int(np.argmin(np.isfinite(places).all(axis=1))))
    return np.asarray(places)
