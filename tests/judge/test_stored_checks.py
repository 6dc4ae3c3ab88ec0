"""Checks are stored with their arguments, and `hil judge` makes them again."""

import json
import runpy
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil
from hil import InputError, Reference, References, Signal, Verdict, load_recording
from hil.judge import load_limits, watching
from hil.judge.rejudge import rejudge, store_checks
from hil.recording import parts
from hil.report.plot import plot_png
from tests.judge.signals import reported

OWN = """
from hil import Verdict, check
open("was-run", "w").close()

@check
def assert_mean_below(signal, most):
    return Verdict.of_figure(signal, "The mean", signal.values.mean(), at_most=most)
"""


@pytest.fixture
def run(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    (lab.folder / "test_cases/test_mine.py").write_text(OWN)
    sample = Path(__file__).parents[1] / "formats/recording-2.zip"
    return load_recording(shutil.copy(sample, lab.folder / "run.zip"))


@pytest.fixture
def limits(run):
    return load_limits("rigs/limits/default.yaml").for_pack(9)


@pytest.fixture
def own(run):
    assertion = runpy.run_path("test_cases/test_mine.py")["assert_mean_below"]
    Path("was-run").unlink()
    return assertion


def live_and_again(run, limits, *checks, other_limits=None):
    live = []
    with watching(live.append):
        for make in checks:
            with suppress(AssertionError, hil.HilError):
                make()
    assert len(live) == len(checks)
    store_checks(live, limits)
    return live, rejudge(load_recording(run.path), other_limits)[len(run.checks) :]


def test_every_kind_of_argument_gives_the_same_verdict_again(run, limits, own):
    soc, current = run.reported.soc_pct, run.truth.current_a
    mine = Signal("soc_pct", run.time_s, run.truth.soc_pct.values + 4.9)
    counted = Reference("soc_pct", mine.time_s, mine.values, "mine", truth=mine.values - 3)
    live, again = live_and_again(
        run,
        limits,
        lambda: hil.assert_follows(soc, run.truth.soc_pct, 0.01),
        lambda: hil.assert_follows(soc, mine, limits.soc_pct),
        lambda: hil.assert_follows(soc, counted, limit=limits.soc_pct),
        lambda: hil.assert_follows(soc, References().soc_pct(run).during(current > 0), 5),
        lambda: hil.assert_follows(run.reported.cell_voltage_v, run.presented.cell_voltage_v, 0.01),
        lambda: hil.assert_stays_below(abs((2 * soc).rate(over_s=2)), np.float32(0.01)),
        lambda: hil.assert_stays_above(replace(soc, values=soc.values - 30), 50),
        lambda: hil.assert_stays_above(soc.during(iter(run.spans("rest"))) - np.ones(45), 0),
        lambda: hil.assert_never_rises(soc.during(current > 0, after_s=1)),
        lambda: hil.assert_steps_at_most(run.reported.cell_voltage_v.cell(3), 0.001),
        lambda: hil.assert_responds(run.reported.current_a < 1, to=current < 1, within_s=2),
        lambda: hil.assert_responds(soc < 0, to=[hil.Event(1.0, "command", "reset")], within_s=2),
        lambda: own(soc, most=50),
    )
    assert {each.outcome for each in live} == {"passed", "failed", "inconclusive"}
    assert [each.summary() for each in again] == [each.summary() for each in live]
    assert (again[-1].check, again[-1].worst.margin < 0) == ("mean_below", True)
    assert all(plot_png(each)[1:4] == b"PNG" for each in again[-4:])


def test_a_test_writes_its_recording_once(run, limits, monkeypatch):
    writes, replacing = [], parts.replacing
    monkeypatch.setattr(parts, "replacing", lambda path: writes.append(path) or replacing(path))
    checks = [lambda: hil.assert_stays_above(run.reported.soc_pct, 0)] * 5
    assert len(live_and_again(run, limits, *checks)[1]) == 5
    assert writes == [run.path]


def test_other_limits_reach_a_check_against_the_tests_own_signal(lab, run, limits):
    mine = Signal("soc_pct", run.time_s, run.truth.soc_pct.values + 3)
    lab.edit("rigs/limits/default.yaml", "lower: {absolute: 5}", "lower: {absolute: 1}")
    (live,), (again,) = live_and_again(
        run,
        limits,
        lambda: hil.assert_follows(run.reported.soc_pct, mine, limits.soc_pct),
        other_limits=Path("rigs/limits/default.yaml"),
    )
    assert (live.outcome, again.outcome) == ("passed", "failed")


def test_a_check_of_ones_own_is_made_with_the_function_as_it_is_now(lab, run, limits, own):
    live_and_again(run, limits, lambda: own(run.reported.soc_pct, 70))
    lab.edit("test_cases/test_mine.py", "at_most=most", "at_least=most")
    assert rejudge(load_recording(run.path), None)[-1].outcome == "failed"


def test_a_failure_that_cannot_be_made_again_stays_a_failure(run, limits, own):
    @hil.check
    def nested(signal):
        return Verdict.of(signal, False, "It is wrong.")

    def changed_in_place():
        run.reported.soc_pct.values[:] = 0
        hil.assert_stays_above(run.reported.soc_pct, 50)

    soc = run.reported.soc_pct
    _, again = live_and_again(run, limits, lambda: nested(soc), changed_in_place)
    for verdict, reason in zip(again, ["top level", "changed its signal"], strict=True):
        assert verdict.outcome == "failed"
        assert reason in verdict.message
        assert "this is the live run's verdict" in verdict.message


@pytest.mark.parametrize("function", ["test_cases.test_mine:open", "../lab.test_cases.test_mine:x"])
def test_a_recording_cannot_name_a_file_that_defines_no_such_check(run, function):
    stored = run.checks[-1] | {"function": function}
    parts.add_checks(run.path, [json.dumps(stored)])
    assert "is not here" in rejudge(load_recording(run.path), None)[-1].message
    assert not Path("was-run").exists()


@pytest.mark.parametrize(
    ("signal", "outcome"),
    [
        (reported("soc_pct", [50.0] * 30), "passed"),
        (reported("soc_pct", [50.0] * 10, end_s=30), "failed"),
        (reported("soc_pct", [50.0] * 10, end_s=30, heard_s=np.arange(10.0)), "rig fault"),
        (reported("soc_pct", [50.0] * 30).during([(40, 50)]), "inconclusive"),
    ],
)
def test_a_check_of_ones_own_cannot_pass_missing_data(signal, outcome):
    always = hil.check(lambda each: Verdict.of(each, True, "Fine."))
    assert always.verdict(signal).outcome == outcome


def test_a_check_that_returns_no_verdict_is_refused():
    with pytest.raises(InputError, match="must return a Verdict, but gave True"):
        hil.check(lambda: True)()
    with pytest.raises(InputError, match="`passed` must be True or False"):
        Verdict.of(reported("x", [1.0]), np.array([True, False]), "")
