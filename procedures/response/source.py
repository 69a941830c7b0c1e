"""A setting that names a response file, kept with the run as a `Document`."""

from collections.abc import Sequence

import numpy as np

from ...instruments.files.options import ReadOptions
from ...instruments.files.responses.reader import Curve, ResponseFile, read_response_file
from ...models.arrays import Floats
from ...models.calibration import Response
from ...models.errors import SettingError
from ...models.recordings import Document, name_key
from ..step import Context

UNNAMED = "CH1"


def response_document(
    written: str, context: Context, key: str, options: ReadOptions, curve: str | None, curve_key: str
) -> Document:
    """Its content is `Response.to_json`, and its point has the file's unit, serial number and what it lacks."""
    found = read_response_file(context.path(written, key), options, written)
    if found.about.get("valid") == "False":
        raise SettingError(key, f"'{written}' comes from a step whose result was in doubt")
    curves = _chosen(found, curve, curve_key)
    point = {
        "unit": found.unit,
        "serial": found.about.get("serial", ""),
        "simulated": found.about.get("origin") == "SIMULATED",
        "exact": not all(each.u for each in curves),
        "named": bool(curves[0].channel),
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
    )
