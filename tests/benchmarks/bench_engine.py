"""The time to judge and store one measurement, beside OpenHTF doing the same."""

import json
import tempfile
from pathlib import Path

from harness import Row, best_time

from rxcal.bench.records.run_folder import RESULT, RunFolder
from rxcal.procedures.decision_rule import judge
from rxcal.procedures.limits import read_limits
from rxcal.procedures.step import Analysis, Measurand, Measurement
from rxcal.procedures.yaml_file import parse_yaml
from rxcal.reports.record import RunRecord, StepRecord

COUNT = 1000
NAMES = [f"m{n}" for n in range(COUNT)]


def ours(folder):
    """As in OpenHTF, each measurement has a name and a limit of its own, declared before the clock starts."""
    measurands = {name: Measurand(name, "V") for name in NAMES}
    limits = read_limits(
        parse_yaml("".join(f"{name}: {{min: 0 V, max: 1 V}}\n" for name in NAMES), ""), measurands
    )

    def once():
        measured = Analysis([Measurement(name, n / COUNT, 1e-9 * n) for n, name in enumerate(NAMES)])
        judged, _, verdict = judge(measured, measurands, limits, True)
        record = RunRecord(verdict=verdict, simulated=False, number="", title="")
        record.steps = [StepRecord("s", "k", verdict, measurements=judged)]
        RunFolder(folder).write(RESULT, record.to_json())

    seconds = best_time(once)
    assert json.loads((folder / RESULT).read_bytes())["verdict"] == "PASS"
    return seconds


def openhtf_time(folder):
    import openhtf
    from openhtf.output.callbacks.json_factory import OutputToJSON
    from openhtf.util import console_output

    @openhtf.measures(*(openhtf.Measurement(name).in_range(0, 1) for name in NAMES))
    def phase(test):
        for n, name in enumerate(NAMES):
            test.measurements[name] = n / COUNT

    test = openhtf.Test(phase)
    test.add_output_callbacks(OutputToJSON(str(folder / "openhtf.json")))
    console_output.CLI_QUIET = True
    seconds = best_time(lambda: test.execute(test_start=lambda: "unit"))
    assert json.loads((folder / "openhtf.json").read_bytes())["outcome"] == "PASS"
    return seconds


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        each, theirs = (1e3 * timed(Path(scratch)) / COUNT for timed in (ours, openhtf_time))
    yield Row(
        "a judged and stored measurement",
        f"{each:.4f} ms",
        f"OpenHTF, {theirs:.3f} ms",
        "faster",
        each < theirs,
    )
