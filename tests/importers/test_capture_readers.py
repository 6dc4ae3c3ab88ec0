import gzip
import importlib.util

import can
import pytest

from hil.errors import InputError
from hil.importers.captures.frames import EXTENDED
from tests.importers.captured import listed, read_content

SENT = [
    (0.0, 0x123, bytes(range(8))),
    (0.25, 0x18FF50E5 | EXTENDED, b"\xaa\xbb"),
    (0.5, 0x123 | EXTENDED, b"\x01"),
    (0.75, 0x7FF, b""),
    (1.0, 0x200, bytes(range(24))),
]


@pytest.fixture
def read(tmp_path):
    return lambda content: read_content(tmp_path, content)


def logged(folder, suffix, sent):
    path = folder / f"written.{suffix}"
    with can.Logger(path) as logger:
        for time_s, number, data in sent:
            kind = {"is_extended_id": number >= EXTENDED, "is_fd": len(data) > 8, "channel": 0}
            frame = {"arbitration_id": number % EXTENDED, "data": data}
            logger(can.Message(1.7e9 + time_s, **frame, **kind))
        logger(can.Message(1.7e9 + 2, 0x123, False, is_remote_frame=True, dlc=8, channel=0))
    return path.read_bytes()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("suffix", ["log", "asc", "blf", "trc", "mf4"])
def test_what_python_can_writes_is_read_whatever_its_name(read, tmp_path, suffix, pack):
    if suffix == "mf4":
        pytest.importorskip("asammdf")
    # python-can writes no FD frames to TRC.
    sent = SENT[:-1] if suffix == "trc" else SENT
    frames = read(pack(logged(tmp_path, suffix, sent)))
    assert listed(frames) == sent
    assert suffix == "trc" or frames.notes == ("left out: remote frame (1)",)


@pytest.mark.parametrize("suffix", ["log", "asc", "trc", "blf"])
def test_a_file_cut_anywhere_gives_no_wrong_frame(read, tmp_path, suffix):
    sent = SENT[:-1] if suffix == "trc" else SENT
    content, counts = logged(tmp_path, suffix, sent), set()
    for size in range(max(len(content) - 420, 0), len(content)):
        try:
            found = listed(read(content[:size]))
        except InputError:
            continue
        assert found == sent[: len(found)]
        counts.add(len(found))
    assert len(counts) > 1


def test_cut_and_unreadable_lines_are_named(read):
    frames = read("(1.0) can0 123#01 R\n(1.1) can0 123#012\n\0\0junk\n(1.2) can0 123#0102")
    assert listed(frames) == [(0, 0x123, b"\x01")]
    assert [note[:20] for note in frames.notes] == [
        "line 2 is unreadable",
        "line 3 is unreadable",
        "line 4, the last, is",
    ]


def test_a_cut_gzip_file_gives_what_it_holds(read):
    whole = gzip.compress("".join(f"({n}.0) can0 123#{n:08X}\n" for n in range(2000)).encode())
    frames = read(whole[: len(whole) // 2])
    assert 500 < len(frames.time_s) < 2000
    assert set(frames.length) == {4}
    assert "cut short" in frames.notes[0]


TWO_FRAMES = {
    "log": "(5.0) a 123#0A0B T\r\n(5.1) a 20000004#0004000000000000\r\n(5.5) b 00000045##1FF R\r\n",
    "screen": " (5.0)  can0  123   [2]  0A 0B   '..'\n (5.1)  can0  20000004   [1]  00   ERRORFRAME"
    "\n\tcontroller-problem{rx-error-warning}\n (5.5)  can1  TX B -  00000045  [01]  FF\n",
    "dated": " (2025-01-01 23:59:59.750000)  can0  123   [2]  0A 0B\n"
    " (2025-01-01 23:59:59.800000)  can0  123   [2]  remote request\n"
    " (2025-01-02 00:00:00.250000)  can0  00000045   [1]  FF\n",
    "negative": "(-1725172529.75) a 123#0A0B\n(-1725172529.5) a 123#R\n"
    "(-1725172529.25) a 00000045#FF\n",
    "decimal, relative ASC": "date Mär 1\nbase dec  timestamps relative\n 1.0 1 291 Rx d 2 10 11\n"
    " 0.25 1 ErrorFrame\n 0.25 2 69x Rx d 1 255 Length = 1 BitCount = 2 ID = 69x\n",
    "symbolic ASC": "base hex timestamps absolute\n 1.0 1 Pack Rx d 2 0A 0B Length = 1 ID = 291\n"
    " 1.2 1 Statistic: D 0 R 0\n 1.5 CANFD 1 Rx 45x Cells 1 0 1 1 FF 0 0 1000\n",
    "TRC 1.0": ";#\n 1) 100 0123 2 0A 0B\n 2) 200 0123 2 RTR\n 3) 600 00000045 1 FF\n",
    "TRC 1.1": ";$FILEVERSION=1.1\n 1) 100.0 Rx 0123 2 0A 0B\n"
    " 2) 200.0 Warng FFFFFFFF 4 00 00 00 08 BUSHEAVY\n 3) 600.0 Rx 00000045 1 FF\n",
    "TRC 1.3": ";$FILEVERSION=1.3\n 1) 100.0 1 Rx 0123 - 2 0A 0B\n 2) 200.0 1 Rx 0123 - 2 RTR\n"
    " 3) 600.0 2 Tx 00000045 - 1 FF\n",
    "TRC 2.0": ";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n 1 100.0 DT 0123 Rx 2 0A 0B\n"
    " 2 200.0 ER Rx 04 00 02 00 00\n 3 600.0 FB 00000045 Rx 1 FF\n",
}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("dialect", TWO_FRAMES)
def test_dialects(read, dialect, encoding):
    frames = read(TWO_FRAMES[dialect].encode(encoding))
    assert listed(frames) == [(0, 0x123, b"\x0a\x0b"), (0.5, 0x45 | EXTENDED, b"\xff")]
    assert [note[:8] for note in frames.notes] == ["left out"]


@pytest.mark.parametrize(
    ("stamps_s", "time_s", "jumps"),
    [
        ([1.7e9 + 0.1, 1.7e9 + 0.3], [0, 0.2], []),
        ([100, 101, 3, 4], [0, 1, 1, 2], [2]),
        ([40, 41, 1.7e9, 1.7e9 + 1], [0, 1, 1, 2], [2]),
        ([1, 1.2, 1.1, 9000], [0, 0.2, 0.1, 8999], []),
    ],
)
def test_any_clock_becomes_time_from_the_first_frame(read, stamps_s, time_s, jumps):
    frames = read("".join(f"({stamp:.6f}) can0 123#00\n" for stamp in stamps_s))
    assert frames.time_s.tolist() == time_s
    assert frames.clock_jumps.tolist() == jumps


def test_an_unreadable_line_has_its_cause(read):
    notes = read("(1.0) c 123 [1] 01\n(2.0) c 123 [2] 01\n(3.0) c 923 [0]\nhello\n").notes
    causes = ["1 data bytes and says 2", "such an identifier", "not candump's form"]
    assert all(cause in note for cause, note in zip(causes, notes, strict=True))


def test_files_that_were_joined_keep_their_first_lines(read):
    frames = read("\ufeff(1.0) c 123#01\n\ufeff(2.0) c 123#02\n")
    assert (len(frames.time_s), frames.notes) == (2, ())


def test_zeros_before_the_first_line_are_not_utf_16(read):
    assert len(read(bytes(512) + b"\n(1.0) c 123#01\n").time_s) == 1


def test_stamps_that_stand_still_are_no_time(read):
    frames = read("(0.000000) c 123#01\n" * 101)
    assert not frames.is_timed
    assert "the same stamp" in frames.notes[0]


def test_stamps_that_run_backwards_are_reported(read):
    frames = read("".join(f"(1.{n}) c 123#0{n}\n" for n in (4, 3, 2, 1)))
    assert frames.time_s.tolist() == [0.3, 0.2, 0.1, 0]
    assert "run backwards" in frames.notes[0]


def test_two_adapters_may_have_two_clocks(read):
    frames = read("".join(f"({n}.0) a 001#\n({1.7e9 + n}) b 002#\n" for n in range(3)))
    assert frames.time_s.tolist() == [0, 0, 1, 1, 2, 2]


def test_the_screen_format_without_stamps_or_with_steps(read):
    assert not read("  can0  123   [1]  0A\n").is_timed
    stepped = read("".join(f" (000.{n}00000) can0 123 [1] 0A\n" for n in (0, 2, 1, 2, 1)))
    assert stepped.time_s.tolist() == [0, 0.2, 0.3, 0.5, 0.6]


def test_two_clocks_on_the_screen_are_not_steps(read):
    frames = read("".join(f"({n}.0) a 001 [0]\n({9000 + n}.0) b 002 [0]\n" for n in range(3)))
    assert frames.time_s.tolist() == [0, 0, 1, 1, 2, 2]


def test_battery_emulator_does_not_pad_its_identifiers(read):
    frames = read("(7.5) RX0 7A [1] 01\n(7.75) TX1 4200 [1] 02\n(8.0) RX0 A00 [1] 03\n")
    assert frames.identifier.tolist() == [0x7A, 0x4200 | EXTENDED, 0xA00 | EXTENDED]
    assert frames.notes == ()
    # candump pads them, so there a short one has lost a digit.
    assert "line 2 is unreadable" in read("(1.0) c 1DB [0]\n(2.0) c 1B [0]\n").notes[0]


def test_a_last_line_as_long_as_its_like_is_whole(read):
    before = "(1.0) c 123#0102\n(2.0) c 123#01\n(3.0) c 124#010203\n"
    assert listed(read(before + "(4.0) c 123#0304"))[-1] == (3, 0x123, b"\x03\x04")
    assert "is cut" in read(before + "(4.0) c 123#03").notes[0]


@pytest.mark.parametrize(
    "form",
    [
        "[12:34:29][D][uart_debug:114]: {0}{0}{0} {2}",
        "\x1b[0;36m[D][uart_debug:114]: {0}{0}{0} {2}\x1b[0m",
        "{0} {1}  # pack 1",
    ],
)
def test_modbus_as_others_print_it(read, form):
    pair = bytes.fromhex("0101120009003F22"), bytes.fromhex("018102C191")
    lines = [form.format(m, f.hex(" "), f.hex(":")) for m, f in zip("><", pair, strict=True)]
    capture = read(f"{lines[0]}\n[12:34:29][D][sensor:094]: 'SOC': 83 %\n{lines[1]}\n")
    assert (capture.pairs, len(capture.notes)) == ((pair,), 1)


def test_no_reply_is_paired_with_another_request(read):
    request, reply = "01 01 12 00 09 00 3F 22", "01 81 02 C1 91"
    text = f"> 00 00 00 00\n> {request}\n< {reply}\n> {request}\n> 0\n< {reply}\n> {request}\n"
    capture = read(text + "< 01 81 02 C1")
    assert capture.pairs == ((bytes.fromhex(request), bytes.fromhex(reply)),)
    assert "line 8, the last, is cut" in capture.notes[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time_s,current_a\n0,1\n", "not a capture"),
        ("Time,Identifier,Flags,Data\n", "begins 'Time,Identifier.*save it as candump"),
        ("(1.0) can0 123#R\n", "no CAN data frame"),
        (b"LOGG\0\0", "damaged BLF"),
        (b"\x1f\x8bnonsense at length", "damaged gzip"),
        (b"MDF     4.10", "damaged MF4" if importlib.util.find_spec("asammdf") else r"\[mf4\]"),
    ],
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
