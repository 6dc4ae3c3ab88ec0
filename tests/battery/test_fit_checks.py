"""Which logs are taken for another cell's, before any fit."""

from dataclasses import replace

import numpy as np
import pytest

from hil.battery.fit import CellLog, checks
from hil.battery.fit.slow_test import read_slow_test
from hil.battery.fit.traces import trace_of
from hil.errors import InputError
from hil.importers.logs import read_log


def check(*traces, limits_v=(2.5, 4.2)):
    checks.check_each(traces, *limits_v)
    slow = read_slow_test(traces[0], *limits_v)
    checks.check_charge(traces, slow)
    checks.check_alike(traces, slow)


def sloped_v(soc_pct):
    return 3.45 + 0.007 * soc_pct - 0.95 * np.exp(-soc_pct / 3)


def wavy_v(soc_pct):
    return sloped_v(soc_pct) + 0.03 * np.sin((100 - soc_pct) / 7)


def flat_v(soc_pct):
    return 3.25 + 8e-4 * soc_pct + 0.25 * np.exp(soc_pct - 100) - 1.25 * np.exp(-soc_pct / 4)


def logged(name, ocv_v, current_a, dt_s, capacity_ah=2.0, ohm=0.03, temperature_c=25.0):
    soc_pct = 100 - np.cumsum(current_a) * dt_s / 36 / capacity_ah
    time_s, warmth_c = dt_s * np.arange(len(soc_pct)), np.full(len(soc_pct), temperature_c)
    return trace_of(CellLog(name, time_s, current_a, ocv_v(soc_pct) - ohm * current_a, warmth_c))


def slow_test(ocv_v):
    return logged("slow", ocv_v, np.r_[0, np.full(600, 0.1)], 120.0)


def drive(ocv_v, name="drive", capacity_ah=2.0, **cell):
    """From full to 10 %, and a rest."""
    load_a = np.repeat(np.random.default_rng(0).choice([-1.0, 0, 2, 5], 400), 10)
    load_a = np.r_[np.zeros(5), np.full(50, 2.0), load_a]
    load_a = load_a[: np.argmax(np.cumsum(load_a) * 2 / 3600 > 0.9 * capacity_ah)]
    return logged(name, ocv_v, np.r_[load_a, np.zeros(150)], 2.0, capacity_ah, **cell)


@pytest.mark.parametrize(("own_v", "other_v"), [(sloped_v, wavy_v), (wavy_v, sloped_v)])
def test_bends_tell_two_cells_of_one_size_apart_but_age_and_cold_do_not(own_v, other_v):
    aged = drive(own_v, capacity_ah=1.65, ohm=0.045)
    check(slow_test(own_v), drive(own_v), aged, drive(own_v, ohm=0.09, temperature_c=0.0))
    with pytest.raises(InputError, match=r"^stranger: .* another shape .* slow"):
        check(slow_test(own_v), drive(own_v), drive(other_v, "stranger"))


def test_resistance_tells_two_cells_with_one_curve_apart():
    with pytest.raises(InputError, match=r"^stranger: its resistance is 9.* of drive is 3"):
        check(slow_test(sloped_v), drive(sloped_v), drive(sloped_v, "stranger", ohm=0.093))


def test_a_much_smaller_cell_is_refused():
    with pytest.raises(InputError, match=r"^small: gives 0.9 Ah"):
        checks._check_size(
            drive(sloped_v, "small", capacity_ah=1.0),
            slow := slow_test(sloped_v),
            read_slow_test(slow, 2.5, 4.2),
        )


def test_a_flat_cell_may_have_hysteresis_but_is_no_sloped_one():
    own = drive(flat_v)
    swaying = replace(own, voltage_v=own.voltage_v + 0.02 - 0.02 * np.sign(own.current_a))
    check(slow_test(flat_v), swaying, limits_v=(2.0, 3.6))
    with pytest.raises(InputError, match="different cells"):
        check(slow_test(flat_v), drive(sloped_v), limits_v=(2.0, 3.6))
    with pytest.raises(InputError, match="different cells"):
        check(slow_test(sloped_v), own)


def test_measured_cells_are_told_apart_and_keep_their_own_logs(measured):
    def traces(cell, *runs):
        logs = (read_log(measured(f"data/cells/{cell}/{run}.csv.gz")) for run in runs)
        return [
            trace_of(CellLog(cell, log.time_s, log.current_a, log.voltage_v, log.temperature_c))
            for log in logs
        ]

    samsung = traces("samsung-inr21700-30t", "25c_ocv_c20", "25c_us06", "0c_us06", "10c_cc_1c")
    panasonic = traces("panasonic-18650pf", "25c_ocv_c20", "25c_us06", "25c_cc_1c_aged_b")
    for own, other in (samsung, panasonic), (panasonic, samsung):
        check(*own)
        with pytest.raises(InputError, match="different cells"):
            check(own[0], other[1])
