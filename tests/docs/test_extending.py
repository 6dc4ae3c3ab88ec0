"""The examples of docs/extending.md, run as a lab would: from outside the package."""

import json
import os
import re
import socketserver
import subprocess
import sys
import threading

import pytest

from hil.nightly.history import History
from tests.conftest import Lab
from tests.docs.test_manual import blocks, commands

PAGE = "extending.md"
REQUIREMENTS, OWN_CHECK, QUANTITY, QUANTITY_TEST, LINK = blocks(PAGE, "python")
EXTRA, SIGNAL, LINK_MAP, LINK_RIG = blocks(PAGE, "yaml")
RIG = ("--rig", "rigs/virtual-ev.yaml")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    package, site = tmp_path_factory.mktemp("package"), tmp_path_factory.mktemp("site")
    (package / "acme").mkdir()
    (package / "acme/__init__.py").touch()
    (package / "pyproject.toml").write_text(*blocks(PAGE, "toml"))
    for source in (QUANTITY, LINK):
        (package / source.split()[1]).write_text(source)
    install = ["install", "--no-build-isolation", "--no-deps", "--no-index", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "-q", *install, package], check=True)

    lab = Lab(tmp_path_factory.mktemp("extending") / "lab")
    cells = "  cell_voltage_v: {signal: 'Cells{n}.Voltage', invalid: [65.535]}\n"
    lab.edit("rigs/bms/virtual-can.yaml", "\nsteps:\n", f"\n{cells}{SIGNAL}{EXTRA}steps:\n")
    frames = "".join(
        f'BO_ {1000 + n} Cells{n}: 2 Bms\n SG_ Voltage : 7|16@0+ (0.001,0) [0|65] "V" Rig\n\n'
        for n in range(1, 13)
    )
    lab.edit("rigs/bms/virtual.dbc", "CM_ ", f"{frames}CM_ ")
    cases = "\n\n".join([REQUIREMENTS, OWN_CHECK, QUANTITY_TEST])
    (lab.folder / "test_cases/test_ours.py").write_text(cases, encoding="utf-8")
    with lab.resources, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        yield lab


def ended(process):
    output = process.communicate(timeout=600)[0]
    return process.returncode, output


def test_the_checks_pass_enter_the_history_and_are_made_again(lab):
    status, output = ended(lab.start_night(*RIG, "test_cases/test_ours.py"))
    assert (status, "7 passed" in output) == (0, True), output
    history = History(lab.folder / "reports")
    results = history.night(*history.names()).results
    margins = {check.name: check.margin for result in results for check in result.checks}
    assert min(margins.values()) >= 0
    assert {"soe_counts_energy", "remaining_ah", "soe_pct", "cell_voltage_v"} < margins.keys()
    assert len(list(lab.folder.glob("reports/nights/*/*/allure-results/*.png"))) == 7

    (recording,) = lab.folder.glob("reports/nights/*/*/recordings/*/*.zip")
    status, output = ended(lab.start_hil("judge", recording))
    assert (status, output.count(" passed "), "made again" in output) == (0, 7, False), output


def test_they_fail_a_bms_that_jumps(lab):
    status, output = lab.pytest(*RIG, "test_cases/test_ours.py", "--defect", "soc-jumps")
    failed = set(re.findall(r"^FAILED \S+::test_(\w+)", output, re.MULTILINE))
    assert status == 1, output
    assert failed == {"soc_never_rises_in_discharge", "soc_moves_at_most_one_point_a_second"}


def test_each_requirement_takes_five_lines_at_most_and_no_private_import():
    tests = [part for part in REQUIREMENTS.split("\n\n\n") if "def test_" in part]
    assert len(tests) == 5
    assert max(len(test.strip().splitlines()) for test in tests) <= 5
    assert not re.search(r"(from|import) hil\.", "".join(blocks(PAGE, "python")))


class Device(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            answer = {"gauge/soc": [615], "state": [3]}[json.loads(line)["get"]]
            self.wfile.write(json.dumps(answer).encode() + b"\n")


def test_the_link_kind_reaches_its_device(lab):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Device) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        (lab.folder / "rigs/bms/acme.yaml").write_text(LINK_MAP)
        rig = lab.folder / "rigs/acme.yaml"
        rig.write_text(LINK_RIG.replace("5000", str(server.server_address[1])))
        (command,) = commands(PAGE)
        status, output = ended(lab.start_hil(*command[1:], "--seconds", 0.3))
        server.shutdown()
    assert status == 0, output
    assert re.search(r"soc_pct +61\.5 .*\n +balancing +1 ", output), output

    rig.write_text(LINK_RIG.replace("port", "prot"))
    status, output = ended(lab.start_hil(*command[1:]))
    assert (status, "line 3: links.service.jsonl.prot: unknown key" in output) == (2, True), output
