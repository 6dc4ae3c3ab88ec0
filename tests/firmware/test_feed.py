"""`hil feed`: a recorded failure is reproduced at a desk, and its fix confirmed."""

import numpy as np
import pytest

from hil import InputError, Outcome, References, Signal, load_recording
from hil.cli import main
from hil.judge import assert_follows, assert_stays_above, watching
from hil.judge.rejudge import judge_fed, rejudge, store_checks
from hil.replay.feed import Feed
from hil.replay.request import Conditions, Request
from hil.rig.rig import load_rig

IGNORES_CHARGE = """
    def step(self, dt_s, sensed):
        return super().step(dt_s, sensed._replace(current_a=max(sensed.current_a, 0)))
"""
BRAKING = [{"current_a": 20, "duration_s": 20}, {"current_a": -25, "duration_s": 110}]


def checked(rig, run, *checks):
    """The recording, with these checks stored in it as a test stores them."""
    verdicts = []
    with watching(verdicts.append):
        for check in checks:
            try:
                check()
            except AssertionError:
                continue
    store_checks(verdicts, rig.limits)
    return load_recording(run.path)


def fed(desk, firmware, original, **changes):
    rig = desk.open(firmware, options={"has_noise": False}, **changes)
    folder = desk.folder / f"fed-{id(rig)}"
    request = Request(Feed.from_recording(original.path), Conditions(60))
    rig.loop.replay(request, folder, lambda _: None)
    return load_recording(folder)


def test_a_failure_is_reproduced_and_its_fix_confirmed(desk, monkeypatch, capsys):
    faulty = desk.python(IGNORES_CHARGE)
    rig = desk.open(faulty, "virtual-ev", ready_timeout_s=2)
    run = rig.play(BRAKING, 50)
    reference, limit = References().soc_pct(run), rig.limits.soc_pct
    original = checked(rig, run, lambda: assert_follows(run.reported.soc_pct, reference, limit))
    again = fed(desk, faulty, original)
    assert again.cell_voltage_v == pytest.approx(original.cell_voltage_v, abs=1e-9)
    assert again.reported.soc_pct.values == pytest.approx(
        original.reported.soc_pct.values, abs=0.15
    )
    assert (again.steps, again.info.profile) == (original.steps, original.info.profile)
    (verdict,) = judge_fed(again, original, None)
    assert verdict.outcome is Outcome.FAILED
    assert verdict.worst.error == pytest.approx(original.checks[0]["live"]["worst_error"], abs=0.15)

    monkeypatch.chdir(desk.lab.folder)
    for command in (
        ["feed", str(original.path), "--rig", "rigs/counter.yaml", "-o", "fixed.zip"],
        ["judge", "fixed.zip"],
    ):
        with pytest.raises(SystemExit) as ended:
            main(command)
        assert ended.value.code == 0
    assert "soc_pct failed\nFed to counter.py " in capsys.readouterr().out


def test_the_uneven_ticks_of_a_rig_on_the_wall_clock_are_kept(desk):
    hardware = desk.open(None, "virtual-ev", {"real_time": True}, tick_s=0.1)
    original = hardware.play([{"current_a": 20, "duration_s": 1.5}], 50)
    again = fed(desk, desk.python("period_s = None"), original)
    assert np.ptp(np.diff(original.time_s)) > 0
    assert again.time_s.tolist() == original.time_s.tolist()
    # Row 0 is the rested start, at which no current is presented.
    assert again.presented.current_a.values[1:] == pytest.approx(
        original.presented.current_a.values[1:]
    )


def test_a_check_that_does_not_ask_the_new_build_passes_nothing(desk):
    firmware = desk.python("pass")
    rig = desk.open(firmware)
    run = rig.play(soc_pct=50)
    copied = Signal("soc_pct", run.reported.soc_pct.time_s, run.reported.soc_pct.values)
    own_reference = Signal("soc_pct", run.time_s, run.truth.soc_pct.values + 0.1)
    original = checked(
        rig,
        run,
        lambda: assert_stays_above(run.truth.min_cell_voltage_v, 3),
        lambda: assert_follows(copied, run.reported.soc_pct, 3),
        lambda: assert_follows(run.reported.soc_pct + 0, own_reference, 3),
    )
    again = fed(desk, firmware, original)
    outcomes = [Outcome.INCONCLUSIVE, Outcome.INCONCLUSIVE, Outcome.PASSED]
    assert [verdict.outcome for verdict in judge_fed(again, original, None)] == outcomes
    assert [verdict.outcome for verdict in rejudge(load_recording(again.path), None)] == outcomes


@pytest.mark.parametrize(
    ("how", "told", "fixed"),
    [
        ("1 / 0", "raised ZeroDivisionError", Outcome.INCONCLUSIVE),
        ("self.closed = False", "opened its contactors after 14 s", Outcome.PASSED),
    ],
)
def test_the_tick_that_ended_a_recording_is_fed_too(desk, how, told, fixed):
    faulty = desk.python(f"""
        closed = True
        def step(self, dt_s, sensed):
            if sensed.current_a > 30:
                {how}
            return super().step(dt_s, sensed) | {{"contactors_closed": self.closed}}
    """)
    original = desk.open(faulty).play([{"current_a": a, "duration_s": 14} for a in (20, 40)], 50)
    (verdict,) = judge_fed(fed(desk, faulty, original), original, None)
    assert (verdict.outcome, told in verdict.message) == (Outcome.FAILED, True)
    (verdict,) = judge_fed(fed(desk, desk.python("pass"), original), original, None)
    assert (verdict.outcome, bool(verdict.cut)) == (fixed, True)


def test_a_rig_that_cannot_present_the_recording_is_refused(desk):
    feed = Feed.from_recording(
        desk.open(desk.python("pass")).play(soc_pct=50, temperature_c=5).path
    )
    narrow = {"cell_voltage_v": [2.3, 4.25], "current_a": [-5, 5]}
    for path, told in {
        desk.rig_file(None, "virtual-rail"): "has 1 cells in series, and .* has 12",
        desk.rig_file(None, "virtual-ev"): "is at 25 °C, and .* at 5 to 5 °C",
        desk.rig_file(None, envelope=narrow): "lacks room for .*current_a from 0 to 20",
    }.items():
        with pytest.raises(InputError, match=told):
            feed.check_fits(load_rig(path))
