"""Names with markup, quotes, control characters, a formula or a path change nothing."""

import csv
import io
import json
import zipfile
from xml.etree import ElementTree

import pytest

from hil.cli import main
from hil.errors import InputError
from hil.profiles import Profile
from hil.recording.store import load_recording
from hil.report import closing_table
from hil.report.progress import progress_bars

TYPED = "=../../<b id=x>[/red]\"'$\\no$ {0}%s::]@\x1b[2J\r\x07"
SHOWN = "=../../<b id=x>[/red]\"'$\\no$ {0}%s::]@ [2J  "


def test_a_whole_run_takes_every_name_as_text(lab):
    rig = lab.rig_file(base="virtual-ev", firmware=TYPED)
    rig.write_text(f"{rig.read_text('utf-8')}name: {json.dumps(TYPED)}\n", "utf-8")
    lab.edit("rigs/cells/samsung-inr21700-30t.yaml", "\nname:", f"\nname: {json.dumps(TYPED)} #")
    case = lab.write_case(
        "def test_own(replay, reference, limits):\n"
        f"    steps = [{{'name': {TYPED!r}, 'c_rate': 2, 'duration_s': 300}}]\n"
        f"    run = replay(Profile.from_steps({TYPED!r}, steps), initial_soc_pct=60)\n"
        "    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)\n"
    )
    outside = set(lab.folder.parent.parent.iterdir()) | set(lab.folder.parent.iterdir())
    status, output = lab.pytest("--rig", rig, "--firmware", f"2{TYPED}", case)
    assert status == 0, output
    assert f"\n{SHOWN} (virtual)\n  own " in output
    assert output.replace("\n", "").isprintable()
    assert set(lab.folder.parent.parent.iterdir()) | set(lab.folder.parent.iterdir()) == outside

    (path,) = lab.recordings()
    run = load_recording(path)
    assert (run.steps[0].name, run.header["firmware"]) == (SHOWN, f"2{SHOWN}")
    with zipfile.ZipFile(path) as zipped:
        assert not any(".." in name for name in zipped.namelist())
        assert list(csv.reader(io.StringIO(zipped.read("steps.csv").decode())))[1][1] == f"'{SHOWN}"
    assert ElementTree.parse(lab.folder / "reports/junit.xml").find(".//testcase") is not None
    (result,) = lab.folder.glob("reports/allure-results/*-result.json")
    labels = json.loads(result.read_text("utf-8"))["labels"]
    assert {"name": "parentSuite", "value": f"{SHOWN} (virtual)"} in labels


def test_a_profile_and_its_steps_have_one_line_names():
    profile = Profile.from_steps(TYPED, [{"name": TYPED, "rest_s": 1}])
    assert profile.name == profile.steps[0].name == SHOWN


def test_an_error_keeps_its_lines_and_loses_its_control_characters(capsys):
    assert str(InputError(f"{TYPED}\nmore")) == f"{SHOWN}\nmore"
    with pytest.raises(SystemExit):
        main(["check", "--rig", TYPED])
    assert SHOWN in capsys.readouterr().err.replace("\\", "/").replace("$/no", "$\\no")


def test_a_progress_bar_shows_markup_as_it_is(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    with progress_bars(lambda: {"[/red]:smile:\x1b]0;x\x07": 0.5}):
        pass
    assert "[/red]:smile: ]0;x " in capsys.readouterr().err


@pytest.mark.parametrize(("rig", "in_test"), [("a::b", "a::b"), ("랙", "\\ub799")])
def test_the_closing_table_keeps_a_tests_name_whatever_its_rig(rig, in_test):
    row = {"rig": rig, "virtual": False, "test": f"test_soc[{in_test}]", "check": "soc_pct"}
    row |= {"unit": "%", "outcome": "passed", "worst_error": 1, "limit": 5, "margin": 4, "gaps": 0}
    assert closing_table([row])[3].split()[:2] == ["soc", "soc_pct"]
