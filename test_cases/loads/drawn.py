"""Loads that take the BMS at its word: they draw or obey the current limits that it reports."""

from fixtures.loads import load

PRELOAD_S = 240


def drawn_pct(rig, limit):
    """With no more charge than this to move, the cap cannot be the answer."""
    return min(max(limit.cap_a * limit.horizon_s / 36 / rig.rated_capacity_ah, 3), 50)


def preload_and_draw(quantity, limit, c_rate, stop, inwards):
    """The preload stops short of the limit. A step can overshoot, so only the draw is judged."""
    short_of_it = {stop: limit.voltage_limit_v + inwards}
    probe_c_rate = 0.5 if quantity == "i_max_a" else -0.5
    preload_s = PRELOAD_S if c_rate else 60
    return [
        # A cell at rest does not show its resistance, to the reference or to the BMS.
        {"name": "probe", "c_rate": probe_c_rate, "duration_s": 10, "until": short_of_it},
        {"name": "preload", "c_rate": c_rate, "duration_s": preload_s, "until": short_of_it},
        {
            "name": "draw",
            "reported": quantity,
            "duration_s": limit.horizon_s,
            "until": {stop: limit.voltage_limit_v - 0.4 * inwards},
        },
    ]


def discharge_drawn(rig, c_rate):
    limit = rig.meaning("i_max_a")
    steps = preload_and_draw("i_max_a", limit, c_rate, "cell_below_v", 0.25)
    return steps, {"initial_soc_pct": drawn_pct(rig, limit) + c_rate * PRELOAD_S / 36}


def charge_drawn(rig, c_rate):
    limit = rig.meaning("i_max_charge_a")
    steps = preload_and_draw("i_max_charge_a", limit, -c_rate, "cell_above_v", -0.03)
    start_pct = 100 - min(drawn_pct(rig, limit), 12) - 4 - c_rate * PRELOAD_S / 36
    return steps, {"initial_soc_pct": start_pct}


@load("i_max_a.horizon_s")
def draw_rested(rig):
    return discharge_drawn(rig, 0)


@load("i_max_a.horizon_s")
def draw_polarised(rig):
    return discharge_drawn(rig, min(3, rig.rated_current_a / rig.rated_capacity_ah))


@load("i_max_charge_a.horizon_s")
def fill_rested(rig):
    return charge_drawn(rig, 0)


@load("i_max_charge_a.horizon_s")
def fill_polarised(rig):
    return charge_drawn(rig, 0.5)


def obeyed(rig, quantity, sign, stop):
    """From inside the range of the stated floor, for so long that no constant could last."""
    limit = rig.meaning(quantity)
    start_pct = sum(limit.floor_soc_pct) / 2
    left_pct = start_pct if sign > 0 else 100 - start_pct
    step = {
        "current_a": sign * limit.cap_a,
        "duration_s": 2 * 36 * left_pct * rig.rated_capacity_ah / limit.floor_a,
        "until": {stop: limit.voltage_limit_v - sign * 0.02},
    }
    return [{"rest_s": 20}, step], {"initial_soc_pct": start_pct, "obey_limits": True}


@load("i_max_a.floor_a")
def obey_discharge(rig):
    return obeyed(rig, "i_max_a", 1, "cell_below_v")


@load("i_max_charge_a.floor_a")
def obey_charge(rig):
    return obeyed(rig, "i_max_charge_a", -1, "cell_above_v")
