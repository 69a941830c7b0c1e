"""The settings that the tone steps share, and how they ask the bench for a tone."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from ...models.captures import Capture, Hookup, Sine
from ...models.errors import KeyPath
from ...models.mains import GRIDS
from ..capture_settings import CaptureSettings
from ..quantities import Duration, Number
from ..step import Context

_BESIDE = 0.013  # of the frequency, up to the twentieth harmonic of mains
_MAINS_WANDER = 0.004
_BINS_APART = 2.0


class ToneSettings(CaptureSettings):
    duration: Duration = 0.5
    """On the bench, the shortest record of a tone."""
    cycles: Number = 10.0
    """On the bench, the fewest cycles in a record."""
    beside_mains: bool = False
    """On the bench, play a tone that lies on a harmonic of mains up to 1.3 % higher. It keeps its nominal name."""
    shape: Literal["sine", "square"] | None = None
    """Of the signal in `data:`. Unless given, a square wave is recognised, and told from a clipped sine."""

    def on_mains(self, frequency: float) -> bool:
        """Whether it lies on a harmonic. Mains itself does not count: a tone there is meant to meet the notch."""
        order = round(frequency / self.mains)
        reach = min(_MAINS_WANDER * frequency, self.mains / 10)
        return order > 1 and abs(frequency - order * self.mains) <= reach and frequency not in GRIDS

    def tone(
        self,
        frequency: float,
        levels: Sequence[float],
        hookup: Hookup,
        context: Context,
        point: Mapping[str, Any],
        keys: Mapping[str, KeyPath],
        **more: Any,
    ) -> Capture:
        """A request for this tone on one output for each level. `keys` name the settings to blame."""
        played, length = frequency, max(self.duration, max(self.cycles, 2) / frequency)
        if self.beside_mains and self.on_mains(frequency):
            span = min(frequency, 20 * self.mains)
            above = frequency + _BESIDE * span < 0.45 * (self.sample_rate or context.sample_rate)
            played = round(frequency + _BESIDE * span * (1 if above else -1), 6)
            length = max(length, round(_BINS_APART / ((_BESIDE - _MAINS_WANDER) * span), 2))
            point = {**point, "played": played}
        if length > self.duration and "frequency" in keys:  # the record is long because its tone is low
            keys = {**keys, "duration": keys["frequency"]}
        signals = tuple(Sine(played, level) for level in levels)
        return self.capture(signals, hookup, length, point=point, keys=keys, **more)
