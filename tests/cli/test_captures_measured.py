"""Captures of real BMSes, against the figures of the fact sheet that comes with them."""

import csv
from collections import defaultdict

import numpy as np
import pytest

from hil.cli import main

LEAF = """
signals:
  soc_pct: {signal: x55B.LB_SOC, scale: 0.1}
  soh_pct: {signal: x5BC.LB_Capacity_Deterioration_Rate}
  current_a: {signal: x1DB.LB_Current, scale: -1, invalid: [511.5]}
  voltage_v: {signal: x1DB.LB_Total_Voltage, invalid: [511.5]}
  power_w: {signal: x1DC.LB_Discharge_Power_Limit, scale: 1000, invalid: [255.75]}
  i_max_a: {signal: x1DC.LB_Discharge_Power_Limit, scale: 1000, given_as: power, invalid: [255.75]}
checks:
  x1DB: {crc: {byte: 7, polynomial: 0x85}, counter: LB_PRUN_1DB}
  x1DC: {crc: {byte: 7, polynomial: 0x85}, counter: LB_PRUN_1DC}
  x55B: {crc: {byte: 7, polynomial: 0x85}, counter: LB_PRUN_55B}
"""
ORION = """
signals:
  soc_pct: {signal: BmsSOC.HvBatterySOChighdef}
  soh_pct: {signal: BmsSOC.HvBatterySOH}
  current_a: {signal: BmsStatus1.HvBatteryCurrent}
  voltage_v: {signal: BmsStatus1.HvBatteryVoltage}
  temperature_c: {signal: BmsStatus1.HvBatteryTemp}
  i_max_a: {signal: BmsLimits.DischargeCurrentLimit}
"""
MAPS = {"leaf": ("leaf-EV-can_AZE0.dbc", LEAF), "orion2": ("orion-zeroev.dbc", ORION)}


@pytest.fixture
def hil(measured, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, capture, *options, text=None):
        if text is None:
            dbc, text = MAPS[capture.partition("-")[0]]
            text = f"dbc: {measured(f'devices/dbc/{dbc}')}{text}"
        (tmp_path / "bms.yaml").write_text(text)
        path = measured(f"devices/captures/{capture}")
        with pytest.raises(SystemExit) as ended:
            main([command, str(path), "--bms", "bms.yaml", *options])
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def decode(hil, tmp_path):
    def run(capture, text=None):
        status, _, said = hil("decode", capture, "-o", "out.csv", text=text)
        assert status == 0, said
        header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
        assert header == ["time_s", "quantity", "value"]
        assert (np.diff([float(row[0]) for row in rows]) >= 0).all()
        values = defaultdict(list)
        for _, quantity, value in rows:
            values[quantity].append(float(value))
        return values, said

    return run


def span(values):
    return min(values), max(values)


def test_the_leaf_drive(decode):
    values, said = decode("leaf-62kwh-drive.log.gz")
    soc, current = values["soc_pct"], values["current_a"]
    assert "19342 frames over 30.531 s" in said
    assert (len(current), len(soc), soc[0], soc[-1], min(soc)) == (3045, 305, 92.6, 91.9, 91.8)
    assert span(current) == (-61.5, 430)
    assert sum(value > 400 for value in current) == 585
    assert span(values["voltage_v"]) == (367.5, 395)
    assert (set(values["soh_pct"]), set(values["power_w"])) == ({91}, {180_000})
    assert span(values["i_max_a"]) == pytest.approx((180_000 / 395, 180_000 / 367.5))
    assert "frame 0x" not in said


def test_the_leaf_power_up(decode):
    values, said = decode("leaf-24kwh-powerup.log.gz")
    soc = values["soc_pct"]
    assert "48110 frames over 78.701 s" in said
    assert (len(soc), soc[0], soc[-1], min(soc)) == (778, 75.2, 75.2, 75.1)
    for quantity, not_ready in (("current_a", 1), ("voltage_v", 4), ("power_w", 70)):
        assert len(values[quantity]) == 7781 - not_ready
        assert f"; {not_ready} not ready" in said
    assert span(values["current_a"]) == (-2, 3)
    assert span(values["voltage_v"]) == (385, 386.5)
    assert (set(values["soh_pct"]), span(values["power_w"])) == ({51}, (62_500, 63_000))
    assert "frame 0x" not in said


def test_the_orion_at_idle(decode):
    values, said = decode("orion2-idle.log.gz")
    assert "7926 frames over 31.3" in said
    assert (values["soc_pct"], values["soh_pct"]) == ([95] * 302, [100] * 302)
    assert (len(values["current_a"]), span(values["current_a"])) == (302, (0, 0.7))
    assert span(values["voltage_v"]) == (292.5, 292.6)
    assert (values["i_max_a"][0], span(values["i_max_a"][1:])) == (0, (104, 105))
    assert "302 of 302 have 8 bytes, the DBC says 6" in said


def test_the_leaf_s_short_frames_give_what_they_hold(decode, measured):
    dbc = measured("devices/dbc/leaf-EV-can_AZE0.dbc")
    text = f"dbc: {dbc}\nsignals: {{fault: {{signal: x50B.DiagMuxOn_VCM}}}}"
    values, said = decode("leaf-24kwh-powerup.log.gz", text)
    assert len(values["fault"]) == 769
    assert "769 of 769 have 6 bytes, the DBC says 7" in said


@pytest.mark.parametrize(("include", "status"), [("id, length", 0), ("id", 2)])
def test_the_orion_s_checksums(hil, tmp_path, include, status):
    # The installer's DBC lacks this frame.
    (tmp_path / "own.dbc").write_text(
        'VERSION ""\nBO_ 1713 Own: 8 B\n SG_ Hottest : 32|8@1- (1,0) [0|0] "" B\n'
    )
    text = f"""dbc: own.dbc
signals: {{temperature_c: {{signal: Own.Hottest}}}}
checks: {{Own: {{checksum: {{byte: 7, include: [{include}]}}}}}}"""
    found, _, said = hil("decode", "orion2-idle.log.gz", "-o", "out.csv", text=text)
    assert found == status
    assert ("wrong checksum in 302 of 302" if status else "302 samples") in said


def test_the_seplos_pack(decode, repository):
    text = (repository / "rigs/bms/seplos-v3.yaml").read_text(encoding="utf-8")
    values, said = decode("seplos-v3-modbus-rtu.txt", text)
    assert "12 exchanges" in said
    assert values["voltage_v"] == [53.25, 53.24]
    first = [values[name][0] for name in ("current_a", "soc_pct", "soh_pct", "i_max_a")]
    assert first == [1.37, 83.2, 99.9, 180]
    assert span([values[f"cell_{n}_v"][0] for n in range(1, 17)]) == (3.327, 3.328)
    assert said.count("exception 2") == 2


def test_the_seplos_system_answers_as_unit_0_with_the_low_word_first(decode):
    text = """{unit: 0, table: input, word_order: low_first, signals: {
  voltage_v: {register: 0x2000, type: u32, scale: 0.01},
  current_a: {register: 0x2002, type: s32, scale: -0.1},
  i_max_a: {register: 0x2010, type: u32, scale: 0.1},
  soc_pct: {register: 0x2018, scale: 0.1}}}"""
    values, _ = decode("seplos-v3-modbus-rtu.txt", text)
    first = {name: found[0] for name, found in values.items()}
    assert first == {"voltage_v": 53.25, "current_a": 1.3, "i_max_a": 180, "soc_pct": 83.2}


def test_the_leaf_drive_is_compared_and_is_too_short_to_pass(hil):
    status, out, _ = hil("judge", "leaf-62kwh-drive.log.gz", "--capacity-ah", "176")
    out = " ".join(out.split())
    assert status == 3
    assert "changed by -0.70 points" in out
    assert "1.104 Ah of discharge: -0.69 points of 160.2 Ah" in out
    assert "too short to judge accuracy" in out
    assert "current_a has the right sign" in out


@pytest.mark.parametrize("capture", ["leaf-24kwh-powerup.log.gz", "orion2-idle.log.gz"])
def test_an_idle_log_neither_passes_nor_blames(hil, capture):
    status, out, _ = hil("judge", capture, "--capacity-ah", "66")
    assert status == 3
    assert "The current's sign: the load is too steady" in out
