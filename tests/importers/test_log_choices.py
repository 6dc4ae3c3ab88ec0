"""Which column is taken for each quantity, and which stamps are believed."""

import numpy as np
import pytest

from hil.errors import InputError
from hil.profiles import Profile
from tests.importers.made_up_log import (
    BASE,
    CURRENT_A,
    IN_AH,
    OUT_AH,
    STEP,
    STEP_S,
    TIME_S,
    TIMED,
    VOLTAGE_V,
    assert_is_the_test,
    text,
    wall,
)

NET_AH = OUT_AH - IN_AH
NOT_MEASUREMENTS = [
    *("Max Cell Voltage (V)", "Min Cell V", "Cell V max", "Cell 1 Voltage (V)", "12v Bat Volts"),
    *("Aux Battery Voltage (V)", "LV Batt V", "Pack Open Voltage", "Pack Current Limit (A)"),
    *("Set Current (A)", "Current Setpoint (A)", "12V Batt Amps", "Motor Current (A)", "Battery"),
    *("Max Temp (C)", "Temp Setpoint (C)", "Pack", "Steps"),
]


def said(log, *parts):
    return any(all(part in note for part in parts) for note in log.notes)


@pytest.mark.parametrize(
    "names",
    [
        ("Pack Amps", "Pack Volts", "Pack Temp"),
        ("PackAmps", "PackVolts", "PackTempC"),
        ("pack_amps", "pack_volts", "pack_temp_degC"),
        ("BatteryCurrentA", "Batt V", "Battery Pack Temperature"),
        ("HV Battery Current [A]", "HV Battery Voltage [V]", "Pack T1 C"),
        ("I_pack (A)", "Vpack", "Avg Cell Temp"),
    ],
)
def test_everyday_names_are_found_among_limits_and_extremes(read, names):
    measured = dict(zip(names, (CURRENT_A, VOLTAGE_V, 20 + STEP), strict=True))
    log = read({**dict.fromkeys(NOT_MEASUREMENTS, 12 + STEP), "TimeSec": TIME_S, **measured})
    assert_is_the_test(log)
    assert log.temperature_c == pytest.approx(20 + STEP)


@pytest.mark.parametrize("pack", ["Pack", "HV Battery"])
def test_a_vehicles_battery_is_not_its_12_volt_one(read, pack):
    small = {"Battery Current (A)": STEP, "Battery Voltage (V)": 12 + STEP / 4}
    large = {f"{pack} Current (A)": CURRENT_A, f"{pack} Voltage": 100.5 * VOLTAGE_V}
    log = read({**TIMED, **small, **large})
    assert log.current_a == pytest.approx(CURRENT_A)
    assert log.voltage_v == pytest.approx(100.5 * VOLTAGE_V)
    assert said(log, "passed over 'Battery Voltage (V)'")


@pytest.mark.parametrize(
    "name",
    [
        *("Cell surface temperature (°C)", "Temperature (cell surface) [°C]", "T_surf (C)"),
        *("SkinTempC", "Temperature of the can (C)", "Zelltemperatur [°C]", "Pack Temp 2 (C)"),
    ],
)
@pytest.mark.parametrize("order", [list, reversed])
def test_the_cells_temperature_goes_before_the_airs(read, name, order):
    sensors = dict(order([("Ambient temperature (°C)", 20 + 0 * STEP), (name, 20 + STEP)]))
    log = read({**TIMED, **BASE, **sensors})
    assert log.temperature_c == pytest.approx(20 + STEP)
    assert said(log, "passed over 'Ambient temperature (°C)'")


def test_the_air_is_taken_with_a_warning_beside_a_sensor_of_unknown_place(read):
    log = read({**TIMED, **BASE, "Chamber Temp (C)": 20 + 0 * STEP, "K3 (°C)": 20 + STEP})
    assert said(log, "warning:", '--column "temperature=K3 (°C)"')


@pytest.mark.parametrize(
    ("name", "header", "values", "field"),
    [
        ("current", "Pack Amps", 2 * CURRENT_A, "current_a"),
        ("voltage", "Pack Volts", 4 * VOLTAGE_V, "voltage_v"),
        ("time", "t (s)", TIME_S + 5, "time_s"),
        ("counter", "Capacity (Ah)", NET_AH + 1, "ah"),
    ],
)
def test_a_column_that_is_passed_over_is_named_with_its_option(read, name, header, values, field):
    counters = {"Charge Capacity (Ah)": IN_AH, "Discharge Capacity (Ah)": OUT_AH}
    content = {"Test Time (s)": TIME_S, **BASE, **counters, header: values}
    assert_is_the_test(log := read(content))
    assert said(log, f"passed over {header!r}", f'--column "{name}={header}"')
    assert getattr(read(content, columns={name: header}), field) == pytest.approx(values)


def test_a_table_of_power_stays_one_beside_an_everyday_current(tmp_path):
    (path := tmp_path / "load.csv").write_text(text({**TIMED, "power_w": STEP, "Batt Amps": STEP}))
    load = Profile.from_steps("load", [{"table": {"file": str(path)}}]).steps[0].table.load
    assert load.quantity == "power_w"
    assert said(load, "passed over 'Batt Amps'")


@pytest.mark.parametrize(
    ("values", "pause_s"),
    [
        (np.where(TIME_S > 210, 598, 601), 30_000),
        (np.where(TIME_S > 200, 59.8, 60.1), 0),
        (80 - 100 * NET_AH / 45, 0),
        (10 * NET_AH, 0),
        (0.5 * NET_AH, 0),
    ],
    ids=["an estimate", "one that changes under load", "per cent", "tenths", "one of two cells"],
)
def test_what_does_not_count_the_current_is_no_counter(read, values, pause_s):
    log = read({"Time (s)": TIME_S + pause_s * (TIME_S > 210), **BASE, "Capacity (Ah)": values})
    assert log.ah is None
    assert said(log, "'Capacity (Ah)'", "left out")


@pytest.mark.parametrize(
    "ah", [NET_AH.round(2), NET_AH + 5 * (TIME_S > 210)], ids=["coarse", "set"]
)
def test_a_counter_may_be_coarse_or_jump(read, ah):
    assert read({**TIMED, **BASE, "Ah": ah}).ah == pytest.approx(ah)


@pytest.mark.parametrize("discharge", ["positive", "negative"])
def test_the_names_of_separate_counters_fix_their_sign(read, discharge):
    noise = {"Current (A)": 2e-6 * (TIME_S % 70 == 0), "Voltage (V)": [3.7] * 24}
    counters = {"Chg Cap (mAh)": TIME_S / 1e5, "DChg Cap (mAh)": 3 * TIME_S / 1e5}
    assert read({**TIMED, **noise, **counters}, discharge=discharge).ah[-1] > 0


def test_separate_counters_are_not_turned_to_suit_a_wrong_sign(read):
    counters = {"Chg Cap (Ah)": IN_AH, "DChg Cap (Ah)": OUT_AH}
    log = read({**TIMED, **BASE, **counters}, discharge="negative")
    assert log.ah is None
    assert said(log, "warning:", "check the sign")


def with_strays(stamps, rows, stray):
    return [stray if row in rows else stamp for row, stamp in enumerate(stamps)]


@pytest.mark.parametrize(
    ("header", "stamps", "rows", "stray"),
    [
        ("Test Time (s)", TIME_S, [6, 12, 18], 0),
        ("Time (s)", TIME_S, [6, 12, 18], 0),
        ("Test Time (s)", TIME_S, [8, 9], -1),
        ("Test Time (s)", TIME_S, [8], 5000),
        ("Test Time (s)", TIME_S, [23], 0),
        ("Test Time (s)", TIME_S, [23], 4294967295),
        ("Step Time (s)", STEP_S, [9], 0),
        ("Time", wall("%I:%M:%S %p"), [3], "12:00:00 AM"),
        ("timestamp", 1.7e9 + TIME_S, [0, 9], 0),
        ("Date Time", wall("%F %T"), [0, 9], "1970-01-01 00:00:00"),
    ],
)
def test_a_stray_stamp_is_a_bad_row(read, header, stamps, rows, stray):
    content = {header: with_strays(stamps, rows, stray), **BASE, "Step": STEP}
    with pytest.raises(InputError, match=f"line {rows[0] + 2}: .*out of step.*--skip-bad-rows"):
        read(content)
    log, time_s = read(content, skip_bad_rows=True), np.delete(TIME_S, rows)
    assert log.time_s - log.time_s[0] == pytest.approx(time_s - time_s[0])
    assert said(log, "warning:", ", ".join(str(row + 2) for row in rows), "left out")


@pytest.mark.parametrize(
    "time_s", [TIME_S % 130, TIME_S - 25 * (TIME_S > 100), np.r_[0, 10, TIME_S[:22] - 10]]
)
def test_a_total_time_that_restarts_or_is_set_back_is_not_skipped(read, time_s):
    with pytest.raises(InputError, match="time runs backwards"):
        read({"Test Time (s)": time_s, **BASE}, skip_bad_rows=True)


def test_a_short_step_before_a_slowly_logged_one_is_no_stray(read):
    time_s = [0, 1, 2, 0, 60, 120, 180]
    log = read({"Time (s)": time_s, "Amps": [0] * 7, "Step": [1, 1, 1, 2, 2, 2, 2]})
    assert log.time_s.tolist() == [0, 1, 2, 2, 62, 122, 182]
