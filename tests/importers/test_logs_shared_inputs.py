"""Small logs in real layouts, each with the command and the result stated beside it."""

import numpy as np
import pytest

from hil.cli import main


@pytest.fixture
def convert(measured, tmp_path, capsys):
    def run(name, *options):
        output = tmp_path / "out.csv"
        with pytest.raises(SystemExit) as exited:
            main(["convert", str(measured(f"inputs/{name}")), *options, "-o", str(output)])
        said = capsys.readouterr().err
        assert exited.value.code == 0, said
        return np.genfromtxt(output, delimiter=",", names=True), said

    return run


def test_the_cells_surface_is_taken_and_ambient_named(convert):
    table, said = convert("ambient-over-cell-surface/pec.csv")
    assert table["temperature_c"][[0, -1]].tolist() == [25, 40]
    assert "passed over 'Ambient" in said


@pytest.mark.parametrize(
    "options", [(), ("--column", "current=Pack Amps:A", "--column", "voltage=Pack Volts:V")]
)
def test_an_estimate_of_capacity_is_no_counter(convert, options):
    table, said = convert("capacity-taken-as-counter/trips.csv", *options)
    assert table.dtype.names == ("time_s", "current_a", "voltage_v")
    assert "'AHr', in Ah is left out" in said


def test_noise_does_not_turn_the_counters(convert):
    table, _ = convert("rest-log-counter-flipped/rest.csv", "--discharge", "negative")
    assert table["ah"][-1] == pytest.approx(4e-6)


def test_zero_stamps_are_left_out_on_request(convert):
    table, said = convert("zero-stamp-at-each-step/neware.csv", "--skip-bad-rows")
    # The file has 13 rows.
    assert (len(table), *table["time_s"][[0, -1]]) == (11, 0, 80)
    assert "lines 6, 11 are left out" in said
