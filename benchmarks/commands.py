"""Whole processes, as a user meets them."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import WORKSPACE, Row, best_s, shown
from hil.battery import model
from hil.battery.cell import load_cell
from hil.files.table import write_csv

CELL = WORKSPACE / "rigs/cells/samsung-inr21700-30t.yaml"
DURATION_S, RATE_HZ = 12 * 3600, 10


def python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def estimate() -> Row:
    """Six cycles of a load that changes every second, and a steady charge."""
    cell, drive = load_cell(CELL), np.random.default_rng(0).normal(0.7, 0.8, 3600)
    cycle_a = cell.capacity_ah * np.repeat(np.r_[drive, np.full(3600, -drive.mean())], RATE_HZ)
    current_a = np.resize(cycle_a, DURATION_S * RATE_HZ)
    time_s = np.arange(len(current_a)) / RATE_HZ
    signals = time_s, current_a, np.full(len(time_s), 25.0)
    voltage_v, states = model.simulate(cell.params, model.rested(85.0), *signals, 1.0, 1.0)
    with tempfile.TemporaryDirectory() as folder:
        log, table = Path(folder, "log.csv"), Path(folder, "out.csv")
        columns = {
            "time_s": time_s,
            "current_a": current_a.round(4),
            "voltage_v": voltage_v.round(4),
        }
        write_csv(log, columns)
        took_s = best_s(lambda: python("-m", "hil.cli", "estimate", CELL, log, "-o", table), 2)
        soc_pct = np.loadtxt(table, delimiter=",", skiprows=1, usecols=1)
    assert np.abs(soc_pct - states[:, model.SOC]).mean() < 1
    work = "`hil estimate`, all references, 12 h at 10 Hz"
    return Row(work, shown(took_s), "real time: 12 h", DURATION_S / took_s, 2000)


def help_page() -> Row:
    ours_s = best_s(lambda: python("-m", "hil.cli", "--help"))
    bare_s = best_s(lambda: python("-c", "import typer"))
    peer = f"`import typer`: {shown(bare_s)}"
    return Row("`hil --help`", shown(ours_s), peer, ours_s / bare_s, 2, at_least=False)


def rows() -> Iterator[Row]:
    yield estimate()
    yield help_page()
