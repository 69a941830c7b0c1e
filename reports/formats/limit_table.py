"""The worst result under each limit: of one run, or of two side by side, as found and as left."""

from ..languages import Translate, titled
from ..points import badness, label_of, point_text, words
from ..record import JudgedMeasurement, RunRecord, StepRecord
from ..rounding import limit_text, result_text
from ..tables import Cell, Grid

_MOST_BANDS = 6  # of one quantity; beyond that its limits are a curve, told by the worst point

_Key = tuple[str, str, str]  # step without its range, quantity, and limits


def _worst(record: RunRecord) -> dict[_Key, tuple[StepRecord, JudgedMeasurement | None]]:
    """The repeats of a step on several ranges count as one. A step that broke off has a row without a result."""
    found: dict[_Key, tuple[StepRecord, JudgedMeasurement | None]] = {}
    for step in record.steps:
        name, judged = step.id.partition("@")[0], [each for each in step.measurements if each.verdict]
        bands = {(each.name, each.lower, each.upper) for each in judged}
        for each in judged:
            many = sum(band[0] == each.name for band in bands) > _MOST_BANDS
            key = name, each.name, "" if many else limit_text(each)
            if (before := found.get(key, (step, None))[1]) is None or badness(each) > badness(before):
                found[key] = step, each
        if step.verdict and not any(each.verdict is step.verdict for each in judged):
            found[step.id, "", ""] = step, None
    return found


def limit_table(record: RunRecord, as_found: RunRecord | None, t: Translate) -> Grid:
    runs = [_worst(each) for each in (as_found, record) if each]
    results = ["As found, worst ± U", "As left, worst ± U"] if as_found else ["At", "Worst result ± U"]
    header = [Cell(t(text)) for text in ("Test", "Quantity", "Limits", *results)]
    grid = Grid(t("Results against their limits"), header, [], 3 if as_found else 4)
    keys = list(dict.fromkeys(key for run in reversed(runs) for key in run))
    steps, told = [key[0] for key in keys], ""
    for key in sorted(keys, key=lambda key: steps.index(key[0])):
        step, worst = next(run[key] for run in reversed(runs) if key in run)
        title = step.title or words(step.step)
        title = title.rpartition(", ")[0] if worst and "@" in step.id and ", " in title else title
        row = [Cell("" if key[0] == told else titled(t, title))]
        row += [Cell(t(label_of(step, key[1]) if worst else "The step as a whole"))]
        row += [Cell(t(limit_text(worst)) if worst else "")]
        cells = [_result(*run[key], t) if key in run else Cell("–") for run in runs]
        if not as_found:
            cells = [Cell(cells[0].detail), Cell(cells[0].text, verdict=cells[0].verdict)]
        grid.rows.append(row + cells)
        told = key[0]
    return grid


def _result(step: StepRecord, worst: JudgedMeasurement | None, t: Translate) -> Cell:
    if worst is None:
        return Cell(t(step.verdict or ""), verdict=step.verdict or "")
    return Cell(t(result_text(worst)), t(point_text(worst.at)), worst.verdict or "")
