"""The facts at the head of the report, in the file from which Allure reads them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

from hil.errors import InputError
from hil.files import replacing
from hil.files.text import printable

# Allure's other form, a properties file, cannot hold a name with a space or '='.
NAME = "environment.xml"


def write_environment(results: Path, facts: Mapping[str, str]) -> None:
    root = ElementTree.Element("environment")
    for key, value in facts.items():
        parameter = ElementTree.SubElement(root, "parameter")
        ElementTree.SubElement(parameter, "key").text = printable(key)
        ElementTree.SubElement(parameter, "value").text = printable(value)
    with replacing(results / NAME) as scratch:
        ElementTree.ElementTree(root).write(scratch, encoding="utf-8")


def read_environment(results: Path) -> dict[str, str]:
    if not (results / NAME).is_file():
        return {}
    try:
        root = ElementTree.parse(results / NAME).getroot()
    except ElementTree.ParseError as error:
        raise InputError.at(results / NAME, f"is not XML: {error}") from None
    return {each.findtext("key", ""): each.findtext("value", "") for each in root}
