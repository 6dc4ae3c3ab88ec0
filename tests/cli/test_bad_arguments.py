"""Every path argument of every command, given something that it cannot use."""

import os

import pytest

from hil.cli import main

CELL, RIG, MAP = (
    "rigs/cells/panasonic-18650pf.yaml",
    "rigs/virtual-ev.yaml",
    "rigs/bms/virtual-can.yaml",
)
TABLE = "rigs/cells/graded-virtual-cells.csv"
GRADE = "--capacity capacity_ah --ocv ocv_v"
READS = [
    "check --rig {}",
    "serve --rig {}",
    "convert {} -o out.csv",
    "cell {} -o out.yaml",
    "fit {} --v-min 2.5 --v-max 4.2 -o out.yaml",
    "simulate {} log.csv --initial-soc 50 -o out.csv",
    f"simulate {CELL} {{}} --initial-soc 50 -o out.csv",
    "estimate {} log.csv -o out.csv",
    f"estimate {CELL} {{}} -o out.csv",
    "soh train {} -o out.json",
    "soh predict {} -o out.csv",
    "soh predict log.csv --model {} -o out.csv",
    f"grade {{}} {GRADE} -o out.csv",
    f"decode {{}} --bms {MAP} -o out.csv",
    "decode can.log --bms {} -o out.csv",
    f"judge {{}} --rig {RIG}",
    "judge can.log --rig {}",
    f"judge can.log --rig {RIG} --limits {{}}",
    "judge can.log --bms {} --capacity-ah 9",
    "report --results {}",
]
WRITES = {
    "convert log.csv --discharge positive -o {}": "log.csv",
    f"simulate {CELL} log.csv --initial-soc 50 --discharge positive -o {{}}": CELL,
    f"decode can.log --bms {MAP} -o {{}}": "rigs/bms/virtual.dbc",
    f"grade {TABLE} {GRADE} -o {{}}": TABLE,
}
LONG = "x" * 300


@pytest.fixture
def hil(lab, monkeypatch, capsys):
    monkeypatch.chdir(folder := lab.folder)
    (folder / "empty").touch()
    (folder / "binary").write_bytes(bytes(range(256)) * 9)
    (folder / "cut.zip").write_bytes(b"PK\x03\x04" + bytes(40))
    (folder / "cut.gz").write_bytes(b"\x1f\x8b\x08" + bytes(9))
    rows = "".join(f"{n},{n % 2},{3.7 - n % 2 / 20}\n" for n in range(60))
    (folder / "log.csv").write_text(f"time_s,current_a,voltage_v\n{rows}")
    lines = (folder / "rigs/bms/virtual.dbc").read_text("utf-8").splitlines()
    numbers = [int(line.split()[1]) for line in lines if line.startswith("BO_ ")]
    names = [f"{n:03X}" if n < 0x800 else f"{n % 2**31:08X}" for n in numbers]
    (folder / "can.log").write_text("".join(f"(1.0) can0 {n}#{'01' * 8}\n" for n in names))

    def run(command, path):
        with pytest.raises(SystemExit) as stop:
            main([word.format(path) for word in command.split()])
        return stop.value.code, capsys.readouterr().err

    return run


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("command", READS)
def test_an_unusable_input_is_named_and_nothing_is_written(hil, lab, command):
    before = contents(lab.folder)
    for path in ("rigs", "empty", "binary", "cut.zip", "cut.gz", "no/file", "empty/file", LONG):
        status, said = hil(command, path)
        assert (status, path.rpartition("/")[2] in said) == (2, True), (path, said)
    assert contents(lab.folder) == before


@pytest.mark.parametrize(("command", "own_input"), WRITES.items())
def test_an_unusable_output_is_refused_and_nothing_changes(hil, lab, command, own_input):
    before = contents(lab.folder)
    for path in (".", "rigs", "empty/out.csv", f"{LONG}.csv", own_input, f"new/../{own_input}"):
        status, said = hil(command, path)
        assert status == 2, (path, said)
    assert contents(lab.folder) == before
    assert hil(command, "new folder/결과.csv")[0] == 0


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_device_or_a_pipe_is_not_replaced_by_a_file(hil, lab):
    os.mkfifo("pipe")
    status, said = hil(f"decode can.log --bms {MAP} -o {{}}", "pipe")
    assert (status, "is a device or a pipe" in said) == (2, True)
    assert (lab.folder / "pipe").is_fifo()


@pytest.mark.parametrize("path", ["empty", "empty/lab", LONG])
def test_a_workspace_cannot_be_made_in_a_file(hil, path):
    assert hil("init {}", path)[0] == 2
