import json
from pathlib import Path

import pytest

from hil.cli import main


@pytest.fixture(scope="session")
def made():
    """The folder of what the release wrote."""
    return Path(__file__).with_name("made")


@pytest.fixture(scope="session")
def expected(made):
    return json.loads((made / "expected.json").read_bytes())


@pytest.fixture
def hil_command(tmp_path, monkeypatch, capsys):
    """Runs `hil` in a scratch folder, and gives its exit status and its output."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as ended:
            main(list(map(str, words)))
        return ended.value.code, capsys.readouterr().out

    return run


@pytest.fixture(scope="session")
def about():
    """Gives each number in nested data room for another processor's rounding."""

    def about(data):
        if isinstance(data, dict):
            return {key: about(value) for key, value in data.items()}
        if isinstance(data, list):
            return list(map(about, data))
        return pytest.approx(data, rel=1e-5, abs=1e-5) if isinstance(data, float) else data

    return about
