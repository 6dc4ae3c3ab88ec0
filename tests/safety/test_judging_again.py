"""`hil judge` on the recordings of one live run."""

import json
import shutil
import zipfile
from xml.etree import ElementTree

import pytest

from hil import load_recording
from hil.cli import main
from hil.judge.rejudge import rejudge
from tests.conftest import Lab

CASES = """
from dataclasses import replace

PROFILE = Profile.from_steps("p", [{"c_rate": 2, "duration_s": 40}, {"rest_s": 5}])

def test_soc(replay, reference, limits):
    run = replay(PROFILE, initial_soc_pct=60, reuse=True)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run).during([(20, 40)]), limits.soc_pct)

def test_floor(replay):
    assert_stays_above(replay(PROFILE, initial_soc_pct=60, reuse=True).truth.soc_pct, 50)

def test_fails(replay):
    assert_stays_above(replay(PROFILE, initial_soc_pct=40).reported.soc_pct, 50)

def test_own_signal(replay, reference, limits):
    run = replay(PROFILE, initial_soc_pct=70)
    shifted = replace(run.reported.soc_pct, values=run.reported.soc_pct.values + 20)
    assert_follows(shifted, reference.soc_pct(run), limits.soc_pct)

@pytest.fixture
def judged_first(replay):
    assert_stays_above(replay(PROFILE, initial_soc_pct=60, reuse=True).truth.soh_pct, 50)

def test_with_a_check_in_a_fixture(judged_first):
    pass

def test_nothing(rig):
    pass
"""
EV = ("--rig", "rigs/virtual-ev.yaml")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("again") / "lab")
    with lab.resources:
        lab.cases = lab.write_case(CASES)
        status, output = lab.pytest(*EV, "--seed", 7, "--firmware", "1.2.3", lab.cases)
        assert status == 1, output
        report = ElementTree.parse(lab.folder / "reports/junit.xml")
        lab.live = [json.loads(each.get("value")) for each in report.iter("property")]
        lab.shared, lab.failed, lab.own = lab.recordings()
        yield lab


@pytest.fixture
def judge(tmp_path, capsys):
    def run(*arguments):
        try:
            status = main(["judge", *map(str, arguments), "--alluredir", str(tmp_path / "allure")])
        except SystemExit as leaving:
            status = leaving.code
        return status or 0, " ".join("".join(capsys.readouterr()).split())

    return run


def test_a_recording_says_what_made_it(lab):
    header = load_recording(lab.shared).header
    assert (header["run"]["seed"], header["firmware"]) == (7, "1.2.3")
    files = {file["name"]: file["text"] for file in header["files"]}
    assert files["virtual.dbc"] == (lab.folder / "rigs/bms/virtual.dbc").read_text("utf-8")
    assert {"virtual-ev.yaml", "virtual-can.yaml", "default.yaml"} < files.keys()
    with zipfile.ZipFile(lab.shared) as zipped:
        assert b") vehicle 310#" in zipped.read("traffic-1-vehicle.log")
        assert b") cells < " in zipped.read("traffic-2-cells.log")


def test_it_gives_the_live_verdicts_to_the_last_digit(lab, judge):
    again = [v for path in (lab.shared, lab.failed) for v in rejudge(load_recording(path), None)]
    assert [verdict.outcome for verdict in again] == ["passed", "passed", "passed", "failed"]
    for verdict, live in zip(again, [lab.live[n] for n in (0, 1, 4, 2)], strict=True):
        assert verdict.summary().items() <= live.items()
    assert judge(lab.shared)[0] == 0
    assert judge(lab.failed)[0] == 1


def test_a_failure_on_a_signal_of_the_tests_own_does_not_become_a_pass(lab, judge):
    status, output = judge(lab.own)
    assert (status, "too high" in output) == (1, True), output


def test_other_limits_give_other_verdicts(lab, judge):
    strict = shutil.copy(lab.folder / "rigs/limits/default.yaml", lab.folder / "strict.yaml")
    for side in ("upper", "lower"):
        lab.edit("strict.yaml", f"{side}: {{absolute: 5}}", f"{side}: {{absolute: 0.001}}")
    outcomes = [v.outcome for v in rejudge(load_recording(lab.shared), strict)]
    assert outcomes[0] != "passed" == outcomes[1]
    assert judge(lab.shared, "--limits", strict)[0] != 0


@pytest.mark.parametrize("rows", [0, 30])
def test_a_recording_that_was_cut_short_never_passes(lab, judge, tmp_path, rows):
    shutil.unpack_archive(lab.shared, folder := tmp_path / "cut")
    header, ticks = folder / "header.json", folder / "ticks.csv"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"ending": "unfinished"}))
    ticks.write_text("".join(ticks.read_text().splitlines(keepends=True)[: rows + 1]))
    status, output = judge(folder)
    assert (status, "cut short" in output) == (3, True), output


def test_a_test_that_passes_with_no_verdict_is_not_a_judged_run(lab):
    status, output = lab.pytest(*EV, lab.cases, "-k", "test_nothing", "--reports", "other")
    assert (status, "No test case gave a verdict" in output) == (3, True), output
