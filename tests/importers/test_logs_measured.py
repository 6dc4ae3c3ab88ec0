"""The sign of current on cells that were measured, against what their publishers state."""

import pytest

from hil.importers.logs import read_log
from hil.importers.logs.sign import discharge_sign


@pytest.mark.parametrize("cell", ["panasonic-18650pf", "samsung-inr21700-30t"])
def test_every_digatron_log_has_discharge_negative(measured, cell):
    paths = list(measured(f"data/cells/{cell}").glob("*.csv.gz"))
    assert len(paths) >= 14
    for path in paths:
        log = read_log(path)
        assert "discharge is negative" in log.notes[-2], path
        assert log.notes[-1] == "ah falls on discharge in the file", path
        assert discharge_sign(log.time_s, log.current_a, log.voltage_v)[0] == "positive", path


@pytest.mark.parametrize("name", ["25c_ocv_c20", "25c_charge_1c", "25c_cc_2c", "25c_hwfet"])
def test_no_piece_of_a_log_gets_the_wrong_sign(measured, name):
    log = read_log(measured(f"data/cells/samsung-inr21700-30t/{name}.csv.gz"))
    pieces = [slice(first, first + 50) for first in range(0, len(log.time_s) - 50, 7)]
    found = [discharge_sign(log.time_s[p], log.current_a[p], log.voltage_v[p]) for p in pieces]
    assert {one.discharge for one in found if one} == {"positive"}


def test_nasas_log_has_discharge_positive(measured):
    log = read_log(measured("data/ageing-dynamic/RW26.csv.gz"))
    assert len(log.time_s) == 697_936
    assert "discharge is positive" in log.notes[-1]
