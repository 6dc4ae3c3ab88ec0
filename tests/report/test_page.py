import base64
import json
import re
import shutil
import subprocess

import pytest

from hil.errors import HilError, InputError
from hil.report import page
from hil.report.page import NoAllureError, without_network, write_page


def test_each_check_is_a_step_with_its_status_plot_and_figures(results):
    tests = [json.loads(file.read_text("utf-8")) for file in results.glob("*-result.json")]
    steps = {test["name"]: test["steps"][0] for test in tests if "steps" in test}
    assert {name: step["status"] for name, step in steps.items()} == {
        "test_passed": "passed",
        "test_failed": "failed",
        "test_inconclusive": "broken",
        "test_silent": "broken",
    }
    plot, figures = (results / file["source"] for file in steps["test_failed"]["attachments"])
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert json.loads(figures.read_text("utf-8"))["margin"] == -5


@pytest.mark.skipif(not shutil.which("npx"), reason="Node.js is not installed")
def test_the_page_holds_the_plots_sorts_the_outcomes_and_names_no_server(results, tmp_path):
    write_page(results, tmp_path / "new" / "index.html")
    html = (tmp_path / "new" / "index.html").read_text("utf-8")
    assert not re.findall(r"""(?:src=|href=|url\()["']?(?:https?:)?//|gtag\(""", html)
    assert "Content-Security-Policy" in html
    for plot in results.glob("*.png"):
        assert base64.b64encode(plot.read_bytes()).decode() in html

    packed = re.search(r"""categories\.json["'],\s*["']([^"']+)""", html)[1]
    tree = json.loads(base64.b64decode(packed))
    roots = [tree["nodes"][root] for root in tree["roots"]]
    assert {root["name"]: root["statistic"]["total"] for root in roots} == {
        "BMS failure": 1,
        "Inconclusive": 1,
        "Rig fault": 2,
        "Bad input": 1,
        "Error in a test or in the harness": 1,
    }


def test_remote_fonts_go_and_the_rest_stays():
    html = without_network('<head><link href="https://127.0.0.1/f.css"><link href="data:,"></head>')
    assert "127.0.0.1" not in html
    assert '<link href="data:,">' in html


def test_without_node_the_verdicts_stand_and_an_old_page_is_named(results, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "index.html").write_text("old")
    with pytest.raises(NoAllureError, match=r"(?s)verdicts stand.*earlier run.*install Node"):
        write_page(results, tmp_path / "index.html")


def fake_programs(monkeypatch, version):
    """An installed Allure of that version, and an npx; both fail to generate."""
    commands = []

    def run(command, folder=None):
        if command[-1] == "--version":
            return version
        commands.append(command)
        raise subprocess.CalledProcessError(1, command, output="no network")

    monkeypatch.setattr(shutil, "which", lambda name: name)
    monkeypatch.setattr(page, "_run", run)
    return commands


@pytest.mark.parametrize(("version", "program"), [("3.1.0\n", "allure"), ("2.35.1\n", "npx")])
def test_only_allure_3_is_used_and_its_failure_is_told(
    results, tmp_path, monkeypatch, version, program
):
    commands = fake_programs(monkeypatch, version)
    (tmp_path / "index.html").write_text("old")
    with pytest.raises(HilError, match=r"no network\nThe verdicts stand"):
        write_page(results, tmp_path / "index.html")
    assert [command[0] for command in commands] == [program]
    assert (tmp_path / "index.html").read_text() == "old"


def test_no_results_and_a_folder_for_a_page_are_bad_input(results, tmp_path):
    with pytest.raises(InputError, match="holds no Allure results"):
        write_page(tmp_path / "nowhere", tmp_path / "index.html")
    with pytest.raises(InputError, match="is a folder"):
        write_page(results, tmp_path)
