"""Measure again, and rewrite the tables in the docs.

python -m validation.write_tables [TABLE]...

With no names, every table is made. HIL_DATA names the folder of measured data.
"""

from __future__ import annotations

import os
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError
from hil.files import nearest, replacing

DOCS = Path(__file__).parent.parent / "docs"


class Table(NamedTuple):
    """Where a table's header and rows are found, in a module beside this one, and its page."""

    module: str
    header: str = "HEADER"
    rows: str = "rows"
    page: str = "validation.md"


TABLES = {
    "voltage": Table("voltage"),
    "soc-capacity": Table("soc_capacity"),
    "published": Table("soc_capacity", "PUBLISHED_HEADER", "published_rows"),
    "one-c": Table("predictions", "ONE_C_HEADER", "one_c_rows"),
    "pulses": Table("predictions", "PULSES_HEADER", "pulse_rows"),
    "rw26": Table("rw26"),
    "datasheets": Table("datasheets", page="datasheet.md"),
    "simulated": Table("model_truth"),
    "neural-soh": Table("neural_soh"),
    "grading": Table("grading"),
    "detected": Table("suite"),
    "protection": Table("protection"),
    "table-gaps": Table("table_gaps"),
    "example-gauge": Table("example_gauge"),
}


def markdown(table: Table) -> str:
    module = import_module(f"validation.{table.module}")
    header = getattr(module, table.header)
    rows = [header, ["---"] * len(header), *getattr(module, table.rows)()]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def rewrite(name: str, table: str, path: Path) -> None:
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
        table = markdown(TABLES[name])
        print(name, table, sep="\n", flush=True)
        rewrite(name, table, DOCS / TABLES[name].page)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
