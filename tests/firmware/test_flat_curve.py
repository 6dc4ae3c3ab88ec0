"""Starting and judging a BMS on LFP's plateau."""

import numpy as np
import pytest

from hil import Outcome, References, follows

LOAD = [{"c_rate": 0.5, "duration_s": 1200}]
ENVELOPE = {"cell_voltage_v": [1.9, 3.7], "current_a": [-120, 120]}


def soc_verdict(rig, run):
    return follows(run.reported.soc_pct, References().soc_pct(run), rig.limits.soc_pct)


def storage(desk, defect=None, **meaning):
    desk.edit_map(lambda bms: bms["signals"]["soc_pct"].update(meaning), "pylontech-can")
    make = {"make": "storage", "stored_soc_pct": 80}
    return desk.open(make, "virtual-lfp", {"defect": defect}, tick_s=4)


def test_a_bms_that_reads_the_voltage_is_reset_at_a_knee_and_judged_on_the_plateau(desk):
    pack = desk.pack("a123-anr26650m1b")
    rig = desk.open(desk.gauge(pack, 0.004), pack=pack, envelope=ENVELOPE, tick_s=2)
    run = rig.play(LOAD, 55)
    assert not 20 < run.info.soc_read_at_pct < 90
    assert (rig.findings(run), soc_verdict(rig, run).outcome) == ([], Outcome.PASSED)
    # The pack stays on the branch that the move has left it on.
    reference = References().soc_pct(run)
    assert abs(run.info.start_hysteresis) > 0.5
    assert np.abs(reference.values - reference.truth).max() < 0.1


def test_a_bms_that_starts_from_full_is_put_right_before_each_test(desk):
    rig = storage(desk)
    drifted = rig.play([{"rest_s": 1200}], 90, current_offset_a=60)
    assert soc_verdict(rig, drifted).outcome is Outcome.FAILED
    after = rig.play(LOAD, 85)
    assert (rig.findings(after), soc_verdict(rig, after).outcome) == ([], Outcome.PASSED)


@pytest.mark.parametrize(
    ("defect", "told"), [("soc-frozen", "charged the pack to full"), ("soc-frame-stops", "never")]
)
def test_an_soc_that_goes_wrong_on_the_way_to_the_start_fails(desk, defect, told):
    rig = storage(desk, defect)
    run = rig.play([{"c_rate": 0.5, "duration_s": 40}], 90)
    verdict = soc_verdict(rig, run)
    outcome, message = [*rig.findings(run), (verdict.outcome, verdict.message)][0]
    assert (outcome, told in message) == (Outcome.FAILED, True)


@pytest.mark.parametrize(("defect", "status"), [([], 0), (["--defect=no-rest-reset"], 1)])
def test_a_promised_reset_at_empty_is_judged(lab, defect, status):
    promise = "resets_at: [empty], empty_v: 2.8"
    lab.edit("rigs/bms/pylontech-can.yaml", "starts_from: full, resets_at: [full]", promise)
    rig = lab.rig_file(
        base="virtual-lfp", tick_s=4, virtual_bms={"make": "storage", "stored_soc_pct": 15}
    )
    ended, output = lab.pytest(f"--rig={rig}", "-k", "at_the_end", "-pno:allure_pytest", *defect)
    assert ended == status, output
    assert "no full in soc_pct.resets_at" in output


@pytest.mark.parametrize(
    ("temperature_c", "outcome"), [(25, Outcome.PASSED), (-20, Outcome.FAILED)]
)
def test_a_reset_at_empty_may_give_up_a_little_charge_and_no_more(desk, temperature_c, outcome):
    desk.mean_by_soc(resets_at=["empty"], empty_v=3.0)
    firmware = desk.python("""
        def step(self, dt_s, sensed):
            if sensed.current_a > 1 and min(sensed.cell_voltage_v) < 3.0:
                self.soc_pct = 0
            return super().step(dt_s, sensed)
    """)
    thermistors = {"map": "emulators/virtual-temperature-can.yaml", "link": "vehicle"}
    rig = desk.open(firmware, temperature_emulator=thermistors)
    steps = [{"c_rate": 1, "until": {"cell_below_v": 2.98}}, {"rest_s": 20}]
    run = rig.play(steps, 30, temperature_c=temperature_c)
    assert run.reported.soc_pct.values[-1] < 1 < 4 < run.truth.soc_pct.values[-1]
    assert follows(run.reported.soc_pct, References().soc_pct(run), 2).outcome is outcome
