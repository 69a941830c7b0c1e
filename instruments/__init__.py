"""Where recordings come from: VISA drivers, the simulator and readers of instruments' files.

`__all__` is what another package's driver may build on (docs/extending.md).
"""

from typing import TYPE_CHECKING

from ..models.lazy import lazy_names

if TYPE_CHECKING:
    from ..models.captures import Arbitrary, Sine
    from ..models.errors import InstrumentError
    from ..models.recordings import Waveforms
    from .drivers.generator import Generator, GeneratorLimits
    from .drivers.meter import Meter
    from .drivers.receiver import Acquisition, Receiver, ReceiverSetup

__all__ = [
    "Acquisition",
    "Arbitrary",
    "Generator",
    "GeneratorLimits",
    "InstrumentError",
    "Meter",
    "Receiver",
    "ReceiverSetup",
    "Sine",
    "Waveforms",
]

_HOMES = {
    "..models.captures": ("Arbitrary", "Sine"),
    "..models.errors": ("InstrumentError",),
    "..models.recordings": ("Waveforms",),
    ".drivers.generator": ("Generator", "GeneratorLimits"),
    ".drivers.meter": ("Meter",),
    ".drivers.receiver": ("Acquisition", "Receiver", "ReceiverSetup"),
}

__getattr__ = lazy_names(__name__, _HOMES)
