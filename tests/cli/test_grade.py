import csv

import pytest
from PIL import Image

from hil.cli import main
from hil.files.sheet import read_table

CELLS = "id,lot,ah,v\n" + "".join(f"c{n},A,{2 + n / 20},{3.2 + n / 100}\n" for n in range(11))
BY_OCV = ("--capacity", "ah", "--ocv", "v")


@pytest.fixture
def grade(tmp_path, capsys):
    """The exit status, the rows written and the messages."""

    def run(text, *options, output="out.csv"):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        with pytest.raises(SystemExit) as stop:
            main(["grade", str(tmp_path / "in.csv"), *options, "-o", str(tmp_path / output)])
        rows = []
        if (tmp_path / "out.csv").exists():
            rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8").splitlines()))
        return stop.value.code, rows, capsys.readouterr().err

    return run


def test_bad_rows_stay_with_a_reason_and_move_no_other_score(grade):
    bad = {
        "x,A,,3.2": "ah is missing",
        "x,A,n/a,-3": "not a number; v is -3, but must be above 0",
        "x,A,2200,3.2": "wrong unit",
        "x,A,2.2,3200": "wrong unit",
        "x,A,2.2,5.5": "too far",
        "x,A,2,2,3.2": "decimal mark",
        "x,,2.2,3.2": "lot is missing",
        "x,B,2.2,3.2": "fewer than 3",
        "Mean,A,2.25,3.25": "summary",
    }
    _, clean, _ = grade(CELLS, *BY_OCV)
    status, rows, said = grade(CELLS + "\n".join(bad), *BY_OCV, "--group", "lot")
    assert status == 0
    assert [row["score"] for row in rows[:11]] == [row["score"] for row in clean]
    assert [rows[n]["grade"] for n in (0, 5, 10)] == ["low", "medium", "high"]
    for row, reason in zip(rows[11:], bad.values(), strict=True):
        assert row["score"] == row["grade"] == ""
        assert reason in row["reason"]
    assert "line 13 is ungraded: ah is missing" in said


def test_low_resistance_is_good_unless_told_otherwise(grade):
    options = ("--capacity", "ah", "--resistance", "v")
    _, rows, said = grade(CELLS, *options)
    assert {row["grade"] for row in rows} == {"medium"}
    assert "consider --good high" in said
    _, rows, said = grade(CELLS, *options, "--good", "high")
    assert (rows[0]["grade"], rows[-1]["grade"]) == ("low", "high")
    assert "warning" not in said


def test_groups_are_graded_apart_and_names_are_only_text(grade, tmp_path):
    big = "".join(f"=1+{n},$\\frac{{$ <b>용량,{60 + n},3.3\n" for n in range(3))
    status, rows, said = grade(CELLS + big, *BY_OCV, "--group", "LOT")
    assert status == 0
    assert [row["grade"] for row in rows[11:]] == ["low", "medium", "high"]
    assert rows[11]["id"] == "'=1+0"
    assert "v is the same for every cell" in said
    with Image.open(tmp_path / "out.png") as picture:
        assert picture.size == (1000, 420)


def test_an_earlier_grade_is_kept_under_another_name(grade, tmp_path):
    assert grade(CELLS.replace("lot", "Grade"), *BY_OCV, output="out.xlsx")[0] == 0
    table = read_table(tmp_path / "out.xlsx")
    assert table.column("previous_grade") == ["A"] * 11
    assert table.column("grade")[0] == "low"


@pytest.mark.parametrize(
    ("options", "output", "cause"),
    [
        (BY_OCV[:2], "out.csv", "either --ocv"),
        ((*BY_OCV, "--resistance", "v"), "out.csv", "either --ocv"),
        (("--capacity", "ah", "--ocv", "AH"), "out.csv", "twice"),
        (("--capacity", "id", "--ocv", "v"), "out.csv", "line 2: id is 'c0', which is not"),
        (BY_OCV, "in.csv", "is also an input"),
        (BY_OCV, "out.png", "name of its own"),
    ],
)
def test_a_refusal_writes_nothing(grade, tmp_path, options, output, cause):
    status, _, said = grade(CELLS, *options, output=output)
    assert status == 2
    assert cause in said
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]
    assert (tmp_path / "in.csv").read_text("utf-8") == CELLS


def test_a_group_is_one_however_its_name_is_typed(grade):
    _, clean, _ = grade(CELLS, *BY_OCV, "--group", "lot")
    retyped = CELLS.replace(",A,", ",a,", 3).replace(",A,", ",\uff21,", 3)
    _, rows, _ = grade(retyped, *BY_OCV, "--group", "lot")
    assert [row["score"] for row in rows] == [row["score"] for row in clean]
