"""The release's recordings and history open whole, and say what they said."""

import csv
import json
import shutil
import zipfile

import numpy as np
import pytest

from hil import load_recording
from tests.release.runs import figures, judged

each_recording = pytest.mark.parametrize(
    "name",
    [
        *("soc", "soc-failed", "soh", "i-max-and-floor", "i-max-charge-and-ceiling"),
        *("derating", "time-to-limit", "trip", "own-signal"),
    ],
)


def rows_of(path, member):
    return list(csv.DictReader(zipfile.Path(path, member).read_text("utf-8").splitlines()))


@each_recording
def test_a_recording_opens_with_every_tick_and_sample(name, made):
    path = made / f"{name}.zip"
    run, ticks, samples = load_recording(path), rows_of(path, "ticks.csv"), {}
    if name == "trip":
        # The tick in which the BMS opened is left out, as the release left it out.
        ticks.pop()
    columns = {
        "time_s": run.time_s,
        "current_a": run.presented.current_a.values,
        "cell_1_v": run.cell_voltage_v[:, 0],
        "true_soc_pct": run.truth.soc_pct.values,
    }
    for column, values in columns.items():
        assert list(values) == [float(row[column]) for row in ticks]
    assert {step.name for step in run.steps} == {row["name"] for row in rows_of(path, "steps.csv")}
    for row in rows_of(path, "reported.csv"):
        if name == "trip" and float(row["time_s"]) > run.time_s[-1]:
            continue
        samples.setdefault(row["quantity"], []).append((row["time_s"], row["value"]))
    for quantity, pairs in samples.items():
        signal = getattr(run.reported, quantity)
        np.testing.assert_array_equal([signal.time_s, signal.values], np.array(pairs, float).T)


@each_recording
def test_a_recording_is_judged_as_it_was(name, made, expected, hil_command, about, tmp_path):
    path, then = made / f"{name}.zip", expected["recordings"][name]
    status, output = hil_command("judge", path, "--alluredir", "judged")
    checks = judged(tmp_path / "judged")
    assert (status, checks) == (then["status"], about(then["checks"])), output
    stored = zipfile.Path(path, "checks/").iterdir()
    live = [figures(json.loads(each.read_bytes())["live"]) for each in stored]
    # The release stored no check of a trip, and repeats no figures of a test's own signal.
    if name not in ("trip", "own-signal"):
        assert checks == about(sorted(live, key=lambda each: each["check"]))


def test_the_history_gives_the_same_comparison(made, expected, hil_command, tmp_path):
    shutil.unpack_archive(made / "workspace.zip", tmp_path)
    shutil.copy(made / "history.sqlite", tmp_path / "reports")
    status, output = hil_command("compare")
    assert (status, output.splitlines()) == (0, expected["compare"])
