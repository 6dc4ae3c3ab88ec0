"""The shipped Modbus maps and the map's keys, between a real link and the bench's mirror."""

import math
import re
import struct
from types import SimpleNamespace

import numpy as np
import pytest

from hil.errors import InputError, LinkError, RigError
from hil.links import open_link
from hil.links.kinds import LinkConfig
from hil.quantities.maps import load_map
from hil.virtual.modbus.server import ModbusServer

CELLS_V = np.array([3.1, 3.2, 3.3])


@pytest.fixture
def wire(serve, make_map, repository):
    """`add` puts a map on both ends. Requests are kept as hex, from the unit on."""
    wire = SimpleNamespace(server=ModbusServer(), requests=[], events=[], now_s=0.0, broken=set())

    def talk(connection):
        while data := connection.recv(300):
            wire.requests.append(data[6:].hex())
            reply = wire.server.answer(99 if data[6] in wire.broken else data[6], data[7:])
            connection.sendall(data[:4] + (len(reply) + 1).to_bytes(2) + data[6:7] + reply)

    def add(source, cells=3, offset=0):
        text = ":" in source
        loaded = make_map(source) if text else load_map(repository / f"rigs/{source}.yaml")
        loaded, counts = loaded.shifted(offset), {"cell_voltage_v": cells}
        device = wire.link.attach(loaded, counts)
        return device, wire.server.mirror(loaded, counts, wire.events.append)

    config = LinkConfig.model_validate({"modbus": {"host": "127.0.0.1", "port": serve(talk)}})
    wire.link, wire.add = open_link("wire", config, lambda: wire.now_s), add
    yield wire
    wire.link.close()


def values(device):
    return {sample.quantity: sample.value for sample in device.read()}


def perform(device, steps):
    for step in device.map.steps[steps]:
        device.perform(step)


REPORTED = {
    "soc_pct": 83.2,
    "soh_pct": 97.5,
    "i_max_a": 180.0,
    "i_max_charge_a": 90.0,
    "time_to_limit_s": 1200.0,
    "current_a": -41.3,
    "voltage_v": 532.5,
    "temperature_c": 21.45,
    "cell_voltage_v": CELLS_V,
    "min_cell_voltage_v": 3.1,
    "max_cell_voltage_v": 3.3,
    "connected": 1.0,
    "fault": 0.0,
}


@pytest.mark.parametrize("name", ["sunspec-802", "victron-gx", "seplos-v3", "seplos-v3-system"])
def test_a_bms_map_carries_its_values(wire, name):
    bms, mirror = wire.add(f"bms/{name}")
    mirror.report(REPORTED, 0)
    heard = values(bms)
    assert heard.keys() == bms.map.signals.keys()
    for quantity, value in heard.items():
        assert value == pytest.approx(REPORTED[quantity]), quantity


def test_victrons_registers_worked_out_by_hand(wire):
    bms, _ = wire.add("bms/victron-gx")
    words = {259: 5325, 261: 0xFFF3, 266: 832, 303: 36, 304: 999, 307: 500, 308: 1800}
    wire.server.memory[225, "holding"].update(words)
    assert list(values(bms).values()) == pytest.approx([53.25, 1.3, 83.2, 3600, 99.9, 50, 180])


@pytest.mark.parametrize(
    ("name", "current_a"), [("ea-psb", -50), ("ea-ps", 50), ("ngi-shunt", 50), ("ngi-hall", -50)]
)
def test_a_source_map_works_both_ways(wire, name, current_a):
    source, mirror = wire.add(f"emulators/{name}")
    source.write("current_a", current_a)
    assert mirror.setpoints["current_a"] == pytest.approx(current_a, abs=0.002)
    for steps in ("start", "shutdown"):
        perform(source, steps)
        assert wire.events[-1] == steps
    for put_out_a in (current_a, 20):
        mirror.report({"current_a": put_out_a}, 0)
        assert values(source)["current_a"] == pytest.approx(put_out_a, abs=0.002)


@pytest.mark.parametrize(
    ("name", "current_a"), [("ea-psb", -121), ("ea-ps", -1), ("ngi-shunt", -1), ("ngi-hall", 401)]
)
def test_what_a_source_cannot_give_is_not_sent(wire, name, current_a):
    with pytest.raises(RigError, match="outside what the device can be sent"):
        wire.add(f"emulators/{name}")[0].write("current_a", current_a)
    assert wire.requests == []


def test_the_two_way_supply_on_the_wire(wire):
    source, _ = wire.add("emulators/ea-psb")
    source.write("current_a", 60)
    source.write("current_a", -120)
    perform(source, "shutdown")
    source.write("current_a", 0)
    assert wire.requests == [
        "00050192ff00",
        *("000601f30000", "000601f56666"),
        *("000601f50000", "000601f3cccc"),
        *("000501950000", "000501920000"),
        "00050192ff00",
        *("000601f30000", "000601f50000"),
    ]
    wire.server.memory[0, "holding"].update({506: 0x1000, 508: 0x6666})
    assert values(source)["current_a"] == pytest.approx(-60)
    assert wire.requests[-1] == "000301f90004"


def test_a_failed_direction_stops_a_current_but_not_a_zero(wire):
    source, _ = wire.add("setpoints: {current_a: {register: 1, sink_register: 2, function: 6}}")
    wire.broken.add(1)
    for current_a in (5, 0):
        with pytest.raises(LinkError):
            source.write("current_a", current_a)
    assert wire.requests == ["010600020000", "010600020000", "010600010000"]


def test_each_channel_in_use_is_a_unit(wire):
    cells, mirror = wire.add("emulators/ngi-n83624", offset=24)
    cells.write("cell_voltage_v", np.array([3.5, 3.25, 3]))
    assert wire.requests == [
        "1910002800020400004060",
        "1a10002800020400004050",
        "1b10002800020400004040",
    ]
    assert mirror.setpoints["cell_voltage_v"].tolist() == [3.5, 3.25, 3]
    perform(cells, "start")
    assert wire.requests[-3:] == [f"{unit:x}10001400020400010000" for unit in (25, 26, 27)]
    assert (wire.events[-1], wire.events.count("start")) == ("start", 1)
    mirror.report({"cell_voltage_v": CELLS_V}, 0)
    assert values(cells)["cell_voltage_v"] == pytest.approx(CELLS_V)
    with pytest.raises(InputError, match="gives unit 256"):
        cells.map.shifted(210)


def test_a_broken_channel_does_not_leave_the_others_on(wire):
    cells, _ = wire.add("emulators/ngi-n83624")
    perform(cells, "start")
    wire.broken.add(1)
    with pytest.raises(LinkError, match="of unit 1: refused"):
        perform(cells, "shutdown")
    assert [wire.server.memory[unit, "holding"][20] for unit in (1, 2, 3)] == [1, 0, 0]
    assert wire.events[-1] == "start"


def test_a_spare_channel_shares_the_cells_link(wire):
    cells, _ = wire.add("emulators/ngi-n83624", cells=23)
    sensor, _ = wire.add("emulators/ngi-hall")
    perform(sensor, "start")
    sensor.write("current_a", 100)
    perform(cells, "shutdown")
    channel = wire.server.memory[24, "holding"]
    assert (channel[20], struct.pack(">HH", channel[41], channel[40])) == (1, struct.pack(">f", 3))


def test_a_channel_that_a_cell_uses_is_not_spare(wire):
    wire.add("emulators/ngi-n83624", cells=24)
    with pytest.raises(
        InputError, match=r"register 40 of unit 24 on link .wire., and so does .*n83624"
    ):
        wire.add("emulators/ngi-shunt")


def test_every_thermistor_gets_its_ohms(wire):
    resistor, mirror = wire.add("emulators/ntc-resistor")
    resistor.write("temperature_c", 33)
    ohms = np.array(struct.unpack(">4I", bytes.fromhex(wire.requests[0])[7:])) / 10
    assert ohms == pytest.approx(1e4 * math.exp(3435 * (1 / 306.15 - 1 / 298.15)), rel=2e-4)
    assert mirror.setpoints["temperature_c"] == pytest.approx(33, abs=0.01)


def test_coils_inputs_bits_and_scale_factors(wire):
    bms, _ = wire.add("""
        signals:
          connected: {register: 3, table: coil}
          precharging: {register: 4, table: discrete}
          fault: {register: 5, bit: 9}
          temperature_c: {register: 6, scale_factor: 7, offset: -40}
    """)
    memory = wire.server.memory
    memory[1, "coil"][3] = 1
    memory[1, "holding"].update({5: 0xFDFF, 6: 655, 7: 0xFFFF})
    assert list(values(bms).values()) == pytest.approx([1, 0, 0, 25.5])
    assert wire.requests == ["010100030001", "010200040001", "010300050003"]
    memory[1, "holding"].update({5: 0x0200, 7: 0x8000})
    assert list(values(bms).values()) == pytest.approx([1, 0, 1, math.nan], nan_ok=True)


def test_a_signal_may_be_its_own_set_point(wire):
    entry = "{cell_voltage_v: {register: 0, count: 3, scale: 0.001}}"
    cells, mirror = wire.add(f"function: 6\nsignals: {entry}\nsetpoints: {entry}")
    cells.write("cell_voltage_v", CELLS_V)
    assert wire.requests == ["010600000c1c", "010600010c80", "010600020ce4"]
    mirror.report({"cell_voltage_v": np.zeros(3)}, 0)
    assert values(cells)["cell_voltage_v"] == pytest.approx(CELLS_V)


def test_a_slow_bms_is_polled_once_a_period(wire):
    bms, _ = wire.add("poll_s: 1\nsignals: {soc_pct: {register: 0}}")
    polled = []
    for tick in range(31):
        wire.now_s = tick / 10 - 0.002 * (tick % 3)
        polled += [tick] * len(bms.read())
    assert polled == [0, 10, 20, 30]


def test_sunspec_steps_and_heartbeat(wire):
    bms, _ = wire.add("bms/sunspec-802")
    for tick in range(5):
        wire.now_s = tick / 2
        wire.link.keep_alive()
    perform(bms, "connect")
    perform(bms, "disconnect")
    writes = [(int(r[4:8], 16) - 40070, int(r[14:], 16)) for r in wire.requests if r[2:4] == "10"]
    assert writes == [(19, 0), (19, 1), (19, 2), (50, 1), (50, 2)]
    assert wire.events == ["periodic"] * 3 + ["connect", "disconnect"]


def test_a_heartbeat_wraps_before_not_implemented(wire):
    wire.add("""
        sunspec: 802
        signals: {soc_pct: {point: SoC}}
        periodic: [{write: {point: CtrlHb, value: 0xFFFE}, period_s: 1, increment: true}]
    """)
    for wire.now_s in (0, 1):
        wire.link.keep_alive()
    assert [request[-4:] for request in wire.requests[-2:]] == ["fffe", "0000"]


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_sunspec_is_found_wherever_it_is(wire, base):
    bms, _ = wire.add("bms/sunspec-802")
    model = [802, 62, *[0] * 62]
    model[11], model[56], model[44], model[61] = 8320, 0xFFFE, 0xFFF3, 1
    model[13], model[34], model[59] = 0xFFFF, 500, 0x8000
    chain = [0x5375, 0x6E53, 64001, 3, 802, 62, 0, *model, 0xFFFF]
    wire.server.memory[1, "holding"] = dict(enumerate(chain, base))
    heard = [values(bms)[name] for name in ("soc_pct", "current_a", "soh_pct", "voltage_v")]
    assert heard == pytest.approx([83.2, -130, math.nan, math.nan], nan_ok=True)
    assert wire.requests[-2:] == [f"0103{base + 7 + 11:04x}0034"] * 2


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        ([0, 0], "no SunSpec marker"),
        ([0x5375, 0x6E53, 103, 1, 0, 0xFFFF], "no SunSpec model 802; its models are: 103"),
        ([0x5375, 0x6E53, 802, 20], "20 registers in model 802, not 62"),
    ],
)
def test_a_device_without_the_model_says_what_it_has(wire, chain, cause):
    bms, _ = wire.add("bms/sunspec-802")
    wire.server.memory[1, "holding"] = dict(enumerate(chain, 40000))
    with pytest.raises(LinkError, match=cause):
        bms.read()


MISTAKES = [
    ("sunspec: 802\nsignals: {soc_pct: {point: SOC}}", "did you mean 'SoC'"),
    ("sunspec: 802\nsetpoints: {current_a: {point: A}}", "A cannot be written"),
    ("sunspec: 802\nsignals: {soc_pct: {point: SoC, type: s16}}", "how a point is laid out"),
    ("unit: 1\nsunspec: 8020", "no SunSpec model 8020"),
    ("signals:\n  soc_pct: {point: SoC}", "needs a model"),
    ("signals:\n  soc_pct: {scale: 2}", "needs 'register'"),
    ("signals:\n  fault: {register: 1, bit: 16}", "bits 0 to 15"),
    ("signals:\n  current_a: {register: 1, sign: {register: 2}}", "needs a 'bit'"),
    ("setpoints:\n  current_a: {register: 1, type: s32, function: 6}", "with function 16"),
    ("setpoints:\n  current_a: {register: 1, type: s16, sink_register: 2}", "u16 or u32"),
    ("setpoints:\n  current_a: {register: 1, scale_factor: 2}", "are for signals"),
    ("setpoints:\n  current_a: {register: 1, allowed: [5, 1]}", "[least, greatest]"),
    ("unit: 250\nchannels: 24", "past the last unit"),
]


@pytest.mark.parametrize(("text", "cause"), MISTAKES, ids=[cause for _, cause in MISTAKES])
def test_a_mistake_is_named_with_its_line(make_map, text, cause):
    with pytest.raises(InputError, match=r"acme\.yaml, line 2: .*" + re.escape(cause)):
        make_map(text)


def test_the_maps_in_the_manual_load(repository, make_map):
    manual = (repository / "docs/modbus.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(# acme.*?)```", manual, flags=re.DOTALL)
    assert {make_map(example).kind for example in examples} == {"modbus"}
