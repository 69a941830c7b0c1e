"""A step's `calibration:` setting: an earlier step of this run, or an earlier run's folder."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..models.calibration import Response
from ..models.errors import InputError, RecordingError, SettingError
from ..models.recordings import Document, Origin, Recording, pick, text_key
from ..models.units import show
from ..reports.formats.calibration_files import is_valid
from ..reports.record import RunRecord, StepRecord
from .step import Context, Earlier

CALIBRATING_KINDS = ("prbs_calibration", "equal_amplitude", "channel_gain")
_RESULT, _HASHES = "result.json", "hashes.json"


def names_calibration(written: str, context: Context) -> bool:
    """Whether this is an earlier step or a folder, and so not a response file."""
    return written in context.earlier or _split(written, context.folder)[0].is_dir()


def acquire_calibration(
    written: str | None, context: Context, key: str = "calibration", any_unit: bool = False
) -> list[Recording]:
    """What must be stored with the run for `find_calibration`. A run is named as FOLDER or FOLDER#STEP."""
    if written is None:
        return []
    if written in context.earlier:
        if context.earlier[written] not in CALIBRATING_KINDS:
            raise SettingError(
                key, f"step '{written}' gives no calibration; {', '.join(CALIBRATING_KINDS)} do"
            )
        return []
    folder, step_id = _split(written, context.folder)
    if not (folder / _RESULT).is_file():
        steps = ", ".join(context.earlier) or "none"
        raise SettingError(key, f"'{written}' is neither an earlier step ({steps}) nor a run's folder")
    stored = (folder / _RESULT).read_bytes()
    digest = hashlib.sha256(stored).hexdigest()
    if (folder / _HASHES).is_file() and digest.encode() not in (folder / _HASHES).read_bytes():
        raise SettingError(key, f"the record of '{written}' has changed since that run; see `rxcal verify`")
    record = RunRecord.from_json(stored, str(folder / _RESULT))
    if not any_unit and differ(record.serial, context.serial):
        raise SettingError(key, f"that run calibrated unit {record.serial}, and this is {context.serial}")
    shown = written.removesuffix(f"#{step_id}")
    try:
        step = choose_calibration(record, step_id, f"{shown}#")
    except InputError as error:
        raise SettingError(key, error.cause) from None
    origin = Origin(
        f"{shown}/{_RESULT}", digest, (f"calibration of step '{step.id}' in run {record.number}",)
    )
    point = {"simulated": record.simulated, "serial": record.serial}
    return [Document(role=key, content=step.response, origins=(origin,), point=point)]


def choose_calibration(record: RunRecord, step_id: str, how_to_name: str) -> StepRecord:
    """The step named, or else the run's one valid calibration, or its one by a sequence. Raises InputError."""
    valid = [step for step in record.steps if step.response and is_valid(step)]
    chosen = [step for step in valid if step_id in ("", step.id)]
    if len(chosen) > 1:
        chosen = [step for step in chosen if step.step == CALIBRATING_KINDS[0]]
    if len(chosen) != 1:
        if not valid:
            raise InputError("that run has no valid calibration: its steps made none, broke or are in doubt")
        cause = (
            f"step '{step_id}' of that run has no valid calibration"
            if step_id
            else "that run has several calibrations"
        )
        raise InputError(f"{cause}: pick one of {', '.join(how_to_name + step.id for step in valid)}")
    try:
        Response.from_json(chosen[0].response or {})
    except (KeyError, TypeError, ValueError):
        raise InputError(f"the calibration of step '{chosen[0].id}' in that run is damaged") from None
    return chosen[0]


def differ(serial: str, other: str) -> bool:
    """Whether two serial numbers are both known and are not the same."""
    return bool(serial and other) and text_key(serial) != text_key(other)


def find_calibration(
    written: str, recordings: Sequence[Recording], earlier: Earlier, key: str = "calibration"
) -> Response:
    for document in pick(recordings, Document, key):
        # The reference may have drifted since that run, so its error does not cancel.
        return replace(Response.from_json(document.content), scale_source="")
    response = earlier[written].response
    if response is None:
        raise RecordingError(f"step '{written}' gave no calibration")
    return response


def misfit(calibration: Response, full_scale: float | None) -> str | None:
    """Why it may not hold for recordings on this input range. RecordingError if it can correct none."""
    if calibration.unit:
        raise RecordingError(f"the calibration is in {calibration.unit}, and only a plain ratio can correct")
    if not calibration.full_scale or not full_scale or math.isclose(calibration.full_scale, full_scale):
        return None
    return (
        f"The calibration was made on the {show(calibration.full_scale, 'V')} range and is used on the "
        f"{show(full_scale, 'V')} range. No uncertainty holds the difference between ranges."
    )


def _split(written: str, base: Path) -> tuple[Path, str]:
    """The folder and the step of FOLDER#STEP. A folder's own name may hold a #."""
    whole = base / written.replace("\\", "/")
    folder, mark, step_id = written.rpartition("#")
    return (whole, "") if whole.is_dir() or not mark else (base / folder.replace("\\", "/"), step_id)
