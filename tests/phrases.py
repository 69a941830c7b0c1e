"""Finds in the source every phrase that can reach a report, a certificate or the operator's page."""

import ast
import re
import typing
from pathlib import Path

import pydantic
import yaml
from support import ROOT

from rxcal.procedures.certificate import CertificateSettings
from rxcal.procedures.procedure import SHIPPED, StepHeading
from rxcal.procedures.registry import find_kind, kind_names
from rxcal.reports.points import words

SOURCES = ["models", "procedures", "reports", "bench/page", "bench/running", "bench/history/comparisons.py"]
SOURCES += ["bench/history/selection.py", "bench/records/results.py", "bench/records/exports.py"]
# These speak only to the terminal or to other programs, or refuse input before there is a run.
SILENT = re.compile(
    r"(yaml_file|procedure|limits|dates|copying|registry|units|draft_text|contents|folder|__init__|_differences|locks|guard"
    r"|server|junit|results_csv|calibration_files|handover|site_gex|pdf_fonts|catalogue|source_digest|quantities"
    r"|feasibility|certificate|lazy)\.py$"
)
REFUSALS = re.compile(r"(Input|Setting|TooLarge|AnotherBench|Value|Type|Lookup|Key|Attribute)Error$|refuse$")
NO_TEXT = re.compile(
    r"^re\.|\.(startswith|endswith|split|partition|rpartition|strip|get|column|has|find|replace|at|glob|removeprefix"
    r"|removesuffix|filterwarnings|einsum|minimize|add|encode|decode)$|^(getattr|hasattr|TypeVar|Field|field_validator|Markup|_path)$"
)
FILE_REMARKS = re.compile(r"\.(assume|warn)$")


def _template(node):
    if isinstance(node, ast.Constant):
        return node.value
    return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)


def _is_prose(text):
    bare = text.replace("{}", "")
    if re.search(r"[<\\]|\{[^}]|^#|\n.*\n|[a-z]-[a-z]+:|^\w*_\w*$", text) or not re.search(
        "[A-Za-z][a-z]", bare
    ):
        return False
    return bool(re.search(r"(^|[ (])[A-Za-z][a-z]+([ ,.:;)]|$)", text) and (" " in text or text[0].isupper()))


def _walk(node, wanted):
    """`wanted` is False in the readers, where only their remarks and whole sentences count."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Compare | ast.Assert):
        return
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        if REFUSALS.search(name):
            return
        wanted |= bool(FILE_REMARKS.search(name))
        if name == "counted" and wanted and isinstance(noun := node.args[1], ast.Constant):
            yield f"{{n}} {noun.value}{{}}"
            return
        if NO_TEXT.search(name):
            yield from _walk(node.func, wanted)
            return
    if isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str)):
        text = _template(node)
        if (wanted or text.endswith(".")) and _is_prose(text):
            yield text
        for part in getattr(node, "values", ()):
            if isinstance(part, ast.FormattedValue):
                yield from _walk(part.value, wanted)
        return
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in ("annotation", "returns", "slice"):
                yield from _walk(child, wanted)


def _settings_words(model, seen):
    for key, field in model.model_fields.items():
        yield words(key)
        waiting = [field.annotation]
        while waiting:
            kind = waiting.pop()
            if typing.get_origin(kind) is typing.Literal:
                yield from (each.replace("_", " ") for each in typing.get_args(kind) if isinstance(each, str))
            elif isinstance(kind, type) and issubclass(kind, pydantic.BaseModel) and kind not in seen:
                seen.add(kind)
                yield from _settings_words(kind, seen)
            else:
                waiting += typing.get_args(kind)


def _found():
    for source in [*SOURCES, "instruments/files"]:
        for path in sorted((ROOT / source).rglob("*.py")) or [ROOT / source]:
            if not SILENT.search(path.name) or (
                path.parts[-2] in ("formats", "loop") and path.stem in ("contents", "units")
            ):
                yield from _walk(ast.parse(path.read_text("utf-8")), source in SOURCES)
    for path in (*ROOT.glob("reports/formats/templates/*"), ROOT / "bench/page/templates/page.html"):
        yield from re.findall(r'\bt\("([^"]+)"', Path(path).read_text("utf-8"))
    seen = set()
    for model in (StepHeading, CertificateSettings, *(find_kind(name).settings for name in kind_names())):
        yield from (each for each in _settings_words(model, seen) if not re.search(r"\d", each))
    for name in kind_names():
        yield from (words(key) for each in find_kind(name).measurands.values() for key in each.at)
    for path in sorted(SHIPPED.glob("*.yaml")):
        procedure = yaml.safe_load(path.read_text("utf-8"))
        yield from (each["title"] for each in (procedure, *procedure["steps"]) if "title" in each)


def key_of(phrase):
    """Without the spaces and marks at its ends, and whatever its first letter's case."""
    phrase = phrase.lstrip(" .,;:\n").rstrip(" .,;:\n")
    return phrase[:1].lower() + phrase[1:]


def phrases():
    return list({key_of(each): each.strip(" .,;:\n") for each in _found()}.values())
