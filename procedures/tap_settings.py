"""A step's `tap:`, and which tap gives a pair of levels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..models.errors import KeyPath, SettingError
from ..models.recordings import Waveforms
from ..models.tap import ASSUMED_RESISTANCE, Load, Tap
from ..models.units import show
from ..reports.record import Finding
from .quantities import Percent, Resistance
from .references import InputSettings
from .step import Analysis, Context, Earlier

_SAME_DROP = 0.1  # relative: a tap serves levels whose drop is this near to its own


class TapSettings(InputSettings):
    accuracy: Percent
    """The ± limit of the drop, relative to the drop."""
    drop: Percent | None = None
    """As measured. Without it, that of the step's two levels."""
    resistance: Resistance | None = None
    """Of both resistors together. With it, the loading by the inputs is corrected for and budgeted."""


def tap_for(
    setting: TapSettings | bool | None,
    levels: Sequence[float],
    context: Context,
    on_files: bool,
    key: KeyPath,
) -> Tap | None:
    """The tap that these two levels come from, if any. On the bench, its own that fits, unless the step says no."""
    drop = 1 - levels[1] / levels[0]
    if isinstance(setting, TapSettings):
        if not on_files:
            raise SettingError("tap", "on the bench, taps are listed in the bench file, under wiring")
        stated = drop if setting.drop is None else setting.drop / 100
        if drop <= 0 or not math.isclose(stated, drop, rel_tol=_SAME_DROP):
            cause = "a tap lowers the second level" if drop <= 0 else f"the tap drops {setting.drop:g} %"
            raise SettingError(key, f"{cause}, and these levels differ by {show(-100 * drop, '%')}")
        resistance = setting.resistance or 0.0
        return Tap(drop=stated, accuracy=setting.accuracy / 100, resistance=resistance, load=setting.load)
    if setting is False or (on_files and not setting):
        return None
    fitting = [tap for tap in context.taps if math.isclose(tap.drop, drop, rel_tol=_SAME_DROP)]
    if setting and not fitting:
        cause = f"no tap of the bench drops {show(100 * drop, '%')}: add one under wiring.taps"
        raise SettingError(key, cause + ", or give tap its accuracy" * on_files)
    return min(fitting, key=lambda tap: abs(tap.drop - drop), default=None)


def with_tap(point: Mapping[str, Any], tap: Tap | None) -> dict[str, Any]:
    return {**point, "tap": asdict(tap)} if tap else dict(point)


def tap_of(point: Mapping[str, Any]) -> Tap | None:
    stored = point.get("tap")
    return Tap(**{**stored, "load": Load(**stored["load"])}) if stored else None


def check_input_step(step_id: str | None, context: Context) -> None:
    if step_id is not None and context.earlier.get(step_id) != "input_impedance":
        raise SettingError("input_from", f"'{step_id}' is no earlier input_impedance step")


def with_measured_inputs(
    recordings: Sequence[Waveforms], step_id: str | None, earlier: Earlier
) -> list[Waveforms]:
    """Their taps get the load that an `input_impedance` step measured, in place of the stated one."""
    if step_id is None or not any(tap_of(each.point) for each in recordings):
        return list(recordings)
    measured = earlier[step_id].product
    assert isinstance(measured, dict)
    if not (loads := [load for name, load in measured.items() if name in recordings[0].channels]):
        return list(recordings)
    # One load stands for all the inputs, so their differences count as its error.
    conductances, capacitances = np.array([[1 / each.resistance, each.capacitance] for each in loads]).T
    apart = max(np.ptp(each) / (each.mean() or 1) for each in (conductances, capacitances))
    accuracy = math.hypot(apart, max(each.accuracy for each in loads))
    load = Load(
        resistance=float(1 / conductances.mean()), capacitance=float(capacitances.mean()), accuracy=accuracy
    )
    return [
        each.at(each.role, tap=asdict(replace(tap, load=load))) if (tap := tap_of(each.point)) else each
        for each in recordings
    ]


def loading_caution(tap: Tap) -> str:
    """What an unstated input impedance could be worth; '' where it is stated."""
    if not tap.resistance or (tap.load.resistance and tap.load.capacitance is not None):
        return ""
    if tap.load.resistance:
        return "The unit's input_capacitance is not stated, and is taken to be under 300 pF where it loads the tap."
    worth = 100 * tap.source_resistance / 1e6 * (1 - tap.drop) / tap.drop
    return (
        f"The unit's input_resistance is not stated, and is taken to be over {show(ASSUMED_RESISTANCE, 'ohm')}. "
        f"At 1 MΩ it would load the tap, and add {worth:.2g} % to the error of the difference."
    )


def describe_taps(analysis: Analysis, taps: Sequence[Tap]) -> None:
    smallest = min(taps, key=lambda tap: tap.drop)
    if text := loading_caution(smallest):
        analysis.findings.append(Finding("warning", text))
    if not smallest.resistance:
        analysis.exact_inputs.append(
            "the inputs' loading of the tap, taken as none since its resistance is not given"
        )
