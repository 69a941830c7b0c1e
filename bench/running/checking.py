"""What `rxcal check` says of a plan and of a bench."""

from collections.abc import Iterator
from datetime import date

from ...models.captures import Capture, Request
from ...models.errors import InstrumentError
from ...models.units import show
from ...reports.text import counted
from ..bench_file import Bench
from .arrangement import initial_arrangement
from .operator import Operator
from .plan import Plan, prompts
from .starting import bench_taken


def describe_plan(plan: Plan) -> Iterator[str]:
    yield plan.procedure.title
    for step in plan.procedure.steps:
        points = plan.points[step.id]
        requests = [point for point in points if isinstance(point, Request)]
        seconds = sum(each.settle + each.duration for each in requests if isinstance(each, Capture))
        parts = [
            *(
                [counted(len(requests), "recording") + f" ({show(seconds, 's', 3)})" * bool(seconds)]
                * bool(requests)
            ),
            *([counted(len(points) - len(requests), "file")] * (len(points) > len(requests))),
            counted(len(step.limits), "limit"),
        ]
        yield f"  {step.id} ({step.kind_name}): {', '.join(parts)}"
    yield from plan.procedure.assumed
    if not any(step.limits for step in plan.procedure.steps):
        yield "There are no limits, so a run cannot PASS."
    if plan.simulation:
        yield "Checked against the SIMULATED bench; give --bench for your own."
    elif plan.bench and (asked := prompts(plan.requests, plan.bench, initial_arrangement(plan.bench))):
        yield f"The operator will get {counted(len(asked), 'prompt')}."


def identify_instruments(bench: Bench) -> Iterator[str]:
    """One line for each. Raises InstrumentError after trying them all. No setting or output is changed."""
    from .session import Session, instrument_record

    failed = []
    with bench_taken(bench):
        session = Session(bench, bench.visa_library, Operator(), {})
        try:
            for role, entry in bench.entries.items():
                try:
                    found = instrument_record(entry, session.identify(role), date.today())
                except InstrumentError as error:
                    failed.append(entry.name)
                    yield f"  {error}"
                    continue
                due = f"; calibration due {found.calibration_due}" if found.calibration_due else ""
                yield f"  {entry.name}: {found.identity}{due}{' (OVERDUE)' * found.overdue}"
        finally:
            session.close()
    if failed:
        raise InstrumentError(f"{bench.file}: could not identify {', '.join(failed)}")
