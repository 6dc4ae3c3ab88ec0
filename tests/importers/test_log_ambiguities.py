"""Odd stamps, units, signs, rows and sheets give the right log, or say what settles them."""

import datetime as dt

import numpy as np
import openpyxl
import pytest

from hil.errors import InputError
from hil.importers.logs import read_log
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
    WALL,
    assert_is_the_test,
    clock,
    states,
    text,
    wall,
)


@pytest.mark.parametrize(
    "form",
    [
        "%FT%T.000Z",
        "%F %T+09:00",
        "%Y/%m/%d %T",
        "%d/%m/%Y %T",
        "%m/%d/%y %I:%M:%S %p",
        '"%b %d, %Y %T"',
        "%a %b %d %T %Y",
        "%Y년 %m월 %d일 %H시 %M분 %S초",
        "%Y%m%d%H%M%S",
        "%I:%M:%S %p",
    ],
)
def test_stamps_in_the_usual_spellings(read, form):
    assert_is_the_test(read({"Timestamp": wall(form), **BASE}))


def test_dates_that_read_both_ways_need_their_order(read):
    content = "Date,Current (A)\n01/02/2024 10:00,0\n02/02/2024 10:00,0\n"
    with pytest.raises(InputError, match=r'dmy or mdy.*--column "time=Date:dmy"'):
        read(content)
    assert read(content, columns={"time": "Date:dmy"}).time_s[1] == 86400
    assert read(content, columns={"time": "Date:mdy"}).time_s[1] == 31 * 86400


def test_a_pause_between_steps_is_taken_from_the_stamps(read):
    stamps = [w + dt.timedelta(hours=int(step > 2)) for w, step in zip(WALL, STEP, strict=True)]
    log = read({"Step Time (s)": STEP_S, "Date Time": stamps, **BASE})
    assert log.time_s[-1] - log.time_s[0] == 3830


def test_a_pause_does_not_cost_the_step_time_its_fractions(read):
    time_s = TIME_S / 40 + 3600 * (STEP > 2)
    stamps = [WALL[0] + dt.timedelta(seconds=int(s)) for s in time_s]
    log = read({"Step Time (s)": STEP_S / 40, "Date Time": stamps, **BASE})
    assert np.delete(np.diff(log.time_s), 11) == pytest.approx(0.25)
    assert log.time_s == pytest.approx(time_s, abs=1)


@pytest.mark.parametrize(
    ("columns", "message", "settled"),
    [
        (
            {**TIMED, "Current": 1000 * CURRENT_A, "U (V)": VOLTAGE_V},
            "names no unit",
            {"current": ":mA"},
        ),
        ({"Time": TIME_S / 60, **BASE}, "names no unit", {"time": "time:min"}),
        ({"Time": clock(TIME_S, "{m}:{s:02}"), **BASE}, "hours or minutes", {"time": "Time:mm:ss"}),
        (
            {"Time (s)": 1000 * TIME_S, "Date Time": wall("%F %T"), **BASE},
            "it is in ms",
            {"time": ":ms"},
        ),
        (
            {**TIMED, "Amps": CURRENT_A, "Volts": 1000 * VOLTAGE_V},
            "no battery",
            {"voltage": "Volts:mV"},
        ),
        (
            {**TIMED, "Shunt (mA)": 1000 * CURRENT_A, "U (V)": VOLTAGE_V},
            "no column",
            {"current": "Shunt (mA)"},
        ),
        ({**TIMED, **BASE, "I (A)": STEP}, "could both be", {"current": "#2"}),
        (
            {**TIMED, "Amps": CURRENT_A, "Voltage": VOLTAGE_V, "Cell Voltage (V)": VOLTAGE_V / 2},
            "could both be",
            {"voltage": "Voltage"},
        ),
        (  # µ in a Chinese file, taken for Korean
            {**TIMED, "Current (┢A)": 1e6 * CURRENT_A, "U (V)": VOLTAGE_V},
            "unknown unit",
            {"current": "#2:uA"},
        ),
        (
            {**TIMED, **BASE, "Current (A)": abs(CURRENT_A), "X": states("R", "C", "D")},
            "one sign",
            {"state": "X"},
        ),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(read, columns, message, settled):
    with pytest.raises(InputError, match=f'{message}.*--column "{next(iter(settled))}='):
        read(columns)
    assert_is_the_test(read(columns, columns=settled))


def test_states_that_contradict_the_voltage_or_say_nothing_are_refused(read):
    with pytest.raises(InputError, match="says negative but the voltage's response"):
        read({**TIMED, **BASE, "State": states("R", "D", "C")})
    unsigned = {**TIMED, **BASE, "Current (A)": abs(CURRENT_A)}
    with pytest.raises(InputError, match="swapped"):
        read({**unsigned, "State": states("R", "D", "C")})
    with pytest.raises(InputError, match=r"line 23: .* which way"):
        read({**unsigned, "State": [*states("R", "C", "D")[:-3], "P", "P", "P"]})


def test_swapped_leads_do_not_turn_the_sign(read):
    with pytest.raises(InputError, match=r"-3\.7 V.*leads"):
        read({**TIMED, **BASE, "Voltage (V)": -VOLTAGE_V})


@pytest.mark.parametrize("name", ["Temperature (C)_1", "Aux_Temperature(℃)_2"])
def test_a_sensors_number_may_follow_its_unit(read, name):
    assert read({**TIMED, **BASE, name: 20 + STEP}).temperature_c == pytest.approx(20 + STEP)


def test_the_format_gives_the_sign_only_where_nothing_else_does(read):
    rows = "\n0,2,3.7\n1,2,3.7\n"
    assert read("test_time_second,current_ampere,voltage_volt" + rows).current_a[0] == -2
    with pytest.raises(InputError, match="--discharge"):
        read("time_s,current_a,voltage_v" + rows)


def test_the_cells_live_sensor_is_the_temperature(read):
    patchy = [77 if n % 2 else "" for n in range(24)]
    sensors = {"Ambient Temp (C)": STEP, "T1 (C)": 0 * STEP, "Aux_Temperature_2 (F)": patchy}
    log = read({**TIMED, **BASE, **sensors})
    assert log.temperature_c == pytest.approx([25] * 24)
    assert any("12 rows, first on line 2" in note for note in log.notes)


def test_separate_counters_with_resets_make_one_and_a_wrong_size_is_left_out(read):
    log = read({**TIMED, **BASE, "Q charge/mA.h": 1000 * IN_AH * (STEP == 2), "AhDch#Ah": OUT_AH})
    assert log.ah == pytest.approx(OUT_AH - IN_AH)
    log = read({**TIMED, **BASE, "ah": 1000 * (OUT_AH - IN_AH)})
    assert log.ah is None
    assert any("check the units" in note for note in log.notes)


@pytest.mark.parametrize(
    ("end", "why"),
    [("250,2.5", "cut short"), ("250,2.5,3.", "cut short"), ("Total,,\n", "text below")],
)
def test_a_cut_last_line_or_a_footer_is_left_out_with_its_line(read, end, why):
    log = read(text({**TIMED, **BASE}) + end)
    assert_is_the_test(log)
    assert any(note.startswith("warning: line 26 ") and why in note for note in log.notes)


SUMS = f"{TIME_S.sum()},{CURRENT_A.sum()},{VOLTAGE_V.sum():.4f}\n"


@pytest.mark.parametrize("first", [{"Date Time": wall("%F %T")}, {"Cell": ["A7"] * 24}])
@pytest.mark.parametrize(
    "end", [f"Total,{SUMS}", f"합계,{SUMS}Average:,125,0.25,3.695\n", "MAX,240,2.5,3.73\n"]
)
def test_a_named_summary_is_no_sample_though_it_has_a_time(read, first, end):
    log = read(text({**first, **TIMED, **BASE}) + end)
    assert_is_the_test(log)
    assert any(note.startswith("warning: line") and " 26" in note for note in log.notes)


def test_a_step_may_be_named_like_a_summary(read):
    assert_is_the_test(read({"Name": states("Wait", "Min", "Max"), **TIMED, **BASE}))


@pytest.mark.parametrize("name", ["", "Gesamt"])
def test_sums_under_any_other_name_are_refused(read, name):
    with pytest.raises(InputError, match=r"line 26: .*sum of the rows above"):
        read(text({"Cell": ["A7"] * 24, **TIMED, **BASE}) + f"{name},{SUMS}")


@pytest.mark.parametrize("bad", ["15,0\n", "15,0,3,7\n", "15,n/a,3.7\n", ",0,3.7\n"])
def test_a_bad_row_is_refused_or_on_request_left_out_with_its_line(read, bad):
    content = text({**TIMED, **BASE}).replace("\n20.0,", f"\n{bad}20.0,")
    with pytest.raises(InputError, match=r"line 3: .*--skip-bad-rows"):
        read(content)
    log = read(content, skip_bad_rows=True)
    assert_is_the_test(log)
    assert any(note.startswith("warning: line 3 is left out") for note in log.notes)


def test_lines_are_counted_across_blocks_and_quoted_line_ends(read):
    rows = [f"{n},0,x" for n in range(3000)]
    rows[5], rows[1500], rows[2500] = '5,0,"two\nlines"', "", "2500,?,x"
    with pytest.raises(InputError, match=r"line 2503: '\?'"):
        read("\n".join(["time_s,current_a,note", *rows, ""]))


def test_a_workbooks_log_may_run_over_sheets_but_two_logs_need_a_choice(tmp_path):
    def save(second):
        book = openpyxl.Workbook()
        book.active.append(["Test report", "time"])
        parts = {"Statistics_1": slice(5, None, 6), "Channel_6_1": slice(9), second: slice(9, None)}
        for name, part in parts.items():
            page = book.create_sheet(name)
            page.append(["Test Time", *BASE])
            for s, *values in zip(TIME_S[part], CURRENT_A[part], VOLTAGE_V[part], strict=True):
                page.append([dt.timedelta(seconds=86300 + s), *values])
        book.save(tmp_path / "log.xlsx")
        return tmp_path / "log.xlsx"

    assert_is_the_test(read_log(save("Channel_6_2")))
    with pytest.raises(InputError, match="'Channel_6_1', 'Channel_7_1'; choose with --sheet"):
        read_log(path := save("Channel_7_1"))
    assert len(read_log(path, sheet="Channel_7_1").time_s) == 15


@pytest.mark.parametrize(
    "parts",
    [{"test": slice(3), "record": slice(24)}, {"Log": slice(9), "Log 2": slice(9, 24)}],
    ids=["a plan beside the records", "a log called so"],
)
def test_a_sheet_is_passed_over_only_beside_newares_records(tmp_path, parts):
    book = openpyxl.Workbook()
    for name, part in parts.items():
        page = book.create_sheet(name)
        for row in [*TIMED, *BASE], *np.column_stack([TIME_S, *BASE.values()])[part].tolist():
            page.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_is_the_test(read_log(tmp_path / "log.xlsx"))
