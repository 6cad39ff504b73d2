"""JUnit XML, which CI servers show as a list of tests. It has a failure just where the exit status is 1."""

from collections import Counter
from xml.etree import ElementTree

from pfsm_cli.files.safe_text import printable
from pfsm_cli.report.figures import Result, flattened, is_figure, origin, shown_unit


def _output(result: Result) -> str:
    row = flattened(result)
    figures = [f"{key}={row[key]} {shown_unit(row, key)}".rstrip() for key in filter(is_figure, row)]
    lines = [f"{result['name']}, {origin([result])}", *figures, *result["warnings"]]
    return "\n".join(map(printable, lines))


def junit_xml(results: list[Result]) -> str:
    """One test per judged result. It is named after its case, since a run's file has a new name each night."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="pfsm", tests=str(len(results)), errors="0")
    uses = Counter[str]()
    for result in results:
        name, group = result["case"], result.get("experiment") or result["case"]
        uses[name] += 1
        if uses[name] > 1:
            name += f" ({uses[name]})"
        case = ElementTree.SubElement(suite, "testcase", classname=printable(group), name=printable(name))
        if result["failures"]:
            ElementTree.SubElement(case, "failure", message=printable("; ".join(result["failures"])))
        elif result["status"] != "complete":
            ElementTree.SubElement(case, "skipped", message=printable(f"{result['status']}: {result['reason']}"))
        ElementTree.SubElement(case, "system-out").text = _output(result)
    suite.set("failures", str(len(suite.findall("testcase/failure"))))
    suite.set("skipped", str(len(suite.findall("testcase/skipped"))))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
