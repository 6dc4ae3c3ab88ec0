"""docs/firmware.md, followed step by step in an empty folder."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hil.cli import main

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/firmware.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, flags=re.DOTALL)


def follow(commands, monkeypatch):
    """What the commands print. Runs of pytest in a row are made one, with all their rigs."""
    output, rigs = "", []
    for program, *words in [*map(shlex.split, commands), ["end"]]:
        if program == "pytest":
            assert words[::2] == ["--rig", "-m"]
            rigs += words[:2]
            continue
        if rigs and program != "hil":
            output += run(sys.executable, "-m", "pytest", *rigs, "-m", "smoke")
            rigs = []
        if program == "cd":
            monkeypatch.chdir(*words)
        elif program == "hil":
            with pytest.raises(SystemExit, match=r"^0$"):
                main(words)
        elif program != "end":
            output += run(program, *words)
    return output


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(not all(map(shutil.which, ("make", "cc", "gcov"))), reason="it needs GCC")
def test_its_steps_take_each_kind_of_firmware_to_a_verdict(tmp_path, monkeypatch):
    pytest.importorskip("fmpy")
    monkeypatch.chdir(tmp_path)
    output = follow("".join(blocks("sh")).splitlines(), monkeypatch)
    assert "warning" not in output
    rows = re.findall(r"^(\S+) \(virtual\)\n.* soc_pct +passed +(\S+) pt", output, re.MULTILINE)
    errors = {rig: float(error) for rig, error in rows}
    assert (len(rows), sorted(errors)) == (5, ["counter", "gauge-c", "gauge-fmu", "gauge-frames"])
    # One gauge, however it is built.
    assert (
        errors["gauge-fmu"] == errors["gauge-c"] == pytest.approx(errors["gauge-frames"], abs=0.1)
    )
    assert 40 < float(re.search(r"'gauge.c'\nLines executed:([\d.]+)%", output)[1]) < 100


def test_it_shows_the_whole_python_example_of_at_most_30_lines():
    (shown,) = blocks("python")
    assert shown == (ROOT / "examples/python/firmware/counter.py").read_text(encoding="utf-8")
    assert len(shown.splitlines()) <= 30
