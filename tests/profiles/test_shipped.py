"""The shipped profiles on the packs of the three virtual rigs."""

from importlib.resources import files

import numpy as np
import pytest

from hil.battery.cell import load_cell
from hil.battery.pack import Pack, Spread
from hil.profiles import load_profile
from hil.profiles.drive import simulate

START_PCT = {
    "capacity-swing": 90,
    "ess-constant-power": 90,
    "rail-hybrid": 50,
    "udds-hwfet-rests": 90,
}


@pytest.fixture(scope="module")
def play(repository):
    cell = load_cell(repository / "rigs/cells/samsung-inr21700-30t.yaml")
    spread = Spread(capacity_pct=1, resistance_pct=3, soc_pct=0.3)
    rigs = {
        "ev": (Pack.build(cell, 12, 3, spread), 105, 25),
        "rail": (Pack.build(cell, 1, 18, spread), 200, 45),
        "ess": (Pack.build(cell.scaled(58.4, 3), 200, 3, spread), 225, 25),
    }

    def run(name, rig, soh_pct=100, cycles=1):
        pack, rated_a, temperature_c = rigs[rig]
        pack = pack.aged(soh_pct)
        state = pack.rested(START_PCT[name], temperature_c)
        profile = load_profile(name).repeated(cycles)
        return simulate(pack, state, profile, rated_current_a=rated_a, tick_s=1)

    return run


def lengths_s(run):
    return list(zip(run.step_names, np.bincount(run.step_index[1:]).tolist(), strict=True))


@pytest.mark.parametrize("soh_pct", [100, 85])
@pytest.mark.parametrize("rig", ["ev", "rail", "ess"])
@pytest.mark.parametrize("name", START_PCT)
def test_it_stays_inside_the_cells_voltages_and_the_rated_current(play, name, rig, soh_pct):
    run = play(name, rig, soh_pct)
    assert not run.clipped.any()
    assert run.cell_voltage_v.max() < 4.2
    # Only the tick that finds the limit may pass it.
    on_the_limit = run.stopped & (name == "ess-constant-power")
    assert run.cell_voltage_v[~on_the_limit].min() > 2.5
    assert run.cell_voltage_v.min() > 2.45


@pytest.mark.parametrize(
    ("name", "points", "distance_km", "top_mph"),
    [("udds", 1370, 11.99, 56.7), ("hwfet", 766, 16.51, 59.9)],
)
def test_the_schedules_are_the_epas(name, points, distance_km, top_mph):
    rows = (files("hil.profiles") / "library" / f"{name}.csv").read_text("utf-8").splitlines()
    time_s, speed_mph = np.loadtxt(rows[2:], delimiter=",").T
    assert time_s.tolist() == list(range(points))
    assert speed_mph.sum() * 1.609344 / 3600 == pytest.approx(distance_km, abs=0.005)
    assert speed_mph.max() == top_mph


def test_the_drive_has_five_rests_and_a_wide_swing(play):
    run = play("udds-hwfet-rests", "ev")
    udds, hwfet, rest = ("udds", 1369), ("hwfet", 765), ("rest", 300)
    assert lengths_s(run) == [udds, rest, hwfet, rest, udds, rest, hwfet, rest, udds, rest]
    assert 55 < 90 - run.soc_pct[-1] < 65
    assert run.current_a.min() < 0


def test_the_rail_cycles_longest_one_way_stretch_is_its_first_step(play):
    run = play("rail-hybrid", "rail")
    assert len(run.step_names) == 11
    assert 600 < run.time_s[-1] < 720
    assert 8 < np.ptp(run.soc_pct) < 10
    turns = np.flatnonzero(np.diff(np.sign(run.current_a[1:]), prepend=0, append=0))
    first_s, *others_s = np.diff(turns)
    assert lengths_s(run)[0] == ("first-acceleration", first_s)
    assert first_s > max(others_s)


def test_rail_cycles_do_not_drift(play):
    run = play("rail-hybrid", "rail", cycles=20)
    assert run.soc_pct[run.stopped] == pytest.approx([50] * 20, abs=1e-6)


@pytest.mark.parametrize(("rig", "most_min"), [("ess", 50), ("ev", 53), ("rail", 53)])
def test_the_long_discharge_finds_the_limit_after_about_45_minutes(play, rig, most_min):
    run = play("ess-constant-power", rig)
    assert 44 * 60 < dict(lengths_s(run))["long-discharge"] <= most_min * 60
    assert run.cell_voltage_v[run.stopped].min() <= 2.5
    assert run.step_names[:2] == ("rest", "light-load")


def test_the_capacity_swing_lies_between_two_long_rests(play):
    run = play("capacity-swing", "ev", soh_pct=85)
    assert lengths_s(run)[::2] == [("rest", 600)] * 2
    assert run.soc_pct[-1] == pytest.approx(15)
