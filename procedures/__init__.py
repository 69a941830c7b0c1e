"""The YAML schema, limits and verdicts, the kinds of step and the shipped procedures.

`__all__` is what another package's kind of step may build on (docs/extending.md).
"""

from typing import TYPE_CHECKING

from ..models.lazy import lazy_names

if TYPE_CHECKING:
    from ..models.captures import Arbitrary, Hookup, Sine
    from ..models.clipping import clipping
    from ..models.errors import RecordingError, SettingError
    from ..models.recordings import Waveforms
    from .capture_settings import CaptureSettings
    from .data import read_waveforms
    from .quantities import Unit
    from .step import Analysis, Measurand, Measurement, StepKind

__all__ = [
    "Analysis",
    "Arbitrary",
    "CaptureSettings",
    "Hookup",
    "Measurand",
    "Measurement",
    "RecordingError",
    "SettingError",
    "Sine",
    "StepKind",
    "Unit",
    "Waveforms",
    "clipping",
    "read_waveforms",
]

_HOMES = {
    "..models.captures": ("Arbitrary", "Hookup", "Sine"),
    "..models.clipping": ("clipping",),
    "..models.errors": ("RecordingError", "SettingError"),
    "..models.recordings": ("Waveforms",),
    ".capture_settings": ("CaptureSettings",),
    ".data": ("read_waveforms",),
    ".quantities": ("Unit",),
    ".step": ("Analysis", "Measurand", "Measurement", "StepKind"),
}

__getattr__ = lazy_names(__name__, _HOMES)
