import gzip

import pytest

from hil.errors import InputError
from hil.importers.captures.frames import EXTENDED
from tests.importers.captured import listed, read_content

HEADER = "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n"
LOGGED = HEADER + (
    "52000000,000002E4,false,Rx,0,8,00,01,0A,10,E5,99,FF,07,\n"
    "52250000,18FF50E5,true,Tx,0,2,AA,0B,00,00,00,00,00,00,\n"
    "53000000,00000045,true,Rx,0,0,00,00,00,00,00,00,00,00,\n"
)
SENT = [
    (0, 0x2E4, bytes.fromhex("00010A10E599FF07")),
    (0.25, 0x18FF50E5 | EXTENDED, b"\xaa\x0b"),
    (1, 0x45 | EXTENDED, b""),
]


@pytest.fixture
def read(tmp_path):
    return lambda content: read_content(tmp_path, content)


def stamped(*stamps):
    return HEADER + "".join(f"{stamp},00000123,false,Rx,0,1,01,\n" for stamp in stamps)


def each_row(change, text=LOGGED):
    return "".join(",".join(change(line.split(",")[:14])) + "\n" for line in text.splitlines())


SAVED = {
    "as logged": LOGGED,
    "gzip": gzip.compress(LOGGED.encode()),
    "UTF-16 with tabs": LOGGED.replace(",", "\t").encode("utf-16"),
    "no Dir": each_row(lambda cells: cells[:3] + cells[4:]),
    "no last comma": each_row(list),
    "no padding": LOGGED.replace(",00,00,00,00,00,00,\n", "\n"),
    "no header": LOGGED.removeprefix(HEADER),
    "no last line end": LOGGED.strip(),
    "bytes from D0": LOGGED.replace("D1,", "D0,D1,").replace(",D8", ""),
    "quoted": each_row(lambda cells: [f' "{cell}"' for cell in cells]),
    "reversed columns": each_row(reversed),
    "a column of the user's": each_row(lambda cells: [*cells, "note"]),
    "joined": LOGGED.replace("53000000", HEADER + "53000000"),
    "Excel": "\ufeffsep=;\r\n"
    + HEADER.replace(",", ";")
    + "52000000;2,00E+04;FALSE;Rx;0;8;0;1;0A;10;E5;99;FF;7\r\n"
    + "5,2250000E+07;18FF50E5;TRUE;Tx;0;2;AA;0B;0;0;0;0;0;0\r\n"
    + "53000000;45;TRUE;Rx;0;0;0;0;0;0;0;0;0;0\r\n;;;;;;;;;;;;;\r\n",
    "pandas": f",{HEADER}0,52000000.0,20000.0,False,Rx,0.0,8.0,0.0,1.0,0A,10.0,E5,99,FF,7\n"
    "1,52250000.0,18FF50E5,True,Tx,0.0,2.0,AA,0B,,,,,,\n2,53000000.0,45,True,Rx,0.0,0.0,,,,,,,,\n",
}


@pytest.mark.parametrize("how", SAVED)
def test_it_reads_the_same_however_it_was_saved(read, how):
    frames = read(SAVED[how])
    assert (listed(frames), frames.channels, frames.notes) == (SENT, ("0",), ())


@pytest.mark.parametrize("text", [LOGGED, each_row(list), each_row(reversed), SAVED["Excel"]])
def test_a_file_cut_anywhere_gives_no_wrong_frame(read, text):
    counts = set()
    for size in range(len(text)):
        try:
            found = listed(read(text[:size]))
        except InputError:
            continue
        assert found == SENT[: len(found)]
        counts.add(len(found))
    assert counts >= {1, 2}


@pytest.mark.parametrize(
    ("stamps", "time_s", "note"),
    [
        ([-1712345678900001, -1712345678700000, -1712345677900001], [0, 0.200001, 1], None),
        ([1712345678900001, 1712345679900002], [0, 1.000001], None),
        ([0, 973, 500000], [0, 0.000973, 0.5], None),
        ([2**32 - 300000, 100000, 2**32 - 100000, 200000], [0, 0.4, 0.2, 0.5], None),
        ([900000000, 901000000, 5000000, 6000000], [0, 1, 1, 2], "clock jumps"),
        (["7.000000", "8.000000"], [0, 1], "taken as seconds"),
        ([7, "7.25", '"7,5"', 8], [0, 0.25, 0.5, 1], "taken as seconds"),
        ([5000, 5100, 5200], [0, 0.0001, 0.0002], "wrote milliseconds"),
    ],
)
def test_stamps(read, stamps, time_s, note):
    frames = read(stamped(*stamps))
    assert frames.time_s.tolist() == time_s
    assert [note in each for each in frames.notes] == [True] * bool(note)


def test_an_adapter_that_gives_no_stamps(read):
    assert not read(stamped(*[0] * 200)).is_timed


@pytest.mark.parametrize("pc_us", [1712345678000000, 900000000, 5])
def test_sent_frames_on_the_pc_s_clock_do_not_move_the_adapter_s(read, pc_us):
    rows = [f"{(9 + n) * 10**6},1,false,Rx,0,0\n{pc_us + n},2,false,Tx,0,0\n" for n in range(3)]
    frames = read(HEADER + "".join(rows))
    assert frames.time_s.tolist() == [0, 0, 1, 1, 2, 2]
    assert not len(frames.clock_jumps)


def test_buses_are_channels_and_a_long_identifier_needs_no_flag(read):
    frames = read(HEADER + "1000,00000123,false,Rx,2,0\n9000,0CF00400,false,Rx,0,0\n")
    assert frames.channels == ("2", "0")
    assert frames.identifier.tolist() == [0x123, 0x0CF00400 | EXTENDED]


def test_can_fd(read):
    data = bytes(range(12))
    start = "1000,00000123,false,Rx,0,12,"
    shortened = read(f"{HEADER}{start}{data[:8].hex(',')},\n")
    assert listed(shortened) == [(0, 0x123, data[:8])]
    assert "only the first 8 bytes of 1 CAN FD" in shortened.notes[0]
    for header in (HEADER, HEADER.replace("D8", "D8,D9,D10,D11,D12,D13")):
        assert listed(read(f"{header}{start}{data.hex(',')},\n")) == [(0, 0x123, data)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("nan,123,false,Rx,0,1,01", "Time Stamp is not a number"),
        ("54000000,1.80E+53,true,Rx,0,1,01", "spreadsheet made a number of its ID"),
        ("54000000,0.00E+00,false,Rx,0,1,01", "spreadsheet made a number of its ID"),
        ("54000000,,false,Rx,0,1,01", "ID is not a hex number"),
        ("54000000,123,no,Rx,0,1,01", "not true or false"),
        ("54000000,123,false,0,8,01,02,03", "Dir is not Rx or Tx"),
        ("54000000,123,false,Rx,0,9,01", "no CAN frame has 9 bytes"),
        ("54000000,123,false,Rx,0,3,01,,03,00", "2 data bytes and says 3"),
        ("54000000,123,false,Rx,0,1,0G", "not two hex digits"),
        ("54000000,123,false,Rx,0,1,01,00,054000100,124,false,Rx,0,1,01,00", "more values"),
        ("54000000,20000004,false,Rx,0,0", "error frame"),
    ],
)
def test_a_row_that_is_left_out_has_its_cause(read, row, cause):
    frames = read(f"{LOGGED}{row}\n")
    assert listed(frames) == SENT
    assert cause in frames.notes[0]
    assert frames.notes[0].startswith(("line 5 ", "left out"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER, "no CAN data frame"),
        (LOGGED.replace(",ID,", ",Name,"), "line 1: lacks SavvyCAN's column 'ID'"),
        (stamped("-1.71235E+15", "-1.71235E+15"), "spreadsheet has rounded its stamps"),
        (stamped(99999000000, "1.00001E+11"), "spreadsheet has rounded its stamps"),
        (stamped('"750,000"', '"1,250,000"'), "line 3: has a Time Stamp in groups"),
        (stamped(1712345678900000, 1712345678800000, 1712345678700000), "minus signs"),
        (stamped(*range(0, 500, 10)), "not microseconds"),
        (LOGGED.replace("AA,0B", "170,11"), "line 3: has data bytes in decimal"),
        (
            HEADER + "".join(f"{n}000000,{i},false,Rx,0,0\n" for i in (1, 2) for n in (1, 2, 3)),
            "sorted by ID",
        ),
    ],
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
