"""Recordings that were taken again. Each is kept beside a note of why, so that no retry goes unseen."""

from pydantic import TypeAdapter, ValidationError

from ...models.errors import InputError
from ...reports.record import Superseded
from .run_folder import RunFolder, now

_FOLDER = "superseded"


def supersede(folder: RunFolder, step: str, index: int, label: str, reason: str) -> None:
    """Set aside a point's stored recording. `index` counts from 0."""
    from .recording_store import read_recording

    stored = folder.raw_path(step, index)
    place = stored.parent / _FOLDER
    kept = place / f"{stored.stem}-{len(list(place.glob(f'{stored.stem}-*.h5'))) + 1}.h5"
    source = ", ".join(origin.name for origin in read_recording(stored).origins)
    entry = Superseded(
        step, index + 1, label, now(), reason, kept.relative_to(folder.path).as_posix(), source
    )
    # The note comes first: a kill in between leaves a note without a recording, and never the reverse.
    with folder.writing(kept.with_suffix(".json")) as file:
        file.write(TypeAdapter(Superseded).dump_json(entry, indent=1))
    folder.move(stored, kept)


def superseded_in(folder: RunFolder) -> list[Superseded]:
    """In the order of time."""
    found = []
    for path in sorted(folder.path.glob(f"raw/*/{_FOLDER}/[0-9]*.h5")):
        try:
            found.append(TypeAdapter(Superseded).validate_json(path.with_suffix(".json").read_bytes()))
        except (OSError, ValidationError):
            raise InputError("is missing or damaged", path.with_suffix(".json")) from None
    return sorted(found, key=lambda each: each.time)
