"""Settings shared by the steps that record waveforms, from the bench or from `data:`."""

from typing import Any, Literal

from pydantic import Field

from ..models.captures import Capture, Hookup, Signal
from ..models.errors import SettingError
from ..models.recordings import is_difference, name_key
from .data import DataSettings
from .quantities import Frequency, Wait
from .step import Context

Polarity = dict[str, Literal["normal", "inverted"]]


class CaptureSettings(DataSettings):
    settle: Wait = 0.3
    """On the bench, the wait between switching a signal on and recording it."""
    mains: Frequency = 50.0
    """The local mains frequency."""
    polarity: Polarity = Field(default_factory=dict)
    """The channels that were wired the other way round, as in {CH2: inverted}. They are turned back."""
    repeatability: bool | None = None
    """On the bench, take one point again at the step's end. Unless given, yes, except for a receiver that
    writes files.
    """

    def is_inverted(self, channel: str) -> bool:
        return any(
            way == "inverted" and name_key(name) == name_key(channel) for name, way in self.polarity.items()
        )

    def inputs(self, context: Context) -> tuple[str, ...]:
        """The bench receiver's channels that this step uses, in order, without DIFF."""
        known = {name_key(name): name for name in context.channels}
        chosen = [name for name in self.channels or context.channels if not is_difference(name)]
        for name in chosen:
            if name_key(name) not in known:
                raise SettingError(
                    "channels", f"the receiver has no {name}; it has {', '.join(known.values())}"
                )
        return tuple(known[name_key(name)] for name in chosen)

    def capture(self, outputs: tuple[Signal, ...], hookup: Hookup, duration: float, **more: Any) -> Capture:
        """A request with this step's settling time, sample rate and range. `more` sets other fields."""
        usual: dict[str, Any] = {
            "settle": self.settle,
            "sample_rate": self.sample_rate,
            "full_scale": self.full_scale,
        }
        return Capture(outputs=outputs, hookup=hookup, duration=duration, **(usual | more))
