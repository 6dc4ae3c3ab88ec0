"""`hil nightly` as a whole process."""

import json
import signal
import socket
import sqlite3
from contextlib import closing

import pytest

from hil.nightly.folders import is_running
from hil.nightly.history import History
from hil.nightly.page import gather

EV = ("--rig", "rigs/virtual-ev.yaml")

EACH_OUTCOME = """
from pathlib import Path
from hil.errors import InconclusiveError, LinkError, UnsafeRigError

@pytest.fixture
def loose(rig):
    yield
    raise LinkError("unplugged")

def test_glitch(rig):
    if not Path(rig.name).exists():
        Path(rig.name).touch()
        raise LinkError("a glitch")

def test_failed(loose): assert 1 == 2
def test_unsure(rig): raise InconclusiveError("flat")
def test_bug(rig): 1 / 0

def test_reached(rig, request):
    if rig.name == "dead":
        request.getfixturevalue("rig_session")
    if rig.name == "virtual-rail":
        raise UnsafeRigError("still on")
"""

LONG = """
import time
from pathlib import Path

def test_first(rig): pass

def test_long(rig):
    try:
        Path("started").touch()
        time.sleep(300)
    finally:
        Path("made safe").touch()
"""


def last_night(lab):
    history = History(lab.folder / "reports")
    return history.night(history.find(None))


def shown(lab, tmp_path):
    """The results that go to Allure for the last night."""
    night, results = last_night(lab), tmp_path / "shown"
    results.mkdir()
    gather(lab.folder / "reports/nights" / night.name, [night], results)
    return [json.loads(path.read_bytes()) for path in results.glob("*-result.json")]


def test_five_nights_flag_a_growing_defect_before_it_fails_and_the_page_shows_it(
    lab, night, open_browser, wait_until
):
    ends = []
    for number, size in enumerate((0.5, 1.8, 3.1, 4.4, 8), 1):
        options = ("-m", "smoke", "--defect", f"soc-bias={size}", "--firmware", f"2.{number}")
        # Only the last night draws and makes a page, to save time.
        options += ("-p", "no:allure_pytest") if number < 5 else ()
        status, output = night(*EV, *options, "--keep", 2, page=number == 5)
        ends.append((status, "DRIFT" in output))
    assert ends == [(0, False), (0, False), (0, False), (0, True), (1, False)]
    assert "virtual-ev (virtual), firmware 2.5: 1 failed" in output
    assert len(History(lab.folder / "reports").names()) == 5
    assert len(list(lab.folder.glob("reports/nights/*"))) == 2

    browser = open_browser()
    browser.open(lab.folder / "reports/index.html")
    wait_until(lambda: browser.click("test_soc_follows_pulses"))
    wait_until(lambda: "points too high (optimistic)" in browser.value("document.body.innerText"))
    drawn = "[...document.images].filter(i => i.offsetWidth > 300).map(i => i.naturalHeight)"
    # The check's own plot, and its margin over the nights.
    assert [browser.click(f"{name}: soc_pct") for name in ("Plot", "Margins")] == [True, True]
    wait_until(lambda: browser.value(drawn) == [640, 340])
    assert [url for url in browser.requests if url.startswith(("http", "ws"))] == []


def test_only_a_rig_fault_is_retried_and_no_rig_stops_another(lab, night, tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        link = {"modbus": {"host": "127.0.0.1", "port": unused.getsockname()[1]}}
        roles = {
            "bms": {"map": "bms/virtual-modbus.yaml", "link": "all"},
            "cell_emulator": {"map": "emulators/virtual-cells-modbus.yaml", "link": "all"},
            "current_source": {"map": "emulators/virtual-current-modbus.yaml", "link": "all"},
        }
        dead = lab.rig_file("dead", virtual=None, links={"all": link}, **roles)
        rigs = ("--rig", dead, "--rig", "rigs/virtual-rail.yaml", "--rig", "rigs/absent.yaml")
        status, output = night(*rigs, lab.write_case(EACH_OUTCOME))
    attempts = {}
    for result in last_night(lab).results:
        attempts.setdefault(result.rig, {}).setdefault(result.title, []).append(result.outcome)
    once = {"failed": ["failed"], "unsure": ["inconclusive"], "bug": ["error"]}
    assert attempts == {
        "dead": {**once, "glitch": ["rig fault", "passed"], "reached": ["rig fault"] * 2},
        "virtual-rail (virtual)": {**once, "glitch": ["rig fault"], "reached": ["unsafe rig"]},
    }, output
    assert status == 3
    for words in ("RETRIED glitch, after: a glitch", "NOTE dead: the check found", "BAD INPUT abs"):
        assert words in output
    glitches = [test for test in shown(lab, tmp_path) if test["name"] == "test_glitch[dead]"]
    assert sorted(test["status"] for test in glitches) == ["broken", "passed"]
    assert len({test["historyId"] for test in glitches}) == 1


def test_a_budget_runs_what_fits_on_the_usual_rigs_and_lists_the_rest(lab, night, tmp_path):
    for name in ("rail", "ess", "foxbms", "lfp"):
        lab.edit("pytest.ini", f"    rigs/virtual-{name}.yaml\n", "")
    lab.write_case("def test_own(rig): pass")
    status, output = night("--budget", "10m", "-k", "smoke or stop-and-go-soc or test_own")
    assert (status, "2 passed, 1 left out" in output) == (0, True), output
    assert "LEFT OUT range[stop-and-go-soc]" in output
    tests = {test["name"]: test for test in shown(lab, tmp_path)}
    assert tests["range[stop-and-go-soc]"]["status"] == "skipped"
    smoke = tests["test_soc_follows_pulses_with_short_rests[virtual-ev]"]
    labels = {label["name"]: label["value"] for label in smoke["labels"]}
    assert (labels["suite"], "GB/T 38661" in labels["limit source"]) == ("SOC", True)


@pytest.mark.parametrize("how", ["SIGTERM", "SIGINT", "SIGKILL"])
def test_a_night_that_is_ended_midway_stops_its_tests_and_leaves_the_history_whole(
    lab, start_night, wait_until, tmp_path, how
):
    process = start_night(*EV, lab.write_case(LONG))
    wait_until(lambda: (lab.folder / "started").exists() and last_night(lab).results)
    process.send_signal(getattr(signal, how))
    process.communicate(timeout=120)
    (junit,) = lab.folder.glob("reports/nights/*/*/junit.xml")
    wait_until(lambda: "it was stopped by SIGTERM in test_long" in junit.read_text())
    assert (lab.folder / "made safe").exists()
    night = last_night(lab)
    assert (process.returncode, night.status) == ((-9, None) if how == "SIGKILL" else (3, 3))
    assert [(result.title, result.outcome) for result in night.results] == [("first", "passed")]
    assert not is_running(lab.folder / "reports/nights" / night.name)
    with closing(sqlite3.connect(lab.folder / "reports/history.sqlite")) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    passed = [test["name"] for test in shown(lab, tmp_path) if test["status"] != "broken"]
    assert passed == ["test_first[virtual-ev]"]


def test_an_option_that_pytest_refuses_is_bad_input(night):
    status, output = night(*EV, "--bugdet=10h")
    assert (status, "unrecognized arguments: --bugdet" in output) == (2, True), output
