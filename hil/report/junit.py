"""JUnit files: a night's, one for a run with no results, and pytest's own with what it lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree import ElementTree

from hil.errors import HilError
from hil.files import replacing
from hil.files.text import printable

THE_RUN = "the run"
NOTHING_JUDGED = "No test case gave a verdict, so this run is not a pass."
STOPPED_AT_A_FAILURE = "stopped at the first failed test"
UNFINISHED = "The run has not finished: it was killed, or is still running."
TAG_PROPERTY = "hil-tag"
"""A property that gives the right tag for each of a case's failures, in order."""
_COUNTS = {"failures": "failure", "errors": "error", "skipped": "skipped"}


class Case(NamedTuple):
    """One test case of a JUnit file."""

    classname: str
    name: str
    tag: Literal["failure", "error", "skipped"] | None
    """None if it passed."""
    message: str = ""
    duration_s: float = 0.0


def write_cases(path: Path, suite_name: str, cases: Iterable[Case]) -> None:
    root = ElementTree.Element("testsuites")
    _write(path, root, ElementTree.SubElement(root, "testsuite", name=suite_name), cases)


def write_one_error(path: Path, message: str) -> None:
    """Write a file with one error. If that fails, the old file is at least removed."""
    try:
        write_cases(path, "bms-hil", [Case("bms-hil", THE_RUN, "error", message)])
    except HilError:
        with suppress(OSError):
            if path.is_file():
                path.unlink()
        raise


def amend(source: Path, path: Path, cases: Iterable[Case], notes: Sequence[str]) -> None:
    """Copy pytest's file, with more cases. A failure that is no verdict becomes an error."""
    root = ElementTree.parse(source).getroot()
    suite = next(root.iter("testsuite"))
    for case in suite.findall("testcase"):
        # pytest leaves a nameless case for a test that was stopped, which reads as a pass.
        if "name" not in case.attrib:
            suite.remove(case)
        _retag_failures(case)
    _write(path, root, suite, cases, notes)


def _retag_failures(case: ElementTree.Element) -> None:
    for properties in case.findall("properties"):
        tags = properties.findall(f"property[@name='{TAG_PROPERTY}']")
        for failure, tag in zip(case.findall("failure"), tags, strict=False):
            failure.tag = tag.attrib["value"]
        properties[:] = [each for each in properties if each not in tags]
        if not len(properties):
            case.remove(properties)


def _write(
    path: Path,
    root: ElementTree.Element,
    suite: ElementTree.Element,
    cases: Iterable[Case],
    notes: Sequence[str] = (),
) -> None:
    for case in cases:
        names = {"classname": printable(case.classname), "name": printable(case.name)}
        element = ElementTree.SubElement(suite, "testcase", names, time=f"{case.duration_s:.3f}")
        if case.tag:
            ElementTree.SubElement(element, case.tag, message=printable(case.message))
    if notes:
        ElementTree.SubElement(suite, "system-out").text = "\n".join(map(printable, notes))
    suite.set("tests", str(len(suite.findall("testcase"))))
    for key, tag in _COUNTS.items():
        suite.set(key, str(len(suite.findall(f"testcase/{tag}"))))
    # Through a link, as pytest writes it.
    with replacing(path.resolve()) as scratch:
        ElementTree.ElementTree(root).write(scratch, encoding="utf-8", xml_declaration=True)
