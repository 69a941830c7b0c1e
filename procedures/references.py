"""The instruments that a result rests on, as a bench file or a procedure's `references:` states them."""

from dataclasses import replace
from datetime import date
from typing import Literal

from pydantic import Field

from ..models.recordings import Stimulus
from ..models.tap import ASSUMED_RESISTANCE, Load
from ..models.uncertainty import Cause, combined, due_to, rectangular
from ..reports.record import InstrumentRecord
from .dates import Date
from .quantities import Capacitance, Duration, Frequency, Level, Percent, Resistance, Wait
from .step import Settings

_LineEnd = Literal["lf", "cr", "crlf"]
LEAD_SKEW = 5e-9  # s: a metre of cable
_LEAD_RESISTANCE = 0.2  # Ω: the most that two leads and their plugs differ by


class InstrumentSettings(Settings):
    role: str = ""
    """generator, receiver or meter. A bench file needs it."""
    driver: str = ""
    """The driver's name. A bench file needs it."""
    address: str = Field(default="", pattern=r"^[^\x00-\x1f\x7f]*$")
    """The VISA address, or a part of a sound card's name."""
    timeout: Duration = 5.0
    """How long to wait for an ordinary reply."""
    read_termination: _LineEnd = "lf"
    """What ends its replies."""
    write_termination: _LineEnd = "lf"
    """What must end a command."""
    baud_rate: int = Field(default=9600, ge=50, le=20_000_000)
    """Of a serial (ASRL) address, as set on the instrument."""
    data_bits: int = Field(default=8, ge=5, le=8)
    """Likewise. Binary blocks need 8."""
    parity: Literal["none", "odd", "even"] = "none"
    """Likewise."""
    stop_bits: int = Field(default=1, ge=1, le=2)
    """Likewise."""
    flow_control: Literal["none", "xon_xoff", "rts_cts", "dtr_dsr"] = "none"
    """Likewise. Binary blocks cannot pass xon_xoff."""
    asset: str = ""
    """Your asset number."""
    calibration_due: Date | None = None
    """A date. A test after this day is flagged on the report's first page."""

    def record(self, name: str, role: str, identity: str, day: date) -> InstrumentRecord:
        accuracy, due = getattr(self, "accuracy", None), self.calibration_due
        return InstrumentRecord(
            name=name,
            role=role,
            driver=self.driver,
            address=self.address,
            identity=identity,
            asset=self.asset,
            accuracy="" if accuracy is None else f"±{accuracy:g} %",
            calibration_due=due.isoformat() if due else None,
            overdue=bool(due and due < day),
        )


class GeneratorSettings(InstrumentSettings):
    accuracy: Percent
    """Of its level, as the ± limit of a data sheet or certificate."""
    ratio_accuracy: Percent | None = None
    """Of one level against another. Without it, `accuracy`."""
    output_match: Percent | None = None
    """Of output 2's level against output 1's. Without it, twice `accuracy`."""
    output_skew: Wait = 20e-9
    """The most that output 2 leads or lags output 1."""
    time_base: Percent = 0.005
    """The ± limit of its frequency, as in 2 ppm."""
    outputs: int | None = Field(default=None, ge=1, le=2)
    """1 for a one-channel model."""
    bits: int = Field(default=16, ge=8, le=32)
    """The resolution of its waveforms."""
    interpolates: bool = False
    """It does not hold each point of a waveform, though its driver says so. The smoothing is then budgeted."""
    memory: int | None = Field(default=None, ge=64)
    """The most points to fill by repeating each. Without it, the driver's own figure."""
    full_scale: Level | None = None
    """sound-card-output: the peak volts of digital full scale."""
    sample_rate: Frequency | None = None
    """sound-card-output: the rate to play at. Without it, 48 kHz."""
    options: dict[str, str] = Field(default_factory=dict)
    """Handed to a driver from another package."""


class MeterSettings(InstrumentSettings):
    accuracy: Percent
    """Of a reading at the levels that you use, the range term included."""


class DigitiserSettings(InstrumentSettings):
    accuracy: Percent | None = None
    """Of a digitiser behind the unit: the ± limit of each input's gain. Leave it out for the unit itself."""
    input_match: Percent | None = None
    """Of such a digitiser: one input's gain against another's. Without it, twice `accuracy`."""
    input_skew: Wait = 0.0
    """Of such a digitiser: the most that one input leads or lags another."""


class InputSettings(Settings):
    input_resistance: Resistance | None = None
    """Of each input of the unit. It loads a tap and the generator. Without it, taken to be over 10 MΩ."""
    input_capacitance: Capacitance | None = None
    """Of each input with its lead. Without it, taken to be under 300 pF."""
    input_accuracy: Percent = 10.0
    """The ± limit of those two."""

    @property
    def load(self) -> Load:
        accuracy = self.input_accuracy / 100
        return Load(resistance=self.input_resistance, capacitance=self.input_capacitance, accuracy=accuracy)


class ReferencesSettings(Settings):
    generator: GeneratorSettings | None = None
    """That played the signals."""
    meter: MeterSettings | None = None
    """That measured the levels which the steps state. Its accuracy replaces the generator's."""
    digitiser: DigitiserSettings | None = None
    """That recorded the unit's analogue outputs."""
    divider: Percent = 0.0
    """The ± limit of the ratio of a divider behind the generator."""
    lead_skew: Wait = LEAD_SKEW
    """The most that the leads of two channels differ by in delay: 5 ns for each metre."""

    @property
    def instruments(self) -> dict[str, InstrumentSettings]:
        roles = {"generator": self.generator, "meter": self.meter, "digitiser": self.digitiser}
        return {role: settings for role, settings in roles.items() if settings}

    def errors(self, output: int, name: str = "stated", load: Load = Load()) -> Stimulus:  # noqa: B008
        """What these references leave uncertain of one generator output. `name` tells this generator from others."""
        generator, digitiser = self.generator, self.digitiser or DigitiserSettings()
        accuracy, own = generator.accuracy if generator else 0.0, digitiser.accuracy or 0.0
        level = (Cause.METER, self.meter.accuracy) if self.meter else (Cause.GENERATOR, accuracy)
        u_divider = due_to(Cause.DIVIDER, _standard(self.divider))
        errors = Stimulus(
            u_scale=combined(
                due_to(level[0], _standard(level[1])), u_divider, due_to(Cause.DIGITISER, _standard(own))
            ),
            source="" if self.meter else name,  # a meter's error differs with each reading
            u_digitiser_match=_standard(2 * own if digitiser.input_match is None else digitiser.input_match),
            u_digitiser_skew=rectangular(digitiser.input_skew),
            u_lead_match=rectangular(_LEAD_RESISTANCE / (load.resistance or ASSUMED_RESISTANCE)),
            u_lead_skew=rectangular(self.lead_skew),
        )
        if generator is None:
            return errors
        match = 2 * accuracy if generator.output_match is None else generator.output_match
        u_match = combined(due_to(Cause.OUTPUT_MATCH, _standard(match)), u_divider, u_divider)
        return replace(
            errors,
            u_ratio=_standard(accuracy if generator.ratio_accuracy is None else generator.ratio_accuracy),
            u_match=0.0 if output == 1 else u_match,
            u_skew=0.0 if output == 1 else rectangular(generator.output_skew),
            u_time_base=_standard(generator.time_base),
            bits=generator.bits,
        )


def _standard(limit_in_percent: float) -> float:
    return rectangular(limit_in_percent / 100)
