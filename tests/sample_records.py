"""Made-up records for the tests of reports and history."""

import numpy as np

from rxcal.bench.records.run_folder import RunFolder
from rxcal.models.recordings import Origin
from rxcal.procedures.decision_rule import decide, run_verdict
from rxcal.reports.plot_data import Axis, Panel, Plot, Series, TextTable
from rxcal.reports.record import (
    Certificate,
    Event,
    Finding,
    InstrumentRecord,
    JudgedMeasurement,
    RunRecord,
    StepRecord,
    worst,
)


def judged(value, u=None, lower=None, upper=None, unit="", name="gain", **at):
    verdict = None if lower is None and upper is None else decide(value, 2 * (u or 0), lower, upper)
    return JudgedMeasurement(name, at, value, u, unit, verdict, lower, upper)


def step_of(measurements, step_id="gain", **fields):
    verdict = fields.pop("verdict", worst(each.verdict for each in measurements))
    return StepRecord(step_id, "channel_gain", verdict, measurements=measurements, **fields)


def run_of(*steps, **fields):
    defaults = {
        "simulated": False,
        "number": "20260301-0001",
        "title": "Acceptance",
        "procedure": "acceptance",
    }
    defaults |= {"verdict": run_verdict(steps), "started": "2026-03-01T09:30:00+08:00", "serial": "RX-1"}
    return RunRecord(steps=list(steps), **defaults | fields)


def sweep_step(channels=2, delays=None, points=10):
    """Phase difference against frequency, limited to ±1°. `delays` maps a channel's number to seconds."""
    delays, frequencies = delays or {}, np.geomspace(10, 4000, points).round().tolist()
    measurements = []
    for number in range(2, channels + 1):
        for frequency in frequencies:
            at = {"channel": f"CH{number}", "frequency": frequency}
            delay = delays.get(number, 1e-8 * number)
            measurements += [
                judged(360 * frequency * delay, 0.004, -1.0, 1.0, "deg", "phase_difference", **at),
                judged(0.2 + 1e-5 * number, 3e-6, unit="V", name="amplitude", **at),
            ]
    across = Axis("Frequency", "Hz", log=True)
    panels = [
        Panel(across, Axis("Phase difference", "deg"), measurements=["phase_difference"]),
        Panel(across, Axis("Amplitude", "V"), measurements=["amplitude"]),
    ]
    return step_of(
        measurements,
        "equal",
        title="Equal amplitude",
        findings=[Finding("cause", f"CH{n} leads CH1 by {delay * 1e6:g} µs.") for n, delay in delays.items()],
        plots=[Plot("Mismatch against frequency", panels)],
        method="One tone is fed to every channel.",
    )


def record_with_text(text):
    """A record that has `text` wherever a user's words can get to."""
    failing = judged(2.0, 0.1, 0.0, 1.0, text, text, channel=text, frequency=10.0)
    failing.note = text
    panel = Panel(Axis(text), Axis(text), [Series.of(text, [0, 1], [1, 2])], [text], "channel")
    step = step_of(
        [failing, judged(0.5, 0.1, 0.0, 1.0, text, text, channel="CH2", frequency=10.0)],
        text,
        title=text,
        findings=[Finding("defect", text), Finding("cause", text)],
        plots=[Plot(text, [panel], text)],
        tables=[TextTable(text, [text], [[text]], text)],
        settings={text: text},
        inputs=[Origin(text, "0" * 64, (text,))],
        exact_inputs=[text],
    )
    words = dict.fromkeys(
        ("laboratory", "laboratory_address", "customer", "unit", "approver", "remarks"), text
    )
    return run_of(
        step,
        **dict.fromkeys(("title", "serial", "operator", "procedure"), text),
        certificate=Certificate(**words, logo=text, conditions={text: text}, traceability=text),
        instruments=[InstrumentRecord(text, "meter", text, text, text, text, text, "2025-01-01", True)],
        events=[Event("2026-03-01T09:31:00+08:00", text, "warning")],
    )


def store(record, path):
    """A sealed folder that holds the record alone."""
    path.mkdir(parents=True, exist_ok=True)
    (path / "result.json").write_bytes(record.to_json())
    RunFolder(path).seal()
    return path
