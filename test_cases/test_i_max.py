"""The greatest current, as a prediction over a horizon."""

import pytest

from hil import Profile, assert_follows, assert_stays_above, assert_stays_below

PRELOAD_S = 240
preloads = pytest.mark.parametrize("polarised", [False, True], ids=["rested", "polarised"])


def drawn_pct(rig, limit):
    """With no more charge than this to move, the cap cannot be the answer."""
    return min(max(limit.cap_a * limit.horizon_s / 36 / rig.rated_capacity_ah, 3), 50)


def preload_and_draw(quantity, limit, c_rate, stop, inwards):
    """The preload stops short of the limit. A step can overshoot, so only the draw is judged."""
    short_of_it = {stop: limit.voltage_limit_v + inwards}
    probe_c_rate = 0.5 if quantity == "i_max_a" else -0.5
    return Profile.from_steps(
        f"draw-{quantity}",
        [
            # A cell at rest does not show its resistance, to the reference or to the BMS.
            {"name": "probe", "c_rate": probe_c_rate, "duration_s": 10, "until": short_of_it},
            {"name": "preload", "c_rate": c_rate, "duration_s": PRELOAD_S, "until": short_of_it},
            {
                "name": "draw",
                "reported": quantity,
                "duration_s": limit.horizon_s,
                "until": {stop: limit.voltage_limit_v - 0.4 * inwards},
            },
        ],
    )


@pytest.mark.needs("i_max_a.horizon_s")
def test_i_max_follows_the_reference_down_to_empty(rig, replay, reference, limits):
    run = replay("ess-constant-power", initial_soc_pct=rig.steep_soc_pct(90, 80), reuse=True)
    assert_follows(run.reported.i_max_a, reference.i_max_a(run), limits.i_max_a)


def in_the_cold(rig, replay, temperature_c):
    steps = [{"c_rate": 0.5, "duration_s": 120}, {"rest_s": 30}]
    start_pct = drawn_pct(rig, rig.meaning("i_max_a")) + 10
    profile = Profile.from_steps("cold", steps)
    return replay(profile, initial_soc_pct=start_pct, temperature_c=temperature_c)


@pytest.mark.needs("i_max_a.horizon_s", "temperature_emulator")
def test_i_max_follows_the_reference_in_the_cold(rig, replay, reference, limits):
    run = in_the_cold(rig, replay, 0)
    assert_follows(run.reported.i_max_a, reference.i_max_a(run), limits.i_max_a)


@pytest.mark.needs("i_max_a.horizon_s", "temperature_emulator")
def test_i_max_follows_the_reference_at_minus_20(rig, replay, reference, limits):
    if reason := rig.why_not_at(-20):
        pytest.skip(reason)
    run = in_the_cold(rig, replay, -20)
    assert_follows(run.reported.i_max_a, reference.i_max_a(run), limits.i_max_a)


@preloads
@pytest.mark.needs("i_max_a.horizon_s")
def test_i_max_drawn_takes_no_cell_under_its_limit(polarised, rig, replay, reference, limits):
    limit = rig.meaning("i_max_a")
    preload_c_rate = polarised * min(3, rig.rated_current_a / rig.rated_capacity_ah)
    run = replay(
        preload_and_draw("i_max_a", limit, preload_c_rate, "cell_below_v", 0.25),
        initial_soc_pct=drawn_pct(rig, limit) + preload_c_rate * PRELOAD_S / 36,
    )
    (preload,) = run.spans("preload")
    assert_stays_above(
        run.truth.min_cell_voltage_v.during(run.spans("draw")),
        limit.voltage_limit_v,
        load=run.presented.current_a,
        why=f"the rig drew the I_max that the BMS reported at {preload.end_s:.0f} s",
    )
    # A BMS that allows nothing is safe too, and useless.
    before_the_draw = reference.i_max_a(run).during([(preload.start_s, preload.end_s)])
    assert_follows(run.reported.i_max_a, before_the_draw, limits.i_max_a)


@pytest.mark.needs("i_max_charge_a.horizon_s")
def test_i_max_charge_follows_the_reference_up_to_full(rig, replay, reference, limits):
    nearly_full = {"cell_above_v": rig.meaning("i_max_charge_a").voltage_limit_v - 0.03}
    # Under one steady current, the reference cannot tell a cell's resistance from its SOC.
    probe = [{"c_rate": 1, "duration_s": 10}, {"c_rate": -0.5, "duration_s": 20}]
    steps = [
        {"name": "probe", "repeat": 3, "steps": probe, "until": nearly_full},
        {"name": "charge", "c_rate": -0.5, "until": nearly_full},
    ]
    run = replay(Profile.from_steps("up-to-full", steps), initial_soc_pct=70)
    assert_follows(run.reported.i_max_charge_a, reference.i_max_charge_a(run), limits.i_max_a)


@preloads
@pytest.mark.needs("i_max_charge_a.horizon_s")
def test_i_max_charge_drawn_takes_no_cell_over_its_limit(polarised, rig, replay, reference, limits):
    limit, preload_c_rate = rig.meaning("i_max_charge_a"), polarised * 0.5
    run = replay(
        preload_and_draw("i_max_charge_a", limit, -preload_c_rate, "cell_above_v", -0.03),
        initial_soc_pct=100 - min(drawn_pct(rig, limit), 12) - 4 - preload_c_rate * PRELOAD_S / 36,
    )
    (preload,) = run.spans("preload")
    assert_stays_below(
        run.truth.max_cell_voltage_v.during(run.spans("draw")),
        limit.voltage_limit_v,
        load=run.presented.current_a,
        why=f"the rig charged at the limit that the BMS reported at {preload.end_s:.0f} s",
    )
    before_the_draw = reference.i_max_charge_a(run).during([(preload.start_s, preload.end_s)])
    assert_follows(run.reported.i_max_charge_a, before_the_draw, limits.i_max_a)
