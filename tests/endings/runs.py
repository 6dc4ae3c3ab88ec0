"""Starts runs, and holds their JUnit file, Allure results, page, history and status together."""

import json
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from hil.nightly.history import History
from hil.nightly.page import gather

CASES = """
import errno, os, time
from pathlib import Path
import numpy as np
from hil.core.signal import Signal

def judge():
    assert_stays_above(Signal("soc_pct", np.arange(3.0), np.full(3, 50.0)), 40)

def test_walk_1(rig): judge()

def test_walk_2(rig):
    Path("waiting").write_text(str(os.getpid()))
    while Path("hold").exists():
        time.sleep(0.02)
    judge()

def test_walk_3(rig):
    Path("third").touch()
    judge()

def test_swallow(rig):
    try:
        os.kill(os.getpid(), 15)
        time.sleep(60)
    except BaseException:
        judge()

def test_memory(rig): np.empty(1 << 50, np.uint8)
def test_exit(rig): pytest.exit("enough", returncode=0)

def test_load(replay):
    # Long enough to be cut short, but nothing cuts a night's retry.
    rest_s = 10 if Path("waiting").exists() else 50000
    Path("waiting").touch()
    replay(Profile.from_steps("p", [{"rest_s": rest_s}]), initial_soc_pct=60)
"""
# Under xdist, a worker is in its next test before the controller has heard of the last one.
HEARD = """
from pathlib import Path

class Heard:
    def pytest_runtest_logfinish(self): Path("heard").touch()

def pytest_sessionstart(session):
    if not hasattr(session.config, "workerinput"):
        session.config.pluginmanager.register(Heard())
"""
EV = ("--rig", "rigs/virtual-ev.yaml")
WALK = (*EV, "test_cases/test_own.py", "-k", "test_walk")
RUNNERS = {"pytest": (), "pytest -n": ("-n", 1), "nightly": ("-n", 0), "nightly -n": ("-n", 1)}


class Left(NamedTuple):
    """What is in the reports folder."""

    junit: Counter
    allure: dict
    page: str | None
    nights: dict


def left(lab):
    reports = lab.folder / "reports"
    root = ElementTree.parse(reports / "junit.xml").getroot()
    tags = [{each.tag for each in case} - {"properties"} for case in root.iter("testcase")]
    junit = Counter(min(each, default="passed") for each in tags)
    counts = root.find("testsuite").attrib
    assert [int(counts[key]) for key in ("tests", "errors")] == [junit.total(), junit["error"]]
    page, history = reports / "index.html", History(reports)
    return Left(
        junit,
        statuses_in(reports / "allure-results"),
        page.read_text() if page.exists() else None,
        {name: history.night(name).status for name in history.names()},
    )


def statuses_in(results):
    return {p.name: json.loads(p.read_bytes())["status"] for p in results.glob("*-result.json")}


def on_the_nights_page(lab, name):
    reports = lab.folder / "reports"
    with tempfile.TemporaryDirectory() as scratch:
        gather(reports / "nights" / name, [History(reports).night(name)], Path(scratch))
        return statuses_in(Path(scratch))


def start(lab, runner, *arguments, **options):
    begin = lab.start_night if runner.startswith("nightly") else lab.start_pytest
    return begin(*arguments, *RUNNERS[runner], **options)


def ended(process):
    """Its output closes when the last of its processes has gone."""
    output = process.communicate(timeout=300)[0]
    assert "Traceback" not in output, output
    assert "INTERNALERROR" not in output, output
    return process.returncode, output


def assert_unfinished(lab, runner, status, passed):
    now, before = left(lab), lab.before
    shown = now.allure
    if runner.startswith("nightly"):
        (name,) = now.nights.keys() - before.nights.keys()
        assert now.nights[name] == (None if status < 0 else status)
        shown = on_the_nights_page(lab, name)
    else:
        assert now.nights == before.nights
        assert not now.allure.keys() & before.allure.keys()
    counts = Counter(shown.values())
    assert (counts["passed"], counts["failed"], counts["broken"] > 0) == (passed, 0, True)
    assert (now.junit["failure"], now.junit["error"] > 0) == (0, True)
    assert now.junit["passed"] == (0 if status < 0 else passed)
    assert now.page is None


def assert_never_started(lab, cause):
    assert left(lab) == lab.before._replace(junit=Counter(error=1))
    assert cause in (lab.folder / "reports/junit.xml").read_text()
    assert {path.name for path in lab.folder.glob("reports/nights/*")} == lab.before.nights.keys()
