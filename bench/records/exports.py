"""Writes a stored run's report in another format."""

from pathlib import Path

from ...models.errors import InputError
from ...reports.record import Event, RunRecord
from .run_folder import EXPORTS, HASHES, RESULT, RunFolder, file_hash, now

FILE_NAMES = {"pdf": "certificate.pdf", "html": "report.html", "junit": "junit.xml", "csv": "results.csv"}


def export(path: Path, form: str, out: Path | None = None) -> tuple[Path, list[str]]:
    """The file that was written, and warnings about it. A record that was edited is refused."""
    folder = RunFolder.open(path)
    target = out or path / EXPORTS / FILE_NAMES[form]
    if target.is_dir():
        target /= FILE_NAMES[form]
    require_unsealed_place(target)
    record, seal, warnings = unedited_record(folder)
    record.events += [Event(now(), text, "warning") for text in warnings]
    write_file(target, _render(record, form, seal, warnings))
    return target, warnings


def export_calibration(
    path: Path, form: str, out: Path | None = None, step_id: str = ""
) -> tuple[list[Path], list[str]]:
    """The files that were written, and warnings. `out` is a folder, or the name of the only file."""
    from ...procedures.calibration_source import choose_calibration
    from ...reports.formats.handover import WRITERS, Handover

    record, _, warnings = unedited_record(RunFolder.open(path))
    try:
        given = Handover.of(record, choose_calibration(record, step_id, "--step "))
    except InputError as error:
        raise InputError(error.cause, path) from None
    given.cautions.extend(warnings)
    files, place = WRITERS[form](given), out or path / EXPORTS
    if not out or out.is_dir() or not out.suffix:
        targets = [place / name for name in files]
    elif len(files) == 1:
        targets = [place]
    else:
        raise InputError(f"each of the {len(files)} channels gets a file: give --out a folder", place)
    for target, content in zip(targets, files.values(), strict=True):
        require_unsealed_place(target)
        write_file(target, content)
    plain = (
        "These are a receiver's gains, and a program that takes the table for a coil's will read V/V as V/nT."
    )
    return targets, given.cautions + [plain] * (form == "metronix" and given.per == "V")


def unedited_record(folder: RunFolder) -> tuple[RunRecord, str, list[str]]:
    """With its seal, or a warning that it has none. Raises InputError if it has changed since."""
    digest = (folder.sealed_hashes() or {}).get(RESULT)
    if digest is None:
        return (
            folder.record(),
            "",
            ["The run's folder is not sealed, so nothing shows that its record is unchanged."],
        )
    record = folder.record()
    if digest != file_hash(folder.path / RESULT):
        raise InputError("has changed since the run; `rxcal verify` shows how", folder.path / RESULT)
    return record, file_hash(folder.path / HASHES), []


def _render(record: RunRecord, form: str, seal: str, warnings: list[str]) -> bytes:
    if form == "pdf":
        from ...reports.formats.pdf import render_pdf

        pdf = render_pdf(record, seal)
        warnings += pdf.warnings
        return pdf.content
    if form == "html":
        from ...reports.formats.html import render_html

        return render_html(record).encode()
    from ...reports.formats.junit import render_junit
    from ...reports.formats.results_csv import render_csv

    return render_junit(record) if form == "junit" else render_csv(record)


def require_unsealed_place(target: Path) -> None:
    """A file in a run's folder, but for its exports, would break the seal."""
    target = target.resolve()
    for parent in target.parents:
        if (
            (parent / RESULT).is_file()
            and (parent / HASHES).is_file()
            and parent / EXPORTS not in target.parents
        ):
            raise InputError(f"this is inside a sealed run: write it elsewhere, or under {EXPORTS}/", target)


def write_file(target: Path, content: bytes) -> None:
    try:
        with RunFolder(target.parent).writing(target) as file:
            file.write(content)
    except OSError as error:
        raise InputError(
            f"cannot write it ({error.strerror}): close it, or give --out another", target
        ) from None
