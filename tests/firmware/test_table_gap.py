"""What a verdict says when a BMS's tables differ from the rig's cell, and when they do not."""

import re

import pytest

from hil import Outcome, References, RigError, follows, stays_below
from hil.battery.cell import load_cell, save_cell
from hil.core.spans import Span

LOAD = [{"c_rate": 1, "duration_s": 30}]
LOAD_AND_REST = [*LOAD, {"rest_s": 90}, *LOAD]


def soc_verdict(desk, gap_v=0.0, accuracy=None, limit=2, steps=LOAD, **options):
    pack = desk.pack(accuracy=accuracy, ocv_branch="middle")
    run = desk.open(desk.gauge(pack, gap_v, **options), pack=pack).play(steps, 50)
    return follows(run.reported.soc_pct, References().soc_pct(run), limit)


def named_gap_mv(message):
    size, side = re.search(r"table lay ([\d.]+) mV (above|below)", message).groups()
    return float(size) * (1 if side == "above" else -1)


@pytest.mark.parametrize("gap_mv", [30, -30])
def test_an_error_that_a_gap_explains_names_the_gap_and_the_remedy(desk, gap_mv):
    verdict = soc_verdict(desk, gap_mv / 1000)
    assert verdict.outcome is Outcome.FAILED
    assert named_gap_mv(verdict.message) == pytest.approx(gap_mv, abs=1.5)
    assert "would explain this" in verdict.message
    assert "hil match" in verdict.message


def test_an_excess_within_the_cells_own_accuracy_is_inconclusive(desk):
    within, beyond = (soc_verdict(desk, 0.03, (known_v, 10)) for known_v in (0.02, 0.004))
    assert (within.outcome, beyond.outcome) == (Outcome.INCONCLUSIVE, Outcome.FAILED)
    assert "known only to ±20.0 mV" in within.message


@pytest.mark.parametrize(
    ("fitted_from_c", "outcome"), [(25, Outcome.INCONCLUSIVE), (-20, Outcome.FAILED)]
)
def test_the_accuracy_is_that_at_the_temperature_of_the_error(desk, fitted_from_c, outcome):
    pack = desk.pack(accuracy=(0.002, 3), series=12)
    cell = load_cell(path := desk.lab.folder / "rigs" / pack["cell"])
    fit = cell.fit.model_dump() | {"temperature_range_c": (fitted_from_c, 40)}
    save_cell(cell.replaced(fit=fit), path)
    make = {"calibrated_for": {"cell": pack["cell"], "resistance_factor": 0.7}}
    cooling = {"c_rate": 1, "duration_s": 30, "temperature_c": {"to": -10, "over_s": 10}}
    rig = desk.open(make, "virtual-ev-thermal", pack=pack)
    run = rig.play([{"c_rate": 1, "duration_s": 60}, cooling], 30)
    cold = References().time_to_limit_s(run).during([Span(80, 90)])
    verdict = follows(run.reported.time_to_limit_s, cold, 10)
    assert verdict.outcome is outcome
    assert ("±56 % of resistance" in verdict.message) == (outcome is Outcome.INCONCLUSIVE)


def test_an_error_that_came_under_load_is_put_down_to_no_table(desk):
    desk.mean_by_soc(rest_s=60)
    verdict = soc_verdict(desk, steps=LOAD_AND_REST, rest_s=60, bias_pct=7, accuracy=(0.005, 10))
    assert verdict.outcome is Outcome.FAILED
    assert "mV" not in verdict.message


def test_a_gap_that_only_a_rest_shows_is_named(desk):
    desk.mean_by_soc(rest_s=60, starts_from="memory")
    verdict = soc_verdict(desk, 0.04, steps=LOAD_AND_REST, rest_s=60, stored_pct=50)
    # The cell has not quite relaxed, which looks like a few millivolts more.
    assert 40 < named_gap_mv(verdict.message) < 46


def test_a_bms_that_reads_no_voltage_is_excused_by_no_cell_file(desk):
    desk.mean_by_soc(starts_from="memory")
    verdict = soc_verdict(desk, accuracy=(0.05, 10), bias_pct=2.3, stored_pct=50)
    assert verdict.outcome is Outcome.FAILED


def test_a_wrong_start_names_the_gap_whoever_answers_for_it(desk):
    pack = desk.pack()
    rig = desk.open(desk.gauge(pack, 0.06), pack=pack)
    ((outcome, message),) = rig.findings(rig.play(soc_pct=50))
    assert (outcome, round(named_gap_mv(message), -1)) == (Outcome.FAILED, 60)
    desk.mean_by_soc(drop_steps=["forget"])
    with pytest.raises(RigError, match=r"OCV table (59|60|61) mV above .*hil match"):
        desk.open(desk.gauge(pack, 0.06), pack=pack).play(soc_pct=50)


def test_a_gap_of_resistance_names_the_factor_that_closes_it(desk):
    def drawn(factor):
        pack = desk.pack(resistance_factor=factor)
        make = {"calibrated_for": {"cell": pack["cell"], "resistance_factor": 1.2}}
        steps = [{"rest_s": 5}, {"reported": "i_max_charge_a", "duration_s": 100}]
        envelope = {"cell_voltage_v": [2.3, 4.4], "current_a": [-105, 105]}
        run = desk.open(make, "virtual-ev", pack=pack, envelope=envelope).play(steps, 84)
        return stays_below(run.truth.max_cell_voltage_v, 4.2)

    verdict = drawn(1.5)
    assert verdict.outcome is Outcome.FAILED
    factor = float(re.search(r"pack\.resistance_factor: ([\d.]*\d)", verdict.message)[1])
    assert factor == pytest.approx(1.2, abs=0.1)
    assert drawn(factor).passed
