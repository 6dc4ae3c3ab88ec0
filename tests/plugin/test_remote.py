"""Rigs on other PCs, here as xdist workers on loopback that share no folder."""

import json
import shutil
import socket
import subprocess
import sys

from hil import load_recording


def other_pc(lab, folder):
    """Serves workers from `folder`, and returns its address."""
    folder.mkdir()
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "-u", "-m", "execnet.script.socketserver", address]
    server = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    lab.resources.enter_context(server)
    lab.resources.callback(server.kill)
    server.stdout.readline()
    return f"socket={address}//chdir={folder}"


def test_each_pc_runs_its_own_rig_and_one_that_is_down_stops_no_other(lab, tmp_path):
    pcs = {name: tmp_path / f"pc-{name}" for name in ("north", "south")}
    rigs = [lab.rig_file(name, worker=other_pc(lab, folder)) for name, folder in pcs.items()]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        rigs.append(lab.rig_file("down", worker=f"socket=127.0.0.1:{closed.getsockname()[1]}"))
        for folder in pcs.values():
            shutil.copytree(lab.folder, folder, dirs_exist_ok=True)
        options = [word for rig in rigs for word in ("--rig", rig)]
        status, output = lab.pytest(*options, "test_cases/test_smoke.py")
    assert status == 3, output
    assert "down: its worker socket=127.0.0.1" in output

    for name, folder in pcs.items():
        (own,) = folder.glob("reports/sent/*/recordings/*/*.zip")
        assert load_recording(own).header["rig"]["name"] == name
    assert sorted(load_recording(path).header["rig"]["name"] for path in lab.recordings()) == list(
        pcs
    )
    results = lab.folder / "reports/allure-results"
    tests = [json.loads(path.read_text(encoding="utf-8")) for path in results.glob("*-result.json")]
    assert sorted(test["status"] for test in tests) == ["broken", "passed", "passed"]
    assert len(list(results.glob("*.png"))) == 2
