"""The `gates:` of the steps that stack half-cycles."""

from collections.abc import Sequence

from ...models.errors import SettingError
from ...models.units import show
from ...reports.record import Coordinates

MOST_GATES = 200
_FEWEST_SAMPLES = 8  # in a half-cycle


def gate_point(index: int, gate: Sequence[float]) -> Coordinates:
    """A gate's number and the time of its centre."""
    return {"gate": index + 1, "time": float(f"{sum(gate) / 2:.12g}")}


def check_gates(gates: Sequence[tuple[float, float]], base_frequency: float) -> None:
    half = 0.5 / base_frequency
    for index, (opens, closes) in enumerate(gates):
        if closes <= opens:
            raise SettingError(("gates", index), f"gate {index + 1} must close after it opens")
        if max(-opens, closes) > half * (1 + 1e-9):
            raise SettingError(
                ("gates", index),
                f"gate {index + 1} reaches into another half-cycle: at {show(base_frequency, 'Hz')} gates lie "
                f"within {show(half, 's')} of the turn-off",
            )


def check_sampling(base_frequency: float, rate: float) -> None:
    if rate < 2 * _FEWEST_SAMPLES * base_frequency:
        raise SettingError(
            "base_frequency",
            f"at {show(rate, 'Hz')} a half-cycle of {show(base_frequency, 'Hz')} has fewer than "
            f"{_FEWEST_SAMPLES} samples",
        )
