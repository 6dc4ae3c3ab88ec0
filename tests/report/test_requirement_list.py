"""Reading the lab's list of requirements."""

import pytest

from hil.errors import InputError
from hil.files.sheet import write_table
from hil.requirements.listing import read_requirements

TEXT = "SOC within 5, 6, 7 % at 25 °C"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "list.csv").write_bytes(text.encode(encoding))
        return read_requirements(tmp_path / "list.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        f'id,text\n4.10,"{TEXT}"\n4.1,Other\n',
        f"ID;Title;Priority\r\n4.10;{TEXT};1\r\n;;\r\n4.1;Other\r\n",
        f"Type\tRequirement\tKey\nRequirement\t{TEXT}\t4.10\nRequirement\tOther\t 4.1 \n",
        f"Requirement;Description;\n4.10;{TEXT};a note\n4.1;Other;\n",
        f"sep=;\nExport;today\n\nIssue id;Issue key;Summary\n7;4.10;{TEXT}\n8;4.1;Other",
        f"Object Identifier;Object Heading;Object Text\n4.10;;{TEXT}\n4.1;Other;\n",
    ],
)
def test_an_export_is_read_however_it_is_spelt(read, text, encoding):
    assert list(read(text, encoding).items()) == [("4.10", TEXT), ("4.1", "Other")]


def test_a_workbook_and_a_bare_column_of_ids_are_read(read, tmp_path):
    write_table(tmp_path / "list.xlsx", [["ID", "Name"], ["SYS-1", TEXT]])
    assert read_requirements(tmp_path / "list.xlsx") == {"SYS-1": TEXT}
    assert read("ID\nSYS\u20111\u200b\n007\n") == {"SYS-1": "", "007": ""}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ID,Text\nA,a\n ,b\n", "line 3: has no ID in the column 'ID'"),
        ('ID,Text\nA,"a\nb"\nB,b\nA ,c\n', "line 5: has the ID 'A' again, after line 2"),
        ("Number,Type\n1,Requirement\n2,Requirement\n", "line 1: has no column of IDs"),
        ("ID,id,Text\nA,B,a\n", "line 1: has two columns named 'ID'"),
        ("Text,ID\nwithin 5, or 6,A\n", "line 2: has more cells than the header"),
        ('ID,Text\nA,"open\nB,b\n', "line 2: is not CSV"),
        ("ID,Text\n", "line 1: has a header, but no requirements"),
        ("", "is empty"),
    ],
)
def test_a_wrong_list_is_refused_with_its_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=rf"list\.csv.*{message}"):
        read(text)
