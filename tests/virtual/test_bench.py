"""The bench as a process, reached through the links as hardware would be."""

import math
import pickle
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import can
import numpy as np
import pytest
from pymodbus.client import ModbusTcpClient

from hil.errors import InputError, LinkError, RigError
from hil.links import open_link
from hil.links.kinds import LinkConfig
from hil.quantities.maps import load_map
from hil.virtual.process import BenchProcess, BenchSpec
from hil.virtual.spec import BenchDevice, ShippedMake

MAPS = {
    "bms": "bms/virtual",
    "cell_emulator": "emulators/virtual-cells",
    "current_source": "emulators/virtual-current",
    "temperature_emulator": "emulators/virtual-temperature",
}
SERIES = 200
CELLS_V = np.linspace(3.5, 3.7, SERIES)


def datasheet():
    """A cell whose voltage runs straight from 3.0 V to 4.2 V."""
    soc_pct = np.linspace(0, 100, 11)
    curve_v = 3 + 0.012 * soc_pct
    return {
        "capacity_ah": 10.0,
        "rated_current_a": 100.0,
        "cut_off_v": 2.5,
        "full_v": 4.2,
        "charge_c_rates": [0, 1],
        "peak_charge_a": [[[100 - soc_pct] * 2] * 2] * 2,
        "healths": [0.5, 1],
        "soc_pct": soc_pct,
        "storage_v": curve_v,
        "c_rates": [0, 10],
        "temperatures_c": [0, 50],
        "discharge_v": [[[curve_v, curve_v - 0.5]] * 2] * 2,
        "pulse_ohm": [[np.full(11, 0.005)] * 2] * 2,
        "settling_s": [[[60]] * 2] * 2,
        "peak_a": [[[soc_pct, soc_pct]] * 2] * 2,
    }


def generic(**options):
    return ShippedMake("generic", {"datasheet": datasheet(), **options})


def placed(path):
    channels = range("temperature" in path.name)
    return BenchDevice("wire", load_map(path), slice(0, SERIES), channels)


@pytest.fixture(scope="module")
def spec_on(repository):
    """Every device on one link of this kind."""

    def spec_on(kind, roles=MAPS, **changes):
        devices = {role: placed(repository / f"rigs/{MAPS[role]}-{kind}.yaml") for role in roles}
        links = {"wire": LinkConfig.model_validate({kind: {}})}
        return replace(BenchSpec(links, devices, SERIES, 100, 31, generic()), **changes)

    return spec_on


class Rig(ExitStack):
    def __init__(self, spec):
        super().__init__()
        self.bench = self.enter_context(BenchProcess(spec))
        self.link = open_link("wire", self.bench.links["wire"], time.perf_counter)
        self.callback(self.link.close)
        self.devices = {
            role: self.link.attach(device.map, device.counts)
            for role, device in spec.devices.items()
        }

    def perform(self, steps):
        for device in self.devices.values():
            for step in device.map.steps[steps]:
                device.perform(step)

    def present(self, current_a=0.0):
        values = {"cell_voltage_v": CELLS_V, "current_a": current_a, "temperature_c": -5.5}
        for device in self.devices.values():
            for quantity in values.keys() & device.map.setpoints:
                device.write(quantity, values[quantity])

    def tick(self, dt_s=1.0):
        self.link.receive(self.bench.advance(dt_s, {"wire": self.link.frames_sent})["wire"])
        return {
            role: {sample.quantity: sample.value for sample in device.read()}
            for role, device in self.devices.items()
        }

    def begin(self):
        self.bench.rewind()
        self.present()
        self.perform("start")
        self.perform("reset")


@pytest.fixture(scope="module", params=["can", "modbus"])
def running(request, spec_on):
    with Rig(spec_on(request.param)) as rig:
        yield rig


@pytest.fixture
def rig(running):
    running.begin()
    return running


def test_every_role_carries_its_values(rig):
    rig.present(current_a=-42.0)
    heard, outputs = rig.tick(), rig.bench.outputs()
    cells_v = heard["cell_emulator"]["cell_voltage_v"]
    assert cells_v == pytest.approx(outputs["cell_voltage_v"], abs=0.000051)
    assert heard["current_source"]["current_a"] == pytest.approx(outputs["current_a"], abs=0.00051)
    assert np.std(cells_v - CELLS_V) == pytest.approx(0.0003, rel=0.2)
    assert outputs["current_a"] == pytest.approx(-42, abs=0.1)
    assert heard["temperature_emulator"]["temperature_c"] == pytest.approx(-5.5, abs=0.1)
    assert heard["bms"]["current_a"] == pytest.approx(-42, abs=1)
    assert heard["bms"]["voltage_v"] == pytest.approx(720, abs=2)
    assert heard["bms"]["temperature_c"] == pytest.approx(-5.5, abs=1.5)


def test_a_reset_makes_the_bms_not_ready_until_it_has_booted(rig):
    reported = [rig.tick()["bms"] for _ in range(10)][-1]
    assert reported["soc_pct"] == pytest.approx(50, abs=1)
    assert reported["time_to_limit_s"] == math.inf
    rig.perform("reset")
    assert math.isnan(rig.tick()["bms"]["soc_pct"])


def test_outputs_follow_the_start_and_shutdown_steps(rig):
    rig.present(current_a=50)
    rig.perform("shutdown")
    off = {
        "current_a": 0,
        "cell_voltage_v": [0] * SERIES,
        "temperature_c": 31,
        "cells_on": False,
        "channel_temperature_c": [31],
    }
    assert rig.bench.outputs({"wire": rig.link.frames_sent}) == off
    assert rig.tick()["bms"]["current_a"] == pytest.approx(0, abs=1)
    rig.perform("start")
    on = rig.bench.outputs({"wire": rig.link.frames_sent})
    assert on["cells_on"]
    assert on["current_a"] == pytest.approx(50, abs=0.1)


def drive(rig):
    rig.begin()
    ticks = []
    for current_a in range(12):
        rig.present(current_a)
        ticks.append(rig.tick(0.7))
    return ticks


def test_a_rewind_gives_the_same_run_whatever_came_before(rig):
    first = drive(rig)
    rig.present(90)
    rig.tick(33.33)
    np.testing.assert_equal(drive(rig), first)


def test_the_seed_sets_the_noise_and_no_temperature_emulator_means_ambient(spec_on):
    runs = []
    for seed in (1, 1, 2):
        with Rig(spec_on("modbus", list(MAPS)[:3], seed=seed)) as rig:
            runs.append(drive(rig)[-1])
    np.testing.assert_equal(runs[0], runs[1])
    assert runs[0]["current_source"] != runs[2]["current_source"]
    assert runs[0]["bms"]["temperature_c"] == pytest.approx(31, abs=1.5)


def test_frames_keep_their_cycle_times(spec_on):
    with Rig(spec_on("can", ["bms"])) as rig:
        heard = [quantity for _ in range(40) for quantity in rig.tick(0.05)["bms"]]
        assert [heard.count(name) for name in ("current_a", "soc_pct", "soh_pct")] == [20, 4, 2]
        assert rig.bench.advance(60, {"wire": 0}) == {"wire": 5}


def test_an_emulator_without_steps_is_always_on(spec_on, tmp_path):
    path = tmp_path / "plain.yaml"
    path.write_text("setpoints: {current_a: {register: 0}}", encoding="utf-8")
    with Rig(spec_on("modbus", devices={"current_source": placed(path)})) as rig:
        rig.present(20)
        assert rig.bench.outputs()["current_a"] == pytest.approx(20, abs=0.1)


def test_a_plain_python_can_client_gets_frames_worked_out_by_hand(spec_on):
    with BenchProcess(spec_on("can", ["bms", "current_source"])) as bench:
        address = {key: bench.links["wire"].settings.options[key] for key in ("host", "port")}
        with can.Bus("can0", "socketcand", ignore_config=True, tcp_tune=True, **address) as bus:
            bus.send(can.Message(arbitration_id=0x18FF1000, data=b"\x01"))
            bus.send(can.Message(arbitration_id=0x18FF1100, data=bytes.fromhex("f0d8ffff")))
            frames = [bus.recv(5) for _ in range(bench.advance(1, {"wire": 2})["wire"])]
    data = {frame.arbitration_id: bytes(frame.data) for frame in frames}
    assert data[0x310] == b"\xff\xfc"
    assert int.from_bytes(data[0x18FF1200], "little", signed=True) == pytest.approx(-10_000, abs=99)
    assert int.from_bytes(data[0x300][:3]) >> 4 == pytest.approx(1000, abs=100)


def test_a_plain_pymodbus_client_gets_registers_worked_out_by_hand(spec_on):
    with BenchProcess(spec_on("modbus")) as bench:
        address = bench.links["wire"].settings
        with socket.create_connection((address.host, address.port), 5) as stranger:
            stranger.sendall(b"this is not Modbus")
            assert stranger.recv(10) == b""
        with ModbusTcpClient(address.host, port=address.port) as client:
            client.write_register(0, 1, device_id=3)
            client.write_registers(10, [0xFFFF, 0xD8F0], device_id=3)
            bench.advance(1, {})
            assert bench.outputs()["current_a"] == pytest.approx(10, abs=0.1)
            soc, *_, low, high = client.read_input_registers(0, count=6, device_id=1).registers
            assert (soc, low, high) == (0xFFFF, pytest.approx(1000, abs=100), 0)
            refused = [
                client.read_input_registers(9, count=2, device_id=1),
                client.write_register(20, 0, device_id=3),
                client.read_coils(0, device_id=1),
                client.read_input_registers(0, device_id=77),
            ]
            assert [reply.exception_code for reply in refused] == [2, 2, 2, 11]


def test_real_time_needs_no_clock(spec_on):
    with Rig(spec_on("can", real_time=True)) as rig:
        rig.link.listen()
        rig.begin()
        rig.present(25)
        deadline_s, seen = time.monotonic() + 20, []
        while len(seen) < 3 and time.monotonic() < deadline_s:
            time.sleep(0.02)
            samples = rig.devices["bms"].read()
            seen += [s for s in samples if s.quantity == "current_a" and abs(s.value - 25) < 1]
        assert len(seen) >= 3
        with pytest.raises(RigError, match="real time"):
            rig.tick()


def test_a_crash_is_a_rig_error_with_its_last_lines(spec_on):
    bench = BenchProcess(spec_on("can", firmware=generic(datasheet={})))
    with bench, pytest.raises(RigError, match=r"(?s)bench has died.*KeyError: 'capacity_ah'"):
        bench.advance(1, {})


def test_a_bench_that_is_killed_fails_the_clock_and_the_link(spec_on):
    with Rig(spec_on("can")) as rig:
        rig.bench._process.kill()
        with pytest.raises(RigError, match="bench has died"):
            rig.tick()
        with pytest.raises(LinkError, match="'wire'"):
            rig.link.receive(1)


def test_bad_input_stays_bad_input(spec_on):
    with pytest.raises(InputError, match="did you mean 'soc-frozen'"):
        BenchProcess(spec_on("can", firmware=generic(defect="soc-frozn")))


def test_the_bench_exits_when_its_parent_is_killed(spec_on):
    script = (
        "import pickle, sys; from hil.virtual.process import BenchProcess\n"
        "bench = BenchProcess(pickle.load(sys.stdin.buffer))\n"
        "print(bench.links['wire'].settings.options['port'], flush=True); sys.stdin.read()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        parent.stdin.write(pickle.dumps(spec_on("can")))
        parent.stdin.flush()
        port = int(parent.stdout.readline())
        with socket.create_connection(("127.0.0.1", port), 10) as client:
            assert client.recv(10) == b"< hi >"
            parent.kill()
            assert client.recv(10) == b""
