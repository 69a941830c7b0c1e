"""The record as JUnit XML, for a CI server: a suite for each step, a case for each judged result.

INCONCLUSIVE is written as a failure. A server shows a skipped case as a green build, which would be a PASS.
"""

from collections import Counter
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..points import is_trouble, point_text
from ..record import RunRecord, StepRecord, Verdict
from ..rounding import limit_text, result_text
from ..summary import by_how_much, headline, run_remarks, simulation_text, tally
from ..text import plain

_COUNTED = {"failures": "failure", "errors": "error", "skipped": "skipped"}


def render_junit(record: RunRecord) -> bytes:
    mark = "SIMULATED " if record.simulated else ""
    root = Element("testsuites", name=plain(mark + record.title))
    whole = SubElement(root, "testsuite", name=f"{mark}run", timestamp=plain(record.started[:19]))
    properties = SubElement(whole, "properties")
    for name in ("number", "verdict", "procedure", "serial", "operator", "software"):
        SubElement(properties, "property", name=name, value=plain(getattr(record, name)))
    SubElement(properties, "property", name="simulated", value=str(record.simulated).lower())
    said = [
        headline(record),
        simulation_text(record),
        *(f"{it.source}: {it.text}" for it in run_remarks(record)),
    ]
    _case(whole, "verdict", record.verdict, "\n".join(filter(None, said)))
    for step in record.steps:
        _fill(SubElement(root, "testsuite", name=plain(mark + step.id)), step)
    for element in [root, *root]:
        element.set("tests", str(len(element.findall(".//testcase"))))
        for attribute, tag in _COUNTED.items():
            element.set(attribute, str(len(element.findall(f".//{tag}"))))
    indent(root)
    return bytes(tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def _fill(suite: Element, step: StepRecord) -> None:
    said = [tally(step.measurements), *(f"{each.level}: {each.text}" for each in step.findings)]
    _case(suite, "verdict", step.verdict, "\n".join(filter(None, said)))
    seen: Counter[str] = Counter()
    for each in step.measurements:
        if each.verdict:
            name = f"{each.name} [{point_text(each.at)}]" if each.at else each.name
            seen[name] += 1
            text = result_text(each) + (f", limit {limit}" if (limit := limit_text(each)) else "")
            text += f": {by_how_much(each)}" if is_trouble(each.verdict) else ""
            _case(suite, name + (f" #{seen[name]}" if seen[name] > 1 else ""), each.verdict, text)


def _case(suite: Element, name: str, verdict: Verdict | None, text: str) -> None:
    case = SubElement(suite, "testcase", classname=suite.attrib["name"], name=plain(name))
    if verdict is None:
        SubElement(case, "skipped", message="no limit applies")
    elif verdict is not Verdict.PASS:
        tag = "failure" if verdict in (Verdict.FAIL, Verdict.INCONCLUSIVE) else "error"
        message = plain(f"{verdict}: {text}").partition("\n")[0]
        SubElement(case, tag, type=verdict.value, message=message).text = plain(text)
        return
    SubElement(case, "system-out").text = plain(text)
