"""The logs here come from a few lines of arithmetic, and not from the project's cell model."""

import numpy as np
import pytest
from PIL import Image
from scipy.signal import lfilter

from hil.battery.cell import load_cell
from hil.cli import main

LIMITS = ("--v-min", 2.9, "--v-max", 4.2)


def status_of(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def columns(current_a, dt_s, sign=1):
    """A 2 Ah cell, from full."""
    current_a = np.r_[0, current_a]
    soc_pct = 100 - np.cumsum(current_a) * dt_s / 72
    kept = np.exp(-dt_s / 30)
    drop_v = 0.03 * current_a + 0.02 * lfilter([1 - kept], [1, -kept], current_a)
    return {
        "time_s": dt_s * np.arange(len(current_a)),
        "current_a": sign * current_a,
        "voltage_v": 3.45 + 0.007 * soc_pct - 0.55 * np.exp(-soc_pct / 3) - drop_v,
    }


def drive(seed, sign=1):
    return columns(np.repeat(np.random.default_rng(seed).choice([-1, 0, 2, 5], 50), 8), 8, sign)


def write(path, table):
    values = np.transpose(list(table.values()))
    np.savetxt(path, values, "%.6f", ",", header=",".join(table), comments="")
    return path


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my cell")
    slow = write(folder / "slow.csv", columns(np.full(300, 0.1), 240, sign=-1))
    fast = write(folder / "a drive.csv", drive(1))
    named = ("--name", "Cell $1$", "--credit", "Our lab")
    assert status_of("fit", slow, fast, *LIMITS, *named, "-o", folder / "cell.yaml") == 0
    return folder


def test_a_fit_writes_a_cell_that_says_how_it_was_made_and_a_plot(folder):
    cell = load_cell(folder / "cell.yaml")
    assert (cell.name, cell.credit) == ("Cell $1$", "Our lab")
    assert cell.capacity_ah == pytest.approx(2, rel=0.01)
    assert cell.fit.command == (
        "hil fit slow.csv 'a drive.csv' --v-min 2.9 --v-max 4.2 --name 'Cell $1$'"
        " --credit 'Our lab' -o cell.yaml"
    )
    assert folder.name not in (folder / "cell.yaml").read_text(encoding="utf-8")
    with Image.open(folder / "cell.png") as plot:
        assert np.asarray(plot.convert("L")).std() > 10


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda log: log | {"current_a": 0 * log["current_a"]}, "bad.csv: has no load"),
        (lambda log: log | {"time_s": log["time_s"] % 800}, "line 102: time runs backwards"),
        (lambda log: log | {"voltage_v": 12 * log["voltage_v"]}, "not a pack's"),
        (lambda log: log | {"current_a": 3 * log["current_a"]}, "different cells"),
        (lambda log: log | {"voltage_v": np.full(401, 3.7)}, "--discharge"),
        (lambda log: {key: log[key] for key in ("time_s", "current_a")}, "no column voltage_v"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_named_and_nothing_is_lost(
    folder, tmp_path, capsys, change, cause
):
    bad, old = write(tmp_path / "bad.csv", change(drive(1))), tmp_path / "cell.yaml"
    old.write_text("mine")
    assert status_of("fit", folder / "slow.csv", bad, *LIMITS, "-o", old) == 2
    out, err = capsys.readouterr()
    assert "discharge is negative" in err
    assert "bad.csv" in err.splitlines()[-1]
    assert cause in err.splitlines()[-1]
    assert (out, old.read_text()) == ("", "mine")
    assert sorted(tmp_path.iterdir()) == [bad, old]


def test_arguments_in_the_wrong_place_are_refused(folder, tmp_path, capsys):
    slow, fast, cell = folder / "slow.csv", folder / "a drive.csv", tmp_path / "cell.yaml"
    before = fast.read_bytes()
    for arguments, cause in [
        ((fast, slow, "-o", cell), "give the OCV test first"),
        ((slow, slow, "-o", cell), "given twice"),
        ((slow, fast, "-o", fast), "also an input"),
        ((slow, "-o", fast), "no name for a cell file"),
        ((slow, "-o", tmp_path), "is a folder"),
    ]:
        assert status_of("fit", *LIMITS, *arguments) == 2
        assert cause in capsys.readouterr().err
    assert fast.read_bytes() == before
    assert not cell.exists()


@pytest.fixture
def simulate(folder, tmp_path):
    def run(log, *options, soc_pct=100):
        path, output = write(tmp_path / "log.csv", log), tmp_path / "out.csv"
        arguments = (folder / "cell.yaml", path, "--initial-soc", soc_pct, "-o", output, *options)
        return status_of("simulate", *arguments) or read(output)

    return run


def test_simulate_follows_a_new_drive_in_the_projects_sign(simulate, capsys):
    table, truth = simulate(drive(2, sign=-1)), drive(2)
    assert table.dtype.names == ("time_s", "current_a", "voltage_v", "soc_pct")
    assert np.array_equal(table["time_s"], truth["time_s"])
    assert np.array_equal(table["current_a"], truth["current_a"])
    rmse_mv = 1000 * np.sqrt(np.mean((table["voltage_v"] - truth["voltage_v"]) ** 2))
    assert rmse_mv < 5
    assert f"RMSE: {rmse_mv:.1f} mV" in capsys.readouterr().out


def test_simulate_takes_a_gaps_charge_from_the_counter(simulate):
    log = columns(np.repeat([2.0, 0, 2, 0, 2, 0], 60), 10)
    log["ah"] = np.cumsum(log["current_a"]) / 360
    rows = np.r_[0:30, 29:110, 230:361]
    table = simulate({key: values[rows] for key, values in log.items()})
    assert len(table) == len(rows)
    assert table["soc_pct"][-1] == pytest.approx(50, abs=0.5)


def test_the_logs_temperature_goes_before_the_option(simulate):
    log = drive(2)
    cold = simulate(log, "--temperature", 0)["voltage_v"]
    assert cold.mean() < simulate(log)["voltage_v"].mean() - 0.01
    logged = simulate(log | {"temperature_c": np.zeros(401)}, "--temperature", 40)
    assert np.array_equal(logged["voltage_v"], cold)


def test_with_no_voltage_the_sign_is_the_only_possible_one_or_is_asked_for(simulate, capsys):
    log = {"time_s": np.arange(0, 721, 10), "current_a": np.full(73, -2)}
    assert simulate(log)["soc_pct"][-1] == pytest.approx(80, abs=0.3)
    assert simulate(log, soc_pct=5)["soc_pct"][-1] == pytest.approx(25, abs=0.3)
    assert simulate(log, soc_pct=50) == 2
    assert "--discharge" in capsys.readouterr().err
    given = simulate(log, "--discharge", "negative", soc_pct=50)
    assert given["soc_pct"][-1] == pytest.approx(30, abs=0.3)


def test_simulate_doubts_a_wrong_start_and_refuses_an_impossible_one(simulate, capsys):
    simulate(drive(2), soc_pct=1)
    assert "warning: the SOC ranges" in capsys.readouterr().err
    assert simulate(drive(2), soc_pct=101) == simulate(drive(2), soc_pct="nan") == 2


@pytest.mark.parametrize("command", ["fit", "simulate", "estimate"])
@pytest.mark.parametrize(("rows", "value_v"), [([40], 65.535), (range(6), 0)])
def test_a_sentinel_reaches_no_model(folder, tmp_path, capsys, command, rows, value_v):
    log = columns(np.repeat([0, 2, 0, 5], 20), 8)
    log["voltage_v"][list(rows)] = value_v
    first, options = {
        "fit": ("slow.csv", LIMITS),
        "simulate": ("cell.yaml", ("--initial-soc", 100)),
        "estimate": ("cell.yaml", ()),
    }[command]
    bad = write(tmp_path / "bad.csv", log)
    assert status_of(command, folder / first, bad, *options, "-o", tmp_path / "out") == 2
    error = capsys.readouterr().err.splitlines()[-1]
    assert f"bad.csv, line {rows[0] + 2}: " in error
    assert "sentinel" in error


def test_a_sentinel_in_temperature_changes_no_simulation(folder, tmp_path, capsys):
    log, results = drive(2) | {"temperature_c": np.full(401, 25.0)}, []
    for value_c in (25, -9999):
        log["temperature_c"][100] = value_c
        path, output = write(tmp_path / "log.csv", log), tmp_path / "out.csv"
        options = "--initial-soc", 100, "-o", output
        assert status_of("simulate", folder / "cell.yaml", path, *options) == 0
        results.append(output.read_text())
    assert results[0] == results[1]
    assert "warning: line 102 is interpolated" in capsys.readouterr().err
