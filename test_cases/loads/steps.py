"""Steps that suit any rig: as fast as it allows, and within a cell's voltage limits."""

import pytest


def fast_c_rate(rig):
    """2C, which keeps a night short, where that is at most half of what the rig may draw."""
    return min(max(rig.greatest_discharge_a / 2 / rig.rated_capacity_ah, 1), 2)


def discharge(rig, c_rate, *, short_v=0.1, **keys):
    """A discharge that is cut back to keep the lowest cell so far above empty."""
    limit_a = min(c_rate * rig.rated_capacity_ah, rig.greatest_discharge_a)
    floor_v = rig.meaning("soc_pct").empty_v + short_v
    return {"name": "discharge", "cell_voltage_v": floor_v, "limit_a": limit_a, **keys}


def charge(rig, c_rate, *, short_v=0.03, **keys):
    """A charge that is cut back to keep the highest cell so far under full."""
    if rig.greatest_charge_a < rig.rated_capacity_ah / 5:
        pytest.skip(f"{rig.name}: its envelope or its map allows no charge of C/5")
    limit_a = min(c_rate * rig.rated_capacity_ah, rig.greatest_charge_a)
    ceiling_v = rig.meaning("soc_pct").full_v - short_v
    return {"name": "charge", "cell_voltage_v": ceiling_v, "limit_a": limit_a, **keys}


def by_points(rig, step, points, most_s=3600):
    """The step, for as long as moves the SOC of a new pack by so many points."""
    return step | {"duration_s": min(36 * points * rig.rated_capacity_ah / step["limit_a"], most_s)}


def long_rest(rig):
    """A rest that is long enough for the reset that the map promises, if it does."""
    return {"rest_s": (rig.meaning("soc_pct").rest_s or 240) + 60}


def to_the_end(rig, end, c_rate=0.5):
    """The steps that reach full or empty, as this BMS means them."""
    if end == "empty":
        hold = discharge(rig, c_rate, short_v=0, name="to-empty")
        # A BMS that waits for a cell under empty_v, and reads a little high, must see one too.
        room_v = rig.meaning("soc_pct").empty_v - rig.file.envelope.cell_voltage_v[0] - 0.001
        under = discharge(rig, c_rate, short_v=-min(max(room_v, 0), 0.01), name="to-empty")
        return [hold | {"until": {"current_below_c_rate": 0.1}}, under | {"duration_s": 10}]
    hold = charge(rig, c_rate, short_v=0, name="to-full")
    return [hold | {"until": {"current_below_c_rate": 0.02}}, hold | {"duration_s": 120}]
