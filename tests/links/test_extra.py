"""A lab's own signals under `extra`, from the map to the recording."""

import csv

import numpy as np
import pytest

from hil import Conditions, InputError, Profile, RigSession, load_recording
from hil.cli import main
from hil.rig.needs import unmet_need
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig

ON_CAN = """
extra:
  soe_pct: {signal: Energy.Soe, invalid: [163.83]}
  depth: {signal: Charge.DepthOfDischarge, measured_in: "%"}
  dead: {signal: Pack.Voltage, true_when: 0}
  unknown_ah: {signal: Energy.RemainingCharge}
steps:
"""


def played(rig, tmp_path):
    profile = Profile.from_steps("p", [{"c_rate": 1, "duration_s": 10}])
    with RigSession(rig, RunOptions()) as session:
        return load_recording(session.replay(profile, Conditions(60), tmp_path / "run.zip"))


def test_extras_on_can_are_recorded_and_decoded(lab, tmp_path):
    lab.edit("rigs/bms/virtual-can.yaml", "\nsteps:\n", ON_CAN)
    rig = load_rig(lab.rig_file())
    assert "does not compute depth, dead, unknown_ah" in rig.warnings[0]
    run = played(rig, tmp_path)
    reported = run.reported
    assert [(e.kind, e.name, e.source, e.time_s < 0) for e in run.events] == [
        ("command", "forget", "bms", True),
        ("command", "reset", "bms", True),
    ]
    assert (reported.soe_pct.values < reported.soc_pct.values - 1).all()
    assert reported.depth.values == pytest.approx(100 - reported.soc_pct.values)
    assert reported["dead"].values.tolist() == reported.unknown_ah.values.tolist() == [0] * 10
    assert (reported.soe_pct.unit, reported.soe_pct.step, reported.depth.unit) == ("%", 0.01, "%")

    capture, table = tmp_path / "bus.log", tmp_path / "bus.csv"
    capture.write_text("(1.0) can0 312#4E2000006400\n(2.0) can0 312#FFFC00006400\n")
    with pytest.raises(SystemExit, match="0"):
        main(["decode", str(capture), "--bms", str(rig.bms_map.path), "-o", str(table)])
    rows = {(row["quantity"], row["value"]) for row in csv.DictReader(table.read_text().split())}
    assert rows == {("soe_pct", "50"), ("unknown_ah", "0.1")}


def test_extras_on_modbus_may_share_a_register(lab, tmp_path):
    rig = load_rig(lab.rig_file(base="virtual-ess"))
    place = rig.bms_map.signals["soc_pct"]
    extras = f"""
extra:
  raw: {{register: {place.address}}}
  soe_pct: {{register: 900, scale: 0.1, unit: {rig.bms_map.unit}, measured_in: pc}}
  balancing: {{register: 901, bit: 2, true_when: 1}}
  unknown: {{register: 902, invalid: [65535]}}
steps:
"""
    lab.edit(f"rigs/bms/{rig.bms_map.path.name}", "\nsteps:\n", extras)
    reported = played(load_rig(rig.path), tmp_path).reported
    assert reported.raw.values * place.scale == pytest.approx(reported.soc_pct.values)
    assert reported.soe_pct.values == pytest.approx(55, abs=4)
    assert reported.soe_pct.unit == "pc"
    assert (reported.balancing.values == 0).all()
    assert np.isnan(reported.unknown.values).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("signals:\n  soe_pct: {register: 0}", r"line 2: signals cannot hold 'soe_pct'.*'extra'"),
        ("extra:\n  soc_pct: {register: 0}", "line 2: .*goes under 'signals'"),
        ("extra:\n  my, name: {register: 0}", "line 2: .*letters, digits and '_'"),
        ("extra:\n  =1+1: {register: 0}", "letters, digits and '_'"),
        ("extra:\n  cell_3_v: {register: 0}", "the harness uses that name"),
        (
            "extra:\n  x:\n    register: 0\n    measured: V",
            r"line 4: extra\.x\.measured: .*'measured_in'",
        ),
        ("extra:\n  x: {register: 0, horizon_s: 3}", "x takes no 'horizon_s'"),
        ("extra:\n  x: {register: 0, scale: 0}", r"line 2: extra\.x\.scale: cannot be 0"),
        ("extra:\n  x: {register: 0, count: 4}", "x is one value"),
        ("extra:\n  x: 4", r"line 2: extra\.x: should be 'key: value' pairs"),
        ("extra: [x]", "extra: should be 'key: value' pairs"),
        ("extras:\n  x: {register: 0}", "did you mean 'extra'"),
        ("kind: modbsu\nextra:\n  x: {register: 0}", "line 1: kind: .*did you mean 'modbus'"),
    ],
)
def test_a_slip_names_its_line(make_map, text, message):
    with pytest.raises(InputError, match=message):
        make_map(text)


def test_needs_skips_for_an_extra_and_stops_for_a_slip(lab):
    extra = "\nextra:\n  max_cell_voltage_mv: {signal: Energy.Soe}\nsteps:\n"
    lab.edit("rigs/bms/virtual-can.yaml", "\nsteps:\n", extra)
    has, lacks = (load_rig(lab.folder / f"rigs/virtual-{name}.yaml") for name in ("ev", "ess"))
    assert unmet_need(has, ["max_cell_voltage_mv"]) is None
    assert unmet_need(lacks, ["max_cell_voltage_mv", "soe_pct"]).endswith(
        "has no extra.max_cell_voltage_mv, extra.soe_pct"
    )
    for slip in ("soc", "soc_pc", "sco_pct", "SOC_pct", "imax_a", "i_max_a.horizon", "soc pct", 3):
        with pytest.raises(InputError, match=r"needs\(.*\) is unknown"):
            unmet_need(has, [slip])
