import gzip

import pytest

from hil.errors import InputError
from hil.importers.captures.frames import EXTENDED
from tests.importers.captured import listed, read_content

HEX = (
    "08:15:59:9000 Rx 1 0x123 s 3 0A 10 FF ",
    "08:16:00:0005 Tx 2 0x18FF50E5 x 1 63 ",
    "08:16:00:1500 Rx 1 0x045 x-fd 12 " + bytes(range(12)).hex(" "),
    "08:16:01:9000 Rx 1 0x080 s 0 ",
)
DEC = (
    "08:15:59:9000 Rx 1 0291 s 3 010 016 255",
    "08:16:00:0005 Tx 2 419385573 x 1 099",
    "08:16:00:1500 Rx 1 0069 x-fd 12 " + " ".join(f"{n:03}" for n in range(12)),
    "08:16:01:9000 Rx 1 0128 s 0 000 001 002",
)
SENT = [
    (0, 0x123, b"\x0a\x10\xff"),
    (0.1005, 0x18FF50E5 | EXTENDED, b"\x63"),
    (0.25, 0x45 | EXTENDED, bytes(range(12))),
    (2, 0x80, b""),
]


@pytest.fixture
def read(tmp_path):
    return lambda content: read_content(tmp_path, content)


def session(lines, base="HEX", mode="SYSTEM", start="31:1:2025 8:15:58:7"):
    before = ["BUSMASTER Ver 3.2.2", "PROTOCOL CAN", "[START LOGGING SESSION]"]
    before += [f"START DATE AND TIME {start}", base, f"{mode} MODE", "BUSMASTER files\\pack.dbf"]
    after = ["END DATE AND TIME ", "[STOP LOGGING SESSION]"]
    before, after = ([f"***{text}***" for text in part] for part in (before, after))
    return "\r\n".join([*before, *lines, *after, ""])


def stamped(*stamps, **header):
    return session([f"{stamp} Rx 1 0x123 s 1 01" for stamp in stamps], **header)


SAVED = {
    "hex": session(HEX),
    "decimal": session(DEC, "DEC"),
    "no 0x": session(HEX).replace("0x", ""),
    "no base, hex": session(HEX).replace("***HEX***", ""),
    "no base, decimal": session(DEC).replace("***HEX***", ""),
    "no header": "\n".join(HEX),
    "gzip": gzip.compress(session(HEX).encode()),
    "UTF-16 with tabs": session([line.replace(" ", "\t") for line in HEX]).encode("utf-16"),
    "a session in each base": session(HEX[:2]) + session(DEC[2:], "DEC"),
}


@pytest.mark.parametrize("how", SAVED)
def test_it_reads_the_same_however_it_was_saved(read, how):
    frames = read(SAVED[how])
    assert (listed(frames), frames.channels, frames.notes) == (SENT, ("1", "2"), ())


@pytest.mark.parametrize("how", ["hex", "decimal"])
def test_a_file_cut_anywhere_gives_no_wrong_frame(read, how):
    counts = set()
    for size in range(len(SAVED[how])):
        try:
            found = listed(read(SAVED[how][:size]))
        except InputError:
            continue
        assert found == SENT[: len(found)]
        counts.add(len(found))
    assert counts == {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("mode", "stamps", "time_s"),
    [
        ("SYSTEM", "08:00:01:050 08:00:01:500 08:00:02:005", [0, 0.45, 0.955]),
        ("SYSTEM", "8:0:1:3 8:0:1:103 8:0:1:203 8:0:2:53", [0, 0.1, 0.2, 1.05]),
        ("SYSTEM", "8:0:1:125 8:0:1:25 8:0:1:5 8:0:2:0", [0, 0.125, 0.375, 0.875]),
        ("SYSTEM", "8:0:1:05 8:0:1:5", [0, 0.45]),
        ("SYSTEM", "23:59:59:9000 24:00:00:1000", [0, 0.2]),
        ("SYSTEM", "23:59:59:800 00:00:00:100 23:59:59:900 00:00:01:000", [0, 0.3, 0.1, 1.2]),
        ("ABSOLUTE", "119:18:16:6296 00:00:00:1000", [0, 0.2]),
        (
            "RELATIVE",
            "00:00:00:0000 00:00:00:1000 00:00:00:1000 00:00:02:0005",
            [0, 0.1, 0.2, 2.2005],
        ),
    ],
)
def test_stamps(read, mode, stamps, time_s):
    frames = read(stamped(*stamps.split(), mode=mode))
    assert (frames.time_s.tolist(), len(frames.clock_jumps)) == (time_s, 0)


def test_relative_stamps_count_on_lines_that_are_left_out(read):
    rests = ["0x1 s 0", "0x1 sr 8", "0x1 s 2 01", "0x1 s 0"]
    frames = read(session([f"00:00:01:0000 Rx 1 {rest}" for rest in rests], mode="RELATIVE"))
    assert frames.time_s.tolist() == [0, 3]
    assert "filter" in frames.notes[0]


@pytest.mark.parametrize("stamp", ["08:16:00:0000", "32:16:00:0000"])
def test_a_session_with_the_time_of_day_is_placed_by_its_date(read, stamp):
    frames = read(stamped("08:16:00:0000") + stamped(stamp, start="1:2:2025 8:15:59:0"))
    assert (frames.time_s.tolist(), frames.notes) == ([0, 86400], ())


@pytest.mark.parametrize(("mode", "last"), [("ABSOLUTE", "03"), ("RELATIVE", "01")])
def test_an_unknown_time_passes_between_other_sessions(read, mode, last):
    first = stamped("00:00:00:0000", "00:00:01:0000", mode=mode)
    second = stamped("00:00:02:0000", f"00:00:{last}:0000", mode=mode)
    frames = read(first + session([], mode=mode) + second)
    assert (frames.time_s.tolist(), frames.clock_jumps.tolist()) == ([0, 1, 1, 2], [2])


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("08:16:02:0000 Rx 1 0x123 sr 8 ", "remote frame (1)"),
        ("08:16:02:0000 Rx 1 0x123 xr 2 01 02", "remote frame (1)"),
        ("08:16:02:0000 Rx 1 0x000 ERR 0 Bus Error", "error frame (1)"),
        ("08:16:02:0000 Rx 1 0x2001 s 0 ", "error frame (1)"),
        ("08:16:02:0000 Rx 1 0x123 s 2 01", "1 data bytes and says 2"),
        ("08:16:02:0000 Rx 1 0x123 s 1 255", "not two hex digits"),
        ("08:16:02:0000 Rx 0x123 s 1 01", "not direction, channel"),
        ("08:76:02:0000 Rx 1 0x123 s 1 01", "starts with no time"),
    ],
)
def test_a_line_that_is_left_out_has_its_cause(read, line, note):
    frames = read(session([*HEX, line]))
    assert listed(frames) == SENT
    assert note in frames.notes[0]


def test_the_log_of_another_protocol_is_refused(read):
    with pytest.raises(InputError, match="line 2: is BUSMASTER's J1939 log"):
        read(session([]).replace("PROTOCOL CAN", "PROTOCOL J1939"))
