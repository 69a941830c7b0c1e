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
    record, digest = folder.record(), (folder.sealed_hashes() or {}).get(RESULT)
    warnings = []
    if digest is None:
        warnings.append("The run's folder is not sealed, so nothing shows that its record is unchanged.")
        record.events.append(Event(now(), warnings[0], "warning"))
    elif digest != file_hash(path / RESULT):
        raise InputError("has changed since the run; `rxcal verify` shows how", path / RESULT)
    content = _render(record, form, file_hash(path / HASHES) if digest else "", warnings)
    write_file(target, content)
    return target, warnings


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
