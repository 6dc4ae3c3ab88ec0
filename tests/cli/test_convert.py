import re

import numpy as np
import pytest

from hil.cli import main
from hil.profiles import Profile

LOG = "Time (min),Shunt,Volts\n0,0,4\n1,-500,3.9\n2,-500,3.9\n3,0,4\n"


@pytest.fixture
def convert(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(LOG)

    def run(*arguments):
        with pytest.raises(SystemExit) as exited:
            main(["convert", *map(str, arguments)])
        return exited.value.code, capsys.readouterr().err

    return run


def test_it_writes_the_projects_units_and_sign_and_says_what_it_took(convert, tmp_path):
    status, said = convert("log.csv", "-o", "out.csv", "--column", "current=Shunt:mA")
    assert status == 0
    assert "current_a: column 'Shunt', in mA" in said
    assert "discharge is negative" in said
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[:3] == ["time_s,current_a,voltage_v", "0,0,4", "60,0.5,3.9"]


@pytest.mark.parametrize(
    ("output", "column", "message"),
    [
        ("log.csv", "current=Shunt:mA", "also an input"),
        ("out.xlsx", "current=Shunt:mA", "end its name in .csv"),
        ("out.csv", "current", "write it as in"),
        ("out.csv", "curent=Shunt:mA", "did you mean 'current'"),
        ("out.csv", "current=Shunts", "did you mean 'Shunt'"),
        ("out.csv", "current=Shunt:V", "none of: A, mA"),
    ],
)
def test_a_refusal_writes_nothing(convert, tmp_path, output, column, message):
    status, said = convert("log.csv", "-o", output, "--column", column)
    assert (status, message in said) == (2, True)
    assert [file.read_text() for file in tmp_path.iterdir()] == [LOG]


@pytest.mark.usefixtures("convert")
def test_a_profiles_table_takes_the_same_option():
    table = {"file": "log.csv", "column": {"current": "Shunt:mA"}}
    (step,) = Profile.from_steps("log", [{"table": table}]).steps
    assert list(step.table.load.means(60, 180)) == [0.5, 0.5, 0]


def test_real_exports_give_the_readings_stated_beside_them(convert, measured):
    folder = measured("data/cycler-exports")
    sections = (folder / "README.md").read_text(encoding="utf-8").split("\n## ")[1:]
    assert len(sections) == 10
    for section in sections:
        name, count = re.match(r"(\S+)\n- (\d+) data rows", section).groups()
        stated = re.findall(r"(-?[\d.]+) (?:[sAV]\b|to)", re.search("First: .*", section)[0])
        assert convert(folder / name, "-o", "out.csv")[0] == 0, name
        # Every one of these files counts charge as positive.
        table = np.loadtxt("out.csv", delimiter=",", skiprows=1)[:, :3] * [1, -1, 1]
        found = np.array([*table[0], *table[-1], table[:, 1].min(), table[:, 1].max()])
        tolerance = 1e-5 * abs(found) * [0, 1, 1, 0, 1, 1, 1, 1] + [6e-4, 0, 0, 6e-4, 0, 0, 0, 0]
        assert len(table) == int(count), name
        assert (abs(found - np.array(stated, float)) <= tolerance).all(), name
