"""Requirement tracing in whole runs of pytest and `hil nightly`."""

import csv
import json
from pathlib import Path
from types import SimpleNamespace

import pytest

from hil.errors import InputError
from hil.nightly.history import History
from hil.nightly.page import gather
from hil.plugin.collecting import collection_gaps, marked_requirements
from hil.report.environment import read_environment

JUDGE = """
from pathlib import Path
import numpy as np
from hil.core.reference import Reference
from hil.core.signal import Signal

req = pytest.mark.requirement
TIME = np.arange(60.0)

def judge(error=0, limit=None):
    signal = Signal("soc_pct", TIME, 50 + TIME / 4 + error)
    if limit is None:
        return assert_stays_below(signal, 70)
    assert_follows(signal, Reference("soc_pct", TIME, 50 + TIME / 4, "made up"), limit)
"""
EACH_KIND = """
pytestmark = req("module")

@req("good", 7)
class TestClass:
    def test_good(self, rig): judge()

@pytest.mark.parametrize("error", [pytest.param(0, marks=req("4.10")), pytest.param(9, marks=req("4.1"))])
def test_param(rig, error): judge(error)

def test_limit(rig, limits): judge(0, limits.soc_pct)
def test_other_limit(rig, limits): judge(0, limits.soh_pct)
def test_unchosen_limit(rig, limits): judge(0, limits.soh_pct)

@req("chosen")
@pytest.mark.parametrize("kind", ["taken", "unchosen"])
def test_some(rig, kind): judge()

@req("empty")
def test_empty(rig): pass

@req("xfail")
@pytest.mark.xfail
def test_known(rig): judge(); assert 0

@req("cold")
@pytest.mark.needs("temperature_emulator")
def test_cold(rig): judge()

@pytest.fixture
def loose():
    yield
    raise RigError("unplugged")

@req("teardown", "god")
def test_teardown(rig, loose): judge()

@req("sensing")
def test_sensing(replay):
    replay(Profile.from_steps("p", [{"c_rate": 1, "duration_s": 40}]), initial_soc_pct=60)
    judge()
"""  # noqa: E501
STATUSES = {
    **dict.fromkeys(("good", "7", "4.10", "soc_pct"), "passed"),
    **dict.fromkeys(("module", "4.1", "current_a"), "failed"),
    **dict.fromkeys(("chosen", "empty", "xfail", "cold", "teardown", "sensing"), "not judged"),
    **dict.fromkeys(("soh_pct", "i_max_a"), "not judged"),
    "alone": "no test",
}
A_NIGHT = """
@req("retried")
def test_glitch(rig):
    if not Path(rig.name).exists():
        Path(rig.name).touch()
        raise RigError("a glitch")
    judge()

@req("one rig")
def test_rail(rig): judge(9 * (rig.name == "virtual-rail"))
"""
STOPPED = """
@req("first")
def test_first(rig): judge()

def test_stop(rig):
    assert not Path("reports/requirements.csv").exists()
    raise KeyboardInterrupt
"""
EV = "--rig=rigs/virtual-ev.yaml"


@pytest.fixture
def lab(lab):
    for path in lab.folder.glob("test_cases/*.py"):
        path.unlink()
    return lab


def matrix(folder):
    with (folder / "requirements.csv").open(encoding="utf-8", newline="") as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def test_each_kind_of_result_reaches_the_matrix_from_a_worker(lab):
    lab.write_case(JUDGE + EACH_KIND)
    for entry in ("soc_pct", "soh_pct", "i_max_a", "current_a"):
        lab.edit("rigs/limits/default.yaml", f"\n{entry}:", f"\n{entry}:\n  requirement: {entry}")
    (lab.folder / "my list.csv").write_text(
        "ID;Title\n" + "".join(f"{n};Of {n}\n" for n in STATUSES)
    )
    lab.edit("pytest.ini", "testpaths", "hil_requirements = my list.csv\ntestpaths")
    status, output = lab.pytest(
        EV, "-n", 1, "-k", "not unchosen", "--defect", "current-sign-reversed"
    )
    rows = matrix(lab.folder / "reports")
    assert {name: row["status"] for name, row in rows.items()} == STATUSES | {"god": "not judged"}
    assert (rows["good"]["text"], rows["good"]["on_hardware"]) == ("Of good", "not judged")
    assert rows["good"]["rigs"] == "virtual-ev (virtual): passed"
    assert "test_unchosen_limit[virtual-ev]: deselected" in rows["soh_pct"]["reason"]
    assert "Requirements: 4 passed (0 on hardware), 3 failed, 9 not judged, 1 no test" in output
    assert (status, "did you mean 'good'?" in output) == (1, True)
    paths = lab.folder.glob("reports/allure-results/*-result.json")
    labels = {
        test["name"]: {each["value"] for each in test["labels"] if each["name"] == "requirement"}
        for test in (json.loads(path.read_bytes()) for path in paths)
    }
    assert labels["test_limit[virtual-ev]"] == {"module", "soc_pct"}
    assert labels["test_cold[virtual-ev]"] == {"module", "cold"}


def test_a_night_joins_its_rigs_and_retries_and_no_later_run_keeps_its_matrix(lab, tmp_path):
    lab.write_case(JUDGE + A_NIGHT)
    reports = lab.folder / "reports"
    (lab.folder / "list.csv").write_text("id\nretried\none rig\nalone\n")
    night = lab.start_night(EV, "--rig=rigs/virtual-rail.yaml", "--requirements", "list.csv", "-n0")
    output = night.communicate(timeout=300)[0]
    assert "1 passed (0 on hardware), 1 failed, 0 not judged, 1 no test" in output, output
    (folder,) = reports.glob("nights/*")
    assert (rows := matrix(folder)) == matrix(reports)
    assert "passed on its retry" in rows["retried"]["reason"]
    assert rows["one rig"]["rigs"] == "virtual-ev (virtual): passed\nvirtual-rail (virtual): failed"

    stored = History(reports).night(folder.name)
    for stored.status, passed in ((1, "1 passed"), (None, "0 passed")):
        gather(folder, [stored], shown := tmp_path / passed)
        assert read_environment(shown)["Requirements"].startswith(passed)
        assert len(list(shown.glob("*-globals.json"))) == 1

    old = (reports / "requirements.csv").read_bytes()
    assert lab.pytest("--no-such-option")[0] == 4
    assert not (reports / "requirements.csv").exists()

    (reports / "requirements.csv").write_bytes(old)
    lab.write_case(JUDGE + STOPPED)
    assert lab.pytest(EV, "-p", "no:allure_pytest")[0] == 3
    (first,) = matrix(reports).values()
    assert (first["status"], "it was stopped" in first["reason"]) == ("not judged", True)


@pytest.mark.parametrize(
    ("arguments", "options", "is_whole"),
    [
        (["test_cases"], {}, True),
        (["."], {"ignore": ["elsewhere"]}, True),
        (["test_cases/test_soc.py"], {}, False),
        (["test_cases::test_one"], {}, False),
        (["test_cases"], {"ignore": ["test_cases/test_soc.py"]}, False),
        (["test_cases"], {"ignore_glob": ["*soc*"]}, False),
        (["test_cases"], {"lf": True}, False),
    ],
)
def test_a_command_line_that_hides_tests_is_noticed(tmp_path, arguments, options, is_whole):
    (tmp_path / "test_cases").mkdir()
    config = SimpleNamespace(
        rootpath=tmp_path,
        invocation_params=SimpleNamespace(dir=tmp_path),
        option=SimpleNamespace(**{"ignore": None, "ignore_glob": None} | options),
        args=arguments,
        getini=lambda _: ["test_*"],
    )
    assert (not list(collection_gaps(config))) == is_whole


@pytest.mark.parametrize("arguments", [(), ("",), (4.10,), (["A", "B"],)])
def test_a_marker_without_ids_in_quotes_is_refused(arguments):
    marks = [SimpleNamespace(args=arguments, kwargs={})]
    item = SimpleNamespace(
        iter_markers=lambda _: marks, name="test_a", path=Path("a.py"), location=("", 6)
    )
    with pytest.raises(InputError, match=r"a\.py, line 7: .* IDs in quotes"):
        marked_requirements(item)
