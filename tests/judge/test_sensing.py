"""What the BMS senses, against what the rig really presented."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from hil import InconclusiveError, References, assert_sound, follows, stays_above
from hil.judge.soundness import judge_soundness
from hil.report.plot import plot_png

PULSE = [{"c_rate": 1, "duration_s": 40}]
CELLS = "  cell_voltage_v: {register: 100, count: 96, scale: 0.001, invalid: [0xFFFF]}\nsteps:"


def with_pack(lab, base, **changes):
    pack = yaml.safe_load(lab.rig_file(base=base).read_text())["pack"]
    return lab.rig_file(base=base, pack=pack | changes)


@pytest.fixture
def rack(lab):
    lab.edit("rigs/bms/virtual-modbus.yaml", "steps:", CELLS)
    return with_pack(lab, "virtual-ess", series=96, spread={"soc_pct": 1.5})


def test_every_cell_is_recorded(rack, play):
    run, limits = play(rack, PULSE)
    cells = run.reported.cell_voltage_v
    assert cells.values == pytest.approx(run.cell_voltage_v[1:], abs=0.004)
    assert (cells.cell(96).values == cells.values[:, 95]).all()
    assert run.reported.min_cell_voltage_v.values == pytest.approx(cells.values.min(axis=1))
    assert any("at its worst in cell_" in line for line in assert_sound(run, limits))
    assert stays_above(cells.cell(1), 3.0).passed
    assert stays_above(cells, 3.0).worst.reported == cells.values.min()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("report['cell_voltage_v'] = cells[::-1]", r"(?s)own cell_\d+_v is .*in reverse order"),
        (
            "cells[40] += 0.012",
            r"own cell_41_v is 0\.01\d V too high.*\nThat is cell 41.* 1 did not pass: 41\.",
        ),
    ],
)
def test_a_wrong_cell_between_the_extremes_fails_by_its_number(
    rack, play, patch_firmware, mistake, message
):
    patch_firmware(f"cells = report['cell_voltage_v']; {mistake}")
    # While the voltage falls, a small offset looks like the lag that is allowed.
    run, limits = play(rack, [{"rest_s": 30}, *PULSE])
    for name in ("min_cell_voltage_v", "max_cell_voltage_v"):
        given = getattr(run.presented, name).values[1:]
        assert getattr(run.reported, name).values == pytest.approx(given, abs=0.004)
    with pytest.raises(AssertionError, match=message):
        assert_sound(run, limits)


def test_a_temperature_that_nothing_presented_is_not_recorded_as_presented(lab, play):
    run, limits = play(with_pack(lab, "virtual-ev", temperature_c=0), PULSE)
    assert np.isnan(run.presented.temperature_c.values).all()
    line = "temperature_c: not presented; the rig file states 0 °C, and the BMS reports 0.0 °C"
    assert line in assert_sound(run, limits)
    assert follows(run.reported.soc_pct, References().soc_pct(run), limits.soc_pct).passed


def test_a_bms_at_room_temperature_proves_nothing_about_the_cold(lab, play, patch_firmware):
    patch_firmware("report['temperature_c'] = 23.0")
    run, limits = play(with_pack(lab, "virtual-ev", temperature_c=0), PULSE)
    with pytest.raises(InconclusiveError, match=r"modelled at 0 °C.* the BMS reports 23\.0 °C"):
        assert_sound(run, limits)


def test_hardware_that_reports_no_temperature_is_taken_to_be_in_a_room(lab, play):
    lab.edit("rigs/bms/virtual-can.yaml", "  temperature_c:", "#")
    run, limits = play(with_pack(lab, "virtual-ev", temperature_c=0), PULSE)
    assert_sound(run, limits)
    hardware = run.info.rig.model_copy(update={"virtual": False})
    run = replace(run, info=run.info.model_copy(update={"rig": hardware}))
    (verdict,), _ = judge_soundness(run, limits)
    assert (verdict.outcome, "nothing shows" in verdict.message) == ("inconclusive", True)
    assert plot_png(verdict)[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("cells", "outcomes"),
    [
        # Another maker's front end: one tick late, and each channel up to 5 mV off.
        ("was + [0.005, -0.005, 0.002] * 32", []),
        ("self.__dict__.setdefault('first', was)", ["failed"] * 3),
    ],
    ids=["healthy", "constant"],
)
def test_a_slower_front_end_passes_and_a_constant_one_fails(
    rack, play, patch_firmware, cells, outcomes
):
    patch_firmware(
        "now = report['cell_voltage_v']; was = getattr(self, 'was', now); self.was = now; "
        f"report['cell_voltage_v'] = {cells}"
    )
    run, limits = play(rack, [{"repeat": 3, "steps": [*PULSE, {"rest_s": 20}]}])
    assert [verdict.outcome for verdict in judge_soundness(run, limits)[0]] == outcomes
