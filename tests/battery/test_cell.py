import pickle

import numpy as np
import pytest

from hil.battery import model
from hil.battery.cell import load_cell, save_cell
from hil.errors import InputError


def voltage_after(cell, current_a, temperature_c=25.0):
    state = model.rested(60.0)
    return model.step(cell.params, state, current_a, 30.0, temperature_c, 1.0, 1.0, state)


def test_a_cell_survives_its_file_and_a_pickle(shipped, tmp_path):
    cell = shipped.scaled(58.4, 3).replaced(name="1e3", credit="null")
    save_cell(cell, tmp_path / "cell.yaml")
    for again in load_cell(tmp_path / "cell.yaml"), pickle.loads(pickle.dumps(cell)):
        assert again == cell
        assert voltage_after(again, 50.0) == voltage_after(cell, 50.0)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("format_version: 1", "format_version: 3\nnew_key: 1", "line 1: has format_version 3"),
        ("format_version: 1\n", "", "needs 'format_version'"),
        ("capacity_ah: 2.0", "capacity_ah: 0", "line 4: capacity_ah: should be greater than 0"),
        ("capacity_ah:", "capacity:", "did you mean 'capacity_ah'"),
        ("min_voltage_v: 2.8", "min_voltage_v: 4.3", "must lie between"),
        ("voltage_v: [2.8", "voltage_v: [3.8", "ocv.voltage_v: must rise strictly"),
        ("soc_pct: [0.0, 0.5,", "soc_pct: [0.2, 0.5,", "must reach from 0 to 100"),
        ("soc_pct: [0.0, 0.5,", "soc_pct: [0.0,", "voltage_v has 66 entries, but soc_pct has 65"),
        ("[0.03, 0.02]", "[0.03]", "row 1 of r0_ohm has 1 entries"),
        ("[0.03, 0.02]", "[0.03, -0.02]", r"r0_ohm\[0\]\[1\]: should be greater than 0"),
        ("[25.0]", "[25.0, 40.0]", "but temperature_c has 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(plain, tmp_path, right, wrong, cause):
    path = tmp_path / "cell.yaml"
    save_cell(plain, path)
    text = path.read_text(encoding="utf-8")
    assert right in text
    path.write_text(text.replace(right, wrong), encoding="utf-8")
    with pytest.raises(InputError, match=rf"cell\.yaml.*{cause}"):
        load_cell(path)


def test_the_ocv_rises_and_inverts_past_both_ends(shipped):
    soc_pct = np.linspace(-10, 115, 2000)
    ocv_v = shipped.ocv_v(soc_pct)
    assert ocv_v[0] > 0
    assert (np.diff(ocv_v) > 0).all()
    assert shipped.soc_pct_at(ocv_v) == pytest.approx(soc_pct, abs=1e-6)


def test_a_scaled_cell_gives_the_same_voltage_at_the_same_c_rate(shipped):
    large = shipped.scaled(20 * shipped.capacity_ah)
    assert voltage_after(large, 20 * 15.0) == pytest.approx(voltage_after(shipped, 15.0))


def test_a_resistance_factor_scales_every_resistive_drop(shipped):
    state = model.rested(60.0)
    expected_v = model.step(shipped.params, state, 15.0, 30.0, 25.0, 1.0, 3.0, state)
    assert voltage_after(shipped.scaled(shipped.capacity_ah, 3), 15.0) == pytest.approx(expected_v)
    assert expected_v < voltage_after(shipped, 15.0) - 0.3


def test_resistance_follows_arrhenius_beyond_the_table(plain):
    def ohm(temperature_c):
        return 0.02 * np.exp(3000 / (temperature_c + 273.15) - 3000 / 298.15)

    tables = {f"r{n}_ohm": [[ohm(10)] * 2, [ohm(25)] * 2] for n in range(3)}
    cell = plain.replaced(
        dynamics=plain.dynamics.model_dump() | tables | {"temperature_c": [10, 25]}
    )
    for temperature_c in -10.0, 18.0, 45.0:
        loaded_v = model.voltage(cell.params, model.rested(50.0), 1.0, temperature_c, 1.0)
        assert cell.ocv_v(50.0) - loaded_v == pytest.approx(ohm(temperature_c), rel=2e-3)
