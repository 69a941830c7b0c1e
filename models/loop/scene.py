"""A crane test as JSON: what a request for decays tells the crew to set up."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..system.description import Coil, Gates, LowPass, System
from ..system.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Scene:
    system: System
    loop: Coil  # about `centre`
    centre: tuple[float, float]
    resistance: float
    heading: float  # rad
    volts_per_field: float  # for each T/s or T at the receiver, with the nominal gain

    def to_json(self) -> dict[str, Any]:
        system = self.system
        assert system.waveform is not None and system.gates is not None
        coils = {"transmitter": system.transmitter, "bucking": system.bucking, "receiver": system.receiver}
        return {
            "coils": {name: asdict(coil) for name, coil in (coils | {"loop": self.loop}).items() if coil},
            "waveform": [system.waveform.times.tolist(), system.waveform.currents.tolist()],
            "taper": system.gates.taper,
            "low_pass": [asdict(each) for each in system.low_pass],
            "output": system.output,
            "setup": [self.centre, self.resistance, self.heading, self.volts_per_field],
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any], base_frequency: float, gates: Any) -> "Scene":
        coils = {
            name: Coil(
                **(coil | {"corners": tuple(map(tuple, coil["corners"])), "offset": tuple(coil["offset"])})
            )
            for name, coil in content["coils"].items()
        }
        times, currents = np.array(content["waveform"])
        system = System(
            transmitter=coils["transmitter"],
            bucking=coils.get("bucking"),
            receiver=coils["receiver"],
            output=content["output"],
            waveform=Waveform(times, currents, base_frequency),
            gates=Gates(np.array(gates, dtype=float), content["taper"]),
            low_pass=tuple(LowPass(**each) for each in content["low_pass"]),
        )
        return cls(system, coils["loop"], *content["setup"])
