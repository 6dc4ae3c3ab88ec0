import os

import numpy as np
import pytest

from hil import Conditions, Profile, RigSession, load_recording
from hil.core.signal import Signal
from hil.judge import Limit, Reference, follows, load_limits
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

FIRMWARE = """
import sys

if "hil.virtual" in sys.orig_argv:
    from hil.firmware.makes.base import Make

    def step(self, *inputs, right=Make.step):
        report = right(self, *inputs)
        {}
        return report

    Make.step = step
"""


class Case:
    """100 s at 50 %, with a limit of 5 points. A test bends one thing and asks for the verdict."""

    def __init__(self):
        self.time_s = np.arange(101.0)
        self.reported = np.full(101, 50.0)
        self.reference = np.full(101, 50.0)
        self.sent = np.full(101, True)
        self.heard = np.full(101, True)
        self.name, self.step, self.windows = "soc_pct", 0.0, None
        self.limit = {"upper": 5, "lower": 5, "source": "requirement 7"}

    def judge(self, check=follows, **about_reference):
        sent, heard_s = self.sent & self.heard, self.time_s[self.heard]
        signal = Signal(self.name, self.time_s[sent], self.reported[sent], self.step, heard_s)
        reference = Reference(self.name, self.time_s, self.reference, "counting", **about_reference)
        if self.windows is not None:
            reference = reference.during(self.windows)
        return check(signal, reference, Limit(**self.limit))

    def outcome(self, **about_reference):
        return self.judge(**about_reference).outcome


@pytest.fixture
def case():
    return Case()


@pytest.fixture
def patch_firmware(tmp_path, monkeypatch):
    """Takes a line of Python that changes each `report` of the benches started afterwards."""

    def patch(line):
        (tmp_path / "sitecustomize.py").write_text(FIRMWARE.format(line))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    return patch


@pytest.fixture
def play(tmp_path):
    """One replay in lockstep: its recording, and the rig's limits."""

    def play(rig_path, steps, soc_pct=60, *, defect=None, **conditions):
        rig, profile = load_rig(rig_path), Profile.from_steps("p", steps)
        with RigSession(rig, RunOptions(defect=defect)) as session:
            path = session.replay(profile, Conditions(soc_pct, **conditions), tmp_path / "run.zip")
        return load_recording(path), load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)

    return play
