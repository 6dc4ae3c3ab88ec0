"""pytest in a user's workspace, as a whole process."""

import json
import re
import socket
from xml.etree import ElementTree

import pytest

EV = ("--rig", "rigs/virtual-ev.yaml")
QUICK = ("-k", "draw-rested-time_to_limit")


def allure_results(lab):
    paths = lab.folder.glob("reports/allure-results/*-result.json")
    return [json.loads(path.read_text(encoding="utf-8")) for path in paths]


def figures(lab):
    cases = ElementTree.parse(lab.folder / "reports/junit.xml").iter("testcase")
    return {case.get("name"): [p.get("value") for p in case.iter("property")] for case in cases}


def test_a_pass_leaves_a_table_junit_and_allure_results_of_this_run_alone(lab):
    stale = lab.folder / "reports/allure-results/old-result.json"
    stale.parent.mkdir(parents=True)
    stale.write_text("{}")
    status, output = lab.pytest(*EV, *QUICK)
    assert status == 0, output
    assert re.search(r"virtual-ev \(virtual\)\n.*time_to_limit_s +passed", output)
    (result,) = allure_results(lab)
    assert {"name": "parentSuite", "value": "virtual-ev (virtual)"} in result["labels"]
    kinds = {each["type"] for step in result["steps"] for each in step["attachments"]}
    assert {"application/zip", "image/png"} <= kinds
    ((row,),) = figures(lab).values()
    assert json.loads(row)["outcome"] == "passed"


def test_rigs_in_parallel_each_have_one_worker_and_give_the_same_figures(lab):
    arguments = (*EV, "--rig", "rigs/virtual-rail.yaml", "-k", "smoke", "-v")
    assert lab.pytest(*arguments)[0] == 0
    in_turn = sorted(figures(lab).values())
    status, output = lab.pytest(*arguments, "-n", 2, "--dist", "load")
    assert status == 0, output
    assert sorted(figures(lab).values()) == in_turn
    assert len(set(re.findall(r"\[(gw\d)\].*PASSED.*\[(virtual-\w+)", output))) == 2
    assert len(allure_results(lab)) == 2


# The second worker is still busy with its own exit when the controller tells it to stop.
SLOW_TO_EXIT = """
import os, pathlib, time

def pytest_keyboard_interrupt():
    worker, exiting = os.environ.get("PYTEST_XDIST_WORKER"), pathlib.Path("exiting")
    if worker == "gw1":
        exiting.touch()
        time.sleep(2)
    while worker and not exiting.exists():
        time.sleep(0.02)
"""


def test_a_worker_that_finds_a_wrong_profile_stops_the_run(lab):
    (lab.folder / "test_cases/conftest.py").write_text(SLOW_TO_EXIT)
    lab.write_case('def test_own(replay): replay("capacity-swign")')
    status, output = lab.pytest(*EV, "-n", 2)
    assert (status, "did you mean 'capacity-swing'" in output) == (2, True), output
    assert not re.search("Traceback|could not end in order", output), output


def test_a_defect_is_a_failed_test_in_allure(lab):
    status, output = lab.pytest(*EV, "--defect", "soc-frozen", "-m", "smoke")
    assert status == 1, output
    (result,) = allure_results(lab)
    assert result["status"] == "failed"
    assert "never moved" in result["statusDetails"]["message"]


def test_a_seed_gives_the_same_figures_in_any_order_and_another_seed_does_not(lab):
    cases = [
        "test_cases/test_smoke.py",
        "test_cases/test_range.py::test_range[virtual-ev-draw-rested-time_to_limit]",
    ]
    runs = []
    for seed, order in ((3, cases), (3, cases[::-1]), (4, cases)):
        assert lab.pytest(*EV, "--seed", seed, *order)[0] == 0
        runs.append(figures(lab))
    assert list(runs[0]) != list(runs[1])
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("rigs/virtual-ess.yaml", "series:", "serie:", "virtual-ess.yaml, line 10: pack.serie"),
        ("rigs/bms/virtual-can.yaml", "Health.Soh", "Health.SoH", "virtual-can.yaml, line 9"),
        ("rigs/limits/default.yaml", "lag_s: 3", "lag_s: soon", "default.yaml, line 9"),
        ("test_cases/test_smoke.py", "play(corners.pulses)", 'replay("udds-hwfet")', "py, line 12"),
    ],
)
def test_a_wrong_file_stops_the_run_before_any_load(lab, file, old, new, message):
    lab.edit(file, old, new)
    status, output = lab.pytest()
    assert status == 2
    assert message in output
    assert "Traceback" not in output
    assert not lab.recordings()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--rig", "none.yaml"), "none.yaml: cannot be read"),
        (("--defect", "soc-frozn"), "did you mean 'soc-frozen'"),
        (("--log", "none.csv"), "none.csv"),
    ],
)
def test_a_wrong_option_stops_the_run(lab, arguments, message):
    status, output = lab.pytest(*arguments)
    assert (status, message in output) == (2, True), output


def test_an_unreachable_device_is_broken_and_not_skipped(lab):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = {"host": "127.0.0.1", "port": closed.getsockname()[1]}
        can = {"interface": "socketcand", "channel": "can0", **address}
        rig = lab.rig_file(
            virtual=None, links={"vehicle": {"can": can}, "cells": {"modbus": address}}
        )
        status, output = lab.pytest("--rig", rig, "-k", "ageing-soh")
    assert status == 3
    assert f"127.0.0.1:{address['port']}" in output
    assert "Traceback" not in output
    assert {result["status"] for result in allure_results(lab)} == {"broken"}


def test_a_run_that_only_skips_is_not_a_pass(lab):
    lab.edit("rigs/bms/virtual-can.yaml", "  soh_pct:\n", "#")
    status, output = lab.pytest(*EV, "-k", "soh")
    assert status == 3
    assert "no signals.soh_pct" in output
    assert "Nothing was judged" in output


def test_the_plugin_does_nothing_where_there_is_no_rig(lab):
    for name in ("pytest.ini", "conftest.py"):
        (lab.folder / name).unlink()
    status, output = lab.pytest(lab.write_case("def test_other(): pytest.skip()"))
    assert status == 0
    assert "BMS" not in output
    assert not (lab.folder / "reports/allure-results").exists()


def test_a_path_outside_the_workspace_does_not_hide_its_settings(lab, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "allure").mkdir()
    outside = ("--reports", tmp_path / "elsewhere", "--alluredir", tmp_path / "allure")
    status, output = lab.pytest(*outside, "-k", "smoke and virtual-ev")
    assert (status, "1 passed" in output) == (0, True), output
    assert (tmp_path / "elsewhere/junit.xml").exists()


@pytest.mark.parametrize("option", ["--reports", "--alluredir"])
def test_workers_keep_the_settings_when_the_run_makes_a_folder_outside(lab, tmp_path, option):
    one_worker = ("-n", 1, "--max-worker-restart", 0)
    status, output = lab.pytest(option, tmp_path / "new", *one_worker, "-k", "smoke and virtual-ev")
    assert (status, "1 passed" in output) == (0, True), output
    assert list((tmp_path / "new").rglob("*-result.json"))


SAME_WORDS = """
def test_failed(rig): pytest.fail("RigError: loose", pytrace=False)
def test_broken(rig): raise RigError("loose")
"""


def test_junit_tells_a_failure_from_an_error_with_the_same_words(lab):
    assert lab.pytest(*EV, "-n", 1, lab.write_case(SAME_WORDS))[0] == 1
    cases = ElementTree.parse(lab.folder / "reports/junit.xml").iter("testcase")
    assert [[each.tag for each in case] for case in cases] == [["failure"], ["error"]]
