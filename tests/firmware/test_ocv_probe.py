"""The case that holds a BMS's OCV table to the cell's, and `hil match`."""

import numpy as np
import pytest

from hil import InputError, OcvProbe, Outcome, assert_ocv_table_fits
from hil.battery.cell import load_cell
from hil.battery.hysteresis import half_gap_v
from hil.cli import main
from hil.replay.feed import Feed

SOC_PCT = np.arange(12.0, 90)


def judged(desk, gap_v, accuracy=None, branch="middle", **options):
    pack = desk.pack(accuracy=accuracy, ocv_branch=branch)
    rig = desk.open(desk.gauge(pack, gap_v, **options), pack=pack, tick_s=4)
    # Few voltages, since each reset starts a process.
    probe = OcvProbe.for_test(rig.rig)
    if not probe.has_rests:
        probe = OcvProbe.of(rig.rig, [30, 55, 75], by_reset=True, by_rest=False)
    run = rig.play(probe)
    assert rig.findings(run) == []
    return assert_ocv_table_fits.verdict(run, rig.limits.ocv_table_v), run


@pytest.fixture
def match(desk, capsys):
    def run(rig_file, *options, output="matched.yaml"):
        output = rig_file.parent / "cells" / output
        with pytest.raises(SystemExit) as ended:
            main(["match", "--rig", str(rig_file), "-o", str(output), *map(str, options)])
        return ended.value.code, "".join(capsys.readouterr()), output

    return run


@pytest.mark.parametrize(
    ("gap_mv", "outcome"), [(8, Outcome.PASSED), (-13, Outcome.INCONCLUSIVE), (18, Outcome.FAILED)]
)
def test_a_table_is_held_to_10_mv_and_the_cells_accuracy(desk, gap_mv, outcome):
    verdict, _ = judged(desk, gap_mv / 1000, (0.005, 10))
    assert verdict.outcome is outcome
    assert verdict.worst.error == pytest.approx(gap_mv / 1000, abs=0.001)
    assert ("hil match" in verdict.message) == (outcome is not Outcome.PASSED)


def test_a_table_of_the_discharge_branch_passes_and_its_recording_cannot_be_fed(desk):
    cell = load_cell(desk.lab.folder / "rigs/cells/samsung-inr21700-30t.yaml")
    verdict, run = judged(desk, lambda soc: -half_gap_v(cell, soc) - 0.008, branch="both")
    assert verdict.passed
    assert "after a discharge" in verdict.message
    with pytest.raises(InputError, match="is an OCV probe"):
        Feed.from_recording(run.path)


@pytest.mark.parametrize(
    ("gap_v", "options", "outcome"),
    [
        (lambda soc: 0.03 * (abs(soc - 50) < 12), {}, Outcome.FAILED),
        (0, {"blend": 0.92}, Outcome.PASSED),
        (0, {"blend": 0}, Outcome.INCONCLUSIVE),
    ],
    ids=["wrong in mid-range", "put only partly right", "never put right"],
)
def test_a_bms_that_only_resets_at_rest_is_probed_from_both_sides(desk, gap_v, options, outcome):
    desk.mean_by_soc(rest_s=60, starts_from="memory")
    verdict, _ = judged(desk, gap_v, rest_s=60, stored_pct=50, **options)
    assert verdict.outcome is outcome


def test_a_match_gives_the_cell_the_bmss_curve_and_hides_no_gap(desk, match):
    def bowed_v(soc_pct):
        return 0.03 * np.sin(np.pi * soc_pct / 100)

    desk.mean_by_soc(rest_s=60, starts_from="memory")
    pack = desk.pack(ocv_branch="middle", cell_capacity_ah=3.1)
    gauge = desk.gauge(pack, bowed_v, rest_s=60, stored_pct=50)
    status, told, path = match(desk.rig_file(gauge, pack=pack, tick_s=4), "--step-pct", 10)
    assert status == 0, told
    own, matched = load_cell(path.parent.parent / pack["cell"]), load_cell(path)
    gap_v = matched.ocv_v(SOC_PCT) - own.ocv_v(SOC_PCT)
    assert gap_v == pytest.approx(bowed_v(SOC_PCT), abs=0.002)
    assert (matched.capacity_ah, matched.dynamics) == (own.capacity_ah, own.dynamics)
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")

    rig = desk.open(gauge, pack=pack | {"cell": f"cells/{path.name}"}, tick_s=4)
    assert matched.matched.first_gap_v == pytest.approx(0.03, abs=0.002)
    assert f"first gap was {1000 * matched.matched.first_gap_v:+.1f} mV" in OcvProbe.obstacle(
        rig.rig
    )
    run = rig.play(OcvProbe.of(rig.rig, [50], by_reset=False, by_rest=True))
    assert assert_ocv_table_fits.verdict(run, 0.01).outcome is Outcome.INCONCLUSIVE


def test_a_table_in_a_file_needs_no_rig_and_a_second_match_keeps_the_first_gap(desk, match):
    pack, table = desk.pack(), desk.folder / "table.csv"
    own, knots_pct = load_cell(desk.lab.folder / "rigs" / pack["cell"]), np.arange(0, 101.0, 5)
    rows = "".join(f"{pct},{own.ocv_v(pct) - 0.02:.5f}\n" for pct in knots_pct)
    table.write_text(f"soc_pct,voltage_v\n{rows}")
    rig_file = desk.rig_file({}, pack=pack, virtual=None)
    _, told, path = match(rig_file, "--table", table)
    assert "-20.0 mV" in told
    straight_v = np.interp(SOC_PCT, knots_pct, own.ocv_v(knots_pct) - 0.02)
    assert load_cell(path).ocv_v(SOC_PCT) == pytest.approx(straight_v, abs=1e-4)

    again = desk.rig_file({}, pack=pack | {"cell": f"cells/{path.name}"})
    second = load_cell(match(again, "--table", table, output="second.yaml")[2])
    assert second.matched.first_gap_v == pytest.approx(-0.02, abs=1e-4)
    status, told, _ = match(again, "--table", table)
    assert (status, "is also an input" in told) == (2, True)


def test_what_cannot_be_matched_is_refused_and_nothing_is_written(desk, match):
    pack, table = desk.pack(), desk.folder / "table.csv"
    stored = desk.rig_file(desk.gauge(pack, stored_pct=50), pack=pack, tick_s=4)
    table.write_text("soc_pct,voltage_v\n0,2.8\n10,3.2\n50,3.3\n90,3.33\n100,3.5\n")
    ends = [match(stored, "--table", table), match(stored, "--step-pct", 25)]
    desk.mean_by_soc(starts_from="memory")
    ends.append(match(stored))
    causes = ("for another cell", "keeps a stored SOC", "--table")
    assert [(s, c in told) for (s, told, _), c in zip(ends, causes, strict=True)] == [
        (2, True),
        (3, True),
        (2, True),
    ]
    assert not ends[0][2].exists()
