"""Clients that share no code with the harness, against the bench in real time."""

import os
import re
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from hil.links import open_link
from hil.rig.bench import start_bench
from hil.rig.rig import load_rig

LINKS = {
    "tcp": {"host": "127.0.0.1"},
    "rtu_over_tcp": {"host": "127.0.0.1", "framing": "rtu"},
    "serial": {"serial": "/dev/ttyUSB0", "baudrate": 115200, "parity": "E"},
}


@pytest.fixture
def bench_on(lab):
    """Every device on one link."""

    def bench_on(transport, bms, cells, source):
        if transport == "serial" and sys.platform == "win32":
            pytest.skip("Windows has no pseudo-terminals")
        path = lab.rig_file(
            links={"wire": {"modbus": {**LINKS[transport], "timeout_s": 10}}},
            bms={"map": f"bms/{bms}.yaml", "link": "wire"},
            cell_emulator={"map": f"emulators/{cells}.yaml", "link": "wire"},
            current_source={"map": f"emulators/{source}.yaml", "link": "wire"},
            temperature_emulator=None,
        )
        rig = load_rig(path)
        return rig, lab.resources.enter_context(start_bench(rig, 0, None, real_time=True))

    return bench_on


@pytest.mark.parametrize("transport", ["tcp", "serial"])
def test_mbpoll_reads_and_writes(bench_on, wait_until, transport):
    if not shutil.which("mbpoll") and not os.environ.get("HIL_PEERS"):
        pytest.skip("mbpoll is not installed")
    rig, bench = bench_on(
        transport, "virtual-modbus", "virtual-cells-modbus", "virtual-current-modbus"
    )
    link, series = bench.links["wire"].settings, rig.file.pack.series
    line = f"-m rtu -P none {link.serial}" if link.serial else f"-p {link.port} {link.host}"

    def mbpoll(options, *written):
        command = f"mbpoll -0 -1 -o 10 {options} {line} --".split() + list(map(str, written))
        done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
        if done.returncode:
            return done.stderr
        return list(map(int, re.findall(r"^\[\d+\]:\s+(-?\d+)", done.stdout, flags=re.MULTILINE)))

    def bms_gives(register, expected):
        return mbpoll(f"-a 1 -t 3:int -r {register}") == [pytest.approx(expected, rel=0.05)]

    assert mbpoll("-a 2 -r 1000", *[37000] * series) == []
    assert mbpoll("-a 3 -r 10 -t 4:int -B", -40000) == []
    assert mbpoll("-a 2 -r 0", 1) == mbpoll("-a 3 -r 0", 1) == []
    outputs = bench.outputs()
    assert outputs["current_a"] == pytest.approx(40, abs=0.5)
    assert outputs["cell_voltage_v"] == pytest.approx([3.7] * series, abs=0.005)
    wait_until(lambda: bms_gives(4, 4000) and bms_gives(6, 3700 * series), patience_s=20)
    assert "Illegal data address" in mbpoll("-a 1 -t 3 -r 50")


@pytest.mark.parametrize("transport", LINKS)
def test_the_rig_and_pysunspec2_read_the_sunspec_bms(bench_on, wait_until, transport):
    rig, bench = bench_on(transport, "sunspec-802", "ngi-n83624", "ea-psb")
    config, series = bench.links["wire"], rig.file.pack.series
    assert (config.settings.serial is not None) == (transport == "serial")
    assert (config.settings.framing == "rtu") == (transport == "rtu_over_tcp")
    link = open_link("wire", config, time.perf_counter)
    heard = {}

    def senses_the_current():
        heard.update({sample.quantity: sample.value for sample in bms.read()})
        return heard["current_a"] == pytest.approx(-40, abs=2) and heard["soc_pct"] > 0

    try:
        bms, cells, source = (
            link.attach(device_map, {"cell_voltage_v": series}) for device_map in maps(rig)
        )
        cells.write("cell_voltage_v", np.full(series, 3.7))
        source.write("current_a", -40)
        for device in (cells, source):
            for step in device.map.steps["start"]:
                device.perform(step)
        link.keep_alive()
        wait_until(senses_the_current, patience_s=20)
        assert heard["voltage_v"] == pytest.approx(3.7 * series, rel=0.01)
        assert source.read()[0].value == pytest.approx(-40, abs=0.5)
    finally:
        link.close()
    if transport == "tcp":
        peer = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", config.settings.port, timeout=10)
        peer.scan()
        peer.close()
        battery = peer.models[802][0]
        assert peer.models[1][0].Mn.value == "bms-hil"
        assert battery.V.cvalue == pytest.approx(3.7 * series, rel=0.01)
        assert battery.A.cvalue == pytest.approx(-40, abs=2)
        assert battery.SoC.cvalue == pytest.approx(heard["soc_pct"], abs=2)
        assert (battery.CtrlHb.value, battery.NCyc.value) == (0, None)


def maps(rig):
    return [rig.roles[role].map for role in ("bms", "cell_emulator", "current_source")]
