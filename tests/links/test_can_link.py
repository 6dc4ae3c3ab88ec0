"""Frames worked out by hand, against python-can's in-process bus."""

import math
import time

import can
import numpy as np
import pytest

from hil.errors import InputError, LinkError, RigError
from hil.quantities.maps import load_map

BMS = """
    dbc: acme.dbc
    signals:
      soc_pct: {signal: State.DepthOfDischarge, scale: -1, offset: 100}
      current_a: {signal: Pack.Current, scale: -1, invalid: [511.5]}
      voltage_v: {signal: Pack.Voltage}
      soh_pct: {signal: State.Soh}
      i_max_a: {signal: Limits.Discharge, horizon_s: 10}
"""
SOURCE = """
    dbc: acme.dbc
    setpoints: {current_a: {signal: Demand.Current}}
    steps: {start: [{write: {Demand.Output: On}}, {wait_s: 1}]}
"""


class Wire:
    def __init__(self, link, bus):
        self.link, self.bus = link, bus

    def give(self, *frames):
        for frame in frames:
            name, data = frame.split("#")
            message = can.Message(
                arbitration_id=int(name, 16),
                is_extended_id=len(name) == 8,
                data=bytes.fromhex(data),
            )
            self.bus.send(message)

    def hear(self, device, *frames):
        self.give(*frames)
        self.link.receive(len(frames))
        return {sample.quantity: sample.value for sample in device.read()}

    def sent(self):
        return [
            f"{m.arbitration_id:0{8 if m.is_extended_id else 3}X}#{m.data.hex().upper()}"
            for m in iter(lambda: self.bus.recv(0), None)
        ]


@pytest.fixture
def wire(connect):
    with can.Bus("test", "virtual", ignore_config=True) as bus:
        yield Wire(connect(can={"interface": "virtual", "channel": "test", "timeout_s": 0.2}), bus)


def test_signals_are_decoded_scaled_and_stamped(wire, make_map):
    bms = wire.link.attach(make_map(BMS))
    assert wire.link.last_heard_s is None
    heard = wire.hear(bms, "100#3E80B6", "1DB#FD80B400", "00000100#9101")
    expected = {"soc_pct": 75, "soh_pct": 91, "current_a": 10, "voltage_v": 360, "i_max_a": 100.25}
    assert heard == pytest.approx(expected)
    assert wire.link.last_heard_s == 7
    assert bms.read() == []


def test_not_ready_is_nan_and_the_dbc_range_hides_nothing(wire, make_map):
    bms = wire.link.attach(make_map(BMS))
    assert math.isnan(wire.hear(bms, "1DB#7FE0B400")["current_a"])
    assert wire.hear(bms, "1DB#9480B400")["current_a"] == 430


def test_a_short_frame_gives_only_the_signals_that_it_holds(wire, make_map):
    bms = wire.link.attach(make_map(BMS))
    assert wire.hear(bms, "100#3E80", "1DB#", "7FF#00") == {"soc_pct": 75}


def test_error_frames_and_silence_are_not_traffic(wire):
    wire.bus.send(can.Message(is_error_frame=True))
    with pytest.raises(LinkError, match=r"'wire' \(virtual test\): 0 of 1 frames came"):
        wire.link.receive(1)
    assert wire.link.last_heard_s is None


def test_a_multiplexed_array_comes_once_every_cell_is_fresh(wire, make_map):
    text = "{dbc: acme.dbc, signals: {cell_voltage_v: {signal: '*.Cell_{n:03}'}}}"
    cells = wire.link.attach(make_map(text), {"cell_voltage_v": 3})
    assert wire.hear(cells, "250#00740E750E00", "250#00740E760E00", "250#09FFFFFFFF00") == {}
    assert wire.hear(cells, "250#01A00F000000")["cell_voltage_v"] == pytest.approx([3.7, 3.702, 4])
    assert wire.hear(cells, "250#01A00F000000") == {}


def test_a_signal_outside_the_multiplexing_rides_in_every_frame(wire, make_map):
    emulator = make_map("""
        dbc: acme.dbc
        setpoints: {cell_voltage_v: {signal: "Cells.Cell_{n:03}"}}
        steps: {start: [{write: {Cells.Enable: 1}}]}
    """)
    cells = wire.link.attach(emulator, {"cell_voltage_v": 3})
    cells.write("cell_voltage_v", np.array([3.7, 3.701, 4.0]))
    assert wire.sent() == ["250#00740E750E00", "250#01A00F000000"]
    cells.perform(emulator.steps["start"][0])
    assert wire.sent() == ["250#00740E750E01", "250#01A00F000001"]


@pytest.mark.parametrize(
    ("keys", "frames"),
    [
        ("", ["511#008890", "511#01409C"]),
        (", first_index: 1, index_step: 2", ["511#018890", "511#03409C"]),
    ],
)
def test_an_indexed_array_is_a_frame_for_each_index(wire, make_map, keys, frames):
    entry = "{signal: SetOne.Voltage, index: SetOne.Channel" + keys + "}"
    emulator = make_map(f"dbc: acme.dbc\nsetpoints:\n  cell_voltage_v: {entry}")
    wire.link.attach(emulator, {"cell_voltage_v": 2}).write("cell_voltage_v", np.array([3.7, 4]))
    assert wire.sent() == frames
    assert wire.link.frames_sent == 2


def test_a_frame_starts_at_zero_current_and_keeps_what_a_step_wrote(wire, make_map):
    source = wire.link.attach(make_map(SOURCE))
    for step in source.map.steps["start"]:
        source.perform(step)
    source.write("current_a", np.float32(-12.5))
    assert wire.sent() == ["600#10270107", "600#93260107"]


@pytest.mark.parametrize("bad_v", [math.nan, 5.001, -0.001])
def test_one_bad_cell_stops_the_whole_write(wire, repository, bad_v):
    emulator = load_map(repository / "rigs/emulators/virtual-cells-can.yaml")
    cells = wire.link.attach(emulator, {"cell_voltage_v": 12})
    with pytest.raises(RigError, match=r"virtual-cells-can\.yaml: .* cell 12 "):
        cells.write("cell_voltage_v", np.array([3.7] * 11 + [bad_v]))
    with pytest.raises(RigError, match="takes 12 values, not 11"):
        cells.write("cell_voltage_v", np.full(11, 3.7))
    assert wire.sent() == []


def test_the_shipped_maps_on_the_wire(wire, repository):
    def attach(name):
        return wire.link.attach(
            load_map(repository / f"rigs/{name}-can.yaml"), {"cell_voltage_v": 4}
        )

    attach("emulators/virtual-cells").write("cell_voltage_v", np.array([3.7, 4, 2.5, 3]))
    attach("emulators/virtual-current").write("current_a", -1.5)
    attach("emulators/virtual-temperature").write("temperature_c", 25)
    assert wire.sent() == [
        "501#008890409CA861",
        "501#01307500000000",
        "18FF1100#24FAFFFF",
        "540#02C409",
    ]
    heard = wire.hear(attach("bms/virtual"), "300#FFC18056B82EE000", "310#0FA0", "321#FFFE")
    assert heard == pytest.approx(
        {
            "current_a": 10,
            "voltage_v": 44.4,
            "temperature_c": 25,
            "soc_pct": 90,
            "time_to_limit_s": math.inf,
        }
    )


def test_a_map_that_does_not_suit_the_link_is_refused(wire, make_map):
    wire.link.attach(make_map(SOURCE))
    with pytest.raises(InputError, match="uses frame 0x600 on link 'wire', and so does"):
        wire.link.attach(make_map(SOURCE))
    with pytest.raises(InputError, match="is a modbus map, but link 'wire' is can"):
        wire.link.attach(make_map("signals: {soc_pct: {register: 0}}"))


def first_samples(device):
    deadline_s = time.monotonic() + 10
    while not (samples := device.read()) and time.monotonic() < deadline_s:
        time.sleep(0.005)
    return samples


def test_a_listening_link_gathers_in_the_background(wire, make_map):
    bms = wire.link.attach(make_map(BMS))
    wire.link.listen()
    wire.give("00000100#9001")
    assert first_samples(bms) == [(7, "i_max_a", 100)]


def test_an_exception_in_the_listener_surfaces_in_read(wire, make_map, monkeypatch):
    def garbled(bus, timeout):
        raise ValueError("garbled line")

    bms = wire.link.attach(make_map(BMS))
    monkeypatch.setattr(type(wire.bus), "recv", garbled)
    wire.link.listen()
    with pytest.raises(LinkError, match=r"'wire' .* garbled line"):
        first_samples(bms)
