"""The docs' examples run, their commands and links exist, and what is generated is current."""

import json
import re
import shlex

import jsonschema
import pytest
import typer
import yaml
from support import ROOT, evaluate, write_procedure

from rxcal.bench.bench_file import load_bench
from rxcal.bench.cli import build_app
from rxcal.bench.reference import markdown_reference, procedure_schema
from rxcal.procedures.procedure import find_procedure, shipped_names

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language, starting=""):
    return [
        pytest.param(text, id=f"{page.stem}-{n}")
        for page in PAGES
        for n, text in enumerate(
            re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)
        )
        if text.startswith(starting)
    ]


@pytest.fixture(scope="module")
def schema():
    return jsonschema.Draft202012Validator(json.loads(procedure_schema()))


@pytest.mark.parametrize("text", blocks("yaml", "title:"))
def test_each_procedure_passes(text, tmp_path, schema):
    schema.validate(yaml.safe_load(text))
    assert evaluate(write_procedure(tmp_path, text))[0].verdict == "PASS"


@pytest.mark.parametrize("text", blocks("yaml", "instruments:"))
def test_each_bench_file_loads(text, tmp_path):
    (tmp_path / "incoming").mkdir()
    (tmp_path / "bench.yaml").write_text(text, "utf-8")
    assert load_bench(tmp_path / "bench.yaml").inputs


@pytest.mark.parametrize("text", blocks("python", "from rxcal.bench import"))
def test_each_program_runs(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(text, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_and_links_exist(page):
    text = page.read_text("utf-8")
    for line in re.findall(
        r"^(?:\$ |    )?rxcal ([a-z]+ [^#>\n]*)", "\n".join(re.findall(r"```.*?```", text, re.S)), re.M
    ):
        command, words = typer.main.get_command(build_app()), shlex.split(line.rstrip("\\ "))
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        options = {name for parameter in command.params for name in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= options, line
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_reference_is_current():
    written = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert written == markdown_reference(), "run: rxcal reference > docs/reference.md"
    for table in re.findall(r"^\| Key .*?\n\n", written, re.S | re.M):
        assert "|  |\n" not in table, "a setting has no docstring"


@pytest.mark.parametrize("name", shipped_names())
def test_shipped_procedures_fit_the_schema_and_pass(name, schema):
    schema.validate(yaml.safe_load(find_procedure(name).read_text("utf-8")))
    if name not in (
        "receiver-full",
        "full-calibration",
        "loop-flight",
        "loop-design",
        "gradient-target",
        "resolution-study",
    ):  # slow, and run with their steps
        assert evaluate(name, seed=2)[0].verdict == "PASS"


@pytest.mark.parametrize("wrong", [{"amplitud": "1 V"}, {"amplitude": 200}, {"limits": {"gian": {"max": 1}}}])
def test_the_schema_shows_mistakes(wrong, schema):
    step = {"id": "s", "step": "channel_gain", "amplitude": "1 V"}
    assert schema.is_valid({"title": "T", "steps": [step]})
    assert not schema.is_valid({"title": "T", "steps": [step | wrong]})
