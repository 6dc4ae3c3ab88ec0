"""Seeded searches for a misread or a traceback, and the stated limits."""

import csv
import gzip
import io
import os
from contextlib import suppress
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.files import sheet
from hil.importers.logs import grid, read_log
from hil.importers.logs.sentinels import is_code

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
searched = settings(max_examples=int(os.environ.get("HIL_EXAMPLES", "40")))

MILLIAMPERES = st.integers(-99_999, 99_999).filter(lambda n: not is_code(np.array([n / 1000]))[0])
HEADERS = [
    *("Test Time (s)", "Time", "Step Time", "Date", "Date Time", "Current (mA)", "Current", "Amps"),
    *("Volts", "Voltage", "State", "Step", "Temp", "T1 (K)", "ah", "Power (W)", ""),
    *("Charge Capacity (Ah)", "Discharge Capacity (Ah)"),
]
CELLS = [
    *("0", "1", "-2.5", "3,7", "1,234", "1.234", "1e18", "1e-320", "nan", "", " ", "C", "D", "#"),
    *("0:00:01", "1d 02:03:04.5", "12:30", "01/02/2024", "2024-02-30 10:00", "1/2/24 1:02:03 PM"),
    *("1700000000", "45000.5", "[s]", '"', "\x00", "\u0663", "\u00b2"),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("logs") / "log.csv"


@searched
@given(
    milliamperes=st.lists(MILLIAMPERES, min_size=2, max_size=30),
    order=st.permutations(range(4)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp949"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    case=st.sampled_from([str, str.upper, str.lower, " {} ".format]),
    title=st.sampled_from(["", "Cell 7, 25 °C\n", '"Time; current\n\n']),
    trailing=st.integers(0, 2),
    zipped=st.booleans(),
)
def test_every_spelling_gives_the_same_log(
    path, milliamperes, order, marks, encoding, end, case, title, trailing, zipped
):
    rows = [[case(name) for name in ("Time (s)", "Current (A)", "Voltage (V)", "Temp (°C)")]]
    for n, value in enumerate(milliamperes):
        rows.append([f"{x}".replace(".", marks[1]) for x in (n / 2, value / 1000, 3.701, 25)])
    file = io.StringIO()
    writer = csv.writer(file, delimiter=marks[0], lineterminator=end)
    writer.writerows([row[at] for at in order] + [""] * trailing for row in rows)
    raw = (title.replace("\n", end) + file.getvalue()).encode(encoding)
    path.write_bytes(gzip.compress(raw) if zipped else raw)
    log = read_log(path, discharge="positive")
    assert log.current_a.tolist() == [value / 1000 for value in milliamperes]
    assert (log.time_s[1], log.voltage_v[0], log.temperature_c[0]) == (0.5, 3.701, 25)


@searched
@given(
    headers=st.tuples(
        st.sampled_from(HEADERS[:5]),
        st.sampled_from(HEADERS[5:8]),
        st.lists(st.sampled_from(HEADERS), max_size=5),
    ).map(lambda parts: [*parts[:2], *parts[2]]),
    forms=st.lists(st.sampled_from(["{}", "{}", "0:00:0{}", "1/2/24 1:0{}", *CELLS]), min_size=7),
    damage=st.dictionaries(st.integers(0, 40), st.sampled_from(CELLS) | st.text(max_size=4)),
    cut=st.integers(0, 6),
    skip=st.booleans(),
)
def test_any_mix_of_columns_gives_a_sound_log_or_a_message(path, headers, forms, damage, cut, skip):
    width = range(len(headers))
    rows = [[damage.get(7 * n + at, forms[at].format(n)) for at in width] for n in range(6)]
    text = "".join(";".join(row) + "\n" for row in (headers, *rows))
    path.write_text(text[: len(text) - cut], encoding="utf-8")
    with suppress(InputError):
        table = sheet.read_table(path)
        assert {len(row) for row in table.rows} == {len(table.headers)}
    with suppress(InputError):
        log = read_log(path, skip_bad_rows=skip, discharge="positive")
        assert (np.diff(log.time_s) >= 0).all()
        for values in (log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.ah):
            assert values is None or np.isfinite(values).sum() == len(log.lines)


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for n in range(40):
        book.active.append([f"{n}" + "x" * 30_000])
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("read", [read_log, sheet.read_table])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"1,2\n" * 600_000, "over 2 MB, the limit"),
        (lambda: gzip.compress((b"1" * 99_999 + b"\n") * 30), "over 2 MB when unpacked"),
        (lambda: b"1\n" * 101, "over 100 lines"),
        (lambda: b"1" * 1_500_000, "a line of over 1 MB"),
        (workbook, "over 1 MB when unpacked"),
    ],
)
def test_a_file_past_a_limit_is_refused(monkeypatch, path, read, content, message):
    for module in (grid, sheet):
        small = replace(module.LIMITS, text_mb=2, workbook_mb=1, lines=100)
        monkeypatch.setattr(module, "LIMITS", small)
    path.write_bytes(content())
    with pytest.raises(InputError, match=message):
        read(path)
