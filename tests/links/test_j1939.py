"""J1939 frames worked out by hand. Each goes through a live link, and through a capture."""

import math

import can
import numpy as np
import pytest

from hil.errors import HilError, InputError
from hil.importers.captures import decode_capture, read_capture
from hil.links.can.config import CanConfig
from hil.links.can.suitability import check_link
from hil.links.coding import Coding, Codings
from hil.virtual.can.mirror import CanMirror

MESSAGES = f"""
BO_ {0x98FF10FE} Pack: 8 Bms
 SG_ Volts : 0|16@1+ (0.05,0) [0|3212.75] "V" Rig
 SG_ Soc : 16|8@1+ (0.4,0) [0|100] "%" Rig
 SG_ FullSoc : 16|8@1+ (0.392157,0) [0|100] "%" Rig
 SG_ Amps : 24|16@1- (0.1,0) [0|0] "A" Rig
 SG_ State : 40|2@1+ (1,0) [0|3] "" Rig
 SG_ Sum : 56|8@1+ (1,0) [0|0] "" Rig
BO_ {0x98FF20FE} Cells: 16 Bms
 SG_ First : 0|16@1+ (0.001,0) [0|0] "V" Rig
 SG_ Last : 112|16@1+ (0.001,0) [0|0] "V" Rig
BO_ {0x98EFFEFE} Command: 8 Rig
 SG_ Close : 0|8@1+ (1,0) [0|0] "" Bms
BO_ {0x98FF30F3} Own: 8 Bms
 SG_ Soh : 0|8@1+ (1,0) [0|0] "%" Rig
BO_ {0x98FF30F5} Twin: 8 Bms
 SG_ TwinSoh : 0|8@1+ (1,0) [0|0] "%" Rig
 SG_ Wide : 8|16@1+ (0.01,0) [0|655.35] "V" Rig
 SG_ Cell : 24|12@1+ (0.001,0) [0|4.095] "V" Rig
 SG_ Switch : 40|2@1+ (1,0) [0|3] "" Rig
BO_ {0x8CFF30F3} Urgent: 8 Bms
 SG_ Other : 0|8@1+ (1,0) [0|0] "" Rig
VAL_ {0x98FF30F5} Switch 2 "Closed" 3 "Reserved" ;
"""
BY_PROTOCOL = 'BA_DEF_ "ProtocolType" STRING ;\nBA_ "ProtocolType" "J1939";'
BY_FORMAT = """BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "J1939PG";"""
VOLTS = "voltage_v: {signal: Volts}"
LAST = "max_cell_voltage_v: {signal: Last}"
ANNOUNCE = "1CECFFF3#20100003FF20FF00"
PACKETS = ["1CEBFFF3#01740E0000000000", "1CEBFFF3#0200000000000000", "1CEBFFF3#03A00FFFFFFFFFFF"]


@pytest.fixture
def load(make_map, tmp_path):
    def load(signals, keys="", mark=BY_PROTOCOL):
        (tmp_path / "truck.dbc").write_text(MESSAGES + mark)
        return make_map(f"dbc: truck.dbc\nsignals: {{{signals}}}\n{keys}")

    return load


@pytest.fixture(params=["live", "capture"])
def hear(request, connect, tmp_path):
    """The values that the frames give, and what was said of those that were left out."""

    def live(device_map, frames):
        link = connect(can={"interface": "virtual", "channel": "truck"})
        device = link.attach(device_map)
        with can.Bus("truck", "virtual", ignore_config=True) as bus:
            for name, data in (frame.split("#") for frame in frames):
                bus.send(can.Message(arbitration_id=int(name, 16), data=bytes.fromhex(data)))
        link.receive(len(frames))
        place = next(iter(device_map.signal_slots.values()))[0]
        said = " ".join([*link.discarded, link.near_miss(place)])
        return [sample.value for sample in device.read()], said

    def captured(device_map, frames):
        path = tmp_path / "truck.log"
        path.write_text("".join(f"({n / 20:.6f}) can0 {f}\n" for n, f in enumerate(frames)))
        decoded = decode_capture(read_capture(path), device_map)
        return [v for s in decoded.signals.values() for v in s.values], " ".join(decoded.notes)

    return live if request.param == "live" else captured


@pytest.mark.parametrize(
    ("keys", "mark"),
    [("", BY_PROTOCOL), ("", BY_FORMAT), ("j1939: true", ""), ("source_address: 0xF3", "")],
)
def test_a_message_is_known_by_its_group_whatever_its_priority(load, hear, keys, mark):
    frames = ["18FF10F3#2003", "0CFF10F3#4006", "18FF11F3#0100", "19FF10F3#0100"]
    assert hear(load(VOLTS, keys, mark), frames)[0] == [40, 80]


@pytest.mark.parametrize(("keys", "mark"), [("", ""), ("j1939: false", BY_PROTOCOL)])
def test_any_other_message_is_known_by_its_whole_identifier(load, hear, keys, mark):
    assert hear(load(VOLTS, keys, mark), ["18FF10F3#2003", "18FF10FE#FFFF"])[0] == [3276.75]


def test_two_senders_are_never_mixed(load, hear):
    frames = ["18FF10F3#2003", "18FF10F4#4006"]
    with pytest.raises(HilError, match=r"addresses 0xF3 and 0xF4; give .* as source_address"):
        hear(load(VOLTS), frames)
    assert hear(load(VOLTS, "source_address: 0xF4"), frames)[0] == [80]


def test_a_real_address_in_the_dbc_holds_and_the_remedy_is_named(load, hear):
    values, said = hear(load("soh_pct: {signal: Soh}"), ["18FF30F4#5A"])
    assert (values, "'source_address: 0xF4'" in said) == ([], True)
    frames = ["14FF30F3#5A", "0CFF30F3#01"]
    assert hear(load("soh_pct: {signal: Soh}"), frames)[0] == [90]


@pytest.mark.parametrize(
    ("entry", "payloads", "values"),
    [
        (VOLTS, ["FFFA", "00FB", "12FE", "FFFF"], [3212.75, *[math.nan] * 3]),
        ("voltage_v: {signal: Volts, invalid: []}", ["FFFF"], [3276.75]),
        ("soc_pct: {signal: Soc}", ["0000FA", "0000FB", "0000FF"], [100, math.nan, math.nan]),
        ("soc_pct: {signal: FullSoc}", ["0000FF"], [100]),
        ("time_to_limit_s: {signal: Soc, beyond: 102}", ["0000FF", "0000FE"], [math.inf, math.nan]),
        ("current_a: {signal: Amps}", ["000000FFFF"], [-0.1]),
        ("connected: {signal: State}", [f"{n:012}" for n in range(4)], [0, 1, math.nan, math.nan]),
        ("connected: {signal: State, true_when: 2}", [f"{n:012}" for n in (2, 3)], [1, math.nan]),
        ("fault: {signal: State}", [f"{n:012}" for n in range(4)], [0, 1, 1, 1]),
    ],
)
def test_not_available_and_error_are_no_values(load, hear, entry, payloads, values):
    heard, _ = hear(load(entry), [f"18FF10F3#{payload}" for payload in payloads])
    assert heard == pytest.approx(values, nan_ok=True, abs=1e-3)


def test_what_the_dbc_claims_as_a_value_stays_one(load, hear):
    frames = ["18FF30F5#00F4FBD20F02", "18FF30F5#00FFFFFF0F03"]
    entries = (
        "voltage_v: {signal: Wide}",
        "voltage_v: {signal: Cell}",
        "connected: {signal: Switch}",
    )
    heard = [value for entry in entries for value in hear(load(entry), frames)[0]]
    assert heard == pytest.approx([645, math.nan, 4.05, 4.095, 1, math.nan], nan_ok=True)


def test_an_address_never_merges_two_modules(load, hear):
    both = "soh_pct: {signal: Soh}, soc_pct: {signal: TwinSoh}"
    with pytest.raises(InputError, match="several senders: 0xF3 and 0xF5"):
        load(both, "source_address: 0xF3")
    frames = ["18FF30F3#5A", "18FF30F5#32", "18FF1011#2003"]
    assert hear(load(f"{both}, {VOLTS}", "source_address: 0x11"), frames)[0] == [90, 50, 40]
    assert "source_address" not in hear(load("soh_pct: {signal: Soh}"), ["18FF30F5#32"])[1]


def test_an_address_never_gives_one_message_another_s_identifier(make_map, tmp_path):
    twins = [
        f'BO_ {0x98FF4000 + n} M{n}: 8 B\n SG_ S : 0|8@1+ (1,0) [0|0] "" R\n' for n in (1, 254)
    ]
    (tmp_path / "twins.dbc").write_text("".join(twins))
    signals = "signals: {soc_pct: {signal: M1.S}, soh_pct: {signal: M254.S}}"
    with pytest.raises(InputError, match="M1 and M254 would become one message"):
        make_map(f"dbc: twins.dbc\nsource_address: 1\n{signals}")


def test_a_code_in_a_long_array_is_no_value():
    cells = Codings([Coding(16, scale=0.001, first_code=0xFB00)] * 12)
    assert cells.decode([3700] * 11 + [0xFFFF]) == pytest.approx([3.7] * 11 + [np.nan], nan_ok=True)


def test_a_checksum_covers_the_identifier_that_was_sent(load, hear):
    device_map = load(VOLTS, "checks: {Pack: {checksum: {signal: Sum, include: [id]}}}")
    assert hear(device_map, ["18FF10F3#0100000000000000", "18FF10F3#02000000000000F5"])[0] == [0.1]


def test_a_multi_packet_message_is_put_together_among_others(load, hear):
    other = ["1CECFF11#200A0002FFCAFE00", "1CEBFF11#0111111111111111"]
    frames = [ANNOUNCE, other[0], PACKETS[0], other[1], PACKETS[1], PACKETS[1], PACKETS[2]]
    device_map = load(f"min_cell_voltage_v: {{signal: First}}, {LAST}")
    assert hear(device_map, frames) == (pytest.approx([3.7, 4.0]), "")


@pytest.mark.parametrize("kept", [(0, 2), (0, 1, 0, 1, 2), (1, 2)])
def test_a_message_with_a_lost_packet_gives_nothing_and_is_counted(load, hear, kept):
    values, said = hear(load(LAST), [ANNOUNCE, *(PACKETS[n] for n in kept), ANNOUNCE, *PACKETS])
    assert (values, "PGN 65312 from 0xF3: a packet is missing" in said) == ([4.0], True)


def test_a_transfer_to_another_node_is_overheard(load, hear):
    one, two, three = (packet.replace("EBFF", "EB56") for packet in PACKETS)
    clear = "1CECF356#110301FFFF20FF00"
    frames = ["1CEC56F3#10100003FF20FF00", clear, one, two, clear, one, two, three]
    assert hear(load(LAST), frames)[0] == [4.0]


def test_packets_of_a_later_message_do_not_finish_an_earlier_one(load, tmp_path):
    lines = zip((0, 0.05, 0.1, 5.15), (ANNOUNCE, *PACKETS), strict=True)
    (tmp_path / "a.log").write_text("".join(f"({s:.6f}) can0 {frame}\n" for s, frame in lines))
    decoded = decode_capture(read_capture(tmp_path / "a.log"), load(LAST))
    assert not len(decoded.signals["max_cell_voltage_v"].values)


def test_the_virtual_bms_broadcasts_and_says_not_available(load, hear):
    device_map = load(f"{VOLTS}, {LAST}", "source_address: 0xF3")
    mirror = CanMirror(device_map, {}, {}, print)
    sent = mirror.report({"voltage_v": np.nan, "max_cell_voltage_v": 4.0}, 0)
    frames = [f"{frame.message.key[0]:08X}#{frame.payload.hex().upper()}" for frame in sent]
    assert (frames[1], frames[-1], len(frames)) == (ANNOUNCE, PACKETS[2], 5)
    assert hear(device_map, frames)[0] == pytest.approx([math.nan, 4.0], nan_ok=True)


def test_what_the_rig_sends_is_addressed_and_never_long(load):
    keys = "source_address: 0xF3\nrig_address: 0x27\nsteps: {connect: [{write: {Close: 1}}]}"
    assert load(VOLTS, keys).steps["connect"][0].write.message.key == (0x18EFF327, True)
    long = load(VOLTS, "setpoints: {voltage_v: {signal: Last}}")
    with pytest.raises(InputError, match="Cells, a multi-packet J1939 message"):
        check_link(CanConfig(interface="slcan"), long, is_virtual=False, sends=True)


def test_an_address_needs_a_j1939_message(make_map):
    with pytest.raises(InputError, match="line 2: source_address is for J1939"):
        make_map("dbc: acme.dbc\nsource_address: 3\nsignals: {soh_pct: {signal: Soh}}")
