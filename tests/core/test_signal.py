"""Derived signals: their values, their words, and that they hide no missing data."""

import math
from dataclasses import replace

import numpy as np
import pytest

from hil import InputError, Limit, Reference, Signal, follows, stays_above, stays_below
from hil.core.cut import Cut
from hil.core.recording import PlayedStep
from tests.judge.signals import reported, true

SOC = reported("soc_pct", [50, 49, 47, 47, 50.0], step=0.1)
CURRENT = true("current_a", [0, 10, 10, 0, -5.0])
AT_ONCE = Limit(upper=5, lower=5, settle_s=0)
VOLTAGE = true("voltage_v", [4, 3, 3, 4, 5.0])


@pytest.mark.parametrize(
    ("signal", "name", "unit", "values"),
    [
        (abs(SOC.rate()), "abs(rate of soc_pct)", "points/s", [1, 2, 0, 3]),
        (SOC.change(), "step of soc_pct", "points", [-1, -2, 0, 3]),
        (100 - SOC, "(100 - soc_pct)", "%", [50, 51, 53, 53, 50]),
        (-CURRENT, "-current_a", "A", [0, -10, -10, 0, 5]),
        (VOLTAGE * CURRENT, "(true voltage_v * true current_a)", "W", [0, 30, 30, 0, -25]),
        (np.float64(1000) * VOLTAGE, "(1000 * true voltage_v)", "", [4e3, 3e3, 3e3, 4e3, 5e3]),
        (CURRENT.integral(), "integral of current_a", "A·s", [0, 10, 20, 20, 15]),
        (SOC - np.arange(5), "(reported soc_pct - an array)", "points", [50, 48, 45, 44, 46]),
        (
            abs(SOC - true("soc_pct", [50.0] * 5)),
            "abs(reported soc_pct - true soc_pct)",
            "points",
            [0, 1, 3, 3, 0],
        ),
        (
            (CURRENT > 0) | ~SOC.equals(50),
            "((true current_a > 0) or not (soc_pct == 50))",
            "",
            [0, 1, 1, 1, 0],
        ),
        ((SOC / 2).named("half_pct"), "half_pct", "%", [25, 24.5, 23.5, 23.5, 25]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_derived_signal_is_named_for_what_it_is(signal, name, unit, values):
    assert (signal.name, signal.unit) == (name, unit)
    assert signal.values == pytest.approx(values)


def test_its_verdict_is_worded_so_too():
    message = stays_below(abs(SOC.rate()), 1.0).message
    assert message.startswith(
        "abs(rate of soc_pct) rose to 3.00 points/s at 4 s, 2.00 points/s over"
    )
    assert "optimistic" not in follows(SOC + 9, SOC, AT_ONCE).message


def test_a_coarse_value_that_is_sent_often_does_not_seem_fast():
    time_s = np.arange(0, 100, 0.1) + np.random.default_rng(0).uniform(0, 0.02, 1000)
    whole_pct = np.round(80 - 0.1 * time_s)
    assert stays_below(abs(reported("soc_pct", whole_pct, time_s, step=1).rate()), 1)
    whole_pct[505] += 2
    spike = stays_below(abs(reported("soc_pct", whole_pct, time_s, step=1).rate()), 1)
    assert spike.outcome == "failed"


@pytest.mark.parametrize("period_s", [0.1, 0.999, 1.001, 4])
def test_the_rate_of_a_ramp_is_its_slope_at_any_pace(period_s):
    time_s = np.arange(period_s, 40, period_s)
    rate = reported("soc_pct", 2 * time_s, time_s).rate()
    assert rate.values == pytest.approx(2)
    assert stays_above(rate, 1.99)


def test_a_bms_sample_meets_the_tick_that_it_came_in():
    sensed = reported("current_a", [10, 0, -5.0], [0.4, 2.5, 3.9])
    for difference in (sensed - CURRENT, CURRENT - sensed):
        assert (difference.time_s.tolist(), difference.values.tolist()) == (
            [0.4, 2.5, 3.9],
            [0] * 3,
        )


def test_two_bms_signals_lose_no_sample_of_either():
    slow, quick = reported("a_v", [1, 1.0], [0, 2]), reported("b_v", [1, 9, 1.0], [0, 1, 2])
    assert (slow - quick).values.tolist() == [0, -8, 0]


def test_windows_come_from_pairs_steps_and_conditions():
    assert SOC.during([(1, 2), (4, math.inf)]).values.tolist() == [49, 47, 50]
    assert CURRENT.during([PlayedStep("rest", 2, 3, False, False)]).values.tolist() == [0]
    assert SOC.during(CURRENT > 0).time_s.tolist() == [1, 2]
    assert CURRENT.during(SOC < 48).time_s.tolist() == [2, 3]
    assert SOC.during([(0, 4)], after_s=3).time_s.tolist() == [3, 4]
    assert CURRENT.during([(1.5, 4)]).integral().values.tolist() == [10, 10, 5]
    reference = Reference("soc_pct", SOC.time_s, SOC.values, "m").during(CURRENT > 0)
    assert reference.judged.tolist() == [False, True, True, False, False]


def test_a_change_from_outside_a_window_is_no_part_of_it():
    jumps = reported("soc_pct", [50, 50, 60, 60, 60, 70, 70.0])
    assert jumps.during([(2, 4), (5, 6)]).rate().values.tolist() == [0, 0, 0]


def test_only_the_windows_are_judged_and_the_time_between_them_is_no_gap():
    values = np.where((np.arange(60) > 20) & (np.arange(60) < 40), np.nan, 50.0)
    ends = reported("soc_pct", values).during([(0, 20), (40, 59)])
    assert stays_above(ends, 49)
    assert follows(ends, true("soc_pct", [50.0] * 60), 1)
    assert follows(
        reported("soc_pct", values), true("soc_pct", [50.0] * 60).during([(0, 20), (40, 59)]), 1
    )


STEADY = true("soc_pct", [50.0] * 61)
BROKEN = {
    "invalid": (reported("soc_pct", np.r_[[50.0] * 30, np.nan, [50.0] * 30]), "failed"),
    "stops": (reported("soc_pct", [50.0] * 30, end_s=60), "failed"),
    "pauses": (reported("soc_pct", [50.0] * 51, np.r_[0:25, 35:61]), "failed"),
    "starts late": (reported("soc_pct", [50.0] * 41, np.r_[20:61]), "failed"),
    "never comes": (reported("soc_pct", [], [], end_s=60), "failed"),
    "link dies": (reported("soc_pct", [50.0] * 30, end_s=60, heard_s=np.arange(30.0)), "rig fault"),
    "cut short": (reported("soc_pct", [50.0] * 61, cut=Cut("cut", False)), "inconclusive"),
}
DERIVED = {
    "itself": lambda s: s,
    "rate": lambda s: abs(s.rate()),
    "change": lambda s: s.change(),
    "minus the truth": lambda s: s - STEADY,
    "from the truth": lambda s: STEADY - s,
    "with another": lambda s: replace(s, time_s=STEADY.time_s, values=STEADY.values) - s,
    "compared": lambda s: s > 3,
    "narrowed": lambda s: s.during([(5, 55)]),
}


@pytest.mark.parametrize("derive", DERIVED)
@pytest.mark.parametrize("fault", BROKEN)
def test_missing_data_is_blamed_the_same_in_any_derived_signal(fault, derive):
    signal, outcome = BROKEN[fault]
    assert stays_below(DERIVED[derive](signal), 99).outcome == outcome
    assert stays_below(DERIVED[derive](reported("soc_pct", [50.0] * 61)), 99)


@pytest.mark.parametrize("fault", BROKEN)
def test_missing_data_in_a_condition_a_reference_or_an_integral_passes_nobody(fault):
    signal, sound = BROKEN[fault][0], reported("soh_pct", [50.0] * 61)
    assert stays_below(sound.during(signal > 3), 99).outcome == "inconclusive"
    assert follows(sound, signal, 5).outcome == "inconclusive"
    assert not stays_below(signal.integral().during([(58, 60)]), 1e9)


def test_what_the_bms_did_not_send_is_not_held_against_it():
    assert stays_below(SOC / CURRENT, 1e9).outcome == "inconclusive"
    holed = Signal("mine_pct", np.r_[0:20, 40:61], np.zeros(41))
    assert stays_below(reported("soc_pct", [50.0] * 61) - holed, 99).outcome == "inconclusive"
    unset = true("soc_pct", [math.nan] * 5)
    assert stays_below(SOC - unset, 1).outcome == "inconclusive"
    assert follows(SOC - unset, SOC - SOC, AT_ONCE).outcome == "inconclusive"


def test_a_value_beyond_the_horizon_is_a_value():
    far = reported("time_to_limit_s", [math.inf, math.inf, 3000.0])
    assert (stays_above(far, 60).outcome, stays_below(far, 4000).outcome) == ("passed", "failed")
    assert far.change().values.tolist() == [0, -math.inf]


@pytest.mark.parametrize("when", [CURRENT > 99, [(1, 2), (70, 80)], [], [(3, 1)]])
def test_nothing_to_judge_is_no_pass(when):
    assert stays_below(SOC.during(when), 99).outcome == "inconclusive"


def test_every_cell_is_judged_and_the_worst_is_named():
    given = true("cell_voltage_v", np.full((30, 4), 3.7))
    sensed = reported("cell_voltage_v", given.values + np.array([0.002, 0, -0.012, 0.009]))
    for verdict in (follows(sensed, given, 0.01), stays_below(abs(sensed - given), 0.01)):
        assert verdict.outcome == "failed"
        assert "That is cell 3, counted from 1. Of 4 cells, 1 did not pass: 3." in verdict.message
    assert follows(sensed, given, 0.013).check == "cell_voltage_v"
    assert stays_below(sensed - true("max_v", [3.7] * 30), 0.0091)


def test_a_bound_may_be_a_signal():
    assert stays_below(CURRENT, reported("i_max_a", [11.0] * 5))
    assert stays_below(CURRENT, reported("i_max_a", [11, 11, 9, 11, 11.0])).worst.time_s == 2


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: bool(SOC < 99), "is a signal, and is neither true nor false"),
        (lambda: SOC - CURRENT, "reported soc_pct is in %, but true current_a is in A"),
        (lambda: SOC - np.arange(3), "cannot be combined with an array of 3"),
        (lambda: SOC - Reference("soc_pct", [0], [1], "m"), "give that to assert_follows"),
        (lambda: SOC.during(CURRENT), "current_a is not one flag"),
        (lambda: SOC.during((1, 2)), r"during takes a list of \(start_s, end_s\)"),
        (lambda: SOC.during("rest"), "during takes a list"),
        (lambda: SOC.rate(0), "needs over_s above 0"),
        (lambda: Signal("x", [0, 1], [1]).rate(), "needs one value for each time"),
        (lambda: Signal("x", [0], ["one"]), "values of the signal x must be numbers"),
        (lambda: follows(SOC, SOC.values, 5), "must be a Signal, but is a ndarray"),
        (lambda: follows(SOC, CURRENT, 5), "other units"),
        (lambda: follows(SOC, SOC, "5 %"), "must be a number"),
        (lambda: stays_below(SOC.values, 5), "must be a Signal"),
    ],
)
def test_a_slip_is_named(slip, message):
    with pytest.raises(InputError, match=message):
        slip()


def test_a_changed_copy_of_a_narrowed_signal_is_judged_by_its_own_values():
    narrowed = SOC.during([(0, 4)])
    assert stays_below(replace(narrowed, values=narrowed.values + 60), 99).outcome == "failed"


USES = {
    "reference": lambda soc, mine: follows(soc, mine, 5),
    "bound": lambda soc, mine: stays_below(soc, mine + 5),
    "operand": lambda soc, mine: stays_below(abs(mine - soc), 5),
    "condition": lambda soc, mine: stays_below(soc.during(mine > 0), 99),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(("start_s", "end_s", "lacks"), [(0, 29, "29 s"), (31, 60, "0 s")])
def test_an_own_signal_that_covers_part_of_the_run_must_be_narrowed(use, start_s, end_s, lacks):
    soc = reported("soc_pct", [50.0] * 61)
    mine = Signal("mine_pct", np.arange(start_s, end_s + 1), [50.0] * 30)
    verdict = USES[use](soc, mine)
    assert verdict.outcome == "inconclusive"
    assert f"has no value from {lacks}; if that is meant, narrow it with during" in verdict.message
    assert USES[use](soc.during([(start_s, end_s)]), mine)
    assert USES[use](soc, mine.during([(start_s, end_s)]))


def test_a_rate_may_start_as_late_as_its_base_is_long():
    soc = reported("soc_pct", [50.0] * 61)
    assert follows(soc.rate(), STEADY.rate(over_s=30), 1)
