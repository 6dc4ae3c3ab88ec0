import random
from collections import Counter

import cantools
import numpy as np
import pytest

from hil.errors import InputError
from hil.importers.captures import decode_capture, read_capture
from hil.links.can.checks import Sealer
from hil.links.can.frames import FrameDecoder
from hil.quantities.maps import load_map

DBC = """VERSION ""
BU_: B
BO_ 256 Pack: 8 B
 SG_ Amps : 5|13@0- (0.1,-3) [0|0] "" B
 SG_ Volts : 19|11@1+ (0.5,0) [0|0] "" B
 SG_ State : 32|2@1+ (1,0) [0|0] "" B
 SG_ Good : 40|1@1+ (1,0) [0|0] "" B
 SG_ Count : 48|3@1+ (1,0) [0|0] "" B
 SG_ Nibble : 52|4@1+ (1,0) [0|0] "" B
 SG_ Sum : 56|8@1+ (1,0) [0|0] "" B
BO_ 2147483904 Wide: 24 B
 SG_ Float : 0|32@1- (1,0) [0|0] "" B
 SG_ Long : 35|64@1- (1,0) [0|0] "" B
 SG_ Double : 135|64@0- (1,0) [0|0] "" B
BO_ 257 Cells: 8 B
 SG_ Page M : 0|2@1+ (1,0) [0|0] "" B
 SG_ Cell_1 m0 : 8|16@1+ (0.001,0) [0|0] "" B
 SG_ Cell_2 m0 : 24|16@1+ (0.001,0) [0|0] "" B
 SG_ Cell_3 m1 : 8|16@1+ (0.001,0) [0|0] "" B
 SG_ Soc m2 : 15|3@0+ (10,0) [0|0] "" B
SIG_VALTYPE_ 2147483904 Float : 1;
SIG_VALTYPE_ 2147483904 Double : 2;
"""
PLAIN = {
    "current_a": "Pack.Amps",
    "voltage_v": "Pack.Volts",
    "temperature_c": "Wide.Float",
    "energy_wh": "Wide.Long",
    "charge_ah": "Wide.Double",
    "soc_pct": "Cells.Soc",
}
RICH = """
  current_a: {signal: Pack.Amps, scale: -1, offset: 2, valid_when: {Pack.Good: 1}}
  voltage_v: {signal: Pack.Volts}
  time_to_limit_s: {signal: Pack.State, invalid: 1, beyond: 3}
  soc_pct: {signal: Cells.Soc, invalid: [70]}
  temperature_c: {signal: Wide.Float}
  cell_voltage_v: {signal: "Cells.Cell_{n}"}
"""
LENGTHS = {"100": 8, "00000100": 24, "101": 8, "102": 8}


@pytest.fixture
def bms(tmp_path):
    def load(signals):
        (tmp_path / "a.dbc").write_text(DBC)
        (tmp_path / "a.yaml").write_text(f"dbc: a.dbc\nsignals:{signals}\n")
        return load_map(tmp_path / "a.yaml")

    return load


@pytest.fixture
def decode(tmp_path):
    def run(bms_map, frames, channels=("can0",), **options):
        lines = [
            f"({n}.0) {channels[n % len(channels)]} {name}#{'#0' * (len(data) > 8)}{data.hex()}\n"
            for n, (name, data) in enumerate(frames)
        ]
        (tmp_path / "a.log").write_text("".join(lines))
        return decode_capture(read_capture(tmp_path / "a.log"), bms_map, **options)

    return run


def noise(count=2000):
    chance = random.Random(1)
    return [(n, chance.randbytes(LENGTHS[n])) for n in chance.choices(list(LENGTHS), k=count)]


@pytest.mark.parametrize(
    "checks",
    [
        None,
        "{crc: {signal: Sum, polynomial: 0x85}, counter: {signal: Count, first: 1, last: 6}}",
        "{crc: {byte: 3, preset: autosar, prefix: [7], suffix: [9], over: [1, 6]}}",
        "{checksum: {signal: Sum, include: [id, length], initial: 3}}",
        "{checksum: {signal: Nibble, kind: xor, include: [id_bytes], final_xor: 5}}",
        "{counter: Count}",
    ],
)
def test_it_agrees_with_the_live_decoder(bms, decode, checks):
    bms_map = bms(RICH + (f"checks:\n  Pack: {checks}" if checks else ""))
    message = bms_map.signal_slots["voltage_v"][0].message
    sealer, chance, frames = checks and Sealer(0x100, message.checks), random.Random(2), []
    for name, data in noise():
        data = bytearray(data)
        if sealer and name == "100" and chance.random() < 0.8:
            sealer.seal(data)
        if chance.random() < 0.2:
            data = (data + bytes(4))[: chance.randrange(13)]
        frames += [(name, bytes(data))] * chance.choice([1, 1, 1, 2])
    decoded = decode(bms_map, frames)

    live, heard = FrameDecoder(bms_map.signal_slots, discarded := Counter()), {}
    for time_s, (name, data) in enumerate(frames):
        for quantity, value in live.decode((int(name, 16), len(name) == 8), data):
            heard.setdefault(quantity, []).append((time_s, value))
    arrays = heard.pop("cell_voltage_v")
    assert len(heard) == 5
    for quantity, samples in heard.items():
        signal = decoded.signals[quantity]
        np.testing.assert_array_equal(np.c_[signal.time_s, signal.values], samples)
    # Each cell has its own frame's time here, and the time of the array's last frame there.
    for time_s, values in arrays:
        cells = [decoded.signals[name] for name in decoded.cells]
        latest = [cell.values[cell.time_s <= time_s][-2:] for cell in cells]
        assert all(value in two for value, two in zip(values, latest, strict=True))
    assert bool(discarded) == bool(checks)
    for finding, count in discarded.items():
        assert any(f"{finding.partition(': ')[2]} in {count} of" in n for n in decoded.notes)


def test_it_agrees_with_cantools(bms, decode):
    frames = noise()
    decoded = decode(bms("".join(f"\n  {q}: {{signal: {s}}}" for q, s in PLAIN.items())), frames)
    database = cantools.database.load_string(DBC)
    for quantity, (message, signal) in ((q, s.split(".")) for q, s in PLAIN.items()):
        wanted = {"Pack": "100", "Wide": "00000100", "Cells": "101"}[message]
        expected = [
            database.get_message_by_name(message).decode(data)[signal]
            for name, data in frames
            if name == wanted and (name != "101" or data[0] & 3 == 2)
        ]
        expected = np.array(expected, float)
        assert len(expected) > 100
        expected[np.isinf(expected)] = np.nan
        np.testing.assert_allclose(decoded.signals[quantity].values, expected, rtol=1e-15)


def test_a_power_takes_the_latest_voltage_and_a_state_becomes_a_flag(bms, decode):
    bms_map = bms("""
  voltage_v: {signal: Pack.Volts}
  i_max_a: {signal: Cells.Cell_1, scale: 1000, given_as: power}
  fault: {signal: Pack.State, true_when: 2}""")
    states = [(100, 1), (200, 2)]
    limit = ("101", bytes.fromhex("00E803"))
    packs = [("100", (2 * v << 19 | state << 32).to_bytes(8, "little")) for v, state in states]
    signals = decode(bms_map, [limit, packs[0], limit, packs[1], limit]).signals
    np.testing.assert_allclose(signals["i_max_a"].values, [np.nan, 10, 5])
    assert signals["fault"].values.tolist() == [0, 1]


def test_one_frame_on_two_channels_needs_a_choice(bms, decode):
    bms_map, frames = bms("\n  voltage_v: {signal: Pack.Volts}"), [("100", bytes(8))] * 4
    with pytest.raises(InputError, match="on channels a and b"):
        decode(bms_map, frames, "ab")
    with pytest.raises(InputError, match="no channel 'c'"):
        decode(bms_map, frames, "ab", channel="c")
    assert decode(bms_map, frames, "ab", channel="b").signals["voltage_v"].time_s.tolist() == [1, 3]


def test_a_frame_that_never_came_is_named(bms, decode):
    notes = decode(bms(RICH), [("100", bytes(8))]).notes
    assert "frame 0x101 (Cells) never came" in notes
    assert "frame 0x00000100 (Wide) never came, but it came with 11 bits" in notes


def test_a_j1939_frame_from_another_address_is_named(bms, decode, tmp_path):
    bms("\n  temperature_c: {signal: Wide.Float}")
    (tmp_path / "a.dbc").write_text(DBC.replace("2147483904", str(0x98FF50FE)))
    frames = [("0CFF50F3", bytes(8)), ("18FF51FE", bytes(8))]
    (note,) = decode(load_map(tmp_path / "a.yaml"), frames).notes
    assert "never came, but 0x0CFF50F3 did, which differs in priority or address" in note
    assert note.endswith("put 'source_address: 0xF3' in its map")
