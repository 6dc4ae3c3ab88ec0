import csv
import gzip

import numpy as np
import openpyxl
import pytest

from hil.errors import InputError
from hil.files.dialect import to_numbers
from hil.files.sheet import read_table, write_table

PLAIN = "id,Capacity (Ah),ocv_v\na,2.5,3.301\nb,2.25,3.3\nc,,3.2\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content):
        path = tmp_path / "cells.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path)

    return run


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",,\r\n,,,,\r\n"),
        PLAIN.replace(",", " , "),
        "Lot 7\nOperator,Kim\nRoom,25\n\n" + PLAIN,
        GERMAN,
        "sep=;\n" + GERMAN,
        "Lot 7, May\nKim, Lee\n" + GERMAN,
    ],
    ids=range(11),
)
def test_every_spelling_gives_the_same_table(read, content):
    table = read(content)
    assert table.headers == ["id", "Capacity (Ah)", "ocv_v"]
    assert table.column("ID") == ["a", "b", "c"]
    np.testing.assert_array_equal(table.numbers("capacity(ah)"), [2.5, 2.25, np.nan])
    assert table.numbers("OCV V").tolist() == [3.301, 3.3, 3.2]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("용량", "cp949"), ("셀 번호", "cp949"), ("Größe", "cp1252"), ("°C", "cp1252")],
)
def test_a_code_page_is_found_and_named(read, name, encoding):
    table = read(PLAIN.replace("id", name).encode(encoding))
    assert table.headers[0] == name
    assert encoding in table.notes[0]


def test_a_stray_byte_spoils_only_itself(read):
    table = read(PLAIN.replace("id", "배터리 번호").encode() + b"\xff,1,2\n")
    assert table.headers[0] == "배터리 번호"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["2,950", "2,875"], [2.95, 2.875]),
        (["1,020", "980"], [1020, 980]),
        (["2,950", "3"], [2.95, 3]),
        (["1.020", "980,5"], [1020, 980.5]),
        (["2.950", "2900", "2875.5"], [2.95, 2900, 2875.5]),
        (["1,234.5", "1.234,5", "1 234,5", "\u22122", "\uff13"], [1234.5] * 3 + [-2, 3]),
        (["1_0", "inf", "1e999", "3 V", "1,2,3"], [np.nan] * 5),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_array_equal(to_numbers(cells), values)


def test_odd_rows_stay_with_their_lines_and_slipped_values_are_no_numbers(read):
    table = read('id,ah,v\nx,n/a,n/a\n\n"two\nlines",2,3\nshort\nslipped,2,5,3\nz,2,3\n')
    assert table.lines == [2, 4, 6, 7, 8]
    assert table.rows[3] == ["slipped", "2", "5", "3"]
    np.testing.assert_array_equal(table.numbers("ah"), [np.nan, 2, np.nan, np.nan, 2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n,,\n", "is empty"),
        ("id,ocv\n", "no rows"),
        (PLAIN + '"d,1,2\ne,1,2\n', "line 5: is not CSV"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cut short"),
        (b"PK\x03\x04rubbish", "damaged"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (PLAIN, "did you mean 'ocv_v'"),
        ("OCV,Ocv\n1,2\n", "2 columns named"),
    ],
    ids=range(8),
)
def test_a_refusal_names_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content).column("ocv")


def test_a_workbooks_cover_sheet_and_title_are_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover"])
    for name, ah in (("May", 0.1 + 0.2), ("June", 2)):
        page = book.create_sheet(name)
        for row in (["Lot 7"], [], ["id", "ah"], [1, ah], [2, None]):
            page.append(row)
    book.save(path := tmp_path / "cells.xlsx")
    table = read_table(path)
    assert (table.rows, table.lines) == ([["1", "0.3"], ["2", ""]], [4, 5])
    assert read_table(path, "June").column("ah") == ["2", ""]
    with pytest.raises(InputError, match="did you mean 'June'"):
        read_table(path, "Juni")


def test_nothing_written_is_a_formula_and_numbers_stay_numbers(tmp_path):
    row = ["=1+1", " @SUM(A1)", "-1+1", "-2.5", "007", "a\r=1"]
    write_table(tmp_path / "out.csv", [row])
    with (tmp_path / "out.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [["'=1+1", "' @SUM(A1)", "'-1+1", "-2.5", "007", "a\n=1"]]
    write_table(tmp_path / "out.xlsx", [row[:5]])
    (cells,) = openpyxl.load_workbook(tmp_path / "out.xlsx").active.rows
    assert [cell.value for cell in cells] == ["=1+1", " @SUM(A1)", "-1+1", -2.5, "007"]
    assert [cell.data_type for cell in cells] == list("sssns")
