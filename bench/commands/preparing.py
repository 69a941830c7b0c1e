"""check, init, reference and sim serve: what comes before a run."""

from pathlib import Path
from typing import Annotated

import typer

from ...models.errors import InputError
from .running import BenchFile, Faults, Overrides, Seed

simulator = typer.Typer(help="The simulated bench.", no_args_is_help=True, rich_markup_mode=None)


def check(
    procedure: Annotated[
        str | None, typer.Argument(metavar="PROCEDURE", help="A YAML file, or a shipped name.")
    ] = None,
    bench: BenchFile = None,
    overrides: Overrides = None,
) -> int:
    """Check a procedure, and identify a bench's instruments."""
    from ..bench_file import load_bench
    from ..running.checking import describe_plan, identify_instruments
    from ..running.starting import prepare
    from .terminal import say

    if procedure is None and bench is None:
        raise InputError("give a PROCEDURE, a bench file with --bench, or both")
    if procedure is not None:
        for line in describe_plan(prepare(procedure, bench, overrides or ())):
            say(line)
    if bench is not None:
        for line in identify_instruments(load_bench(bench)):
            say(line)
    say("OK", "bold green")
    return 0


def init(folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path()) -> int:
    """Write a commented bench file and procedure to edit."""
    from ..reference import procedure_schema
    from ..simulated_bench import TEMPLATES
    from .terminal import say

    files = {name: (TEMPLATES / name).read_text("utf-8") for name in ("bench.yaml", "procedure.yaml")}
    files["procedure.schema.json"] = procedure_schema()
    for name in files:
        if (folder / name).exists():
            raise InputError("it exists and is not overwritten: give another folder", folder / name)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, "utf-8")
            say(f"Wrote {folder / name}")
    except OSError as error:
        raise InputError(f"cannot write there: {error.strerror}", folder) from None
    say(f'Try it on the simulator: rxcal run "{folder / "procedure.yaml"}"')
    return 0


def reference(
    schema: Annotated[
        bool, typer.Option("--schema", help="The JSON Schema of a procedure, for editors.")
    ] = False,
) -> int:
    """Print every key of procedures and bench files."""
    import sys

    from ..reference import markdown_reference, procedure_schema

    sys.stdout.buffer.write((procedure_schema() if schema else markdown_reference()).encode())
    return 0


@simulator.command()
def serve(
    faults: Faults = None,
    seed: Seed = None,
    channels: Annotated[int, typer.Option(metavar="N", help="Of the simulated receiver.")] = 2,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65533, help="The first of three; 0 for any.")
    ] = 0,
) -> int:
    """Serve the simulated instruments on loopback TCP ports, and print their bench file."""
    import contextlib
    import time

    from ...instruments.simulator import server
    from ...instruments.simulator.world import World
    from ..running.interruption import Interrupts
    from ..simulated_bench import Simulation, simulated_bench_text
    from .terminal import say

    simulation = Simulation(seed or 0, tuple(faults or ()), channels)
    world = World(simulation.seed, simulation.faults, channels)
    with contextlib.ExitStack() as stack, contextlib.suppress(KeyboardInterrupt):
        stack.enter_context(Interrupts().caught())
        try:
            addresses = stack.enter_context(server.serve(world, port))
        except OSError as error:
            raise InputError(f"cannot listen there: {error.strerror}", "--port") from None
        print(simulated_bench_text(channels, addresses), flush=True)
        say("# SIMULATED instruments are being served. Ctrl-C stops them.", errors=True)
        while True:
            time.sleep(0.2)
    return 0


COMMANDS = {"check": check, "init": init, "reference": reference, "sim": simulator}
