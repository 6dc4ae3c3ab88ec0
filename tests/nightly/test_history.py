"""The history, and all that is made from it, on made-up nights."""

import json
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import pytest

from hil.cli import main
from hil.errors import InputError
from hil.nightly.budget import choose, seconds_in
from hil.nightly.folders import lock_of, prune
from hil.nightly.page import gather, write_night_page
from hil.nightly.records import CheckFigures, Night, Remark, Result
from hil.nightly.summary import comparison, write_junit
from hil.report import page
from hil.report.environment import read_environment


def test_a_result_is_stored_whole_or_not_at_all(history, add_night):
    name = add_night(2.0)
    before = history.night(name)
    checks = (CheckFigures("a", "passed", "%"), CheckFigures("b", None, "%"))
    with pytest.raises(InputError, match="NOT NULL"):
        history.add(name, Result("bench", "other", "passed", checks=checks))
    assert history.night(name) == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [("user_version = 2", "format_version 2"), ("application_id = 7", "another program")],
)
def test_a_newer_or_foreign_history_is_refused_untouched(history, add_night, change, cause):
    add_night(2.0)
    with closing(sqlite3.connect(history.path)) as db:
        db.execute(f"PRAGMA {change}")
    before = history.path.read_bytes()
    with pytest.raises(InputError, match=cause):
        add_night(1.0)
    assert history.path.read_bytes() == before


def test_a_file_that_is_no_database_is_bad_input(history):
    history.path.write_text("no database, but long enough to be taken for a header " * 3)
    with pytest.raises(InputError, match=r"history\.sqlite: cannot be used"):
        history.names()


@pytest.mark.parametrize(
    ("attempts", "remark", "status"),
    [
        (["rig fault", "passed"], None, 0),
        (["rig fault", "failed"], "error", 1),
        (["rig fault", "skipped"], None, 3),
        (["inconclusive"], "bad input", 2),
        (["failed"], "unsafe rig", 3),
    ],
)
def test_the_exit_status_follows_the_last_attempt(attempts, remark, status):
    results = [Result("a", "t", outcome, number) for number, outcome in enumerate(attempts, 1)]
    assert Night("n", "", None, results, [Remark("b", remark, "")]).exit_status() == status


def test_junit_has_each_test_once_and_each_fault_outside_a_test(tmp_path):
    results = [Result("a", "t", "rig fault"), Result("a", "t", "failed", 2, "<\x1b")]
    write_junit(Night("n", "", 1, results, [Remark("b", "error", "down")]), tmp_path / "j.xml")
    cases = ElementTree.parse(tmp_path / "j.xml").iter("testcase")
    assert [case[0].tag for case in cases] == ["failure", "error"]


def test_compare_sets_the_last_two_nights_side_by_side(history, add_night, monkeypatch, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["compare", *arguments])
        return ended.value.code, " ".join("".join(capsys.readouterr()).split())

    history.path = history.path.parent / "reports" / history.path.name
    history.path.parent.mkdir()
    monkeypatch.chdir(history.path.parent.parent)
    assert run()[0] == 2
    for margin, firmware in ((4.0, "1.0"), (3.0, "1.1"), (-0.5, "1.2")):
        add_night(margin, firmware)
    status, output = run()
    assert (status, "bench, firmware 1.1 -> 1.2" in output) == (0, True)
    assert "soc_drive soc_pct passed +3.00 pt FAILED -0.50 pt -3.50 pt" in output
    assert "passed +4.00 pt passed +3.00 pt -1.00 pt" in run("20260301", "20260302")[1]
    assert run("--list")[1].count("exit status") == 3
    status, output = run("1999")
    assert (status, "has no night '1999'" in output) == (2, True)


def test_compare_shows_a_test_that_gave_no_figure(history, add_night):
    before = history.night(add_night(4.0))
    after = Night("later", results=[Result("bench", before.results[0].test, "rig fault")])
    lines = comparison(before, after)
    assert "did not finish" in lines[1]
    assert " ".join(lines[-1].split()) == "soc_drive soc_pct passed +4.00 pt RIG FAULT - -"


def test_allure_sees_each_earlier_night_once_however_often_a_page_is_made(
    history, add_night, tmp_path, monkeypatch
):
    seen = []

    def allure(command, folder):
        """It appends to its history at every call, as the real one does."""
        name = json.loads((folder / "allurerc.json").read_text())["name"][-15:]
        seen.append((folder / "history.jsonl").read_text().split())
        with (folder / "history.jsonl").open("a") as file:
            file.write(f"{name}\n")
        (folder / "page").mkdir()
        (folder / "page/index.html").write_text("<head>")

    monkeypatch.setattr(page, "_find_allure", lambda: ["allure"])
    monkeypatch.setattr(page, "_run", allure)
    first, second, third = names = [add_night(2.0) for _ in range(3)]
    for name in names:
        (tmp_path / "nights" / name).mkdir(parents=True)
        history.add(name, Remark("bench", "error", "down"))
    for name in (first, first, second, second, first, third):
        write_night_page(tmp_path, name, tmp_path / "index.html")
    assert seen == [[], [], [first], [first], [], [first, second]]


def test_the_page_marks_a_drifting_test_and_gives_it_its_plot(history, add_night, tmp_path):
    nights = history.up_to([add_night(margin) for margin in (4.0, 3.0, 2.0, 1.0)][-1], 90)
    own, shown = tmp_path / "night/1-bench/allure-results", tmp_path / "shown"
    own.mkdir(parents=True)
    labels = [{"name": "nodeId", "value": nights[0].results[0].test}]
    (own / "a-result.json").write_text(json.dumps({"name": "drive", "labels": labels}))
    gather(tmp_path / "night", nights, shown)
    test = json.loads((shown / "a-result.json").read_text())
    assert test["name"] == "DRIFT: drive"
    assert (shown / test["steps"][0]["attachments"][0]["source"]).read_bytes()[1:4] == b"PNG"
    assert read_environment(shown)["DRIFT 1"] == "soc_drive on bench"


def test_pruning_spares_the_last_nights_a_running_one_and_other_folders(add_night, tmp_path):
    names = [add_night(2.0) for _ in range(4)]
    for name in (*names, "mine"):
        (tmp_path / "nights" / name).mkdir(parents=True)
    with lock_of(tmp_path / "nights" / names[0]):
        assert prune(tmp_path, ["..", *names], keep=2) == [names[1]]
    assert {path.name for path in tmp_path.glob("nights/*")} == {names[0], *names[2:], "mine"}


def row(test, duration_s, shared_replay=None):
    return {"test": test, "duration_s": duration_s, "shared_replay": shared_replay}


def test_a_budget_takes_every_test_in_turn_and_keeps_a_shared_replay_together():
    plan = [row("a", 60, "x"), row("b", 60), row("c", 60), row("a2", 0, "x"), row("huge", 999)]
    past, nights = {}, []
    for number in (1, 2, 3):
        choice = choose(plan, past, 120)
        past |= dict.fromkeys(choice.tests, (number, 1.0))
        nights.append(choice.tests)
    assert nights == [["a", "a2", "b"], ["c", "a", "a2"], ["b", "a", "a2"]]
    assert list(choice.left_out) == ["huge", "c"]
    assert "whole budget" in choice.left_out["huge"]


def test_a_test_that_took_longer_than_its_plan_is_budgeted_by_what_it_took():
    choice = choose([row("a", 10), row("skipped", None)], {"a": (1, 500.0)}, 100)
    assert (choice.tests, list(choice.left_out)) == (["skipped"], ["a"])


def test_a_budget_needs_its_unit():
    assert [seconds_in(text) for text in ("10h", "7h30m", "1.5 min")] == [36000, 27000, 90]
    for text in ("10", "0h", "-1h", "", "h", "10h5"):
        with pytest.raises(InputError, match="--budget"):
            seconds_in(text)
