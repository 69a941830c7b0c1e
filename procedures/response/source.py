"""A setting that names a response file, kept with the run as a `Document`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...instruments.files import folders
from ...instruments.files.options import ReadOptions
from ...instruments.files.responses.curves import Curve, ResponseFile
from ...instruments.files.responses.reader import read_response_file, recognises
from ...instruments.files.text.decoding import read_head
from ...models.arrays import Floats
from ...models.calibration import Response
from ...models.errors import SettingError
from ...models.recordings import Document, name_key
from ...reports.text import listed
from ..data import PASSED_OVER, files_of
from ..step import Context

UNNAMED = "CH1"


def response_document(
    written: str, context: Context, key: str, options: ReadOptions, curve: str | None, curve_key: str
) -> Document:
    """Its content is `Response.to_json`, and its point has the file's unit, serial number and what it lacks."""
    return _document(context.path(written, key), written, key, options, curve, curve_key)


def response_documents(
    entries: Sequence[str], context: Context, options: ReadOptions, curve: str | None
) -> list[Document]:
    """Those of `data`, whose entries are files, folders or patterns. A damaged response is never taken for a note."""
    documents, notes = [], []
    for entry in entries:
        files, found = files_of(entry, context, ("data",))
        for path, name in files:
            is_note = found and (folders.is_document(path) or folders.is_prose(path))
            if is_note and not recognises(path, read_head(path)):
                notes.append(name)
            else:
                documents.append(_document(path, name, "data", options, curve, "curve"))
    if not documents:
        raise SettingError("data", f"it gives no response, only {listed(notes, 12)}")
    return [each.at("data", **{PASSED_OVER: notes}) for each in documents] if notes else documents


def _document(
    path: Path, written: str, key: str, options: ReadOptions, curve: str | None, curve_key: str
) -> Document:
    found = read_response_file(path, options, written)
    if found.about.get("valid") == "False":
        raise SettingError(key, f"'{written}' comes from a step whose result was in doubt")
    curves = _chosen(found, curve, curve_key)
    point = {
        "unit": found.unit,
        "serial": found.about.get("serial", ""),
        "simulated": found.about.get("origin") == "SIMULATED",
        "exact": not all(each.u for each in curves),
        # A coil's file names the input that it happened to be calibrated on.
        "named": bool(curves[0].channel) and not (found.usual_unit and len(curves) == 1),
        "usual_unit": found.usual_unit,
        "open_factors": list(found.open_factors),
    }
    return Document(
        role=key, content=_response(curves, found).to_json(), origins=(found.origin,), point=point
    )


def _chosen(found: ResponseFile, curve: str | None, key: str) -> list[Curve]:
    labels = list(dict.fromkeys(each.label for each in found.curves))
    if curve is None and len(labels) == 1:
        return found.curves
    chosen = [
        each
        for each in found.curves
        if curve and name_key(curve) in (name_key(each.label), name_key(each.label.split(" ")[-1]))
    ]
    if not chosen:
        tops = {each.label: each.frequencies[-1] for each in found.curves}
        choice = ", ".join(f"'{label}' (to {top:g} Hz)" for label, top in tops.items())
        cause = f"set {key} to one of {choice}" if labels != [""] else f"it has one curve, and takes no {key}"
        raise SettingError(key, f"{found.origin.name}: {cause}")
    return chosen


def _response(curves: Sequence[Curve], found: ResponseFile) -> Response:
    """Channels that are given at different frequencies are brought to all of those in their common band."""
    low, high = max(each.frequencies[0] for each in curves), min(each.frequencies[-1] for each in curves)
    every = np.unique(np.concatenate([each.frequencies for each in curves]))
    frequencies = every[(every >= low) & (every <= high)]
    if not len(frequencies):
        raise SettingError((), f"the channels of {found.origin.name} have no frequency in common")
    singles = []
    for each in curves:
        u = {key: each.u.get(key, 0 * each.frequencies)[None] for key in ("u_gain", "u_phase")}
        single = Response(
            channels=(UNNAMED,),
            frequencies=each.frequencies,
            values=each.values[None],
            u_gain=u["u_gain"],
            u_phase=u["u_phase"],
            u_gain_ratio=0 * u["u_gain"],
            u_phase_ratio=0 * u["u_phase"],
            steep=each.steep,
        )
        singles.append(single if len(each.frequencies) == len(every) else single.at(frequencies))
    u_gain, u_phase = (np.vstack([getattr(each, key) for each in singles]) for key in ("u_gain", "u_phase"))

    def of_ratio(key: str, own: Floats) -> Floats:
        if all(key in each.u and len(each.frequencies) == len(every) for each in curves):
            return np.array([each.u[key] for each in curves])
        return np.asarray(np.hypot(own, own[0]) * (np.arange(len(own)) > 0)[:, None])

    return Response(
        channels=tuple(each.channel or UNNAMED for each in curves),
        frequencies=frequencies,
        values=np.vstack([each.values for each in singles]),
        u_gain=u_gain,
        u_phase=u_phase,
        u_gain_ratio=of_ratio("u_gain_ratio", u_gain),
        u_phase_ratio=of_ratio("u_phase_ratio", u_phase),
        has_phase=found.about.get("phase") != "none",
        common_phase=found.about.get("phase") != "differences only",
        relative_to=found.about.get("relative_to"),
        sources=(found.origin.sha256,),
        steep=singles[0].steep,
    )
