"""One made-up cycler test, and the means to write it out."""

import datetime as dt

import numpy as np
import pytest

STEP = np.repeat([1, 2, 3, 4], 6)
CURRENT_A = np.array([0, -1.5, 0, 2.5])[STEP - 1]
TIME_S = 10.0 * np.arange(1, 25)
STEP_S = TIME_S - 60 * (STEP - 1)
VOLTAGE_V = (3.7 - 0.02 * CURRENT_A).round(4)
IN_AH, OUT_AH = (np.cumsum(np.maximum(sign * CURRENT_A, 0)) / 360 for sign in (-1, 1))
# Midnight falls inside the test, on a date that reads both ways.
WALL = [dt.datetime(2024, 3, 4, 23, 58) + dt.timedelta(seconds=s) for s in TIME_S]
BASE = {"Current (A)": CURRENT_A, "Voltage (V)": VOLTAGE_V}
TIMED = {"Time (s)": TIME_S}


def states(rest, charge, discharge):
    return np.array([rest, charge, rest, discharge])[STEP - 1]


def clock(seconds, form="{h}:{m:02}:{s:02}.000"):
    return [form.format(h=int(s // 3600), m=int(s // 60 % 60), s=int(s % 60)) for s in seconds]


def wall(form):
    return [moment.strftime(form) for moment in WALL]


def text(columns, mark=","):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def assert_is_the_test(log):
    assert log.time_s - log.time_s[0] == pytest.approx(TIME_S - 10, abs=2e-3)
    assert log.current_a == pytest.approx(CURRENT_A)
    assert log.voltage_v == pytest.approx(VOLTAGE_V)
