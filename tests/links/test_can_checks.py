"""CRCs, checksums, counters and validity flags, and DBC files as people have them."""

import gzip
import math
import re
from collections import Counter

import cantools
import pytest

from hil.errors import InputError
from hil.links.can.dbc import Dbc
from hil.links.can.frames import FrameDecoder, FrameEncoder

GUARDED_DBC = """\
BO_ 1713 Long: 12 Box
 SG_ Soc : 0|8@1+ (1,0) [0|0] "" Rig
BO_ 291 Short: 3 Box
 SG_ Level : 0|8@1+ (1,0) [0|0] "" Rig
 SG_ Count : 8|2@1+ (1,0) [0|0] "" Rig
 SG_ Status : 10|2@1+ (1,0) [0|0] "" Rig
 SG_ Nibble : 12|4@1+ (1,0) [0|0] "" Rig
 SG_ Sum : 16|8@1+ (1,0) [0|0] "" Rig
VAL_ 291 Status 0 "Init" 1 "Good" 2 "Rough" 9 "Unknown" ;
"""
SHORT = (0x123, False)


@pytest.fixture
def guarded(make_map, tmp_path):
    (tmp_path / "guarded.dbc").write_text(GUARDED_DBC, encoding="ascii")

    def make(checks="", entry="signal: Level"):
        return make_map(
            f"dbc: guarded.dbc\nsignals: {{soc_pct: {{{entry}}}}}\nchecks: {{{checks}}}"
        )

    return make


def values(decoder, *payloads):
    return [v for each in payloads for _, v in decoder.decode(SHORT, bytes.fromhex(each))]


@pytest.mark.parametrize(
    ("keys", "check_value"),
    [
        ("preset: sae-j1850", 0x4B),
        ("preset: CRC-8/AUTOSAR", 0xDF),
        ("preset: smbus", 0xF4),
        ("preset: maxim-dow", 0xA1),
        ("polynomial: 0x07, reflected: true, initial: 0xFF", 0xD0),
        ("polynomial: 0x1D, initial: 0xFD", 0x7E),
    ],
)
def test_crcs_give_the_catalogue_s_check_values(guarded, keys, check_value):
    def crc(more, payload):
        device_map = guarded(f"Long: {{crc: {{{keys}, {more}}}}}", "signal: Soc")
        return device_map.signal_slots["soc_pct"][0].message.checks.checksum.of(1713, payload)

    assert crc("byte: 11, over: [1, 9]", b"x123456789xx") == check_value
    assert crc("byte: 3, prefix: [0x31], suffix: [0x39]", b"234x5678") == check_value


@pytest.mark.parametrize(
    ("keys", "frame"),
    [
        ("signal: Sum", "F000F0"),
        ("signal: Sum, include: [id, length]", "F00016"),
        ("byte: 2, include: [id_bytes]", "F00014"),
        ("byte: 2, kind: xor, initial: 0x33, final_xor: 1", "F000C2"),
        ("signal: Nibble, initial: 5", "F05000"),
    ],
)
def test_a_checksum_is_made_and_checked(guarded, keys, frame):
    slots = guarded(f"0x123: {{checksum: {{{keys}}}}}").signal_slots
    (made,) = FrameEncoder(slots).put("soc_pct", [0xF0])
    assert made.sealed().payload.hex().upper() == frame
    decoder = FrameDecoder(slots)
    assert values(decoder, frame, "F1" + frame[2:], "F0") == [0xF0]
    assert decoder.discarded == {
        "frame 0x123: wrong checksum": 1,
        "frame 0x123: too short for its checksum": 1,
    }


def test_a_counter_that_stands_is_stale_and_one_that_skips_is_only_counted(guarded):
    decoder = FrameDecoder(guarded("Short: {counter: {signal: Count, last: 2}}").signal_slots)
    frames = ["0101", "0202", "0300", "0400", "0500", "0602", "0703", "08", "0900"]
    assert values(decoder, *frames) == [1, 2, 3, 6, 9]
    assert decoder.discarded == {
        "frame 0x123: counter stands still": 2,
        "frame 0x123: counter skipped": 1,
        "frame 0x123: counter out of range": 1,
        "frame 0x123: too short for its counter": 1,
    }


def test_a_flag_makes_a_value_not_ready(guarded):
    slots = guarded(entry="signal: Level, valid_when: {Status: [Good, 2]}").signal_slots
    heard = values(FrameDecoder(slots), "0100", "0204", "0308", "040C", "05")
    assert heard == pytest.approx([math.nan, 2, 3, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("checks", "entry", "cause"),
    [
        ("Shrt: {counter: Count}", "", "did you mean 'Short'"),
        ("Short: {counter: Cont}", "", "did you mean 'Count'"),
        ("Short: {counter: Soc}", "", "not in every frame of Short"),
        ("Short: {counter: {signal: Count, last: 4}}", "", "within 0 to 3"),
        ("Short: {crc: {byte: 2}}", "", "a 'preset' or a 'polynomial'"),
        ("Short: {crc: {byte: 2, preset: autosr}}", "", "did you mean 'autosar'"),
        ("Short: {crc: {byte: 2, preset: autosar, initial: 1}}", "", "takes no 'initial'"),
        ("Short: {crc: {signal: Nibble, preset: autosar}}", "", "has 8 bits"),
        ("Short: {checksum: {byte: 3}}", "", "bytes 0 to 2"),
        ("Short: {checksum: {byte: 2, over: [1, 0]}}", "", "two bytes from 0 to 2"),
        ("Short: {}", "", "needs a 'crc'"),
        ("", ", valid_when: {Soc: 1}", "must be in the value's frame"),
        ("", ", valid_when: {Status: God}", "did you mean 'Good'"),
        ("", ", valid_when: {Status: [0, 1, 2, 3]}", "not all"),
        ("", ", valid_when: {Status: Unknown}", "too short for 'Unknown'"),
        ("", ", period_s: 1", "for set-points"),
    ],
)
def test_a_mistake_is_named_with_its_line(guarded, checks, entry, cause):
    with pytest.raises(InputError, match=r"acme\.yaml, line [23]: .*" + re.escape(cause)):
        guarded(checks, "signal: Level" + entry)


def captured(path):
    with gzip.open(path, "rt") as lines:
        for name, data in re.findall(r"(\w+)#(\w*)", lines.read()):
            yield (int(name, 16), len(name) == 8), bytes.fromhex(data)


def test_the_leaf_s_own_crcs_and_counters_are_good(make_map, measured):
    leaf = make_map(f"""
        dbc: {measured("devices/dbc/leaf-EV-can_AZE0.dbc")}
        signals: {{current_a: {{signal: LB_Current}}, soc_pct: {{signal: LB_SOC, scale: 0.1}}}}
        checks:
          x1DB: {{crc: {{signal: CRC_1DB, polynomial: 0x85}}, counter: LB_PRUN_1DB}}
          x55B: {{crc: {{signal: CRC_55B, polynomial: 0x85}}, counter: LB_PRUN_55B}}
    """)
    decoder = FrameDecoder(leaf.signal_slots)
    frames = captured(measured("devices/captures/leaf-62kwh-drive.log.gz"))
    heard = Counter(quantity for frame in frames for quantity, _ in decoder.decode(*frame))
    assert (heard, decoder.discarded) == ({"current_a": 3045, "soc_pct": 305}, {})


def test_the_orion_s_own_checksums_are_good(guarded, measured):
    orion = guarded("Long: {checksum: {byte: 7, include: [id, length]}}", "signal: Soc")
    decoder = FrameDecoder(orion.signal_slots)
    frames = captured(measured("devices/captures/orion2-idle.log.gz"))
    assert sum(len(decoder.decode(*frame)) for frame in frames) == 302


@pytest.mark.parametrize(
    "name", ["foxbms-v1.11.0", "IVT-S_12082020", "leaf-EV-can_AZE0", "orion-zeroev"]
)
def test_tidying_a_real_dbc_loses_nothing_that_is_used(measured, name):
    path = measured(f"devices/dbc/{name}.dbc")
    text = re.sub(r"VAL_ 3221225472.*", "", path.read_text("cp1252", "replace"))
    dbc = Dbc(path)
    for message in cantools.database.load_string(text, "dbc", strict=False).messages:
        ours = dbc.message(message.name)
        assert ours.key == (message.frame_id, message.is_extended_frame)
        assert (ours.cycle_time_s or 0) * 1000 == pytest.approx(message.cycle_time or 0)
        for signal in message.signals:
            assert f"{message.name}.{signal.name}" in dbc
            for raw, text in list((signal.choices or {}).items())[:3]:
                if 0 <= raw < 2**signal.length:
                    assert raw in dbc.raws_of(f"{message.name}.{signal.name}", str(text))


def test_an_untidy_dbc_loads(tmp_path):
    (path := tmp_path / "untidy.dbc").write_text(
        """// exported by hand
        BO_ 0x100 Pack : 8
        SG_ Soc:0|8@1+ (.5,0) [0|100] "%"
        SG_ 12V-Supply : 8|8@1+ ( 0.1 , 0 ) "V" One Two
        BO_ 419385573 Pack: 8 Box
          SG_ Soc : 8|8@1+ (1,0) [0|100] "%" Rig
          SG_ Heat : 32|32@1- (1,0) [0|0] "" Rig
        //BO_ 7 Dropped: 8 Box
          SG_ Stray : 0|8@1+ (1,0) [0|0] "" Rig
        CM_ BO_ 256 "once it was
        BO_ 5 Old: 8 Box
         SG_ Gone : 0|8@1+ (1,0) [0|0] \\"\\" Rig";
        CM_ SG_ 256 Soc "a "quoted" word"
        BA_ "GenMsgCycleTime" BO_ 256 50;
        BA_ "GenMsgCycleTime" BO_ 999 50;
        BA_ "Undefined" SG_ 256 Soc 1;
        VAL_ 999 Nothing 0 "Off" ;
        VAL_ 256 Soc 0xFF "Unknown"
        SIG_VALTYPE_ 419385573 Heat 1;
        """,
        encoding="ascii",
    )
    dbc = Dbc(path)
    assert dbc.slot("0x100.Soc").coding.scale == 0.5
    assert dbc.slot("_12V_Supply").message.cycle_time_s == 0.05
    assert dbc.slot("Pack.Heat").message.key == (0x18FF50E5, True)
    assert dbc.slot("Heat").coding.is_float
    assert dbc.raw_of("0x100.Soc", "Unknown") == 255
    assert "Gone" not in dbc
    assert "Stray" not in dbc
    with pytest.raises(ValueError, match=r"0x100\.Soc or 0x18FF50E5\.Soc"):
        dbc.slot("Pack.Soc")


def test_the_maps_on_the_can_page_load(repository, make_map):
    page = (repository / "docs/can.md").read_text(encoding="utf-8")
    examples = re.findall(r"```yaml\n(# acme.*?)```", page, flags=re.DOTALL)
    assert [make_map(example).kind for example in examples] == ["can", "can"]
