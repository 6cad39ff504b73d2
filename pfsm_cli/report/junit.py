"""JUnit XML, which CI servers show as a list of tests."""

from xml.etree import ElementTree

from pfsm_cli.files.safe_text import printable
from pfsm_cli.report.summary import Result


def junit_xml(results: list[Result]) -> str:
    """One test per judged result. A run that is not complete is an error, even where no threshold was set."""
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite", name="pfsm", tests=str(len(results)))
    for result in results:
        group = result.get("experiment") or result["case"]
        case = ElementTree.SubElement(suite, "testcase", classname=printable(group), name=printable(result["name"]))
        if result["failures"]:
            ElementTree.SubElement(case, "failure", message=printable("; ".join(result["failures"])))
        elif result["status"] != "complete":
            ElementTree.SubElement(case, "error", message=printable(f"{result['status']}: {result['reason']}"))
        figures = f"rmse={result['rmse']} mae={result['mae']} {result['error_unit']} simulated={result['simulated']}"
        ElementTree.SubElement(case, "system-out").text = printable(figures)
    for tag in ("failure", "error"):
        suite.set(f"{tag}s", str(len(suite.findall(f"testcase/{tag}"))))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
