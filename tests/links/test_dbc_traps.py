"""DBC files that load in cantools, and then give a plausible number that is wrong."""

import math

import pytest

from hil.errors import InputError
from hil.links.can.frames import FrameDecoder


def byte(name, number, factor=1):
    return f' SG_ {name} : {8 * number}|8@1+ ({factor},0) [0|0] "" B\n'


@pytest.fixture
def heard(make_map, tmp_path):
    """The values that a map of one entry takes from frames of one message."""

    def hear(lines, *payloads, entry="soc_pct: {signal: Soc}"):
        (tmp_path / "own.dbc").write_text("BO_ 256 Pack: 8 B\n" + "".join(lines))
        decoder = FrameDecoder(make_map(f"dbc: own.dbc\nsignals:\n  {entry}").signal_slots)
        found = [decoder.decode((256, False), bytes.fromhex(each)) for each in payloads]
        return [None if math.isnan(value) else value for each in found for _, value in each]

    return hear


@pytest.mark.parametrize("roles", [("", ""), ("M", "M"), ("M", "m0M")])
def test_a_signal_with_no_one_multiplexer_is_refused_and_spoils_no_other(heard, roles):
    lines = [byte(f"Page {roles[0]}", 0), byte(f"Sub {roles[1]}", 1), byte("Soc m1", 2)]
    with pytest.raises(InputError, match="does not say which multiplexer selects it"):
        heard(lines)
    entry = "soh_pct: {signal: Soh}"
    assert heard([*lines, byte("Soh", 3)], "00000063", entry=entry) == [99]


def test_a_nested_multiplexer_is_read_once_the_dbc_names_it(heard):
    lines = [byte("Page M", 0), byte("Sub-1 m0M", 1), byte("Soc m1", 2)]
    lines.append("SG_MUL_VAL_ 256 Soc Sub-1 1-1;\n")
    assert heard(lines, "00010A", "000014", "01011E") == [10]


@pytest.mark.parametrize(
    "name", ["SNA", "BMS_SOC_SNA", "Not available", "Signal_unavail", "N/A", "Init", "Error"]
)
def test_a_value_that_the_dbc_calls_missing_is_not_ready(heard, name):
    lines = [byte("Soc", 0, 0.5), f'VAL_ 256 Soc 255 "{name}" 2 "No error" 0 "Init";']
    assert heard(lines, "FF", "02", "00") == [None, 1, 0]


def test_the_map_has_the_last_word_on_such_a_value(heard):
    lines = [byte("Soc", 0), 'VAL_ 256 Soc 255 "SNA" 300 "Error" 2 "Error";']
    for entry, values in {
        "soc_pct: {signal: Soc, invalid: [254]}": [None, None, 44, None],
        "soc_pct: {signal: Soc, invalid: []}": [255, 254, 44, 2],
        "time_to_limit_s: {signal: Soc, beyond: 255}": [math.inf, 254, 44, None],
        "fault: {signal: Soc, true_when: 2}": [255, 254, 44, 2],
    }.items():
        assert heard(lines, "FF", "FE", "2C", "02", entry=entry) == values


def test_a_code_between_two_steps_is_refused(heard, make_map):
    with pytest.raises(InputError, match="255 is never decoded here; those raw bits decode to 510"):
        heard([byte("Soc", 0, 2)], entry="soc_pct: {signal: Soc, invalid: [255]}")
    with pytest.raises(InputError, match=r"655\.35 is never decoded here"):
        make_map("signals: {soc_pct: {register: 0, scale: 0.01, invalid: [655.35]}}")
    rounded = "soc_pct: {signal: Soc, invalid: [32.6]}"
    assert heard([byte("Soc", 0, 0.128)], "FF", entry=rounded) == [None]


@pytest.mark.parametrize(
    "comment",
    [
        'CM_ SG_ 256 Soc "see C:\\";\n',
        'CM_ SG_ 256 Soc "ends" badly\n',
        'CM_ SG_ 256 Soc "a "quoted" word\nBO_ is a message\nSG_ a signal";\n',
    ],
)
def test_a_comment_hides_no_line_and_adds_none(heard, comment):
    lines = ["// turbo_mode is gone\n", ' SG_ Soc : 0|32@1- (1,0) [0|0] "" B\n', comment]
    lines.append('SIG_VALTYPE_ 256 Soc : 1;\nCM_ BO_ 256 "\n";\n')
    assert heard(lines, "0000C842") == [100]


def test_tesla_s_marks_of_missing_values_need_no_entry(make_map, measured):
    dbc = measured("devices/dbc/tesla-Model3CAN.dbc")
    text = f"dbc: {dbc}\nsignals: {{power_w: {{signal: BMS_chgPowerAvailable, scale: 1000}}}}"
    (slot,) = make_map(text).signal_slots["power_w"]
    assert math.isnan(slot.coding.decode(2047))
    assert slot.coding.decode(8) == 1000
