"""What `--plan` says of the cases that cannot be conclusive on a rig."""

import json

from hil import Conditions, Profile
from hil.judge import load_limits
from hil.plugin.foresight import doubts_about_rig, doubts_about_test
from hil.replay.request import Request
from hil.rig.rig import load_rig

PULSE = Profile.from_steps("pulse", [{"c_rate": 1, "duration_s": 60}])
PACK = {"cell": "cells/samsung-inr21700-30t.yaml", "series": 4, "parallel": 3}


def doubts(path, test=None, **conditions):
    rig = load_rig(path)
    limits = load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)
    return " ".join(
        doubts_about_test(rig, Request(PULSE, Conditions(50, **conditions)), limits, test)
    )


def test_the_plan_names_just_the_cases_that_then_are_inconclusive(lab):
    rig = lab.rig_file(pack=PACK | {"rated_current_a": 12}, tick_s=2)
    options = f"--rig={rig}", "-k", "drawn and rested", "-pno:allure_pytest"
    _, planned = lab.pytest(*options, "--plan")
    rows = json.loads((lab.folder / "reports/plan.json").read_text())
    foreseen = [row["test"].partition("::")[2] for row in rows if row["doubts"]]
    assert "NOT CONCLUSIVE: i_max_charge_a" in planned
    assert "pack.rated_current_a" in planned
    status, output = lab.pytest(*options)
    failed = [
        line.partition("::")[2].split()[0] for line in output.splitlines() if "FAILED " in line
    ]
    assert (status, failed) == (3, foreseen)


def test_a_swing_too_narrow_to_show_a_capacity(lab):
    def case(reference, run):
        return reference.soh_pct(run)

    assert "soh_pct: the reference is uncertain" in doubts(lab.rig_file(), case)
    assert doubts(lab.rig_file()) == ""


def test_a_start_on_a_plateau_that_the_rig_cannot_avoid(lab):
    pack = PACK | {"cell": "cells/a123-anr26650m1b.yaml", "rated_current_a": 30}
    for current_a, is_foreseen in (([-30, 30], False), ([0, 30], True)):
        lab.edit("rigs/bms/virtual-can.yaml", "rest_s: 240", "window_pct: [3, 90], rest_s: 241")
        envelope = {"cell_voltage_v": [1.9, 3.7], "current_a": current_a}
        assert ("too flat" in doubts(lab.rig_file(pack=pack, envelope=envelope))) == is_foreseen
        lab.edit("rigs/bms/virtual-can.yaml", "window_pct: [3, 90], rest_s: 241", "rest_s: 240")


def test_a_temperature_that_the_cell_was_not_measured_at(lab):
    assert "at 70 °C only a large error" in doubts(
        lab.rig_file(base="virtual-rail"), temperature_c=70
    )


def test_what_holds_for_a_whole_rig(lab):
    blind = {"map": "emulators/direct-cells.yaml", "link": "vehicle"}
    known, unread = doubts_about_rig(load_rig(lab.rig_file(cell_emulator=blind)))
    assert "is known to ±" in known
    assert "Nothing reads cell_voltage_v back" in unread
