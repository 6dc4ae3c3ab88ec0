"""`hil check` on a rig that `hil serve` stands in for."""

import subprocess
import sys

import pytest

from hil.cli import main


@pytest.fixture
def served(lab, wait_until):
    def serve(base):
        output = lab.folder / "rigs/served.yaml"
        command = ["serve", "--rig", lab.rig_file(base=base), "-o", output]
        process = subprocess.Popen(
            [sys.executable, "-m", "hil.cli", *command], stdout=subprocess.PIPE
        )
        lab.resources.enter_context(process)
        lab.resources.callback(process.terminate)
        wait_until(output.exists)
        return process

    return serve


@pytest.fixture
def check(lab, capfd, monkeypatch):
    monkeypatch.chdir(lab.folder)

    def check(*options):
        with pytest.raises(SystemExit) as ended:
            main(["check", "--rig", str(lab.folder / "rigs/served.yaml"), *options])
        return ended.value.code, capfd.readouterr().out

    return check


def test_a_sound_rig_shows_its_values_and_what_it_can_run(served, check):
    server = served("virtual-ev")
    status, output = check("--seconds", "4")
    assert status == 0, output
    assert "   0:09  test_range[pulses-soc] and 5 more on pulses" in output
    assert "more: served.yaml has no temperature_emulator" in output
    (soc_line,) = [line for line in output.splitlines() if line.startswith("  soc_pct")]
    assert float(soc_line.split()[1]) == pytest.approx(50, abs=1)
    server.terminate()
    assert server.wait(10) == 0


def test_it_points_at_a_wrong_scale_a_missing_frame_and_a_slow_link(lab, served, check):
    served("virtual-ev")
    (lab.folder / "test_cases").rename(lab.folder / "elsewhere")
    lab.edit("rigs/bms/virtual-can.yaml", "Pack.Voltage,", "Pack.Voltage, scale: 10,")
    lab.edit("rigs/bms/virtual.dbc", "BO_ 785 Health", "BO_ 786 Health")
    lab.edit("rigs/served.yaml", "tick_s: 1", "tick_s: 0.005")
    lab.edit("rigs/served.yaml", "    modbus:\n", "    modbus:\n      pause_s: 0.02\n")
    status, output = check("--seconds", "1.5")
    assert status == 3
    assert "is expected: multiply its scale by 0.1" in output
    assert "bms soh_pct never came, though the link is alive: nothing gave frame 0x312" in output
    assert "0x312; if it is only slow, give more --seconds" in output
    assert "too slow for the tick" in output


def test_it_points_at_a_word_order_and_at_a_link_that_is_not_there(lab, served, check):
    server = served("virtual-ess")
    (lab.folder / "test_cases").rename(lab.folder / "elsewhere")
    lab.edit("rigs/bms/virtual-modbus.yaml", "low_first", "high_first")
    status, output = check("--seconds", "0.5", "--listen-only")
    assert (status, "try the other word_order" in output) == (3, True), output
    server.terminate()
    server.wait(10)
    status, output = check("--seconds", "0.2", "--listen-only")
    assert (status, "NOT REACHED" in output, "cannot be opened" in output) == (3, True, True)
