"""The `system:` block: an EM system, written out or read from a file that its keys then override."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...instruments.files.systems.gex import read_gex
from ...instruments.files.systems.stm import read_stm
from ...instruments.files.systems.system_file import SystemFile
from ...models.errors import SettingError
from ...models.recordings import Document, Recording, pick
from ...models.system.description import Axis, Coil, Gates, LowPass, Output, Stacking, System, Vector
from ...models.system.waveform import Waveform
from ...reports.record import Finding
from ..data import ReadSettings, read_table_at
from ..quantities import Duration, Frequency, Length, Number, Position, Time, Unit, Wait
from ..step import Context, Settings

Area = Annotated[float, Unit("m^2", positive=True)]
Turns = Annotated[float, Unit("", positive=True)]
Corner = Annotated[list[Position], Field(min_length=2, max_length=3)]

_STEP = 1e-9  # s: the ramp that stands for an instant turn-off


class ShapeSettings(Settings):
    radius: Length | None = None
    """Of a circle."""
    side: Length | None = None
    """Of a square."""
    corners: list[Corner] | None = Field(default=None, min_length=3, max_length=1000)
    """Of a polygon, in order: each [x, y] or [x, y, z]."""
    area: Area | None = None
    """Of one turn, taken as a circle."""
    turns: Turns | None = None
    """The number of turns; 1 unless a file says otherwise."""

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if sum(size is not None for size in (self.radius, self.side, self.corners, self.area)) > 1:
            raise ValueError("give only one of radius, side, corners and area")
        self.shape()
        return self

    def shape(self) -> Coil | None:
        """One turn of the shape that is written, if any is."""
        if self.corners:
            try:
                return Coil.polygon([[*corner, 0.0][:3] for corner in self.corners])
            except ValueError as error:
                raise SettingError("corners", str(error)) from None
        if self.side:
            return Coil.square(self.side)
        radius = math.sqrt(self.area / math.pi) if self.area else self.radius
        return Coil(radius) if radius else None


class CoilSettings(ShapeSettings):
    offset: tuple[Position, Position, Position] | None = None
    """[forward, left, up] from the transmitter's centre."""


class ReceiverSettings(CoilSettings):
    axis: Axis | None = None
    """The direction that it senses: x (forward), y (left) or z (up, the default)."""
    gain: Number = 1.0
    """The nominal gain k; negative where the data are recorded with the opposite sign."""
    sensitivity: Annotated[float, Unit("V/T", positive=True)] | None = None
    """Of a sensor of B whose data are in volts."""


class LowPassSettings(Settings):
    cutoff: Frequency
    """The corner of each stage."""
    order: int = Field(default=1, ge=1, le=8)
    """The number of equal first-order stages."""
    damping: Annotated[float, Unit("", positive=True)] | None = None
    """Makes it one second-order stage: 0.707 for Butterworth."""


class PulseSettings(Settings):
    shape: Literal["trapezoid", "triangle", "half_sine"] | None = None
    """A pulse that ends at time zero. It needs `on_time`, and the system's `current`."""
    on_time: Duration | None = None
    """From the start of the pulse to its end."""
    rise: Duration | None = None
    """The turn-on of a trapezoid or triangle; as long as the turn-off unless given."""
    ramp: Duration | None = None
    """The turn-off of a trapezoid or triangle."""
    file: str | None = None
    """A measured half-cycle: a table with the columns time and current."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Maps time and current to the headers in that file."""
    units: dict[str, str] = Field(default_factory=dict)
    """Their units, where the file states none."""
    time_zero: Time = 0.0
    """The time in that file from which the gates count."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.shape is None) == (self.file is None):
            raise ValueError("give either a shape or a file")
        allowed = {"file", "columns", "units", "time_zero"} if self.file else {"shape", "on_time"}
        if self.shape in ("trapezoid", "triangle"):
            allowed |= {"rise", "ramp"}
        for key in sorted(self.model_fields_set - allowed):
            raise SettingError(key, f"has no meaning for a {self.shape or 'waveform file'}")
        if self.shape and self.on_time is None:
            raise ValueError(f"a {self.shape} needs its on_time")
        return self


class StackingSettings(Settings):
    width: Wait
    """The whole length of the window. 0 s states that the data are not stacked along the line."""
    shape: Literal["boxcar", "cosine"] = "boxcar"
    """Its weight is flat, or 1 + cos(2πt/width)."""


class PpmSettings(Settings):
    offset: tuple[Position, Position, Position]
    """[forward, left, up] from the transmitter's centre: where its field is taken, in level flight."""


class SystemSettings(Settings):
    file: str | None = None
    """A ga-aem .stm or Aarhus .gex file. The other keys override it."""
    moment: str | None = None
    """The channel of a .gex file: LM, HM or its number."""
    transmitter: ShapeSettings = Field(default_factory=ShapeSettings)
    """Its shape and turns. Corners are [forward, left] from the point whose position is logged."""
    bucking: CoilSettings | None = None
    """A coil that carries the transmitter's current the other way round."""
    receiver: ReceiverSettings = Field(default_factory=ReceiverSettings)
    """Its shape, turns, place, axis and gain. Without a shape it senses the field at a point."""
    current: Annotated[float, Unit("A", positive=True)] | None = None
    """The peak current, to which the waveform is scaled."""
    base_frequency: Frequency | None = None
    """Of the bipolar waveform."""
    waveform: list[tuple[Time, Annotated[float, Unit("A")]]] | PulseSettings | None = None
    """One half-cycle: [time, current] points, a named shape or a measured file."""
    ramp: Wait | None = None
    """In place of a waveform: one linear turn-off that ends at time zero. With `base_frequency`, a pulse
    of a quarter period that turns on as fast as it turns off. A ramp of 0 s is taken as 1 ns."""
    gates: list[tuple[Time, Time]] | None = Field(default=None, min_length=1, max_length=1000)
    """[opens, closes] of each gate, on the waveform's clock."""
    gate_shape: Literal["boxcar", "linear_taper"] | None = None
    """With `linear_taper`, a gate's weight falls to zero over one more width on each side."""
    low_pass: list[LowPassSettings] | None = Field(default=None, max_length=4)
    """The receiver's filters."""
    output: Output | None = None
    """What the receiver measures: `dbdt` (the default) or `b`."""
    stacking: StackingSettings | None = None
    """The window over which each sample of a flight line is averaged."""
    ppm_of: PpmSettings | None = None
    """For gates in ppm over a loop: the primary field of which they are parts."""
    gate_factor: Annotated[float, Unit("", positive=True)] | None = None
    """An earlier calibration's factor on the data. Set 1 if the data already carry the file's."""
    time_shift: Time | None = None
    """An earlier calibration's shift, added to the gate times."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ramp is not None and self.waveform is not None:
            raise SettingError("ramp", "give either a ramp or a waveform")
        if self.moment and not (self.file or "").lower().endswith(".gex"):
            raise SettingError("moment", "chooses a channel of a .gex file, and no such file is given")
        if self.bucking and self.bucking.shape() is None:
            raise SettingError("bucking", "give its radius, side, corners or area")
        if self.receiver.gain == 0:
            raise SettingError(("receiver", "gain"), "must not be zero")
        for index, (opens, closes) in enumerate(self.gates or ()):
            if closes <= opens:
                raise SettingError(("gates", index), f"gate {index + 1} must close after it opens")
        return self


def system_documents(settings: SystemSettings, context: Context) -> list[Document]:
    """For `acquire`: the files that the step's `system:` names, to be stored with its recordings."""
    documents = []
    if settings.file:
        path = context.path(settings.file, ("system", "file"))
        if path.suffix.lower() == ".stm":
            described, origins = read_stm(path, settings.file)
        elif path.suffix.lower() == ".gex":
            described, origin = read_gex(path, settings.moment, settings.receiver.axis, settings.file)
            origins = (origin,)
        else:
            raise SettingError(("system", "file"), "a system file's name ends in .stm or .gex")
        documents.append(Document(role="system", content=asdict(described), origins=origins))
    if isinstance(settings.waveform, PulseSettings) and settings.waveform.file:
        pulse = settings.waveform
        reading = ReadSettings(columns=pulse.columns, units=pulse.units)
        table = read_table_at(reading, context, settings.waveform.file, ("system", "waveform", "file"))
        points = np.column_stack([table.column("time", "s") - pulse.time_zero, table.column("current", "A")])
        if not np.isfinite(points).all():
            raise table.refuse("a time or a current is missing", int(np.argmin(np.isfinite(points).all(1))))
        documents.append(Document(role="waveform", content=points.tolist(), origins=table.origins))
    return documents


def build_system(settings: SystemSettings, recordings: Sequence[Recording]) -> System:
    """The system, from its settings and `system_documents`. Refuses bad input: `acquire` calls it too."""
    stored = pick(recordings, Document, "system")
    file = SystemFile(**stored[0].content) if stored else SystemFile()
    in_file = Coil.polygon(file.corners) if file.corners else Coil(file.radius) if file.radius else None
    transmitter = settings.transmitter.shape() or in_file
    if transmitter is None:
        raise SettingError(("system", "transmitter"), "give the transmitter's radius, side, corners or area")
    forward, left, up = file.receiver_offset
    receiver = _placed(settings.receiver, (forward, left, up))
    time_shift = file.time_shift if settings.time_shift is None else settings.time_shift
    windows = np.array(settings.gates or file.gates, dtype=float) + time_shift
    taper = file.taper if settings.gate_shape is None else float(settings.gate_shape == "linear_taper")
    filters = [LowPass(each.cutoff, each.order, each.damping) for each in settings.low_pass or ()]
    in_amperes = isinstance(settings.waveform, list) or bool(pick(recordings, Document, "waveform"))
    try:
        waveform = _waveform(settings, file, recordings)
    except SettingError:
        raise
    except ValueError as error:
        key = "ramp" if settings.ramp is not None else "file" if settings.waveform is None else "waveform"
        raise SettingError(("system", key), str(error)) from None
    return System(
        transmitter=replace(transmitter, turns=settings.transmitter.turns or file.turns),
        bucking=_placed(settings.bucking, (0.0, 0.0, 0.0)) if settings.bucking else None,
        receiver=replace(receiver, axis=settings.receiver.axis or file.receiver_axis),
        gain=settings.receiver.gain,
        sensitivity=settings.receiver.sensitivity,
        output=settings.output or file.output,
        waveform=waveform,
        gates=Gates(windows, taper, 0 if settings.gates else file.unusable_gates) if len(windows) else None,
        low_pass=tuple(filters if settings.low_pass is not None else (LowPass(*f) for f in file.low_pass)),
        stacking=Stacking(**dict(settings.stacking)) if settings.stacking else None,
        ppm_offset=settings.ppm_of.offset if settings.ppm_of else None,
        gate_factor=settings.gate_factor or file.gate_factor,
        time_shift=time_shift,
        unit_moment=file.unit_moment and not (settings.current or in_amperes),
        unmodelled=tuple(file.unmodelled),
    )


def system_findings(system: System) -> list[Finding]:
    """For `analyse`: a warning for each setting of the system's file that is not modelled."""
    return [Finding("warning", f"In the system file, {text}") for text in system.unmodelled]


def _placed(settings: CoilSettings, offset: Vector) -> Coil:
    return replace(settings.shape() or Coil(), turns=settings.turns or 1.0, offset=settings.offset or offset)


def _waveform(settings: SystemSettings, file: SystemFile, recordings: Sequence[Recording]) -> Waveform | None:
    frequency = settings.base_frequency or file.base_frequency
    measured = pick(recordings, Document, "waveform")
    written: Any = measured[0].content if measured else settings.waveform
    if isinstance(written, list):
        times, currents = np.array(written, dtype=float).reshape(-1, 2).T
        waveform = Waveform.through(times, currents, frequency)
        return waveform.with_peak(settings.current) if settings.current else waveform
    if isinstance(written, PulseSettings):
        waveform = _pulse(written, frequency)
    elif settings.ramp is not None and frequency:
        ramp = settings.ramp or _STEP
        waveform = Waveform.trapezoid(0.25 / frequency, ramp, ramp, frequency)
    elif settings.ramp is not None:
        waveform = Waveform.through([-(settings.ramp or _STEP), 0], [1, 0], None)
    elif file.waveform:
        times, shares = np.array(file.waveform).T
        with suppress(ValueError):  # the file's own frequency may be the wrong one that the setting replaces
            as_filed = Waveform.through(times, shares, file.base_frequency or frequency)
            times, shares = as_filed.times, as_filed.currents
        waveform = Waveform.through(times, shares, frequency)
    else:
        return None
    if settings.current:
        return waveform.with_peak(settings.current)
    if file.current is None:
        raise SettingError(("system", "current"), "give the peak current, as in 'current: 10 A'")
    return waveform.with_peak(file.current * waveform.peak)


def _pulse(pulse: PulseSettings, frequency: float | None) -> Waveform:
    on_time = pulse.on_time or 0.0
    if pulse.shape == "half_sine":
        return Waveform.half_sine(on_time, frequency)
    if pulse.shape == "triangle":
        ramp = pulse.ramp or on_time - (pulse.rise or on_time / 2)
        if pulse.rise and not math.isclose(pulse.rise + ramp, on_time):
            raise ValueError("a triangle's rise and ramp must add up to its on_time")
        return Waveform.trapezoid(on_time, on_time - ramp, ramp, frequency)
    if pulse.ramp is None:
        raise ValueError("a trapezoid needs its ramp")
    return Waveform.trapezoid(on_time, pulse.rise or pulse.ramp, pulse.ramp, frequency)
