"""The names of what a loop fit can find. Where there are several of a kind, a number follows: `error_h:3`."""

from collections.abc import Mapping

Values = Mapping[str, float]
Priors = Mapping[str, tuple[float, float]]  # value and standard uncertainty

NOMINAL: Values = {
    "tau": 3e-3,
    "delta_x": 0.0,
    "delta_y": 0.0,
    "delta_h": 0.0,
    "gain": 1.0,  # true gain over nominal gain; `gain:1` is that of a second component
    "lag": 0.0,
    "time_shift": 0.0,
    "loop_size": 1.0,  # true size over given size
    "transmitter_size": 1.0,  # the same, at the same moment; tried only as a diagnosis
    "scale": 1.0,  # what errors in current, resistance and receiver area do to the amplitude
    "stacking": 0.0,  # s²: the variance of the window along the line, beyond that which is stated
    "ground": 0.0,  # the logarithm of a factor on all conductivities; `ground:0` is a step along an uncertainty
}
SHIFTS = ("delta_x", "delta_y", "delta_h")
GEOMETRY = (*SHIFTS, "lag")
SIZES = ("loop_size", "transmitter_size")
LINE_ERRORS = ("error_x", "error_y", "error_h")
"""Of one line's navigation, beyond the shift that all lines share."""


def kind_of(name: str) -> str:
    return name.partition(":")[0]


def number_of(name: str) -> int:
    return int(name.partition(":")[2] or 0)


def line_priors(lines: int, horizontal: float, vertical: float) -> Priors:
    """For navigation errors of these standard deviations. Zero is none."""
    widths = dict(zip(LINE_ERRORS, (horizontal, horizontal, vertical), strict=True))
    return {
        f"{kind}:{line}": (0.0, width) for kind, width in widths.items() for line in range(lines) if width
    }
