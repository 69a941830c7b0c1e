"""Numbers as a report prints them: rounded to match their uncertainty, and never across a limit."""

import math
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal
from functools import lru_cache

from ..models.units import prefix_for
from .record import JudgedMeasurement

_EXACT = Context(prec=700, rounding=ROUND_HALF_EVEN)  # any float, to any decimal place
_DIGITS_WITHOUT_UNCERTAINTY = 6
_MOST_DIGITS = 8  # of a value; a smaller U is rounded up to its last place
_DIGITS_OF_A_LIMIT = 10
_MOST_ADDED_DIGITS = 15
_LEAST_SHARE = Decimal("0.95")  # rounding never takes more than 5 % off an uncertainty


@dataclass(frozen=True)
class Scale:
    """A unit with its prefix: a stored number is divided by 10**power to be in `unit`."""

    power: int
    unit: str

    @classmethod
    def of(cls, size: float, unit: str) -> "Scale":
        if unit == "m^2" and 0 < abs(size) < 0.01:  # a wire's cross-section
            return cls(-6, "mm²")
        scale, shown = prefix_for(size, unit)
        return cls(round(math.log10(scale)), "°" if shown == "deg" else shown)

    def convert(self, value: float) -> Decimal:
        return Decimal(f"{value:.15g}").scaleb(-self.power, _EXACT)

    def suffixed(self, number: str) -> str:
        return number + self.unit if self.unit in ("", "°") else f"{number} {self.unit}"

    def number(self, value: float, digits: int = _DIGITS_OF_A_LIMIT) -> str:
        """Without its unit, and without trailing zeros."""
        return _written(Context(prec=digits).normalize(self.convert(value)))


def size_of(measurement: JudgedMeasurement) -> float:
    """The magnitude that decides a measurement's prefix."""
    own = max(abs(measurement.value or 0.0), measurement.expanded)
    return own or max(abs(measurement.lower or 0.0), abs(measurement.upper or 0.0))


def quantity(value: float, unit: str, digits: int = 6) -> str:
    scale = Scale.of(value, unit)
    return scale.suffixed(scale.number(value, digits))


def rounded(measurement: JudgedMeasurement, scale: Scale) -> tuple[Decimal, Decimal | None]:
    """The value and its expanded uncertainty U, in the scale's unit.

    U keeps two significant digits and the value ends at the same place (GUM 7.2.6). Digits are added until
    the value and both ends of value ± U stand on the same side of each limit as they do unrounded.
    """
    value = scale.convert(measurement.value or 0.0)
    expanded = scale.convert(measurement.expanded)
    limits = [scale.convert(each) for each in (measurement.lower, measurement.upper) if each is not None]
    if expanded:
        place = Context(prec=2).plus(expanded).adjusted() - 1
        place = max(place, value.adjusted() - _MOST_DIGITS + 1) if value else place
    else:
        place = value.adjusted() - _DIGITS_WITHOUT_UNCERTAINTY + 1

    def sides(centre: Decimal, half: Decimal) -> list[Decimal]:
        ends = (_EXACT.subtract(centre, half), centre, _EXACT.add(centre, half))
        return [end.compare(limit) for limit in limits for end in ends]

    true_sides = sides(value, expanded)
    for added in range(_MOST_ADDED_DIGITS + 1):
        step = Decimal(1).scaleb(place - added)
        shown = _EXACT.quantize(value, step)
        shown_u = _EXACT.quantize(expanded, step)
        if shown_u < expanded * _LEAST_SHARE:
            shown_u += step
        if sides(shown, shown_u) == true_sides:
            break
    return (shown, shown_u) if expanded else (_EXACT.normalize(shown), None)


def result_text(measurement: JudgedMeasurement, scale: Scale | None = None) -> str:
    """'8.7100 ± 0.0080°'. Given a scale, the unit is left to the column's heading."""
    if measurement.value is None or not math.isfinite(measurement.value):
        return "no value"
    own = scale or Scale.of(size_of(measurement), measurement.unit)
    value, expanded = rounded(measurement, own)
    if expanded is None:
        text = _written(value)
    elif power := _power_to_pull_out(max(abs(value), expanded)):
        text = f"({_fixed(value.scaleb(-power))} ± {_fixed(expanded.scaleb(-power))}){_exponent(power)}"
    else:
        text = f"{_fixed(value)} ± {_fixed(expanded)}"
    return text if scale else own.suffixed(text)


def limit_text(measurement: JudgedMeasurement) -> str:
    """'±1°', '≤ 5 µV', '0.98 to 1.02', or '' where no limit applies."""
    return bounds_text(measurement.lower, measurement.upper, measurement.unit)


@lru_cache(256)
def bounds_text(lower: float | None, upper: float | None, unit: str) -> str:
    scale = Scale.of(max(abs(lower or 0.0), abs(upper or 0.0)), unit)
    if lower is None:
        return "" if upper is None else scale.suffixed(f"≤ {scale.number(upper)}")
    if upper is None:
        return scale.suffixed(f"≥ {scale.number(lower)}")
    if lower == upper:
        return scale.suffixed(f"= {scale.number(upper)}")
    if lower == -upper:
        return scale.suffixed(f"±{scale.number(upper)}")
    return scale.suffixed(f"{scale.number(lower)} to {scale.number(upper)}")


def _power_to_pull_out(size: Decimal) -> int:
    return size.adjusted() if size and not -6 < size.adjusted() < 9 else 0


def _exponent(power: int) -> str:
    return f"e{power}".replace("-", "−")


def _fixed(number: Decimal) -> str:
    return f"{number or abs(number):f}".replace("-", "−")  # a rounded zero carries no sign


def _written(number: Decimal) -> str:
    power = _power_to_pull_out(number)
    return _fixed(number.scaleb(-power)) + (_exponent(power) if power else "")
