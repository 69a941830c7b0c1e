"""Reruns a published study of what B and dB/dt resolve:  python examples/resolution_study.py

Two layers, 30 m and 100 m thick, lie in ground of 0.01 S/m. The first begins at 30 m, and d metres of the host
part them. How thick must d be before all-time apparent conductivity shows them as two? The system is a 200 m
square with 10 A and a ramp of 0.1 ms, and a receiver at its centre.
"""

import numpy as np

from rxcal.models.earth.apparent_conductivity import HalfSpaces
from rxcal.models.earth.response import EarthModel, instants
from rxcal.models.layers import Earth
from rxcal.models.system.description import Coil, Output, System
from rxcal.models.system.waveform import Waveform

HOST = 0.01  # S/m
PUBLISHED: dict[tuple[float, Output], int] = {
    (0.05, "dbdt"): 58,
    (0.05, "b"): 78,
    (0.002, "dbdt"): 72,
    (0.002, "b"): 90,
}  # m
SYSTEM = System(transmitter=Coil.square(200.0), waveform=Waveform.through([-1e-4, 0], [10, 0], None))
TIMES = instants(np.geomspace(1e-5, 1e-2, 61))


def critical_thickness(conductivity: float, field: Output) -> int | None:
    """The least whole d at which the curve has two peaks, or two troughs for resistive layers."""
    model = EarthModel(SYSTEM, TIMES)
    half_spaces = HalfSpaces(model, TIMES, field)

    def resolved(d: int) -> bool:
        earth = Earth.of([HOST, conductivity, HOST, conductivity, HOST], [30, 30, d, 100])
        # The spline through the half-spaces is smooth, so no rounding of a search can make a peak.
        solutions, _ = half_spaces.apparent(model.at(model.spectrum(earth), TIMES, field), exact=False)
        curve = np.sign(conductivity - HOST) * np.array([each.conductivity for each in solutions if each])
        return int(np.sum((curve[1:-1] > curve[:-2]) & (curve[1:-1] > curve[2:]))) >= 2

    tens = next(filter(resolved, range(10, 201, 10)), None)
    return tens and next(filter(resolved, range(tens - 9, tens + 1)))


def main() -> None:
    print(f"{'Layers':<12}{'Field':<8}{'rxcal':>8}{'Published':>12}")
    for (conductivity, field), published in PUBLISHED.items():
        d = critical_thickness(conductivity, field)
        name = "B" if field == "b" else "dB/dt"
        print(f"{f'{conductivity} S/m':<12}{name:<8}{f'{d} m' if d else 'none':>8}{f'{published} m':>12}")


if __name__ == "__main__":
    main()
