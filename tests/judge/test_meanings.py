"""A healthy BMS passes when its map says what it means, and fails when the map does not."""

from dataclasses import replace

import pytest
import yaml

from hil import Conditions, Profile, References, RigSession, RunInfo, follows, load_recording
from hil.battery.cell import load_cell, save_cell
from hil.judge import load_limits
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig
from hil.workspace import write_workspace

# An aged pack: it is learnt over a swing, and then runs empty.
PROFILE = Profile.from_steps(
    "all",
    [
        {"rest_s": 30},
        {"c_rate": 1.5, "until": {"soc_below_pct": 40}},
        {"rest_s": 500},
        {"name": "last", "e_rate": 0.9, "until": {"cell_below_v": "cell_min"}},
    ],
)
# Each is one build of the firmware.
BUILDS = [
    {
        "soc_pct": {"window_pct": [15, 95]},
        "soh_pct": {"base_ah": 8},
        "i_max_a": {"horizon_s": 10},
        "time_to_limit_s": {"soc_floor_pct": 10},
    },
    {"soc_pct": {"cell": "least"}, "i_max_a": {"voltage_limit_v": 3.0}},
    {"soc_pct": {"cell": "greatest"}, "i_max_a": {"cap_a": 30}},
    {
        "soc_pct": {"capacity": "rated"},
        "soh_pct": {"end_of_life_pct": 70},
        "i_max_a": {"method": "derating", "floor_a": 20, "horizon_s": None},
        "time_to_limit_s": {"voltage_limit_v": 3.2},
    },
    {"soc_pct": {"basis": "energy"}, "time_to_limit_s": {"hold": "current"}},
]
# Energy and charge differ by under 5 points on this cell, which is within the limit.
WITHIN_THE_LIMIT = [{"basis": "energy"}]
CASES = [(n, quantity) for n, build in enumerate(BUILDS) for quantity in build]


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meanings") / "lab"
    write_workspace(folder)
    # With no stated accuracy the cell is exact, so any excess is the BMS's.
    cell_file = folder / "rigs/cells/samsung-inr21700-30t.yaml"
    save_cell(load_cell(cell_file).replaced(accuracy=None), cell_file)
    rig_file = yaml.safe_load((folder / "rigs/virtual-ev.yaml").read_text(encoding="utf-8"))
    rig_file |= {"tick_s": 2, "bms": {"map": "bms/own.yaml", "link": "vehicle"}}
    plain, runs = load_rig(folder / "rigs/virtual-ev.yaml"), {}

    def play(n):
        if n not in runs:
            rig_file["pack"] |= {
                "series": 4,
                "spread": {"soc_pct": 7 * ("cell" in BUILDS[n]["soc_pct"])},
            }
            (folder / "rigs/own.yaml").write_text(yaml.safe_dump(rig_file), encoding="utf-8")
            own = yaml.safe_load(plain.bms_map.path.read_text(encoding="utf-8"))
            for quantity, meaning in BUILDS[n].items():
                own["signals"][quantity] |= meaning
            (folder / "rigs/bms/own.yaml").write_text(yaml.safe_dump(own), encoding="utf-8")
            with RigSession(load_rig(folder / "rigs/own.yaml"), RunOptions(seed=3)) as session:
                path = session.replay(PROFILE, Conditions(92, soh_pct=82), folder / f"{n}.zip")
            run = load_recording(path)
            signals = {q: run.header["signals"][q] | m for q, m in plain.meanings().items()}
            runs[n] = run, replace(run, info=RunInfo(**run.header | {"signals": signals}))
        return runs[n]

    return play, load_limits(plain.file.limits).for_pack(plain.rated_capacity_ah)


def verdict(run, quantity, limits):
    (last,) = run.spans("last")
    reference = getattr(References(), quantity)(run).during([(last.start_s - 10, last.end_s)])
    return follows(getattr(run.reported, quantity), reference, limits[quantity])


@pytest.mark.parametrize(("n", "quantity"), CASES, ids=[f"{q} {BUILDS[n][q]}" for n, q in CASES])
def test_only_the_declared_meaning_passes(played, n, quantity):
    play, limits = played
    declared, undeclared = (verdict(run, quantity, limits) for run in play(n))
    assert declared.outcome == "passed", declared.message
    assert declared.meaning != undeclared.meaning
    assert declared.meaning in declared.message
    if BUILDS[n][quantity] in WITHIN_THE_LIMIT:
        assert undeclared.mean_error > declared.mean_error + 1.5
    else:
        assert undeclared.outcome == "failed", undeclared.message
