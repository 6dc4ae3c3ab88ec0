"""python -m benchmarks [GROUP]...; with no name, it rewrites docs/speed.md."""

import os
import platform
import sys
from importlib import import_module

from benchmarks.timing import WORKSPACE
from validation.write_tables import rewrite

GROUPS = ("kernels", "loop", "firmware", "commands", "log_size")
HEADER = ("Work", "Here", "Beside", "Ratio", "Goal", "")

lines = [f"| {' | '.join(HEADER)} |", "|---" * len(HEADER) + "|"]
for group in sys.argv[1:] or GROUPS:
    for row in import_module(f"benchmarks.{group}").rows():
        lines.append(f"| {' | '.join(row.cells())} |")
        print(lines[-1], flush=True)
if not sys.argv[1:]:
    machine = f"{os.cpu_count()} cores, {platform.machine()}, {platform.system()}"
    lines += ["", f"Measured on {machine}, Python {platform.python_version()}."]
    rewrite("speed", "\n".join(lines) + "\n", WORKSPACE / "docs/speed.md")
