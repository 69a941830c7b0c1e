"""Writes files that are made from finished runs, and never into a seal."""

from pathlib import Path

from ...models.errors import InputError
from ...reports.record import RunRecord
from .run_folder import EXPORTS, HASHES, RESULT, RunFolder, file_hash

UNSEALED = "The run's folder is not sealed, so nothing shows that its record is unchanged."


def require_unsealed_place(target: Path) -> None:
    """A file in a run's folder, but for its exports, would break the seal."""
    target = target.resolve()
    for parent in target.parents:
        if (
            (parent / RESULT).is_file()
            and (parent / HASHES).is_file()
            and parent / EXPORTS not in target.parents
        ):
            raise InputError(f"this is inside a sealed run: write it elsewhere, or under {EXPORTS}/", target)


def write_file(target: Path, content: bytes) -> None:
    try:
        with RunFolder(target.parent).writing(target) as file:
            file.write(content)
    except OSError as error:
        raise InputError(
            f"cannot write it ({error.strerror}): close it, or give --out another", target
        ) from None


def unedited_record(folder: RunFolder) -> tuple[RunRecord, str, list[str]]:
    """With its seal, or a warning that it has none. Raises InputError if it has changed since."""
    digest = (folder.sealed_hashes() or {}).get(RESULT)
    if digest is None:
        return folder.record(), "", [UNSEALED]
    record = folder.record()
    if digest != file_hash(folder.path / RESULT):
        raise InputError("has changed since the run; `rxcal verify` shows how", folder.path / RESULT)
    return record, file_hash(folder.path / HASHES), []
