"""Lines up the same measurement across stored runs."""

from dataclasses import dataclass, field
from pathlib import Path

from ...models.errors import InputError
from ...reports.points import badness, label_of
from ...reports.record import Coordinates, JudgedMeasurement, Verdict
from ..records.run_folder import RunFolder
from .index import Entry

_FREQUENCY_SLACK = 1e-3  # a frequency that was read from a recording is off by the clocks' error


@dataclass
class Track:
    """One quantity at one point, in each run that has a valid value of it."""

    at: Coordinates
    readings: dict[Entry, JudgedMeasurement] = field(default_factory=dict)  # in the order of the runs


@dataclass
class Quantity:
    step: str
    name: str
    label: str
    unit: str
    tracks: list[Track] = field(default_factory=list)
    _by_place: dict[frozenset[tuple[str, str | float]], list[Track]] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f"{self.step}: {self.label}"

    def add(self, entry: Entry, reading: JudgedMeasurement) -> None:
        """Of a point that a run repeats, the worst reading is kept."""
        place = frozenset(item for item in reading.at.items() if item[0] != "frequency")
        alike, frequency = self._by_place.setdefault(place, []), _frequency(reading.at)
        track = min(alike, key=lambda it: abs(_frequency(it.at) - frequency), default=None)
        slack = _FREQUENCY_SLACK * frequency if track and entry not in track.readings else 0.0
        if track is None or abs(_frequency(track.at) - frequency) > slack:
            track = Track(reading.at)
            alike.append(track)
            self.tracks.append(track)
        track.readings[entry] = max(reading, track.readings.get(entry, reading), key=badness)


def _frequency(at: Coordinates) -> float:
    frequency = at.get("frequency", 0.0)
    return 0.0 if isinstance(frequency, str) else frequency


def line_up(entries: list[Entry], names: list[str]) -> list[Quantity]:
    """The quantities called NAME or STEP.NAME; without names, all that were judged."""
    quantities: dict[tuple[str, ...], Quantity] = {}
    known, judged = {}, False
    for entry in entries:
        for step in RunFolder(Path(entry.folder)).record().steps:
            trusted = not any(finding.level in ("doubt", "error") for finding in step.findings)
            for each in step.measurements:
                known[f"{step.id}.{each.name}"] = each.name
                if names and each.name not in names and f"{step.id}.{each.name}" not in names:
                    continue
                key = step.id, step.step, each.name, each.unit
                if key not in quantities:
                    quantities[key] = Quantity(step.id, each.name, label_of(step, each.name), each.unit)
                judged |= each.verdict is not None
                if trusted and each.value is not None and each.verdict is not Verdict.ERROR:
                    quantities[key].add(entry, each)
    for name in names:
        if name not in known and name not in known.values():
            raise InputError(f"--measure {name}: these runs have {', '.join(known) or 'no results'}")
    if judged and not names:
        for quantity in quantities.values():
            quantity.tracks = [
                it for it in quantity.tracks if any(each.verdict for each in it.readings.values())
            ]
    return [each for each in quantities.values() if each.tracks]
