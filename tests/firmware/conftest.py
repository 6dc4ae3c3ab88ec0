import shutil
import subprocess
import textwrap
from contextlib import ExitStack
from itertools import count

import pytest
import yaml

from hil import Conditions, Profile, load_recording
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
        request = Request(Profile.from_steps("p", steps), Conditions(soc_pct, **conditions))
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

    def printed(self, run):
        """The lines of a recording's firmware.log, without their times."""
        lines = (run.path / "firmware.log").read_text().splitlines()
        return [line.partition(" s  ")[2] for line in lines]


@pytest.fixture
def desk(lab):
    with (made := Desk(lab)).stack:
        yield made
