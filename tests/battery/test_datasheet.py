"""Cells from datasheets. The sheets come from a few lines of arithmetic, not from the model."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
import yaml
from PIL import Image
from scipy.signal import lfilter

from hil.battery import model
from hil.battery.accuracy import accuracy_at, fitted_range_c
from hil.battery.cell import load_cell
from hil.battery.datasheet.making import cell_from_datasheet
from hil.battery.datasheet.replaying import pulse_ohm
from hil.cli import main
from hil.errors import InputError
from hil.importers.curves import read_datasheet
from validation import datasheets

TABLE_PCT = np.array([0, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 98, 100.0])
MIDDLE_PCT = np.arange(15, 91.0)


@dataclass(frozen=True)
class Stranger:
    """A cell unlike any lender: an OCV table, a resistance, one slow RC pair, and its own heat."""

    chemistry: str
    rated_ah: float
    ohm: float
    max_voltage_v: float
    table_v: tuple[float, ...]
    hysteresis_v: float = 0.0

    @property
    def true_ah(self):
        return 1.04 * self.rated_ah

    def ocv_v(self, soc_pct):
        return np.interp(soc_pct, TABLE_PCT, self.table_v)

    def voltage_v(self, current_a, dt_s, start_pct=100, factor=1):
        soc_pct = start_pct - np.cumsum(current_a) * dt_s / 36 / self.true_ah
        kept = np.exp(-dt_s / 100)
        slow_a = lfilter([1 - kept], [1, -kept], current_a)
        rested_v = self.ocv_v(soc_pct) - self.hysteresis_v * np.sign(start_pct - soc_pct)
        return rested_v - factor * self.ohm * (0.95 * current_a + 0.5 * slow_a)

    def curve(self, c_rate, temperature_c=25):
        """Sixteen rows, read by eye."""
        ah = np.arange(1, 1001) / 1000 * self.true_ah
        cold = (25 - temperature_c) / 25
        factor = np.exp(cold * (0.5 + 0.3 * np.exp(-8 * ah / ah[-1]) + (ah / ah[-1]) ** 6))
        current_a = np.full(1000, c_rate * self.rated_ah)
        dt_s = 3600 * ah[0] / abs(current_a[0])
        voltage_v = self.voltage_v(current_a, dt_s, 100 * (c_rate > 0), factor)
        inside = voltage_v > 2.5 if c_rate > 0 else voltage_v < self.max_voltage_v
        read_ah = np.r_[0, 0.03, 0.1:0.91:0.08, 0.95, 0.98, 1] * ah[inside][-1]
        eye_v = np.random.default_rng(0).normal(0, 0.004, 16)
        return read_ah, np.interp(read_ah, ah, voltage_v) + eye_v


LFP = Stranger(
    *("lfp", 280, 0.0004, 3.65),
    (2.5, 2.98, 3.15, 3.2, 3.25, 3.28, 3.29, 3.29, 3.3, 3.325, 3.33, 3.33, 3.34, 3.5),
    hysteresis_v=0.01,
)
NMC = Stranger(
    *("nmc", 60, 0.0014, 4.2),
    (2.5, 3.1, 3.37, 3.46, 3.54, 3.61, 3.65, 3.69, 3.77, 3.87, 3.96, 4.06, 4.16, 4.19),
)


def write_rows(path, header, *columns):
    np.savetxt(path, np.transpose(columns), "%.4f", ",", header=header, comments="")
    return path.name


def write_sheet(folder, cell, *tests, change=lambda ah, v: (ah, v), **keys):
    """`change` is applied to the first curve. A key that is None is left out."""
    curves = []
    for number, test in enumerate(tests):
        rows = cell.curve(*test) if number else change(*cell.curve(*test))
        name = write_rows(folder / f"{number}.csv", "ah,voltage_v", *rows)
        curves.append(dict(zip(("file", "c_rate", "temperature_c"), (name, *test), strict=False)))
    sheet = {
        "chemistry": cell.chemistry,
        "capacity_ah": cell.rated_ah,
        "min_voltage_v": 2.5,
        "max_voltage_v": cell.max_voltage_v,
        "resistance": {"ohm": cell.ohm, "pulse_s": 10},
        "curves": curves,
    } | keys
    text = yaml.safe_dump({k: v for k, v in sheet.items() if v is not None}, sort_keys=False)
    (folder / "sheet.yaml").write_text(text, encoding="utf-8")
    return folder / "sheet.yaml"


def make(*arguments, **keys):
    return cell_from_datasheet(read_datasheet(write_sheet(*arguments, **keys)))


def status_of(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code


def ten_second_ohm(cell):
    return pulse_ohm(cell.params, 50.0, 10.0, cell.capacity_ah)


@pytest.mark.parametrize("truth", [LFP, NMC], ids=["lfp", "nmc"])
def test_a_stranger_is_followed_on_a_drive_and_within_its_accuracy(tmp_path, truth):
    cell = make(tmp_path, truth, (0.2,), (1,)).cell
    current_a = truth.rated_ah * np.repeat(np.random.default_rng(1).choice([0, 0.5, 1.2], 150), 6)
    true_v = truth.voltage_v(current_a, 5)
    # The fit takes it that the cell warmed itself in its curves, so it does in the drive.
    temperature_c = [25.0]
    for heat_w in current_a * (truth.voltage_v(current_a, 5, factor=0) - true_v):
        temperature_c.append(model.warmed(cell.params, temperature_c[-1], 25.0, heat_w, 5.0))
    signals = 5.0 * np.arange(901), np.r_[0, current_a], np.array(temperature_c)
    model_v, _ = model.simulate(cell.params, model.rested(100.0), *signals, 1.0, 1.0)
    assert np.sqrt(np.mean((model_v[1:] - true_v) ** 2)) < 0.02
    assert cell.capacity_ah == pytest.approx(truth.true_ah, rel=0.02)
    assert ten_second_ohm(cell) == pytest.approx(truth.ohm, rel=0.15)
    off_v = np.abs(cell.ocv_v(MIDDLE_PCT) - truth.ocv_v(MIDDLE_PCT))
    assert np.quantile(off_v, 0.95) < cell.accuracy.ocv_v < 0.05


def test_the_more_is_borrowed_the_wider_the_accuracy(tmp_path):
    bare = make(tmp_path, LFP, resistance=None).cell
    by_ac = make(tmp_path, LFP, resistance={"ohm": 0.00025, "frequency_hz": 1000}).cell
    by_pulse = make(tmp_path, LFP).cell
    by_curve = make(tmp_path, LFP, (0.5,)).cell
    widths_pct = [cell.accuracy.resistance_pct for cell in (by_curve, by_pulse, by_ac, bare)]
    assert all(np.diff(widths_pct) > 0)
    assert by_curve.accuracy.ocv_v < by_pulse.accuracy.ocv_v
    assert ten_second_ohm(by_ac) == pytest.approx(0.0004, rel=0.15)
    assert bare.capacity_ah == by_pulse.capacity_ah == 280
    assert {"the OCV curve", "the resistance"} <= set(bare.datasheet.borrowed)
    assert not {"the OCV curve", "the resistance"} & set(by_curve.datasheet.borrowed)


@pytest.mark.parametrize(("least_v", "most_v"), [(3.0, 4.1), (2.75, 4.35)])
def test_the_limits_say_where_empty_and_full_are(tmp_path, least_v, most_v):
    cell = make(tmp_path, NMC, min_voltage_v=least_v, max_voltage_v=most_v, resistance=None).cell
    assert cell.ocv_v(np.array([0.0, 100.0])) == pytest.approx([least_v, most_v], abs=0.05)


def test_cold_curves_and_a_charge_are_followed(tmp_path):
    assert np.diff(LFP.curve(0.5, -20)[1]).max() > 0.02
    made = make(tmp_path, LFP, (0.5,), (0.5, -20), (-0.5,))
    assert np.all(np.array([score.rmse_mv for score in made.scores]) < [15, 40, 25])
    assert "the effect of cold" not in made.cell.datasheet.borrowed


def test_a_curve_may_lack_both_its_ends(tmp_path):
    cell = make(tmp_path, LFP, (0.5,), change=lambda ah, v: (ah[2:-2], v[2:-2])).cell
    assert cell.capacity_ah == pytest.approx(LFP.true_ah, rel=0.05)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Capacity (mAh),Voltage (mV)", lambda ah, v: (1000 * ah[::-1], 1000 * v[::-1])),
        ("soc_pct,voltage_v", lambda ah, v: (100 - ah / 2.8, v)),
        ("DoD [%],U [V]", lambda ah, v: (ah / 2.8, v)),
        ("Capacity (%),Voltage", lambda ah, v: (ah / 2.8, v)),
        ("ah,voltage_v", lambda ah, v: (-ah, v)),
    ],
)
def test_a_curve_is_read_in_any_order_and_unit(tmp_path, header, columns):
    sheet, (ah, voltage_v) = write_sheet(tmp_path, LFP, (0.5,)), LFP.curve(0.5)
    write_rows(tmp_path / "0.csv", header, *columns(ah, voltage_v))
    (curve,) = read_datasheet(sheet).curves
    assert np.c_[curve.ah, curve.voltage_v] == pytest.approx(np.c_[ah, voltage_v], abs=1e-3)


def test_the_firmwares_table_is_kept_as_it_is_and_marks_the_cell(tmp_path):
    table_v = LFP.ocv_v(TABLE_PCT) - 0.06 * (TABLE_PCT == 20) - 0.04 * (TABLE_PCT == 10)
    ocv = {"file": write_rows(tmp_path / "table.csv", "soc_pct,voltage_v", TABLE_PCT, table_v)}
    cell = make(tmp_path, LFP, (0.5,), ocv=ocv).cell
    soc_pct = np.arange(101.0)
    assert cell.ocv_v(soc_pct) == pytest.approx(np.interp(soc_pct, TABLE_PCT, table_v), abs=1e-4)
    assert cell.matched.first_gap_soc_pct == 20
    assert cell.matched.first_gap_v == pytest.approx(-0.06, abs=0.03)
    assert cell.accuracy.ocv_v > -cell.matched.first_gap_v
    assert make(tmp_path, LFP, ocv=ocv).cell.matched.first_gap_v is None


def test_a_measured_table_narrows_the_accuracy_and_may_lack_its_ends(tmp_path):
    soc_pct = TABLE_PCT[2:-2]
    name = write_rows(tmp_path / "table.csv", "soc_pct,voltage_v", soc_pct, LFP.ocv_v(soc_pct))
    cell = make(tmp_path, LFP, ocv={"file": name, "measured": True}).cell
    assert cell.matched is None
    assert cell.ocv_v(soc_pct) == pytest.approx(LFP.ocv_v(soc_pct), abs=2e-4)
    assert cell.ocv_v(0.0) - cell.ocv.hysteresis_v[0] == pytest.approx(2.5, abs=0.05)
    assert cell.ocv_v(100.0) > 3.4
    assert cell.accuracy.ocv_v < make(tmp_path, LFP, ocv={"file": name}).cell.accuracy.ocv_v


def pulse(ohm):
    return {"resistance": {"ohm": ohm, "pulse_s": 10}}


def curve_of(cell):
    return {"change": lambda *_: cell.curve(0.5)}


@pytest.mark.parametrize(
    ("cell", "keys", "cause"),
    [
        (LFP, pulse(0.4), "line 5: resistance: .* milliohms, write 0.0004"),
        (LFP, {"resistance": {"ohm": 0.0004}}, "line 5: resistance: needs either pulse_s"),
        (LFP, {"capacity_ah": 280000}, "line 2: capacity_ah: .* mAh, write 280"),
        (LFP, {"min_voltage_v": 40, "max_voltage_v": 58.4}, "line 4: .* a pack's"),
        (LFP, {"min_voltage_v": 3.65, "max_voltage_v": 2.5}, "line 3: .* swapped"),
        (LFP, {"max_voltage_v": 4.2}, "line 4: .* is the chemistry nmc"),
        (NMC, {"min_voltage_v": 3.3, "nominal_voltage_v": 3.2}, "nominal_voltage_v: 3.2 V is out"),
        (LFP, {"format_version": 2, "colour": 1}, "format_version: is 2"),
        (LFP, {"capacity_ah": 100}, r"line 9: 0.csv .* ends at 29\d.* capacity_ah is 100"),
        (LFP, {"capacity_ah": 400}, r"line 9: 0.csv .* ends at 29\d.* capacity_ah is 400"),
        (LFP, {"change": lambda ah, v: (1000 * ah, v)}, "name it mah"),
        (LFP, {"change": lambda ah, v: (ah, v[::-1])}, "line 9: 0.csv .* rises from"),
        (LFP, {"change": lambda ah, v: (ah, v + 0.1 * (ah == ah[6]))}, "0.csv, line 8: .* rises"),
        (NMC, {"change": lambda ah, v: (ah[-1] - ah, 6.6 - v)}, "upside down"),
        (NMC, {"max_voltage_v": 4.0}, "0.csv, line 2: .* outside the limits"),
        (LFP, curve_of(NMC), "like an nmc cell, but the chemistry is lfp"),
        (NMC, curve_of(LFP), "like an lfp cell, but the chemistry is nmc"),
        (LFP, pulse(0.0018), "line 5: resistance: 1.8 mOhm .* contradicts the curves"),
        (LFP, pulse(0.00004), "line 5: resistance: 0.04 mOhm .* contradicts the curves"),
    ],
)
def test_an_impossible_sheet_is_refused_and_nothing_written(tmp_path, capsys, cell, keys, cause):
    sheet = write_sheet(tmp_path, cell, (0.5,), **keys)
    assert status_of("cell", sheet, "-o", tmp_path / "out" / "mine.yaml") == 2
    assert re.search(cause, capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("tests", "first_is", "cause"),
    [
        ([(1,), (0.5,)], LFP.curve(0.2), r"0.csv \(1C.* lies \d+ mV above 1.csv"),
        ([(0.5, 0), (0.5,)], LFP.curve(0.5, 60), r"at 0 °C\) lies \d+ mV above 1.csv"),
        ([(-0.5,), (0.5,)], np.add(LFP.curve(-0.5), [[0], [-0.25]]), "does not suit the other"),
    ],
)
def test_curves_that_contradict_each_other_are_refused(tmp_path, tests, first_is, cause):
    with pytest.raises(InputError, match=cause):
        make(tmp_path, LFP, *tests, change=lambda *_: first_is, resistance=None)


def test_a_table_of_another_cell_is_refused(tmp_path):
    name = write_rows(tmp_path / "table.csv", "soc_pct,voltage_v", TABLE_PCT, NMC.table_v)
    with pytest.raises(InputError, match=r"table.csv: .* like an nmc cell"):
        make(tmp_path, LFP, ocv={"file": name})
    other = replace(LFP, table_v=(*np.linspace(2.5, 3.25, 8), *LFP.table_v[8:]))
    write_rows(tmp_path / name, "soc_pct,voltage_v", TABLE_PCT, other.table_v)
    with pytest.raises(InputError, match=r"ocv: the measured table is -\d+ mV from"):
        make(tmp_path, LFP, (0.5,), resistance=None, ocv={"file": name, "measured": True})


def test_the_command_writes_the_cell_and_its_plot_and_says_what_it_borrowed(tmp_path, capsys):
    sheet = write_sheet(tmp_path, LFP, (0.5,), name="$x^{ 셀: 1", credit="Acme")
    assert status_of("cell", sheet, "-o", sheet) == 2
    assert "is also an input" in capsys.readouterr().err
    assert status_of("cell", sheet, "-o", tmp_path / "cells" / "mine.yaml") == 0
    cell, said = load_cell(tmp_path / "cells" / "mine.yaml"), capsys.readouterr().out
    assert (cell.name, cell.fit, cell.matched) == ("$x^{ 셀: 1", None, None)
    assert cell.credit.startswith("Acme. ")
    # The lender was measured in the cold, but this cell was not.
    assert fitted_range_c(cell) == (25, 25)
    assert accuracy_at(cell, 0).resistance_pct == cell.accuracy.resistance_pct + 100
    assert "CC BY 4.0" in cell.credit
    assert cell.datasheet.command == "hil cell sheet.yaml -o mine.yaml"
    assert "resistance: 0.4 mOhm after 10 s" in cell.datasheet.given
    assert all(line in said for line in (*cell.datasheet.given, *cell.datasheet.borrowed))
    with Image.open(tmp_path / "cells" / "mine.png") as picture:
        assert picture.size == (1200, 800)


def test_the_measured_30t_is_followed_from_its_sheet(measured):
    measured("data/cells/samsung-inr21700-30t")
    cell = datasheets.made(datasheets.T30, datasheets.PF, 3, True)
    assert datasheets.errors_mv(cell, datasheets.T30, ("25c_hwfet",))[0] < 20
