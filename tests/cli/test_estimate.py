import numpy as np
import pytest

from hil.battery import model
from hil.battery.cell import load_cell
from hil.cli import main
from hil.files.table import write_csv
from validation.model_truth import CELL_FILE

QUANTITIES = ("time_s", "soc_pct", "capacity_ah", "soh_pct", "i_max_a", "time_to_limit_s")
DRIVE = [(40, 6), (20, 0), (10, -2), (30, 3)] * 25 + [(400, 0)]


@pytest.fixture(scope="module")
def drive():
    """The columns of a cell at 90 % health, from 95 % to near empty, and its true SOC."""
    current_a = np.concatenate([[0.0], *(np.full(s, float(a)) for s, a in DRIVE)])
    time_s = np.arange(len(current_a), dtype=float)
    signals = time_s, current_a, np.full(len(time_s), 25.0)
    params = load_cell(CELL_FILE).params
    voltage_v, states = model.simulate(params, model.rested(95.0), *signals, 0.9, 1.1)
    return {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v}, states[:, model.SOC]


@pytest.fixture
def estimate(tmp_path, capsys):
    """The exit status, the table if one was written, and standard error."""

    def run(columns, *options, rows=slice(None), output="out.csv"):
        write_csv(tmp_path / "log.csv", {name: values[rows] for name, values in columns.items()})
        files = [CELL_FILE, tmp_path / "log.csv", "-o", tmp_path / output]
        with pytest.raises(SystemExit) as ended:
            main(["estimate", *map(str, [*files, *options])])
        path = tmp_path / "out.csv"
        table = np.genfromtxt(path, delimiter=",", names=True) if path.exists() else None
        return ended.value.code, table, capsys.readouterr().err

    return run


def test_each_row_gets_every_number_and_the_guesses_do_not_last(estimate, drive):
    columns, true_pct = drive
    ends = []
    for guesses in ((65, 2.3), (100, 3.15)):
        status, table, _ = estimate(
            columns, "--initial-soc", guesses[0], "--capacity-ah", guesses[1]
        )
        assert status == 0
        assert table.dtype.names[:6] == QUANTITIES
        assert np.array_equal(table["time_s"], columns["time_s"])
        assert not any(np.isnan(table[name]).any() for name in table.dtype.names)
        assert table["capacity_ah"][0] == pytest.approx(guesses[1], rel=0.01)
        assert np.mean(np.abs(table["soc_pct"] - true_pct) <= table["soc_uncertainty_pct"]) > 0.9
        ends.append(table["soh_pct"][-1])
    assert ends == pytest.approx([90, 90], abs=1.5)
    # Under a hundredth of the 28 points by which the guesses differ.
    assert ends[0] == pytest.approx(ends[1], abs=0.25)


def test_no_row_draws_on_a_later_one(estimate, drive):
    whole, early = estimate(drive[0])[1], estimate(drive[0], rows=slice(900))[1]
    assert np.array_equal(whole[:900], early)


def test_a_log_may_start_under_load_and_repeat_its_stamps(estimate, drive):
    rows = np.sort(np.r_[520:2900, 600:2900:50])
    _, table, said = estimate(drive[0], rows=rows)
    assert "no temperature" in said
    assert table["soc_pct"][-1] == pytest.approx(drive[1][rows[-1]], abs=1)
    assert np.mean(np.abs(table["soc_pct"] - drive[1][rows]) <= table["soc_uncertainty_pct"]) > 0.9


def test_a_gap_is_bridged_by_the_counter_or_else_warned_of(estimate, drive):
    columns, true_pct = drive
    rows = np.r_[:850, 1455:2900]
    _, blind, said = estimate(columns, rows=rows)
    assert "gaps with unknown charge: 1" in said
    _, counted, said = estimate(columns | {"ah": np.cumsum(columns["current_a"]) / 3600}, rows=rows)
    assert "taken from the counter" in said
    assert "warning" not in said
    assert counted["soh_uncertainty_pct"][-1] < blind["soh_uncertainty_pct"][-1]
    for table in (blind, counted):
        assert table["soc_pct"][-1] == pytest.approx(true_pct[-1], abs=1)


def test_the_horizon_and_the_cap_reach_i_max(estimate, drive):
    short, long, capped = (
        estimate(drive[0], *options, rows=slice(300))[1]["i_max_a"]
        for options in (("--horizon-s", 10), (), ("--cap-a", 20))
    )
    assert (short > long).all()
    assert capped.max() == 20 < long.max()


@pytest.mark.parametrize(
    "option", ["--initial-soc=101", "--capacity-ah=3000", "--horizon-s=0", "--cap-a=nan"]
)
def test_an_impossible_option_is_named(estimate, drive, option):
    status, table, said = estimate(drive[0], option)
    assert (status, table) == (2, None)
    assert option.split("=")[0] in said


def test_a_log_that_is_not_of_one_cell_s_voltage_is_refused(estimate, drive):
    columns = dict(drive[0])
    status, table, said = estimate(columns | {"voltage_v": 12 * columns.pop("voltage_v")})
    assert (status, table) == (2, None)
    assert "runs from 2.5 to 4.2 V" in said
    assert "no voltage column" in estimate(columns, "--discharge", "positive")[2]


def test_the_log_is_never_overwritten(estimate, drive, tmp_path):
    status, _, said = estimate(drive[0], rows=slice(200), output="log.csv")
    assert status == 2
    assert "is also an input" in said
    assert (tmp_path / "log.csv").read_text(encoding="utf-8").startswith("time_s,current_a")
