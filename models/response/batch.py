"""The typical response of a batch of sensors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..calibration import Response

_OF_A_MEDIAN = 1.253  # its scatter over that of a mean


def median_response(responses: Sequence[Response]) -> Response:
    """The median of the gains and that of the phases, for responses with the same channels and frequencies."""
    values = np.array([each.values for each in responses])
    # Phases are taken about the one that lies nearest to all others, so that no turn falls among them.
    closeness = np.cos(np.angle(values) - np.angle(np.exp(1j * np.angle(values)).sum(axis=0)))
    centre = np.take_along_axis(np.angle(values), closeness.argmax(axis=0)[None], axis=0)[0]
    phase = centre + np.median(np.angle(values * np.exp(-1j * centre)), axis=0)
    gain = np.exp(np.median(np.log(np.abs(values)), axis=0))

    def typical(name: str) -> Floats:
        u = np.array([getattr(each, name) for each in responses])
        return np.asarray(_OF_A_MEDIAN * np.sqrt((u**2).mean(axis=0) / len(responses)))

    return replace(
        responses[0],
        values=gain * np.exp(1j * phase),
        u_gain=typical("u_gain"),
        u_phase=typical("u_phase"),
        u_gain_ratio=typical("u_gain_ratio"),
        u_phase_ratio=typical("u_phase_ratio"),
        has_phase=all(each.has_phase for each in responses),
        common_phase=all(each.common_phase for each in responses),
    )
