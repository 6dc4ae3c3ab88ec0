import subprocess
import sys
from importlib.metadata import version

import pytest

from hil.cli import main


@pytest.fixture
def hil(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


def test_version(hil):
    assert hil("--version") == (0, f"bms-hil {version('bms-hil')}\n", "")


def test_wrong_usage_is_status_2(hil):
    status, out, err = hil("reprot")
    assert (status, out) == (2, "")
    assert "reprot" in err


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "hil.cli", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "matplotlib", "can", "pytest", "allure"}


def test_bad_input_is_one_line_on_standard_error(hil, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = hil("report")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "allure-results: holds no Allure results" in err


def test_a_pc_without_node_is_told_and_not_failed(hil, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "a-result.json").write_text("{}")
    status, out, err = hil("report", "--results", tmp_path, "-o", tmp_path / "index.html")
    assert (status, out) == (0, "")
    assert "Node.js" in err
    assert not (tmp_path / "index.html").exists()


def test_init_writes_the_workspace(hil, tmp_path, repository):
    lab = tmp_path / "새 lab" / "one"
    assert hil("init", lab)[0] == 0
    top = ".gitignore conftest.py fixtures pytest.ini reports rigs test_cases"
    assert sorted(entry.name for entry in lab.iterdir()) == top.split()
    assert [entry.name for entry in (lab / "reports").iterdir()] == ["README.md"]
    assert not list(lab.rglob("__pycache__"))
    limits = "rigs/limits/default.yaml"
    assert (lab / limits).read_bytes() == (repository / limits).read_bytes()


@pytest.mark.parametrize(
    ("mine", "cause"), [("pytest.ini", "already has pytest.ini"), ("rigs", "cannot be written")]
)
def test_init_writes_nothing_if_a_file_is_in_the_way(hil, tmp_path, mine, cause):
    (tmp_path / mine).write_text("mine")
    status, _, err = hil("init", tmp_path)
    assert status == 2
    assert cause in err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(mine, "mine")]
