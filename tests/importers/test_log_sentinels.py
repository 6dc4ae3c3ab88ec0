"""A number that stands for "no reading" is never a value, and a real reading is never one."""

import numpy as np
import pytest

from hil.errors import InputError
from hil.profiles import Profile
from tests.importers.made_up_log import (
    BASE,
    CURRENT_A,
    IN_AH,
    OUT_AH,
    TIME_S,
    TIMED,
    VOLTAGE_V,
    text,
)

WARM_C = 25 + TIME_S / 100
LOG = {**TIMED, **BASE, "Temp (C)": WARM_C}
PLACES = {"lone": [8], "first": [0], "last": [23], "a dropout": [7, 8, 9, 10]}


def put(values, rows, value):
    return np.where(np.isin(np.arange(len(values)), rows), value, values)


def warnings(log):
    return [note for note in log.notes if note.startswith("warning:")]


@pytest.mark.parametrize("rows", PLACES.values(), ids=PLACES)
@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Voltage (V)", [0, 65.535, 6.5535, 655.35, -9999, -1, 32767, 9.9e37]),
        (
            "Current (A)",
            [-9999, -999, 3276.7, -3276.8, 655.35, 327.67, 32767, -273.15, 1676.75, 9.9e37],
        ),
    ],
    ids=["voltage", "current"],
)
def test_a_sentinel_in_current_or_voltage_is_a_bad_row(read, header, values, rows):
    for value in values:
        content = {**LOG, header: put(LOG[header], rows, value)}
        with pytest.raises(InputError, match=f"line {rows[0] + 2}: .*sentinel.*--skip-bad-rows"):
            read(content)
        log = read(content, skip_bad_rows=True)
        assert log.current_a == pytest.approx(np.delete(CURRENT_A, rows))
        assert log.voltage_v == pytest.approx(np.delete(VOLTAGE_V, rows))
        (warning,) = warnings(log)
        assert ", ".join(str(row + 2) for row in rows) in warning


@pytest.mark.parametrize("rows", PLACES.values(), ids=PLACES)
def test_a_sentinel_in_temperature_is_interpolated(read, rows):
    for value in (-9999, -999, -273.15, -127, 3276.7, 6553.5, 655.35, 255, 85, -40, 0):
        log = read({**LOG, "Temp (C)": put(WARM_C, rows, value)})
        assert log.temperature_c == pytest.approx(WARM_C, abs=0.11), value
        (warning,) = warnings(log)
        assert f"{rows[0] + 2}" in warning
        assert "'Temp (C)' is a sensor's sentinel" in warning


def test_a_lone_leap_of_the_voltage_needs_no_known_code(read):
    with pytest.raises(InputError, match=r"line 10: '8\.191' .*sentinel"):
        read({**LOG, "Voltage (V)": put(VOLTAGE_V, [8], 8.191)})


def test_one_sentinel_hides_no_other_nor_the_units(read):
    content = {
        **TIMED,
        "Current": put(CURRENT_A, [3], -9999),
        "Voltage": put(put(1000 * VOLTAGE_V, [8], 65535), [9], 0),
        "Temp": put(put(WARM_C, range(14), 3276.7), [14], -40),
        "Power (W)": CURRENT_A * VOLTAGE_V,
    }
    log = read(content, skip_bad_rows=True)
    assert log.current_a == pytest.approx(np.delete(CURRENT_A, [3, 8, 9]))
    assert log.voltage_v == pytest.approx(np.delete(VOLTAGE_V, [3, 8, 9]))
    assert log.temperature_c.min() == WARM_C[15]


def test_a_column_of_nothing_but_sentinels_is_not_read(read):
    log = read({**TIMED, **BASE, "temperature_c": [-9999] * 24})
    assert log.temperature_c is None
    assert "no sensor" in warnings(log)[0]
    log = read({**TIMED, **BASE, "T1 (C)": [-40] * 24, "T2 (C)": WARM_C})
    assert log.temperature_c == pytest.approx(WARM_C)
    dead = {**LOG, "Voltage (V)": [65.535] * 24}
    assert read(dead, discharge="positive").voltage_v is None
    with pytest.raises(InputError, match="sentinel in every row"):
        read(dead, discharge="positive", needs_voltage=True)


def test_a_sentinel_in_the_counter_moves_no_charge(read):
    log = read({**LOG, "ah": put(OUT_AH - IN_AH, [8], -9999)})
    assert log.ah == pytest.approx(OUT_AH - IN_AH)
    assert "line 10 is interpolated" in warnings(log)[0]


def pulse(rows, size_a, rest_v=3.7, ohm=0.02):
    current_a = put(np.zeros(24), rows, size_a)
    return {"Current (A)": current_a, "Voltage (V)": (rest_v - ohm * current_a).round(4)}


REAL = {
    "through 0 °C": {"Temp (C)": np.repeat([2, 1, 0, -1], 6)},
    "at -40 °C": {"Temp (C)": put(np.full(24, -40.0), [8, 9], -39)},
    "always at -40 °C": {"Temp (C)": np.full(24, -40.0)},
    "a runaway": {"Temp (C)": [*WARM_C[:19], 70, 140, 655.35, 810, 640]},
    "a chamber's steps": {"Time (s)": 360 * TIME_S, "Temp (C)": np.tile([25, 0, 25, -40], 6)},
    "a pack at rest at 655.35 V": pulse(range(6, 12), 200, 655.35, 0.15),
    "a pack that touches 65.535 V": pulse([8], -20, 65.135),
    "a pulse of 999 A": pulse([8], 999, ohm=0.0005),
    "a pulse of 327.67 A": pulse(range(6, 12), 327.67, ohm=0.001),
    "a pulse of 1500 A": pulse([8], 1500, 800, 0.002),
    "a dip under a pulse": pulse([8], 100, ohm=0.025),
    "a run down to 0 V": {"Voltage (V)": [*np.linspace(3, 0, 20), 0, -0.2, 0, 0.4]},
}


@pytest.mark.parametrize("name", REAL)
def test_a_real_reading_is_kept(read, name):
    content = {**LOG, **REAL[name]}
    log = read(content, discharge="positive")
    found = log.time_s, log.current_a, log.voltage_v, log.temperature_c
    assert np.array(found) == pytest.approx(np.array(list(content.values())))
    assert not warnings(log)


def test_a_tester_may_hold_999_ma_on_a_cell_too_large_to_feel_it(read):
    voltage_v = 3.3 + np.tile([0, 0.001], 12)
    content = {**TIMED, "I (mA)": put(np.zeros(24), range(6, 18), -999), "U (V)": voltage_v}
    assert read(content, discharge="negative").current_a.max() == 0.999


def test_a_rest_behind_an_open_switch_is_copied_but_not_modelled(read):
    content = {**LOG, "Voltage (V)": put(VOLTAGE_V, range(12, 18), 0)}
    log = read(content)
    assert (log.voltage_v[12], log.current_a[-1]) == (0, 2.5)
    assert "open switch" in warnings(log)[0]
    with pytest.raises(InputError, match=r"line 14: .*sentinel"):
        read(content, for_model=True)


def test_a_profile_needs_its_load_whole_but_not_its_voltage(tmp_path):
    def load(columns):
        (tmp_path / "log.csv").write_text(text(columns), encoding="utf-8")
        steps = [{"table": {"file": str(tmp_path / "log.csv")}}]
        return Profile.from_steps("log", steps).steps[0].table.load

    played = load({**LOG, "Voltage (V)": put(VOLTAGE_V, [8], 0)})
    assert played.integral == pytest.approx(load(LOG).integral)
    assert any("line 10 " in note and "sentinel" in note for note in played.notes)
    with pytest.raises(InputError, match=r"line 10: .*sentinel"):
        load({**LOG, "Current (A)": put(CURRENT_A, [8], -9999)})
    with pytest.raises(InputError, match=r"line 10: .*sentinel"):
        load({**TIMED, "Power (W)": put(4 * CURRENT_A, [8], 65535)})
