"""Calibrates a whole system against a closed wire loop on the ground, from a crane or in flight."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models.captures import DecayCapture, Request
from ...models.errors import RecordingError, SettingError
from ...models.loop.fit import LoopFit, fit_loop
from ...models.loop.scene import Scene
from ...models.loop.uncertainty import quiet_rows
from ...models.recordings import Recording, Table, pick
from ...models.system.description import Gates, System
from ...reports.plot_data import Axis, Panel, Plot
from ...reports.record import Finding
from ..data import read_table_at, read_tables
from ..step import Analysis, Context, Earlier, Measurand, Measurement, StepKind
from ..system.settings import build_system, system_documents, system_findings
from .diagnosis import diagnose, missing_anomaly
from .inputs import FROM_LINES, LoopCalibrationSettings, LoopInputs, prepare, require_timing
from .remarks import likely_cause, limitations, remedy
from .report import budget_of, fit_plots, fit_tables, plan_view
from .settings import PARAMETERS, WRITTEN, reported_as, station_positions
from .survey import depends_on_heading
from .units import GATE_UNITS, per_field


def acquire(settings: LoopCalibrationSettings, context: Context) -> list[Recording | Request]:
    documents = system_documents(settings.system, context)
    system = build_system(settings.system, documents)
    require_timing(system, gates=settings.gates_from is None)
    for key, step in (("gates_from", settings.gates_from), ("background_from", settings.background_from)):
        if step and context.earlier.get(step) != "tem_stack":
            raise SettingError(key, f"'{step}' is not the id of an earlier tem_stack step")
    open_loop = []
    if settings.background and settings.background not in (FROM_LINES, "none"):
        open_loop = [read_table_at(settings, context, settings.background, "background").at("background")]
    if settings.on_bench:
        return [*documents, *open_loop, *_requests(settings, system)]
    tables = [] if settings.gates_from else read_tables(settings, context)
    if tables:
        prepare(settings, system, tables, open_loop)
    return [*documents, *open_loop, *tables]


def _requests(settings: LoopCalibrationSettings, system: System) -> list[DecayCapture]:
    """The background at each height, then the stations."""
    assert (
        settings.stations is not None and system.gates and system.waveform and system.waveform.base_frequency
    )
    if settings.uses_lag:
        raise SettingError("fit", "a crane stands still at each station, so there is no lag")
    if settings.heading == "track" or (settings.heading is None and depends_on_heading(system)):
        raise SettingError("heading", "give the direction in which the system faces, clockwise from north")
    loop, centre = settings.loop.placed()
    heading = math.radians(settings.heading or 0.0)
    scene = Scene(system, loop, centre, settings.loop.loop_resistance(), heading, per_field(system, "V"))
    template = DecayCapture(
        position=(0.0, 0.0, 0.0),
        loop_closed=True,
        base_frequency=system.waveform.base_frequency,
        gates=tuple((opens, closes) for opens, closes in system.gates.windows.tolist()),
        repeats=settings.repeats,
        periods=settings.periods,
        scene=scene.to_json(),
    )
    stations = station_positions(settings.stations)
    requests = [
        replace(template, position=(x, y, height), label=f"x {x:g} m, y {y:g} m, height {height:g} m")
        for x, y, height in stations.tolist()
    ]
    if settings.background or settings.background_from:
        return requests
    nearest = np.argsort(np.hypot(*(stations[:, :2] - centre).T), kind="stable")
    over_loop = nearest[np.unique(stations[nearest, 2], return_index=True)[1]]
    opened = {"role": "background", "loop_closed": False, "repeats": settings.background_repeats}
    return [
        *(replace(requests[i], label=f"background, {requests[i].label}", **opened) for i in over_loop),
        *requests,
    ]


def analyse(settings: LoopCalibrationSettings, recordings: Sequence[Recording], earlier: Earlier) -> Analysis:
    system = build_system(settings.system, recordings)
    tables, open_loop = pick(recordings, Table), pick(recordings, Table, "background")
    for step, found in ((settings.gates_from, tables), (settings.background_from, open_loop)):
        if step:
            table, system = _stacked(step, earlier, system)
            found.append(table)
    if settings.on_bench:
        tables = [_joined(tables)]
    inputs = prepare(settings, system, tables, open_loop)
    analysis = Analysis(findings=[*inputs.findings, *system_findings(system)], exact_inputs=_exact(settings))
    model = inputs.model
    analysis.plots.append(plan_view(model.loop, model.track, inputs.line_names, settings.loop.placed()[1]))
    if any(finding.level == "error" for finding in inputs.findings):
        return analysis
    fit = fit_loop(model, inputs.data, inputs.background, inputs.unknowns, inputs.noise)
    if absent := missing_anomaly(fit, inputs.unknowns):
        analysis.findings.insert(0, absent)
        return analysis
    analysis.findings[:0] = diagnose(fit, inputs.unknowns, inputs.numbers, settings.max_misfit / 100)
    analysis.findings += limitations(fit)
    if settings.loop.resistance is None:
        text = (
            "The loop's resistance is worked out from its wire, which limits the gain's accuracy: measure it."
        )
        analysis.findings.append(Finding("warning", text))
    analysis.measurements = [*_parameters(fit, settings), *_misfits(fit, inputs)]
    gate = Axis("Gate")
    misfits = [
        Panel(gate, Axis("Misfit", inputs.unit), measurements=["misfit"], against="gate"),
        Panel(gate, Axis("Relative misfit", "%"), measurements=["relative_misfit"], against="gate"),
    ]
    analysis.plots[:0] = fit_plots(fit, inputs.numbers, inputs.line_names, inputs.unit)
    analysis.plots.append(Plot("Misfit of each gate", misfits, "The rms residual over the anomaly."))
    trusted = not any(finding.level in ("doubt", "defect") for finding in analysis.findings)
    analysis.findings += likely_cause(fit) if trusted else []
    analysis.tables = fit_tables(fit, trusted)
    return analysis


def _joined(stations: list[Table]) -> Table:
    """The bench's stations as one table, so that they make up lines."""
    columns = {
        name: replace(column, values=np.concatenate([table.find(name).values for table in stations]))
        for name, column in stations[0].columns.items()
    }
    return Table(columns=columns)


def _stacked(step: str, earlier: Earlier, system: System) -> tuple[Table, System]:
    """A stacking step's gates, and the system with those gate times if it has none."""
    table = earlier[step].product
    if not isinstance(table, Table):
        raise RecordingError(f"step '{step}' gave no gates")
    assert system.waveform is not None and system.waveform.base_frequency is not None
    windows = np.array(table.point["gates"]) + system.time_shift
    gates = system.gates or Gates(windows)
    if (
        gates.taper
        or gates.windows.shape != windows.shape
        or not np.allclose(gates.windows, windows, 1e-4, 1e-9)
    ):
        raise RecordingError(f"the gates of step '{step}' differ from the system's: leave the system's out")
    if not math.isclose(table.point["base_frequency"], system.waveform.base_frequency, rel_tol=1e-3):
        raise RecordingError(f"the base frequency of step '{step}' differs from the system's")
    return table, replace(system, gates=gates)


def _parameters(fit: LoopFit, settings: LoopCalibrationSettings) -> list[Measurement]:
    measurements = []
    for name in (name for name in fit.names if name in WRITTEN):
        for written, slope, origin in reported_as(name, fit.problem.model.system.gain):
            if name in fit.undetermined:
                measurements.append(Measurement(written, None, note=remedy(name)))
            else:
                value = slope * (fit.values[name] - origin)
                measurements.append(
                    Measurement(written, value, budget_of(fit, name, settings.amplitude_errors()) * slope)
                )
    return measurements


def _misfits(fit: LoopFit, inputs: LoopInputs) -> list[Measurement]:
    """Over the samples where the anomaly is strong, so that longer lines do not change them."""
    problem = fit.problem
    anomaly = problem.anomaly(fit.values)
    over = problem.used & ~quiet_rows(anomaly)[:, None]
    squares = np.sum((problem.data - anomaly - problem.background_under(anomaly)) ** 2 * over, axis=0)
    signal, counts = np.sum(anomaly**2 * over, axis=0), over.sum(axis=0)
    measurements = [Measurement("total_misfit", 100 * math.sqrt(squares.sum() / signal.sum()))]
    for name, divisors, factor, unit in (
        ("misfit", counts, 1, inputs.unit),
        ("relative_misfit", signal, 100, None),
    ):
        for number, square, divisor in zip(inputs.numbers, squares, divisors, strict=True):
            value = factor * math.sqrt(square / divisor) if divisor else None
            measurements.append(Measurement(name, value, at={"gate": int(number)}, unit=unit))
    return measurements


def _exact(settings: LoopCalibrationSettings) -> list[str]:
    fitted, given = settings.unknowns(1.0).names, settings.uncertainties
    exact = {
        "the loop's resistance": settings.loop.resistance and given.resistance is None,
        "the transmitter's current": given.current is None,
        "the receiver's area": given.receiver_area is None,
        "the loop's size": "loop_size" not in fitted,
        "the coils' sizes and offsets, the waveform's shape and the logged attitude": True,
    }
    held = [name for inner, name in WRITTEN.items() if inner not in (*fitted, "loop_size")]
    return [words for words, holds in exact.items() if holds] + [f"{', '.join(held)} (held)"] * bool(held)


KIND = StepKind(
    title="Anomaly-loop calibration",
    method=(
        "A closed wire loop on resistive ground has a response that is known exactly. It is computed from the "
        "mutual inductances of the loop with the transmitter (less the bucking coil) and with the receiver, for "
        "the periodic bipolar waveform, averaged over each gate, with L = R·τ. Model and background are fitted "
        "together by least squares, each gate weighted by its noise. True values are logged values plus Δ. "
        "The uncertainties follow from noise measured away from the anomaly, and are widened where the "
        "residuals show shared noise or misfit."
    ),
    settings=LoopCalibrationSettings,
    measurands={
        **{name: Measurand(label, unit) for name, (_, label, unit) in PARAMETERS.items()},
        "gain_error": Measurand("Relative gain error Δk/k", "%"),
        "total_misfit": Measurand("Misfit over all gates", "%"),
        "misfit": Measurand("Misfit", "V", ("gate",), GATE_UNITS[1:]),
        "relative_misfit": Measurand("Relative misfit", "%", ("gate",)),
    },
    acquire=acquire,
    analyse=analyse,
)
