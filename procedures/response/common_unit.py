"""Brings two responses to one unit, by what their files state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ...models.errors import SettingError
from ...models.units import converts, factor
from ...reports.record import Finding


@dataclass
class Conversion:
    scale: float  # for the judged response, once it is the right way up
    power: int = 1  # -1 where the judged response is input over output
    other_power: int = 1  # likewise for the other
    findings: list[Finding] = field(default_factory=list)


def conversion(
    own: Mapping[str, Any], other: Mapping[str, Any], names: tuple[str, str], scale: float | None
) -> Conversion:
    """`own` and `other` are the points of the two documents, and `scale` is the setting."""
    unit, target = (each.get("unit", "").replace("V/V", "") for each in (own, other))
    found = Conversion(1.0 if scale is None else scale)
    if scale is None and bool(unit) != bool(target) and (usual := (other if unit else own).get("usual_unit")):
        text = f"'{names[bool(unit)]}' states no unit, and is taken in the {usual} of its format."
        found.findings.append(Finding("note", text))
        unit, target = unit or usual, target or usual
    if unit and target and not converts(unit, target) and converts(unit, f"1/({target})"):
        # Output over input has the volts on top.
        upside_down = not converts(unit.partition("/")[0].strip(), "V")
        found.power, found.other_power = (-1, 1) if upside_down else (1, -1)
        text = (
            f"'{names[not upside_down]}' is in {unit if upside_down else target}, the other way up. Its reciprocal is "
            "compared, so its phases changed their sign."
        )
        found.findings.append(Finding("warning", text))
        unit, target = (f"1/({unit})", target) if upside_down else (unit, f"1/({target})")
    if scale is not None:
        if unit and converts(unit, target) and abs(abs(scale) / factor(unit, target) - 1) > 1e-6:
            text = (
                f"The files' own units differ by a factor of {factor(unit, target):g}; the scale of {scale:g} "
                "is used."
            )
            found.findings.append(Finding("warning", text))
        return found
    if not converts(unit, target):
        raise SettingError(
            "scale",
            f"'{names[0]}' is {f'in {unit}' if unit else 'a plain ratio'} and '{names[1]}' is "
            f"{f'in {target}' if target else 'a plain ratio'}: give the factor between them as scale",
        )
    stated = [each.get("open_factors", []) for each in (own, other)]
    if stated[0] != stated[1]:
        told = "; ".join(
            f"'{name}' states {', '.join(each)}" for name, each in zip(names, stated, strict=True) if each
        )
        raise SettingError(
            "scale",
            f"{told} above its table, and nothing says whether the values include that: give the whole factor for the "
            f"judged response as scale ({factor(unit, target):g} if they do)",
        )
    found.scale = factor(unit, target)
    return found
