"""The user's own firmware, as a rig file names it."""

from __future__ import annotations

import hashlib
import json
from pathlib import Path

from hil.core.quantity import QUANTITIES
from hil.errors import nearest
from hil.firmware.protocol import CONTACTORS
from hil.firmware.source import Source
from hil.rig.file import RigFile
from hil.rig.roles import Role


def firmware_of(rig_path: Path, file: RigFile, bms: Role, tick_s: float) -> Source | None:
    """The firmware under `virtual_bms`, if there is one. Its file must exist."""
    section = file.virtual_bms
    if section.firmware is None:
        return None
    if section.level == "frames" and bms.map.kind != "can":
        cause = f"virtual_bms.level: frames are CAN frames, and the BMS is on {bms.map.kind}"
        raise section.error(cause, "level")
    source = Source(
        name=section.firmware,
        folder=rig_path.absolute().parent,
        cell_count=file.pack.series,
        quantities=frozenset({*QUANTITIES, *bms.map.signals, CONTACTORS}),
        # As plain values, so that the firmware's process need not import the reader's classes.
        options=json.loads(json.dumps(section.options)),
        variables=section.variables,
        period_s=section.period_s,
        rig_tick_s=tick_s,
        timeout_s=section.timeout_s,
        run_under=section.run_under,
    )
    if (path := source.path) and not path.is_file():
        beside = [each.name for each in path.parent.glob(f"*{path.suffix}")]
        hint = "" if source.kind == "python" else "; has it been built?"
        hint += f"{' Or' if hint else ';'} {nearest(path.name, beside)}" if beside else ""
        raise section.error(f"virtual_bms.firmware: there is no file {path}{hint}", "firmware")
    return source


def build_of(source: Source) -> str:
    """The firmware's name, with enough of its file's SHA-256 to tell one build from the next."""
    if source.path is None:
        return source.name
    return f"{source.path.name} {hashlib.sha256(source.path.read_bytes()).hexdigest()[:8]}"
