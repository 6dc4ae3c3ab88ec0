"""Prints each dependency in pyproject.toml pinned at its lower bound, one a line, for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    found = re.fullmatch(r"([\w.\[\],-]+)\s*>=\s*([\w.]+)[^;]*(;.*)?", requirement)
    if found is None:
        sys.exit(f"pyproject.toml: {requirement!r} needs a lower bound first, as in 'name>=1.2'")
    print(f"{found[1]}=={found[2]}{found[3] or ''}")
