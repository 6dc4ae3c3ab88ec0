import numpy as np
import pytest

from hil.battery.cell import load_cell
from hil.battery.pack import Pack
from hil.profiles import load_profile
from hil.profiles.drive import simulate
from hil.replay.population import measure_population


@pytest.fixture(scope="module", params=["samsung-inr21700-30t", "panasonic-18650pf"])
def cell(repository, request):
    return load_cell(repository / f"rigs/cells/{request.param}.yaml")


def test_it_measures_what_the_profile_gives_when_played_on_one_cell(cell):
    cells = measure_population(cell, 20)
    n = cells.capacity_factor.argmin()
    factors = cells.capacity_factor[n], cells.resistance_factor[n], 0.0
    pack = Pack(cell, *(np.full((1, 1), factor) for factor in factors))
    profile = load_profile("grading-cycle")
    run = simulate(pack, pack.rested(30, 25), profile, rated_current_a=10, tick_s=2)
    assert run.step_names == ("charge", "rest", "discharge", "rest") * 2
    assert not run.clipped.any()
    assert run.cell_voltage_v.max() == pytest.approx(4.2, abs=1e-4)
    assert 2.45 < run.cell_voltage_v.min() <= 2.5
    assert (run.step_index == 7).sum() * 2 == 7200
    discharged_ah = run.current_a[run.step_index == 6].sum() * 2 / 3600
    # The played profile passes the cut-off by up to a tick, where the OCV curve is steep.
    assert cells.capacity_ah[n] == pytest.approx(discharged_ah, rel=0.002)
    assert cells.ocv_v[n] == pytest.approx(run.cell_voltage_v[-1, 0], abs=0.01)


def test_a_seed_repeats_and_capacities_follow_the_truth_without_steps(cell):
    cells, again, other = (measure_population(cell, 200, seed=seed) for seed in (1, 1, 2))
    assert cells.capacity_ah.tolist() == again.capacity_ah.tolist() != other.capacity_ah.tolist()
    assert np.corrcoef(cells.capacity_ah, cells.capacity_factor)[0, 1] > 0.95
    assert len(np.unique(cells.capacity_ah.round(5))) > 190
