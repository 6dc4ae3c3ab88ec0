import pytest

from hil.errors import InputError
from hil.rig.needs import unmet_need
from hil.rig.rig import load_rig

EV = "rigs/virtual-ev.yaml"


@pytest.mark.parametrize(
    ("name", "series", "capacity_ah", "bms_kind", "emulator_kind"),
    [
        ("virtual-ev", 12, 3 * 3.04, "can", "modbus"),
        ("virtual-rail", 1, 18 * 3.04, "can", "can"),
        ("virtual-ess", 200, 3 * 58.4, "modbus", "can"),
    ],
)
def test_the_shipped_rigs(repository, name, series, capacity_ah, bms_kind, emulator_kind):
    rig = load_rig(repository / "rigs" / f"{name}.yaml")
    assert rig.label == f"{name} (virtual)"
    assert rig.pack(seed=0).series == series
    assert rig.rated_capacity_ah == pytest.approx(capacity_ah, rel=0.01)
    assert (rig.bms_map.kind, rig.roles["cell_emulator"].map.kind) == (bms_kind, emulator_kind)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("series: 12", "seires: 12", "line 6: pack.seires: unknown key; did you mean 'series'"),
        ("series: 12", "series: 0", "line 6: pack.series: should be greater than or equal to 1"),
        ("series: 12", "series: 300", "carries 256 cells, but the pack has 300 in series"),
        ("link: cells", "link: cell", "line 16: cell_emulator.link: there is no link 'cell'"),
        ("link: cells", "link: vehicle", "is a modbus map, but 'vehicle' is a can link"),
        ("bms/virtual-can", "bms/virtual-kan", "line 15: bms.map: there is no file"),
        ("virtual-current-can", "virtual-temperature-can", "has no setpoints.current_a"),
        ("[2.3, 4.25]", "[4.25, 2.3]", "line 18: envelope.cell_voltage_v: should be [least, gr"),
        ("[-60, 120]", "[60, 120]", "current_a must include 0"),
        ("envelope:", "#", "needs 'envelope'"),
    ],
)
def test_a_wrong_rig_file_is_refused(lab, old, new, message):
    lab.edit(EV, old, new)
    with pytest.raises(InputError) as caught:
        load_rig(lab.folder / EV)
    assert message in str(caught.value)


def test_a_skip_names_the_missing_key(lab):
    lab.edit("rigs/bms/virtual-can.yaml", "  soh_pct:\n", "#")
    lab.edit("rigs/bms/virtual-can.yaml", ", horizon_s: 100", "")
    rig = load_rig(lab.folder / EV)
    assert unmet_need(rig, ["soc_pct"]) is None
    assert "virtual-can.yaml has no signals.soh_pct" in unmet_need(rig, ["soc_pct", "soh_pct"])
    assert "signals.i_max_a.horizon_s" in unmet_need(rig, ["i_max_a.horizon_s"])
    assert "has no temperature_emulator" in unmet_need(rig, ["temperature_emulator"])
    with pytest.raises(InputError, match="did you mean 'soc_pct'"):
        unmet_need(rig, ["soc"])


def test_the_cell_can_be_given_its_discharge_curve_alone(lab):
    both = load_rig(lab.folder / EV).cell
    lab.edit(EV, "  series:", "  ocv_branch: discharge\n  series:")
    one = load_rig(lab.folder / EV).cell
    at = both.ocv.soc_pct.index(30)
    assert one.ocv_v(30.0) == pytest.approx(both.ocv_v(30.0) - both.ocv.hysteresis_v[at])
    assert one.ocv_v(30.0) < both.ocv_v(30.0) - 0.002
    assert not one.params.hysteresis_v.any()
