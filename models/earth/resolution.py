"""Whether apparent conductivity shows two conductors as two."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Ints
from ..layers import Earth
from ..system.description import Gates, Output
from .apparent_conductivity import HalfSpaces
from .response import EarthModel

_COARSE = 10  # m between the gaps that are tried first


def peaks(curve: Floats) -> tuple[Ints, Floats]:
    """Where a curve peaks, and by how much each peak stands above the higher of the dips beside it."""
    from scipy.signal import find_peaks

    places, found = find_peaks(curve, prominence=0)
    return places, found["prominences"]


class TwoLayers:
    """One system's apparent conductivity over two like layers, as the gap between them grows."""

    def __init__(
        self, model: EarthModel, times: Gates, field: Output, earth: Callable[[float], Earth]
    ) -> None:
        self._model, self._times, self._field, self._earth = model, times, field, earth
        self._half_spaces = HalfSpaces(model, times, field)

    def curve(self, gap: float) -> Floats:
        values = self._model.at(self._model.spectrum(self._earth(gap)), self._times, self._field)
        # The spline through the half-spaces is smooth, so no rounding of a search can make a peak.
        solutions, _ = self._half_spaces.apparent(values, exact=False)
        return np.array([each.conductivity if each else np.nan for each in solutions])

    def least_gap(self, conductive: bool, widest: float, contrast: float = 0.0) -> int | None:
        """In whole metres, at which there are two peaks (or troughs), each of that relative `contrast` or more."""

        def resolved(gap: int) -> bool:
            logs = np.log(self.curve(gap)) * (1 if conductive else -1)
            return int(np.sum(peaks(logs[np.isfinite(logs)])[1] > contrast)) >= 2

        tens = next(filter(resolved, range(_COARSE, int(widest) + _COARSE, _COARSE)), None)
        return tens and next(filter(resolved, range(tens - _COARSE + 1, tens + 1)))
