"""Values that are part of a register, and devices that number bytes."""

import struct

import numpy as np
import pytest

from hil.errors import InputError
from hil.links.modbus.exchanges import decode_exchanges
from hil.links.modbus.messages import with_crc
from hil.quantities.maps import load_map
from hil.virtual.modbus.server import ModbusServer


def decoded(device_map, address, data):
    request = with_crc(struct.pack(">BBHH", 1, 3, address, len(data) // 2))
    samples, _ = decode_exchanges(
        device_map, [(request, with_crc(bytes([1, 3, len(data)]) + data))]
    )
    return {quantity: value for _, quantity, value in samples}


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ("byte: low", 0xF4),
        ("byte: high", 0x82),
        ("type: u8", 0xF4),
        ("type: s8, byte: high", 0x82 - 256),
        ("byte: low, byte_order: low_first", 0x82),
        ("mask: 0xFF", 0xF4),
        ("mask: 0x0FF0, scale: 0.5", 0x2F / 2),
        ("mask: 0x00F0, type: s16", -1),
        ("mask: 0x00FFF000, type: u32", 0xF41),
        ("mask: 0xFFFF, type: u32", 0x1234),
        ("mask: 0xFF, invalid: 0xF4", np.nan),
        ("bit: 15, type: s16", 1),
    ],
)
def test_a_field_is_read_alone(make_map, keys, value):
    device_map = make_map(f"signals: {{current_a: {{register: 4, {keys}}}}}")
    read = decoded(device_map, 4, bytes.fromhex("82F41234"))
    assert read == {"current_a": pytest.approx(value, nan_ok=True)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("signals: {soc_pct: {register: 4, mask: 0x05}}", "must be neighbours"),
        ("signals: {soc_pct: {register: 4, mask: 0x1FF00}}", "only bits 0 to 15"),
        ("signals: {soc_pct: {register: 4, mask: 0xFF, byte: low}}", "give one of"),
        ("signals: {soc_pct: {register: 4, mask: 0xFF, type: f32}}", "a float has no fields"),
        ("signals: {cell_voltage_v: {register: 4, count: 4, type: u8}}", "in each register"),
        ("setpoints: {current_a: {register: 4, byte: low}}", "cannot be written alone"),
        ("setpoints: {current_a: {register: 4, type: u8}}", "cannot be written alone"),
        ("address_unit: byte\nsignals: {soc_pct: {register: 5}}", "'byte: low' of 0x0004"),
        ("address_unit: byte\nsignals: {soc_pct: {register: 4, type: u8}}", "which half"),
    ],
)
def test_a_field_that_cannot_be_is_refused(make_map, text, cause):
    with pytest.raises(InputError, match=rf"acme\.yaml, line \d: .*{cause}"):
        make_map(text)


JK = {"voltage_v": 53.1, "current_a": 20.5, "temperature_c": -4.5, "soc_pct": 71, "soh_pct": 98}


@pytest.fixture
def jk(repository):
    """The shipped map, and the bytes of a BMS from 0x1200 on."""
    memory = bytearray(b"\x02" * 0x100)
    struct.pack_into(">4H", memory, 0x00, 3301, 3302, 3303, 3304)
    struct.pack_into(">I4xih", memory, 0x90, 53100, -20500, -45)
    memory[0xA7], memory[0xB8] = 71, 98
    return load_map(repository / "rigs/bms/jk-pb.yaml"), bytes(memory)


def test_a_jk_bms_is_read_in_blocks_of_bytes(line, jk):
    def answer(request):
        address, count = struct.unpack_from(">HH", request, 2)
        return with_crc(bytes([1, 3, 2 * count]) + jk[1][address - 0x1200 :][: 2 * count])

    link, requests = line(answer, timeout_s=5)
    read = {q: value for _, q, value in link.attach(jk[0], {"cell_voltage_v": 4}).read()}
    assert read.pop("cell_voltage_v") == pytest.approx([3.301, 3.302, 3.303, 3.304])
    assert (read, len(requests)) == (pytest.approx(JK), 2)


def test_a_jk_capture_is_read_in_bytes(jk):
    assert decoded(jk[0], 0x1280, jk[1][0x80:0xC0]) == pytest.approx(JK)


def test_the_virtual_bench_numbers_bytes_and_keeps_fields_apart(jk, make_map):
    server = ModbusServer()
    server.mirror(jk[0], {"cell_voltage_v": 4}, print).report(JK, 0)
    reply = server.answer(1, struct.pack(">BHH", 3, 0x1290, 21))
    assert decoded(jk[0], 0x1290, reply[2:]) == pytest.approx(JK)
    box = make_map("""
        unit: 2
        address_unit: byte
        signals: {soc_pct: {register: 0, byte: low}, soh_pct: {register: 0, byte: high}}
        setpoints: {cell_voltage_v: {register: 8, type: u32, count: 2}}
    """)
    mirror = server.mirror(box, {}, lambda _: None)
    mirror.report(JK, 0)
    assert server.answer(2, struct.pack(">BHH", 3, 0, 1))[2:] == bytes([98, 71])
    server.answer(2, struct.pack(">BHHB2I", 16, 8, 4, 8, 70000, 4))
    assert mirror.setpoints["cell_voltage_v"].tolist() == [70000, 4]
