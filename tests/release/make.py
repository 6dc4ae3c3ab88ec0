"""Writes the files in `made/` with a release's own code. README.md says how to run it."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import typer
import yaml
from runs import RUN, judged, options_by_command, outcomes, plan_options, planned

from hil.cli import app

MADE = Path(__file__).with_name("made")
OWN_SIGNAL = """
from dataclasses import replace
from hil import Profile, assert_stays_above

def test_own_signal(replay):
    run = replay(Profile.from_steps("own", [{"c_rate": 1, "duration_s": 60}]), initial_soc_pct=60)
    soc = run.reported.soc_pct
    assert_stays_above(replace(soc, values=soc.values / 2), 25, load=run.presented.current_a)
"""
RECORDINGS = {
    "soc": ("virtual-rail", "-m", "smoke"),
    "soc-failed": ("quiet-rail", "-m", "smoke", "--defect=soc-bias=6"),
    "soh": ("quiet-rail", "-k", "wide_swing or learnt_capacity"),
    "i-max-and-floor": ("quiet-rail", "-k", "under_its_limit and polarised"),
    "i-max-charge-and-ceiling": ("quiet-rail", "-k", "over_its_limit and polarised"),
    "derating": ("quiet-foxbms", "-k", "i_max_obeyed"),
    "time-to-limit": ("virtual-ev", "-k", "hour"),
    "trip": ("quiet-foxbms", "-m", "smoke", "--defect=false-trip"),
    "own-signal": ("quiet-rail", "-k", "own_signal"),
}
NIGHTS = (("--firmware=2.1",), ("--firmware=2.2", "--defect=soc-bias=6"))
OTHER_MAPS = {
    "example-storage": ("seplos-v3-system", "sunspec-802", "victron-gx"),
    "example-foxbms": ("pylontech-can",),
}


def run(lab, *words):
    # With no PATH, a night finds no Node.js and makes no page.
    command, variables = [sys.executable, "-m", *words], {**os.environ, "PATH": ""}
    ended = subprocess.run(command, cwd=lab, env=variables, capture_output=True, text=True)
    assert ended.returncode in (0, 1), ended.stdout + ended.stderr
    return ended


def pack(name, lab, paths):
    with zipfile.ZipFile(MADE / name, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for path in sorted(filter(Path.is_file, paths)):
            archive.write(path, path.relative_to(lab))


def rig_file(lab, name, base, **changes):
    data = yaml.safe_load((lab / f"rigs/{base}.yaml").read_bytes()) | changes
    (path := lab / f"rigs/{name}.yaml").write_text(yaml.safe_dump(data))
    return path


def additions(lab):
    """A cell's log for --log, and rig files for the maps that no shipped rig names."""
    rows = [f"{s},{6 * (s % 60 >= 20) * (s > 0)},3.8" for s in range(241)]
    (lab / "load.csv").write_text("\n".join(["time_s,current_a,voltage_v", *rows, ""]))
    words = ["simulate", "rigs/cells/samsung-inr21700-30t.yaml", "load.csv", "-o", "pulses.csv"]
    run(lab, "hil.cli", *words, "--initial-soc=100", "--temperature=45", "--discharge=positive")
    yield lab / "pulses.csv"
    for base, names in OTHER_MAPS.items():
        data = yaml.safe_load((lab / f"rigs/{base}.yaml").read_bytes())
        for name in names:
            yield rig_file(lab, name, base, bms=data["bms"] | {"map": f"bms/{name}.yaml"})
    data = yaml.safe_load((lab / "rigs/example-storage.yaml").read_bytes())
    yield rig_file(
        lab,
        "driver",
        "example-storage",
        pack=data["pack"] | {"series": 8},
        links=data["links"] | {"cells": {"driver": {"host": "127.0.0.1", "port": 5025}}},
        cell_emulator={"map": "emulators/bloomy-abs.yaml", "link": "cells"},
    )


def recordings(lab):
    (lab / "test_cases/test_own.py").write_text(OWN_SIGNAL)
    for name in ("rail", "foxbms"):
        rig_file(lab, f"quiet-{name}", f"virtual-{name}", record_traffic=False)
    for name, (rig, *options) in RECORDINGS.items():
        run(lab, "pytest", f"--rig=rigs/{rig}.yaml", f"--reports=reports/{name}", *options)
        (path,) = lab.glob(f"reports/{name}/recordings/*/*.zip")
        shutil.copyfile(path, MADE / f"{name}.zip")
        status = run(lab, "hil.cli", "judge", MADE / f"{name}.zip").returncode
        yield name, {"status": status, "checks": judged(lab / "reports/allure-results-judge")}


def main(lab):
    MADE.mkdir(exist_ok=True)
    run(lab, "hil.cli", "init", ".")
    pack("workspace.zip", lab, lab.rglob("*"))
    pack("additions.zip", lab, list(additions(lab)))
    run(lab, "pytest", *plan_options(lab))
    expected = {"commands": options_by_command(typer.main.get_command(app)), "plan": planned(lab)}
    assert run(lab, "pytest", *RUN).returncode == 0
    expected |= {"run": outcomes(lab), "recordings": dict(recordings(lab))}
    for options in NIGHTS:
        run(lab, "hil.cli", "nightly", "--rig=rigs/virtual-rail.yaml", "-msmoke", "-n0", *options)
    shutil.copyfile(lab / "reports/history.sqlite", MADE / "history.sqlite")
    expected["compare"] = run(lab, "hil.cli", "compare").stdout.splitlines()
    (MADE / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
