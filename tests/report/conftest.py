import subprocess
import sys

import pytest

SUITE = """
import numpy as np
import pytest
from hil.errors import InputError, LinkError
from hil.judge import Limit, Reference, assert_follows, watching
from hil.core.signal import Signal
from hil.report import attach

def check(reported, samples=60, **doubt):
    time_s = np.arange(60.0)
    signal = Signal("soc_pct", time_s[:samples], np.full(samples, reported))
    reference = Reference("soc_pct", time_s, np.full(60, 50.0), "counting", **doubt)
    with watching(attach):
        assert_follows(signal, reference, Limit(upper=5, lower=5, source="x"))

def test_passed(): check(50.0)
def test_failed(): check(60.0)
def test_inconclusive(): check(50.0, inconclusive="flat")
def test_silent(): check(50.0, samples=30)
def test_link(): raise LinkError("unplugged")
def test_input(): raise InputError("no such profile")
def test_bug(): 1 / 0
"""


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """Allure results of a real pytest run with one test of each outcome."""
    folder = tmp_path_factory.mktemp("suite")
    (folder / "test_suite.py").write_text(SUITE)
    results = folder / "results [1] & more"
    command = [sys.executable, "-m", "pytest", "-p", "no:hil", "--alluredir", results]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert "6 failed, 1 passed" in run.stdout, run.stdout + run.stderr
    return results
