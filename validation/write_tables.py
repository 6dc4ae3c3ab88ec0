"""Measure again, and rewrite the tables of docs/validation.md.

python validation/write_tables.py [TABLE]...

With no names, every table is made. HIL_DATA names the folder of measured data.
"""

from __future__ import annotations

import os
import re
import sys
from importlib import import_module
from pathlib import Path

from hil.errors import InputError
from hil.files import nearest, replacing

PAGE = Path(__file__).parent.parent / "docs" / "validation.md"
# The modules beside this one whose rows() fill each table. The first has its HEADER.
TABLES = {
    "measured": ("voltage", "soc_capacity", "predictions"),
    "simulated": ("model_truth",),
    "neural-soh": ("neural_soh",),
    "grading": ("grading",),
    "detected": ("suite",),
    "table-gaps": ("table_gaps",),
    "example-gauge": ("example_gauge",),
}


def markdown(name: str) -> str:
    modules = TABLES[name]
    header = import_module(modules[0]).HEADER
    rows = [header, ["---"] * len(header)]
    for module in modules:
        print(f"{name}: {module}", file=sys.stderr)
        rows += import_module(module).rows()
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def rewrite(name: str, table: str, path: Path = PAGE) -> None:
    between_marks = re.compile(rf"(<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page = path.read_text(encoding="utf-8")
    text, found = between_marks.subn(lambda mark: f"{mark[1]}\n{table}\n", page)
    if found != 1:
        raise InputError.at(path, f"needs '<!-- {name} -->' once, followed by '<!-- end -->'")
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def main(names: list[str]) -> None:
    if not os.environ.get("HIL_DATA"):
        raise InputError("HIL_DATA does not name the folder of measured data")
    for name in names:
        if name not in TABLES:
            raise InputError(f"there is no table {name!r}; {nearest(name, TABLES)}")
    for name in names or TABLES:
        table = markdown(name)
        print(table)
        rewrite(name, table)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
