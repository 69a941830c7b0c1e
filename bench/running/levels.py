"""From the level wanted at the receiver to the generator's setting, and back to a stimulus with uncertainty."""

import math
from dataclasses import dataclass

from ...models.captures import Capture
from ...models.errors import SettingError
from ...models.recordings import Stimulus
from ...models.units import show
from ..bench_file import Bench, Divider, standard

SOURCE_RESISTANCE = 50.0
SOURCE_RESISTANCE_ACCURACY = 1.0  # %, an assumption that matters only with a low load


@dataclass(frozen=True)
class Path:
    """What lies between the generator's setting and the receiver's input."""

    loading: float  # the part of the open-circuit voltage that is left at the generator's terminals
    divider: Divider | None

    @property
    def ratio(self) -> float:
        return self.divider.ratio if self.divider else 1.0

    def setting_for(self, level: float) -> float:
        return level * self.ratio / self.loading


def choose_path(capture: Capture, bench: Bench) -> Path:
    """The smallest divider with which the generator can make every level. Raises SettingError if none."""
    wiring = bench.wiring
    loading = 1.0 if wiring.load == "high" else wiring.load / (wiring.load + SOURCE_RESISTANCE)
    dividers: list[Divider | None] = list(sorted(wiring.dividers, key=lambda divider: divider.ratio))  # noqa: C413
    if not any(divider.fixed for divider in wiring.dividers):
        dividers.insert(0, None)
    paths = [Path(loading, divider) for divider in dividers]
    if not capture.outputs:
        return paths[0]
    entry = bench.entries["generator"]
    limits = entry.driver.limits
    low, high = (pick(signal.amplitude for signal in capture.outputs) for pick in (min, max))
    key = capture.keys.get("amplitude", ("amplitude",))
    path = next((path for path in paths if path.setting_for(low) >= limits.min_level * (1 - 1e-9)), None)
    if path is None:
        least = show(limits.min_level / paths[-1].setting_for(1), "V")
        raise SettingError(
            key,
            f"{show(low, 'V')} is below the {least} that '{entry.name}' can make: add a divider to the bench",
        )
    if path.setting_for(high) > limits.max_level * (1 + 1e-9):
        most = show(limits.max_level / path.setting_for(1), "V")
        raise SettingError(key, f"{show(high, 'V')} is beyond the {most} peak that '{entry.name}' can make")
    # A lead may be pulled from its load, and an operator may confirm a divider that is not in.
    exposed = path.setting_for(high) / (path.ratio if path.divider and path.divider.fixed else 1)
    if exposed > wiring.max_input * (1 + 1e-9):
        how = "" if math.isclose(exposed, high) else f" ({show(exposed, 'V')} without its load or divider)"
        raise SettingError(
            key, f"{show(high, 'V')}{how} is above the bench's max_input of {show(wiring.max_input, 'V')}"
        )
    return path


def stimulus(bench: Bench, path: Path, output: int, setting: float, metered: float | None) -> Stimulus:
    """`metered` is the meter's reading of output 1 over what was expected there, if a meter took one."""
    entry = bench.entries["generator"]
    generator = entry.settings
    if metered is None:
        loading = (1 - path.loading) * standard(SOURCE_RESISTANCE_ACCURACY)
        u_level, source = math.hypot(standard(generator.accuracy), loading), f"{entry.name}/{path.ratio:g}"
    else:
        u_level, source = standard(bench.entries["meter"].settings.accuracy), ""  # differs with each reading
    match = 2 * generator.accuracy if generator.output_match is None else generator.output_match
    u_divider = standard(path.divider.accuracy) if path.divider else 0.0
    digitiser = bench.receiver
    accuracy = digitiser.accuracy or 0.0
    return Stimulus(
        amplitude=setting / path.setting_for(1) * (1.0 if metered is None else metered),
        u_scale=math.hypot(u_level, u_divider, standard(accuracy)),
        u_ratio=standard(
            generator.accuracy if generator.ratio_accuracy is None else generator.ratio_accuracy
        ),
        u_match=0.0 if output == 1 else math.hypot(standard(match), u_divider, u_divider),
        u_skew=0.0 if output == 1 else generator.output_skew / math.sqrt(3),
        source=source,
        u_digitiser_match=standard(2 * accuracy if digitiser.input_match is None else digitiser.input_match),
        u_digitiser_skew=digitiser.input_skew / math.sqrt(3),
    )
