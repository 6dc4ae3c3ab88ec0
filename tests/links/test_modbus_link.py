"""Requests and replies worked out by hand, against a scripted server."""

import math
import socket
import struct
import threading

import numpy as np
import pytest

from hil.errors import LinkError, RigError
from hil.quantities.maps import load_map

SOC = "signals: {soc_pct: {register: 7}}"
CURRENT = "setpoints: {current_a: {register: 7, type: s16}}"


def agree(request):
    """Confirms a write, and reads each register as its own address."""
    unit, function, address, count = struct.unpack_from(">BBHH", request)
    if function == 16:
        return request[:6]
    return struct.pack(f">BBB{count}H", unit, function, 2 * count, *range(address, address + count))


@pytest.fixture
def device(serve, connect, make_map):
    """A device whose server answers with `reply`: hex, or a function. Both start at the unit."""

    def device(source, reply=agree, cells=None, timeout_s=5):
        requests = []

        def talk(connection):
            while data := connection.recv(300):
                requests.append(data[6:].hex())
                answer = reply(data[6:]) if callable(reply) else bytes.fromhex(reply)
                if answer:
                    connection.sendall(data[:4] + len(answer).to_bytes(2) + answer)

        link = connect(modbus={"host": "127.0.0.1", "port": serve(talk), "timeout_s": timeout_s})
        loaded = make_map(source) if isinstance(source, str) else load_map(source)
        return link.attach(loaded, {"cell_voltage_v": cells} if cells else {}), requests

    return device


LAYOUTS = [
    ("type: u16, scale: 0.1", "fff3", 6552.3),
    ("type: s16, scale: 0.1", "fff3", -1.3),
    ("type: s16, byte_order: low_first", "f3ff", -13),
    ("type: u16, scale: -0.5, offset: 100", "0032", 75),
    ("type: u32", "12345678", 0x12345678),
    ("type: u32, word_order: low_first", "56781234", 0x12345678),
    ("type: u32, byte_order: low_first", "34127856", 0x12345678),
    ("type: u32, word_order: low_first, byte_order: low_first", "78563412", 0x12345678),
    ("type: s32, scale: 0.1, word_order: low_first", "fff3ffff", -1.3),
    ("type: f32", "c1480000", -12.5),
    ("type: f32, word_order: low_first, scale: 0.001", "0000447a", 1),
]


@pytest.mark.parametrize(("keys", "words", "value"), LAYOUTS)
def test_a_value_is_read_and_written_as_its_layout_says(device, keys, words, value):
    entry, count = "{current_a: {register: 0x102, unit: 9, " + keys + "}}", len(words) // 4
    reader, requests = device(f"signals: {entry}", f"0903{2 * count:02x}{words}")
    assert reader.read() == [(7, "current_a", pytest.approx(value))]
    assert requests == [f"09030102{count:04x}"]
    writer, requests = device(f"setpoints: {entry}")
    writer.write("current_a", value)
    assert requests == [f"09100102{count:04x}{2 * count:02x}{words}"]


def test_neighbours_are_read_together_and_gaps_are_not(device):
    bms, requests = device("""
        unit: 0
        signals:
          soh_pct: {register: 11}
          soc_pct: {register: 10}
          i_max_a: {register: 13}
          voltage_v: {register: 12, table: input}
          current_a: {register: 12, unit: 2}
    """)
    assert [sample.value for sample in bms.read()] == [11, 10, 13, 12, 12]
    assert requests == ["0003000a0002", "0003000d0001", "0004000c0001", "0203000c0001"]


@pytest.mark.parametrize(
    ("kind", "reads", "writes"),
    [("u16", [125, 5], [123, 7]), ("u32", [124, 124, 12], [122, 122, 16])],
)
def test_long_arrays_are_split_between_values(device, kind, reads, writes):
    entry = "{cell_voltage_v: {register: 0, count: 200, type: " + kind + "}}"
    cells, requests = device(f"signals: {entry}\nsetpoints: {entry}", cells=130)
    last = cells.read()[0].value[-1]
    assert last == (129 if kind == "u16" else 258 * 0x10000 + 259)
    cells.write("cell_voltage_v", np.zeros(130))
    assert [int(request[8:12], 16) for request in requests] == reads + writes


def test_a_stride_skips_registers(device):
    cells, _ = device("signals: {cell_voltage_v: {register: 5, count: 3, stride: 10}}")
    assert cells.read()[0].value.tolist() == [5, 15, 25]


def test_the_shipped_maps_on_the_wire(device, repository):
    words = "2328 ffff 041a fffe fc18ffff ad700000 0ba6 0064"
    bms, requests = device(repository / "rigs/bms/virtual-modbus.yaml", "010414" + words)
    values = [sample.value for sample in bms.read()]
    assert values == pytest.approx([90, math.nan, 105, 10, math.inf, -10, 44.4, 25.05], nan_ok=True)
    assert requests == ["01040000000a"]
    source, requests = device(repository / "rigs/emulators/virtual-current-modbus.yaml")
    source.perform(source.map.steps["start"][0])
    source.write("current_a", 1.5)
    assert requests == ["031000000001020001", "0310000a000204fffffa24"]


@pytest.mark.parametrize("value", [32768, math.nan])
def test_a_set_point_that_does_not_fit_is_not_sent(device, value):
    source, requests = device(CURRENT)
    with pytest.raises(RigError, match=r"acme\.yaml: set-point current_a"):
        source.write("current_a", value)
    assert requests == []


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ("018302", r"exception 2 \(illegal data address\)"),
        ("0104020001", "function 4, not 3"),
        ("010300", "0 registers, not 1"),
        ("01030400010002", "2 registers, not 1"),
        ("01030200", "byte_count"),
        ("0203020001", "no valid reply"),
        ("", r"no valid reply within 0\.3 s"),
    ],
)
def test_a_reply_that_does_not_match_is_never_believed(device, caplog, reply, cause):
    bms, requests = device(SOC, reply, timeout_s=0.3 if "valid" in cause else 5)
    place = r"'wire' \(Modbus TCP at 127.0.0.1:\d+\): reading holding register 7 of unit 1: .*"
    with pytest.raises(LinkError, match=place + cause):
        bms.read()
    assert len(requests) == (2 if "valid" in cause else 1)
    assert caplog.records == []


@pytest.mark.parametrize(("reply", "cause"), [("011000080001", "from 8"), ("", "no valid reply")])
def test_a_write_is_checked_and_never_repeated(device, reply, cause):
    source, requests = device(CURRENT, reply, timeout_s=5 if reply else 0.3)
    with pytest.raises(LinkError, match=f"writing holding register 7 .*{cause}"):
        source.write("current_a", 1)
    assert len(requests) == 1


def test_the_link_recovers_and_a_late_reply_is_not_taken_for_the_next(device):
    given_up = threading.Event()

    def late_at_first(request):
        if given_up.is_set():
            return agree(request)
        given_up.wait(10)
        return bytes.fromhex("0103020063")

    bms, _ = device(SOC, late_at_first, timeout_s=0.5)
    with pytest.raises(LinkError):
        bms.read()
    given_up.set()
    assert bms.read()[0].value == 7


def test_a_closed_port_is_refused(connect, closed_port):
    with pytest.raises(LinkError, match=rf"'wire' .*:{closed_port}\): cannot be opened: .*refused"):
        connect(modbus={"host": "127.0.0.1", "port": closed_port})


def test_a_server_that_dies_is_a_link_error(serve, connect, make_map):
    def die(connection):
        connection.recv(300)
        connection.shutdown(socket.SHUT_RDWR)

    link = connect(modbus={"host": "127.0.0.1", "port": serve(die)})
    with pytest.raises(LinkError, match="closed the connection"):
        link.attach(make_map(SOC)).read()
    assert link.last_heard_s is None
