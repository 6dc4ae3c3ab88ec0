import shutil
import subprocess
import textwrap
from contextlib import ExitStack
from itertools import count

import numpy as np
import pytest
import yaml

from hil import Conditions, Profile, load_recording
from hil.battery.cell import load_cell, save_cell
from hil.judge import load_limits
from hil.judge.soundness import judge_soundness
from hil.replay.loop import Loop
from hil.replay.request import Request
from hil.rig.opening import RunOptions, prepare
from hil.rig.rig import load_rig
from hil.workspace import write_workspace

PULSE = [{"current_a": 20, "duration_s": 10}, {"rest_s": 2}]
CLASS = """
from counter import *
from hil import CanFrame

class Own(Counter):
{}
"""
LIBRARY = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include "hil_firmware.h"
{declarations}
const char *hil_power_on(hil_setup *setup) {{ {power_on}; return NULL; }}
void hil_step(double dt_s, const hil_sensed *sensed, hil_outputs *out) {{
    hil_report(out, "soc_pct", 60);
    {step};
}}
uint32_t hil_save(uint8_t *memory, uint32_t capacity) {{ {save}; return 0; }}
"""
TABLE_GAUGE = """
import numpy as np

class Gauge:
    def __init__(self, _, ocv_v, capacity_ah, rest_s=1e9, blend=1, bias_pct=0, stored_pct=None):
        vars(self).update(locals())
        self.soc_pct, self.rested_s, self.added_pct = stored_pct, 0, 0

    def step(self, dt_s, sensed):
        read_pct = np.interp(sensed.cell_voltage_v.mean(), self.ocv_v, range(101))
        self.soc_pct = read_pct if self.soc_pct is None else self.soc_pct
        self.soc_pct -= sensed.current_a * dt_s / 36 / self.capacity_ah
        before_s = self.rested_s
        self.rested_s = (before_s + dt_s) * (abs(sensed.current_a) < 0.4)
        if before_s < self.rest_s <= self.rested_s:
            self.soc_pct += self.blend * (read_pct - self.soc_pct)
        self.added_pct = self.added_pct if self.rested_s else self.bias_pct
        return {"soc_pct": float(np.clip(self.soc_pct + self.added_pct, 0, 100))}

    def save(self):
        return b""
"""


class OpenRig:
    """The rig's loop in this process, which spares a test the seconds of starting another."""

    def __init__(self, stack, path, **options):
        self.rig, options = load_rig(path), RunOptions(**options)
        self.connection, self._bench = prepare(stack, self.rig, options, print)
        self.connection.open(listen=options.real_time)
        self.loop = Loop(self.connection, options)
        self.loop.emulated.switch_on()
        self.limits = load_limits(self.rig.file.limits).for_pack(self.rig.rated_capacity_ah)
        self._folders = (path.parent / f"{path.stem}-{id(self)}-{number}" for number in count())

    def play(self, steps=PULSE, soc_pct=60, **conditions):
        profile = Profile.from_steps("p", steps) if isinstance(steps, list) else steps
        request = Request(profile, Conditions(soc_pct, **conditions))
        self._bench.rewind(self.connection.links.frames_sent)
        self.loop.replay(request, folder := next(self._folders), lambda _: None)
        return load_recording(folder)

    def findings(self, run):
        """The outcome and the message of each verdict that every replay gets."""
        return [(each.outcome, each.message) for each in judge_soundness(run, self.limits)[0]]


class Desk:
    """A workspace with both examples, in which a test writes a firmware and a rig for it."""

    def __init__(self, lab):
        self.lab, self.stack, self._numbers = lab, ExitStack(), count()
        for example in ("c", "python"):
            write_workspace(lab.folder, example)
        self.folder = lab.folder / "firmware"

    def python(self, body):
        """A class that derives from the example counter."""
        path = self.folder / f"own{next(self._numbers)}.py"
        path.write_text(CLASS.format(textwrap.indent(textwrap.dedent(body), "    ")))
        return {"firmware": f"../firmware/{path.name}:Own", "options": {"capacity_ah": 9.1}}

    def library(self, *flags, text=None, **parts):
        """A library that reports 60 %, with these statements added."""
        source = self.folder / f"own{next(self._numbers)}.c"
        blank = dict.fromkeys(("declarations", "power_on", "step", "save"), "")
        source.write_text(text or LIBRARY.format(**blank | parts))
        self.run("cc", "-shared", "-fPIC", *flags, "-o", f"{source.stem}.so", source.name, "-lm")
        return {"firmware": f"../firmware/{source.stem}.so"}

    def run(self, *command):
        if not shutil.which(command[0]):
            pytest.skip(f"{command[0]} is not installed")
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def rig_file(self, virtual_bms, base="counter", **changes):
        return self.lab.rig_file(
            f"own{next(self._numbers)}", base, virtual_bms=virtual_bms, **changes
        )

    def open(self, virtual_bms, base="counter", options=None, **changes):
        return OpenRig(self.stack, self.rig_file(virtual_bms, base, **changes), **options or {})

    def edit_map(self, change, name="example-counter"):
        path = self.lab.folder / f"rigs/bms/{name}.yaml"
        change(data := yaml.safe_load(path.read_text()))
        path.write_text(yaml.safe_dump(data))

    def mean_by_soc(self, *, drop_steps=(), **meaning):
        """Add keys of meaning to the SOC in the example counter's map."""

        def change(bms_map):
            bms_map["signals"]["soc_pct"] |= meaning
            bms_map["steps"] = {k: v for k, v in bms_map["steps"].items() if k not in drop_steps}

        self.edit_map(change)

    def pack(self, cell="samsung-inr21700-30t", accuracy=None, **keys):
        """A rig's pack of a shipped cell that is known to (volts, per cent), or else exactly."""
        known = accuracy and dict(zip(("ocv_v", "resistance_pct"), accuracy, strict=True))
        path = self.lab.folder / f"rigs/cells/own{next(self._numbers)}.yaml"
        shipped = load_cell(path.with_stem(cell))
        save_cell(shipped.replaced(accuracy=known, format_version=2), path)
        return {
            "cell": f"cells/{path.name}",
            "series": 4,
            "parallel": 3,
            "rated_current_a": 105,
        } | keys

    def gauge(self, pack, gap_v=0.0, **options):
        """A gauge whose one OCV table lies so far above the pack's curve, at each SOC or at all."""
        (self.folder / "table_gauge.py").write_text(TABLE_GAUGE)
        cell, soc_pct = load_cell(self.lab.folder / "rigs" / pack["cell"]), np.arange(101.0)
        ocv_v = cell.ocv_v(soc_pct) + (gap_v(soc_pct) if callable(gap_v) else gap_v)
        options |= {"ocv_v": ocv_v.tolist(), "capacity_ah": cell.capacity_ah * pack["parallel"]}
        return {"firmware": "../firmware/table_gauge.py:Gauge", "options": options}

    def printed(self, run):
        """The lines of a recording's firmware.log, without their times."""
        lines = (run.path / "firmware.log").read_text().splitlines()
        return [line.partition(" s  ")[2] for line in lines]


@pytest.fixture
def desk(lab):
    with (made := Desk(lab)).stack:
        yield made
