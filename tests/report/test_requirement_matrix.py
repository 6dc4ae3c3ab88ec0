"""The rules of the matrix, and its files."""

import csv

import pytest

from hil.errors import InputError
from hil.report.environment import read_environment
from hil.requirements.limit_use import entries_used
from hil.requirements.matrix import build_matrix, counts, summary_lines
from hil.requirements.output import add_to_page, write_matrix
from hil.requirements.records import TracedRig, TracedTest, TracedVerdict, TraceRecord

VIRTUAL = "ev (virtual)"
UNENDED = ("deselected", "left out", "not reached", "not finished", "xfailed", "error")
UNENDED += ("inconclusive", "rig fault", "unsafe rig", "bad input")


def verdict(outcome="passed", *names, sensing=False):
    return TracedVerdict(outcome, f"it {outcome}", names, sensing)


def marked(outcome="passed", *verdicts, rig="bench", name="R"):
    return TracedTest("f.py::test_a", rig, (name,), (), outcome, "why", list(verdicts))


def using(outcome="passed", *verdicts, rig="bench"):
    """A test that may use a limit that names R."""
    return TracedTest("f.py::test_b", rig, (), ("R",), outcome, "why", list(verdicts))


def other(outcome="passed", *verdicts):
    return TracedTest("f.py::test_c", "bench", (), (), outcome, "why", list(verdicts))


def matrix(*tests, faults=(), uncollected=(), listed=None, rigs=()):
    labels = {test.rig for test in tests} | set(rigs)
    found = {label: TracedRig(label != VIRTUAL) for label in sorted(labels)}
    for test in tests:
        found[test.rig].limits |= {name: ["soc_pct"] for name in test.may_judge}
    return build_matrix([TraceRecord(listed, found, list(tests), list(uncollected))], faults)


def row(*tests, **options):
    return next(each for each in matrix(*tests, **options) if each.name == "R")


GOOD, GOOD_BY_LIMIT = marked("passed", verdict()), using("passed", verdict("passed", "R"))


@pytest.mark.parametrize(
    ("test", "status"),
    [
        (GOOD, "passed"),
        (marked("failed", verdict("failed")), "failed"),
        (marked("failed", verdict("failed", "another")), "failed"),
        (marked("failed", verdict()), "failed"),
        (marked("xfailed", verdict("failed")), "failed"),
        (marked("passed", verdict("failed"), verdict()), "failed"),
        (marked("passed", verdict("inconclusive"), verdict()), "not judged"),
        (marked("passed"), "not judged"),
        (marked("skipped"), "not judged"),
        (marked("passed", verdict("passed", "another", sensing=True)), "not judged"),
        (marked("failed", verdict("failed", sensing=True)), "not judged"),
        (marked("passed", verdict("failed", sensing=True), verdict()), "not judged"),
        (marked("failed", verdict("failed", "R", sensing=True)), "failed"),
        (using("passed", verdict("passed", "R", sensing=True)), "passed"),
        (using("failed", verdict("failed", "R")), "failed"),
        (using("failed", verdict("passed", "R"), verdict("failed")), "not judged"),
        (using("failed", verdict("failed")), "not judged"),
        (using("skipped", verdict("passed", "R")), "not judged"),
    ],
)
def test_one_test_gives_its_status_and_no_pass_outweighs_it(test, status):
    assert (row(test).status, row(GOOD, test, GOOD_BY_LIMIT).status) == (status, status)


@pytest.mark.parametrize("outcome", UNENDED)
def test_a_test_that_did_not_end_well_withholds_the_pass_of_its_own_requirements(outcome):
    for found in (row(GOOD, marked(outcome, verdict())), row(GOOD_BY_LIMIT, using(outcome))):
        assert (found.status, f"{outcome} (why)" in found.reasons[0]) == ("not judged", True)
    assert row(GOOD, GOOD_BY_LIMIT, other(outcome)).status == "passed"


def test_a_limit_passes_only_through_a_verdict_and_names_the_tests_that_were_skipped():
    for test in (using("passed", verdict()), using("skipped")):
        assert row(test).status == "not judged"
        assert "no verdict used that limit" in row(test).reasons[0]
    found = row(GOOD_BY_LIMIT, using("skipped"), using("passed"))
    assert (found.status, found.reasons) == ("passed", ["bench: test_b: skipped (why)"])
    (unused,) = build_matrix([TraceRecord(rigs={"bench": TracedRig(True, {"R": ["soc_pct"]})})])
    assert unused.status == "not judged"


def test_a_verdict_that_was_not_foreseen_makes_every_test_count():
    own_limit = other("passed", verdict("passed", "R"))
    assert row(own_limit, other()).status == "passed"
    assert row(own_limit, other("deselected")).status == "not judged"


def test_the_worst_rig_holds_and_a_virtual_one_never_passes_for_hardware():
    def statuses(*tests, **options):
        found = row(*tests, **options)
        return found.status, found.on_hardware

    virtual = marked("passed", verdict(), rig=VIRTUAL)
    assert statuses(virtual) == ("passed", "not judged")
    assert counts(matrix(virtual))[0] == "1 passed (0 on hardware)"
    assert statuses(virtual, GOOD) == ("passed", "passed")
    assert statuses(virtual, marked("skipped")) == ("not judged", "not judged")
    assert statuses(virtual, rigs=["bench"]) == ("not judged", "not judged")
    assert statuses(GOOD, marked("skipped", rig="second")) == ("not judged", "not judged")
    assert statuses(GOOD, marked("failed", rig=VIRTUAL)) == ("failed", "passed")


def test_a_run_that_is_not_whole_passes_nothing_and_keeps_its_failures():
    tests, listed = (GOOD, marked("failed", name="F")), dict.fromkeys("RFN", "")
    stopped = matrix(*tests, listed=listed, faults=["stopped"])
    assert [each.status for each in stopped] == ["not judged", "failed", "no test"]
    assert (stopped[0].on_hardware, stopped[0].rigs) == ("not judged", {"bench": "not judged"})
    partial = matrix(*tests, listed=listed, uncollected=["one file"])
    assert [each.status for each in partial] == ["not judged", "failed", "not judged"]


def test_an_id_that_the_list_lacks_has_a_row_that_cannot_pass():
    rows = matrix(marked("passed", verdict(), name="SYS-241"), listed={"SYS-214": "SOC"})
    assert [(each.name, each.status) for each in rows] == [
        ("SYS-214", "no test"),
        ("SYS-241", "not judged"),
    ]
    assert summary_lines(rows)[1].endswith("did you mean 'SYS-214'?")


def test_a_users_text_stays_text_and_the_page_gains_no_test(tmp_path):
    rows = matrix(listed={"=A1()": "@SUM(1)\n<img src=x onerror=alert(1)>\x1b[2J"})
    write_matrix(rows, tmp_path)
    (found,) = csv.DictReader((tmp_path / "requirements.csv").read_text().splitlines(True))
    assert (found["id"], found["text"][:5], "\x1b" in found["text"]) == ("'=A1()", "'@SUM", False)
    add_to_page(rows, tmp_path)
    (table,) = tmp_path.glob("*.html")
    assert ("<img" in table.read_text(), "&lt;img" in table.read_text()) == (False, True)
    assert "1 no test" in read_environment(tmp_path)["Req. not passed"]
    assert not list(tmp_path.glob("*-result.json"))


def test_an_old_matrix_goes_but_the_labs_own_file_of_that_name_stays(tmp_path):
    path = tmp_path / "requirements.csv"
    write_matrix(matrix(GOOD), tmp_path)
    write_matrix([], tmp_path)
    assert not path.exists()
    path.write_text("id,text\nR,mine\n")
    write_matrix([], tmp_path)
    with pytest.raises(InputError, match="move or rename"):
        write_matrix(matrix(GOOD), tmp_path)
    assert path.read_text() == "id,text\nR,mine\n"


def test_a_function_may_use_every_limit_unless_its_source_names_them():
    def named(limits, assert_sound):
        return limits.a, limits["b"], assert_sound(None, limits)

    def handed_on(limits):
        return print(limits)

    def computed(limits, name):
        return limits[name]

    def by_a_method(limits):
        return limits.for_pack(3).a

    def looked_up(request):
        return request.getfixturevalue("limits").a

    entries = {"a", "b", "c", "current_a"}
    assert entries_used(named, entries) & entries == {"a", "b", "current_a"}
    assert entries_used(verdict, entries) == set()
    for function in (handed_on, computed, by_a_method, looked_up, len):
        assert entries_used(function, entries) == entries
