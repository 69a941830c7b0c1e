"""The record as a test certificate in PDF, set by typst. The template gets text as data, never as markup."""

import base64
import binascii
import json
from dataclasses import asdict, dataclass
from importlib.resources import files
from typing import Any

import typst

from ...models.errors import RxcalError
from ..record import RunRecord
from ..text import plain
from .contents import SIGNS, contents_of
from .pdf_fonts import choose_fonts, code_of
from .results_csv import render_csv


@dataclass
class Pdf:
    content: bytes
    warnings: list[str]  # what is missing from it


def render_pdf(record: RunRecord, seal: str = "", *, system_fonts: bool = True) -> Pdf:
    """`seal` is the SHA-256 of the run's list of hashes: a signed certificate vouches for the folder."""
    contents = contents_of(record)
    unprinted = [[it.grid for it in section.tables if not it.printed] for section in contents.sections]
    for section in contents.sections:
        section.tables = [table for table in section.tables if table.printed]
    logo, contents.logo = contents.logo.partition(",")[2], ""
    report = asdict(contents)
    for described, grids in zip(report["sections"], unprinted, strict=True):
        titles = "; ".join(f"{grid.title}, {len(grid.rows)} rows" for grid in grids)
        described["unprinted"] = titles and f"In full in the attached results.csv: {titles}."
    report = _mapped(report, {})
    choice = choose_fonts(json.dumps(report, ensure_ascii=False), system_fonts)
    data = {
        "report": _mapped(report, {ord(each): code_of(each) for each in choice.missing}),
        "signs": SIGNS,
        "is_plan": record.is_plan,
        "fonts": choice.families,
        "font_warning": choice.warning,
        "seal": seal,
        "csv": render_csv(record).decode(),
    }
    warnings = [*filter(None, [choice.warning]), *_gaps(record)]
    try:
        return Pdf(_compile(data | {"logo": list(base64.b64decode(logo))}, choice.fonts), warnings)
    except (RxcalError, binascii.Error):
        if not logo:
            raise
    return Pdf(
        _compile(data | {"logo": []}, choice.fonts), [*warnings, "The logo is damaged, and was left out."]
    )


def _compile(data: dict[str, Any], fonts: typst.Fonts) -> bytes:
    template = (files(__package__) / "templates" / "certificate.typ").read_bytes()
    try:
        compiler = typst.Compiler(template, font_paths=fonts, sys_inputs={"data": json.dumps(data)})
        content = compiler.compile(format="pdf")
    except typst.TypstError as error:
        raise RxcalError(f"the PDF could not be set: {error}") from None
    assert isinstance(content, bytes)
    return content


def _mapped(item: Any, replacements: dict[int, str]) -> Any:
    if isinstance(item, dict):
        return {key: _mapped(value, replacements) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_mapped(value, replacements) for value in item]
    return plain(item).translate(replacements) if isinstance(item, str) else item


def _gaps(record: RunRecord) -> list[str]:
    certificate = record.certificate
    stated = {
        "laboratory": certificate.laboratory,
        "customer": certificate.customer,
        "unit": certificate.unit,
        "conditions": certificate.conditions,
    }
    gaps = [name for name, given in stated.items() if not given]
    if not gaps or record.simulated or record.is_plan:
        return []
    return [f"The certificate states no {', '.join(gaps)}: give them under `certificate:`."]
