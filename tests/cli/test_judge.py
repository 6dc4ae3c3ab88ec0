import json
import struct

import numpy as np
import pytest

from hil.battery import model
from hil.cli import main
from hil.core.quantity import QUANTITIES
from hil.core.signal import Signal
from hil.errors import InputError
from hil.importers.captures import Decoded
from hil.judge import Outcome, load_limits
from hil.judge.capture import default_limits, judge_capture
from hil.judge.capture_voltage import KnownPack
from hil.links.modbus.messages import with_crc
from hil.rig.rig import load_rig

DBC = """VERSION ""
BU_: B
BO_ 256 Pack: 8 B
 SG_ Amps : 0|16@1- (0.1,0) [0|0] "" B
 SG_ Volts : 16|16@1+ (0.01,0) [0|0] "" B
 SG_ Soc : 32|16@1+ (0.1,0) [0|0] "" B
"""
MAP = """dbc: a.dbc
signals:
  current_a: {signal: Pack.Amps}
  voltage_v: {signal: Pack.Volts}
  soc_pct: {signal: Pack.Soc}
"""
TIME_S = np.arange(600.0)
CURRENT_A = np.where(TIME_S % 40 < 20, 20.0, 4.0)
# Twenty points of 10 Ah.
SOC_PCT = 90 - np.cumsum(CURRENT_A) / 360
VOLTAGE_V = 45 + SOC_PCT / 20 - 0.05 * CURRENT_A
FROZEN_PCT = np.full(600, 90.0)
PASSED, FAILED, INCONCLUSIVE = Outcome.PASSED, Outcome.FAILED, Outcome.INCONCLUSIVE


def outcomes(
    rows=slice(None), time_s=TIME_S, jumps_s=(), rated_ah=10, pack=None, means=None, **changes
):
    columns = {"soc_pct": SOC_PCT, "current_a": CURRENT_A, "voltage_v": VOLTAGE_V} | changes
    signals = {name: Signal(name, time_s[rows], v[rows], 0.1) for name, v in columns.items()}
    capture = Decoded("a.log", "", signals, (), True, np.array(jumps_s), ())
    limit = load_limits(default_limits()).soc_pct
    meanings = {name: QUANTITIES[name].meaning(**keys) for name, keys in (means or {}).items()}
    verdicts, _ = judge_capture(capture, rated_ah, limit, pack, meanings)
    return [verdict.outcome for verdict in verdicts]


def test_a_long_log_passes_a_good_soc_and_fails_a_frozen_one():
    assert outcomes() == [PASSED, PASSED]
    assert outcomes(soc_pct=FROZEN_PCT) == [FAILED, PASSED]


def test_no_length_of_log_passes_a_frozen_soc():
    found = {outcomes(slice(end), soc_pct=FROZEN_PCT)[0] for end in range(1, 260, 3)}
    assert found == {INCONCLUSIVE, FAILED}


def test_a_short_log_passes_nobody_and_still_fails_a_leap():
    assert outcomes(slice(100))[0] is INCONCLUSIVE
    assert outcomes(slice(100), soc_pct=SOC_PCT - 8 * (TIME_S > 50))[0] is FAILED


def test_the_capacity_is_scaled_by_the_reported_soh():
    assert outcomes(rated_ah=20)[0] is FAILED
    assert outcomes(rated_ah=20, soh_pct=np.full(600, 50.0))[0] is PASSED


@pytest.mark.parametrize(
    ("means", "soh_pct", "shown_pct"),
    [
        ({"soc_pct": {"window_pct": (30, 95)}}, 100, (SOC_PCT - 30) / 0.65),
        ({"soc_pct": {"capacity": "rated"}}, 60, SOC_PCT),
        ({"soh_pct": {"end_of_life_pct": 80}}, 50, 90 - (90 - SOC_PCT) / 0.9),
        ({"soh_pct": {"end_of_life_pct": 70}}, 0, 90 - (90 - SOC_PCT) / 0.7),
        ({"soh_pct": {"base_ah": 20}}, 50, SOC_PCT),
    ],
)
def test_the_count_is_in_the_sense_that_the_map_gives(means, soh_pct, shown_pct):
    log = {"soh_pct": np.full(600, float(soh_pct)), "soc_pct": shown_pct}
    assert outcomes(**log)[0] is FAILED
    assert outcomes(means=means, **log)[0] is PASSED


def test_a_window_hides_charge_only_up_to_the_cell_s_own_ends():
    means = {"soc_pct": {"window_pct": (10, 88)}}
    from_full_pct = np.minimum(SOC_PCT / 0.78, 100)
    assert outcomes(means=means, soc_pct=from_full_pct)[0] is PASSED
    assert outcomes(means=means, soc_pct=np.full(600, 100.0))[0] is FAILED
    assert outcomes(means=means, soc_pct=SOC_PCT, rated_ah=8)[0] is FAILED
    to_empty_pct = np.maximum((SOC_PCT - 78) / 0.78, 0)
    assert outcomes(means=means, soc_pct=to_empty_pct)[0] is PASSED
    assert outcomes(soc_pct=np.maximum(SOC_PCT - 78, 0))[0] is FAILED


def test_a_soc_of_energy_is_not_blamed_for_the_slope_of_the_voltage():
    log = {"means": {"soc_pct": {"basis": "energy"}}, "rated_ah": 4}
    assert outcomes(soc_pct=90 - 2.5 * 1.12 * (90 - SOC_PCT), **log)[0] is INCONCLUSIVE
    assert outcomes(soc_pct=FROZEN_PCT, **log)[0] is FAILED


@pytest.mark.parametrize("soc_pct", [SOC_PCT + 100, SOC_PCT * 10, SOC_PCT - 100])
def test_what_is_no_percentage_is_not_judged(soc_pct):
    with pytest.raises(InputError, match="check its scale and offset"):
        outcomes(soc_pct=soc_pct)


def test_a_reversed_current_is_named_and_the_soc_is_not_blamed():
    assert outcomes(current_a=-CURRENT_A) == [INCONCLUSIVE, FAILED]


def test_closing_contactors_are_not_a_reversed_current():
    current_a = np.where((TIME_S >= 5) & (TIME_S < 8), 9.0, 0.0)
    assert outcomes(current_a=current_a, voltage_v=48.0 * (TIME_S >= 5))[1:] == []


def test_a_first_value_before_settling_is_not_held_against_the_bms():
    assert outcomes(soc_pct=SOC_PCT * (TIME_S > 2))[0] is PASSED


def test_uncounted_charge_neither_passes_nor_blames():
    rows = np.r_[:200, 400:600]
    assert outcomes(rows)[0] not in (PASSED, FAILED)
    joined_s = np.where(TIME_S < 400, TIME_S, TIME_S - 201)
    assert outcomes(rows, joined_s, jumps_s=[199.0])[0] is INCONCLUSIVE
    for lost in (TIME_S > 400, TIME_S < 200, abs(TIME_S - 300) < 100):
        assert outcomes(current_a=np.where(lost, np.nan, CURRENT_A))[0] is INCONCLUSIVE


def test_a_bms_that_speaks_seldom_is_told_which_limit_to_raise():
    columns = {"soc_pct": SOC_PCT, "current_a": CURRENT_A}
    signals = {name: Signal(name, TIME_S[::10], v[::10], 0.1) for name, v in columns.items()}
    capture = Decoded("a.log", "", signals, (), True, np.empty(0), ())
    limit = load_limits(default_limits()).soc_pct
    (verdict,), _ = judge_capture(capture, 10, limit)
    assert verdict.outcome is INCONCLUSIVE
    assert "comes every 10 s, and the limit's max_age_s is 5" in verdict.message
    assert "0.000 Ah" not in verdict.message


def test_with_a_cell_the_level_is_judged_too(repository):
    cell = load_rig(repository / "rigs/virtual-ev.yaml").cell.scaled(10)
    current_a = CURRENT_A * (TIME_S > 30)
    signals = TIME_S, current_a, np.full(600, 25.0)
    cell_v, states = model.simulate(cell.params, model.rested(70.0), *signals, 1.0, 1.0)
    log = {"pack": KnownPack(cell, 12, 25), "current_a": current_a, "voltage_v": 12 * cell_v}
    assert outcomes(soc_pct=states[:, model.SOC], **log) == [PASSED, PASSED, PASSED]
    assert outcomes(soc_pct=states[:, model.SOC] + 15, **log) == [PASSED, PASSED, FAILED]
    log["means"] = {"soc_pct": {"window_pct": (0, 85)}}
    assert outcomes(soc_pct=states[:, model.SOC] / 0.85, **log) == [PASSED, PASSED, PASSED]
    assert outcomes(soc_pct=states[:, model.SOC], **log)[2] is FAILED


@pytest.fixture
def hil(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.dbc").write_text(DBC)
    (tmp_path / "a.yaml").write_text(MAP)
    for name, soc_pct in (("good.log", SOC_PCT), ("frozen.log", FROZEN_PCT)):
        rows = np.c_[10 * CURRENT_A, 100 * VOLTAGE_V, 10 * soc_pct].round().astype(int)
        lines = [f"({n}.0) c 100#{struct.pack('<hHH', *r).hex()}\n" for n, r in enumerate(rows)]
        (tmp_path / name).write_text("".join(lines))

    def run(arguments):
        with pytest.raises(SystemExit) as ended:
            main(arguments.split())
        return ended.value.code, *capsys.readouterr()

    return run


def test_exit_status_and_allure_results(hil, tmp_path):
    assert hil("judge good.log --bms a.yaml --capacity-ah 10")[0] == 0
    status, out, _ = hil("judge frozen.log --bms a.yaml --capacity-ah 10")
    assert status == 1
    assert "soc_change_pct  FAILED" in out
    folder = tmp_path / "reports/allure-results-judge"
    results = [json.loads(path.read_text()) for path in folder.glob("*-result.json")]
    found = sorted((result["name"], result["status"]) for result in results)
    assert found == [("current_sign", "passed"), ("soc_change_pct", "failed")]
    for result in results:
        (step,) = result["steps"]
        assert step["status"] == result["status"]
        assert (folder / step["attachments"][0]["source"]).read_bytes().startswith(b"\x89PNG")


def test_the_command_takes_the_meaning_from_the_map(hil, tmp_path):
    (tmp_path / "a.yaml").write_text(MAP.replace("Pack.Soc", "Pack.Soc, window_pct: [25, 75]"))
    status, out, _ = hil("judge good.log --bms a.yaml --capacity-ah 20")
    assert (status, "in a window of 25 to 75 %" in out) == (0, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("judge good.log --bms a.yaml", "needs --rig FILE, or else"),
        ("judge good.log --bms a.yaml --capacity-ah nan", "--capacity-ah is nan"),
        ("judge none.log", "does not exist"),
        ("judge . --bms a.yaml", "is a recording"),
        ("judge .", "not a whole recording"),
        ("decode good.log --bms a.yaml -o good.log", "is also an input"),
        ("decode good.log --bms a.yaml -o a.dbc", "is also an input"),
    ],
)
def test_refusals(hil, arguments, cause):
    status, _, said = hil(arguments)
    assert status == 2
    assert cause in said


def test_decoding_points_at_what_no_battery_has(hil, tmp_path):
    assert "scale" not in hil("decode good.log --bms a.yaml -o a.csv")[2]
    in_mv = MAP.replace("voltage_v: {signal: Pack.Volts", "cell_voltage_v: {signal: [Pack.Volts]")
    (tmp_path / "a.yaml").write_text(in_mv.replace("Pack.Soc", "Pack.Soc, scale: 10"))
    status, _, said = hil("decode good.log --bms a.yaml -o a.csv")
    assert (status, said.count("check its scale and offset")) == (0, 2)


def test_an_impossible_modbus_value_points_at_bytes_too(hil, tmp_path):
    request, reply = (with_crc(bytes.fromhex(text)) for text in ("010300040001", "0103020232"))
    (tmp_path / "bus.txt").write_text(f"> {request.hex(' ')}\n< {reply.hex(' ')}\n")
    (tmp_path / "b.yaml").write_text("signals: {soc_pct: {register: 4}}")
    status, _, said = hil("decode bus.txt --bms b.yaml -o a.csv")
    assert (status, "562 %" in said, "'mask'" in said, "'address_unit'" in said) == (0, *[True] * 3)
