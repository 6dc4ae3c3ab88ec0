"""The shipped loads suit what a map says of its BMS."""

import pytest

from hil import Profile
from hil.battery.pack import Pack
from hil.profiles.drive import simulate
from hil.rig.rig import load_rig
from test_cases.loads.corners import standby
from test_cases.loads.steps import to_the_end


def rig_whose_soc_has(lab, keys):
    lab.edit("rigs/bms/virtual-can.yaml", " rest_s: 240}", f" rest_s: 240, {keys}}}")
    return load_rig(lab.rig_file())


def played(rig, steps, soc_pct):
    pack = Pack.build(rig.cell, rig.file.pack.series, rig.file.pack.parallel)
    profile, start = Profile.from_steps("load", steps), pack.rested(soc_pct, 25)
    return simulate(pack, start, profile, rated_current_a=rig.rated_current_a, tick_s=2)


def test_standby_stays_inside_the_window_in_which_the_soc_is_shown(lab):
    rig = rig_whose_soc_has(lab, "window_pct: [15, 95]")
    steps, conditions = standby.plan(rig)
    soc_pct = played(rig, steps, conditions["initial_soc_pct"]).soc_pct
    assert 15 < soc_pct[-1] < soc_pct[0] - 3


@pytest.mark.parametrize(("room_v", "under_v"), [(0.2, 0.01), (0.005, 0.004)])
def test_a_discharge_to_empty_ends_under_empty_v_as_far_as_the_envelope_allows(
    lab, room_v, under_v
):
    empty_v = round(load_rig(lab.rig_file()).file.envelope.cell_voltage_v[0] + room_v, 3)
    rig = rig_whose_soc_has(lab, f"empty_v: {empty_v}")
    lowest_v = played(rig, to_the_end(rig, "empty"), 5).cell_voltage_v.min()
    assert lowest_v == pytest.approx(empty_v - under_v, abs=0.0005)
