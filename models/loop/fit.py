"""Fits the anomaly loop: starting values, noise, spikes, and what the data can and cannot determine."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Bools, Floats
from ..errors import RecordingError
from .anomaly import NOMINAL, SIZES, LoopModel, Values
from .background import Background
from .solver import Priors, Problem, first_guess, other_starts, solve, with_best_gain
from .uncertainty import Assessment, assess, inverse_information, undetermined
from .weights import first_weights, reweighted

_DETECTED = 6.0  # standard deviations; searching over position and τ finds 4 or 5 in noise alone
_CALLED_FOR = 4.0  # standard deviations, for a parameter that was held
_NEGLIGIBLE = 0.002  # of its natural size
_RESOLUTION = 1e-6  # of the largest value: the least noise, so that exact data keep finite weights
_PASSES = 5


@dataclass(frozen=True)
class Unknowns:
    """What is to be found. Names are those of NOMINAL."""

    names: tuple[str, ...]
    held: Values = field(default_factory=dict)  # in place of nominal values
    priors: Priors = field(default_factory=dict)


@dataclass(frozen=True)
class Suspect:
    """A parameter that was held, and the value that the data call for."""

    name: str
    value: float
    uncertainty: float
    shifts: Floats  # of the fitted parameters, when it is freed
    misfit: float  # the systematic misfit that is left then


@dataclass(frozen=True, eq=False)
class LoopFit:
    problem: Problem
    names: tuple[str, ...]
    values: Values
    assessment: Assessment
    undetermined: frozenset[str]
    spikes: Bools  # (row, gate)
    significance: float  # the anomaly found, in standard deviations
    noise_is_misfit: bool  # nothing but the residuals over the anomaly showed the noise
    size_effect: Values  # how each result would change for a relative change of 1 in the given loop size
    suspect: Suspect | None = None
    mirror: Values | None = None  # values that fit as well, with the line on the other side of the loop

    @property
    def detected(self) -> bool:
        return self.significance >= _DETECTED

    def uncertainty(self, name: str) -> float:
        index = self.names.index(name)
        return float(np.sqrt(self.assessment.covariance[index, index]))


def fit_loop(
    model: LoopModel, data: Floats, background: Background, unknowns: Unknowns, noise: Floats | None = None
) -> LoopFit:
    """`data` is (row, gate) with NaN for what is missing: the track's samples, then any background rows.

    `noise` is each gate's standard deviation, where it is known from elsewhere.
    """
    present = np.isfinite(data)
    data = np.where(present, data, 0.0)
    if not data[: len(model.track)].any():
        raise RecordingError("every value over the loop is zero or missing")
    floor = _RESOLUTION * float(np.quantile(np.abs(data[data != 0]), 0.99))
    rough, spikes = first_weights(model, data, present)
    rough = np.maximum(rough if noise is None else noise, floor)
    terms = np.full(data.shape[1], background.terms)
    problem = Problem(model, data, background, present & ~spikes, rough, np.ones(len(data)), terms)
    names, priors = unknowns.names, dict(unknowns.priors)
    start = {**NOMINAL, **unknowns.held, **{name: prior[0] for name, prior in priors.items()}}
    values = _search(problem, start, names, priors)
    if values["gain"] < 0.05:  # reversed or absent: only a free gain can show it
        names = tuple(dict.fromkeys((*names, "gain")))
        priors.pop("gain", None)
    elif "gain" not in names:
        values, _ = solve(problem, {**values, "gain": start["gain"]}, names, priors, 1e-4)
    estimated, alone = 1.0, False
    for count in range(_PASSES):
        before = problem
        problem, estimated, alone = reweighted(problem, present, values, count, noise, floor)
        settled = np.array_equal(problem.used, before.used) and np.allclose(
            problem.noise, before.noise, 0.02, 0
        )
        if count > 1 and settled:
            problem = before
            break
        if count or background.terms > background.least:  # choosing its terms needs a settled anomaly
            values, _ = solve(problem, values, names, priors, 1e-7 if count else 1e-4)
    fit = _concluded(problem, values, names, priors, estimated, present & ~problem.used, alone)
    return _with_later_gates(_with_mirror(fit, priors, estimated), priors) if fit.detected else fit


def _search(problem: Problem, start: Values, names: Sequence[str], priors: Priors) -> dict[str, float]:
    """A first solution with a free gain. If it leaves much of the profile unexplained, other starts are tried."""
    names = list(dict.fromkeys([*(name for name in names if name not in ("scale", *SIZES)), "gain"]))
    priors = {name: prior for name, prior in priors.items() if name != "gain"}
    guess = first_guess(problem, start, "tau" in names and "tau" not in priors)
    best = solve(problem, guess, names, priors, 1e-3)
    decay = problem.model.decay(best[0]) / problem.noise
    decay /= max(float(np.linalg.norm(decay)), 1e-300)
    left, whole = (
        float(np.sum((each @ decay) ** 2)) for each in (problem.residuals(best[0]), problem.signal)
    )
    if left > 1.5 * len(problem.data) + 30 and left > 1e-4 * whole:
        others = other_starts(problem, {**start, "tau": best[0]["tau"]}, names)
        best = min(best, *(solve(problem, each, names, priors, 1e-3) for each in others), key=lambda s: s[1])
    return best[0]


def _concluded(
    problem: Problem,
    values: Values,
    names: tuple[str, ...],
    priors: Priors,
    estimated: float,
    spikes: Bools,
    alone: bool,
) -> LoopFit:
    model = problem.model
    held = [name for name in NOMINAL if name not in (*names, "scale")]
    held = [name for name in held if name != "lag" or model.track.times is not None]
    jacobian = problem.jacobian(values, [*names, *held], precise=True)
    assessment = assess(problem, values, names, priors, jacobian[:, :, : len(names)], estimated)
    shape = jacobian[:, :, [*names, *held].index("gain")] * values["gain"]
    found = np.sum(shape * problem.signal) / max(float(np.linalg.norm(shape)), 1e-300)
    significance = float(abs(found) / np.sqrt(assessment.noise_factor))
    unknown = undetermined(model, values, names, priors, assessment.covariance)
    effect = {}
    if "loop_size" in held:
        flat = jacobian.reshape(-1, jacobian.shape[2])
        fitted, size = flat[:, : len(names)], flat[:, len(names) + held.index("loop_size")]
        effect = dict(zip(names, -inverse_information(fitted, names, priors) @ (size @ fitted), strict=True))
    fit = LoopFit(problem, names, values, assessment, unknown, spikes, significance, alone, effect)
    suspect = _suspect(fit, held, jacobian, priors, estimated) if fit.detected else None
    if suspect is None:
        return fit
    # The fit takes up most of such an error, so the residuals do not show how far it has moved the results.
    widened = replace(
        assessment,
        covariance=assessment.covariance + np.outer(suspect.shifts, suspect.shifts),
        budget={**assessment.budget, "held": suspect.shifts**2},
    )
    return replace(fit, suspect=suspect, assessment=widened)


def _suspect(
    fit: LoopFit, held: list[str], jacobian: Floats, priors: Priors, estimated: float
) -> Suspect | None:
    """The held parameter whose release improves the fit most, if that is beyond chance and matters."""
    problem, count = fit.problem, len(fit.names)
    flat, residuals = jacobian.reshape(-1, jacobian.shape[2]), problem.residuals(fit.values).ravel()
    fitted, extra = flat[:, :count], flat[:, count:]
    known = np.diag([1 / priors[name][1] if name in priors else 0.0 for name in fit.names])
    stacked = np.vstack([fitted, known])
    stacked = stacked / np.maximum(np.linalg.norm(stacked, axis=0), 1e-300)
    extra = np.vstack([extra, np.zeros((count, len(held)))])
    rest = extra - stacked @ np.linalg.lstsq(stacked, extra, rcond=1e-8)[0]
    norms = np.linalg.norm(rest, axis=0)
    pulls = [
        (priors[name][0] - fit.values[name]) / priors[name][1] if name in priors else 0.0
        for name in fit.names
    ]
    residuals = np.append(residuals, pulls)
    scores = (
        np.abs(residuals @ rest) / np.maximum(norms, 1e-300) * (norms > 1e-6 * np.linalg.norm(extra, axis=0))
    )
    trials = []
    for index in np.argsort(-scores)[:3]:
        if scores[index] ** 2 > _CALLED_FOR**2 * fit.assessment.noise_factor:
            name = held[index]
            # A nudge takes it off any axis of symmetry, where it has no slope.
            nudged = {**fit.values, name: fit.values[name] + 0.02 * problem.model.size(name, fit.values)}
            start = nudged if name in ("delta_x", "delta_y") else fit.values
            trials.append((name, *solve(problem, start, [*fit.names, name], priors, 1e-5)))
    if not trials:
        return None
    name, values, cost = min(trials, key=lambda trial: trial[2])
    names = [*fit.names, name]
    better = assess(problem, values, names, priors, problem.jacobian(values, names, precise=True), estimated)
    matters = abs(values[name] - fit.values[name]) > _NEGLIGIBLE * problem.model.size(name, fit.values)
    if matters and residuals @ residuals - cost > _CALLED_FOR**2 * better.factor:
        shifts = np.array([values[each] - fit.values[each] for each in fit.names])
        return Suspect(
            name, values[name], float(np.sqrt(better.covariance[-1, -1])), shifts, better.misfit.systematic
        )
    return None


def _with_mirror(fit: LoopFit, priors: Priors, estimated: float) -> LoopFit:
    """One straight line cannot tell on which side of it the loop lies, and the Jacobian does not show that."""
    problem, model = fit.problem, fit.problem.model
    free = [name for name in ("delta_x", "delta_y") if name in fit.names]
    logged = model.track.positions[:, :2]
    centre = logged.mean(axis=0)
    across = np.linalg.eigh((logged - centre).T @ (logged - centre))[1][:, 0]
    movable = np.array([name in free for name in ("delta_x", "delta_y")])
    if np.ptp(logged @ across) > 0.3 * model.reach or np.linalg.norm(across * movable) < 0.9:
        return fit
    offset = np.array([fit.values["delta_x"], fit.values["delta_y"]])
    flipped = offset - 2 * ((centre + offset) @ across) * across * movable
    start = {**fit.values, "delta_x": float(flipped[0]), "delta_y": float(flipped[1])}
    if "gain" in fit.names and model.system.receiver.axis != "z":
        start = with_best_gain(problem, start)  # across the line, the other side has the other sign
    own_cost = solve(problem, fit.values, fit.names, priors)[1]
    mirror, cost = solve(problem, start, fit.names, priors)
    margin = 9 * fit.assessment.factor
    if cost > own_cost + margin:
        return fit
    own, other = (abs(across @ [values["delta_x"], values["delta_y"]]) for values in (fit.values, mirror))
    rival: Values = mirror
    if cost < own_cost - margin or other < 0.99 * own:
        rival, own, other = fit.values, other, own
        fit = _concluded(problem, mirror, fit.names, priors, estimated, fit.spikes, fit.noise_is_misfit)
        if cost < own_cost - margin:
            return fit
    main = "delta_x" if abs(across[0]) > abs(across[1]) else "delta_y"
    if other > 3 * own + 8 * fit.uncertainty(main) + 1.0:
        return replace(fit, mirror=rival)  # the other side would need a far larger error of navigation
    differing = {name for name in fit.names if abs(rival[name] - fit.values[name]) > fit.uncertainty(name)}
    if main not in priors:
        differing.add(main)
    return replace(fit, undetermined=fit.undetermined | differing)


def _with_later_gates(fit: LoopFit, priors: Priors) -> LoopFit:
    """A gate that just touches a ramp bounds the time shift on one side only: later, it is a gain again."""
    pair = {"time_shift", "gain"}
    if not pair <= set(fit.names) - set(priors) - fit.undetermined:
        return fit
    later = {**fit.values, "time_shift": fit.values["time_shift"] + 10 * fit.uncertainty("time_shift")}
    others = [name for name in fit.names if name != "time_shift"]
    cost, own = (solve(fit.problem, start, others, priors, 1e-5)[1] for start in (later, fit.values))
    return fit if cost > own + 25 else replace(fit, undetermined=fit.undetermined | pair)
