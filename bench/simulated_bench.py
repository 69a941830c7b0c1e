"""The bench that a run gets without `--bench`, and the file that `rxcal sim serve` prints."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..instruments.simulator.faults import BENCHES, FAULTS
from ..models.errors import InputError
from ..procedures.procedure import Procedure
from ..procedures.yaml_file import parse_yaml, suggestion
from .bench_file import Bench, bench_from

if TYPE_CHECKING:
    from ..instruments.simulator.world import World

TEMPLATES = Path(__file__).parent / "templates"
MAX_CHANNELS = 64


@dataclass(frozen=True)
class Simulation:
    seed: int = 0
    faults: tuple[str, ...] = ()
    channels: int = 2
    bench: str = "precision"

    def world(self, records: int = 0) -> "World":
        from ..instruments.simulator.world import World

        return World(self.seed, self.faults, self.channels, records, self.bench == "ordinary")

    def __post_init__(self) -> None:
        if self.bench not in BENCHES:
            raise InputError(f"there is no such bench: {suggestion(self.bench, list(BENCHES))}", "--simulate")
        for fault in self.faults:
            if fault not in FAULTS:
                raise InputError(f"there is no fault '{fault}': {suggestion(fault, list(FAULTS))}", "--fault")
        if self.seed < 0:
            raise InputError("must not be negative", "--seed")
        if not 2 <= self.channels <= MAX_CHANNELS:
            raise InputError(f"the simulated receiver has 2 to {MAX_CHANNELS} channels", "--channels")


def channels_named(procedure: Procedure) -> int:
    """The simulated receiver has as many channels as the procedure's `channels:` settings ask for."""
    names: Sequence[str] = [
        name for step in procedure.steps for name in getattr(step.settings, "channels", None) or ()
    ]
    numbers = [int(match[1]) for name in names if (match := re.fullmatch(r"(?i)CH(\d{1,4})", name))]
    return min(max([2, *numbers]), MAX_CHANNELS)


def simulated_bench_text(channels: int, addresses: Mapping[str, str], bench: str = "precision") -> str:
    inputs = ", ".join(f"CH{n + 1}" for n in range(channels))
    return (TEMPLATES / f"{bench}-bench.yaml").read_text("utf-8").format(inputs=inputs, **addresses)


def simulated_bench(simulation: Simulation) -> Bench:
    addresses = {name: f"TCPIP::{name}::5025::SOCKET" for name in ("generator", "receiver", "crew")}
    text = simulated_bench_text(simulation.channels, addresses, simulation.bench)
    return bench_from(parse_yaml(text, "the simulated bench", lines=False), Path())
