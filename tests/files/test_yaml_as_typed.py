"""YAML as people type and save it: the intended value, or a message with the cause."""

import pytest

from hil.errors import InputError
from hil.files import Bounds, FileModel, load_model
from hil.files.yaml_tree import read_yaml
from hil.profiles import load_profile
from hil.quantities.maps import load_map
from hil.rig.rig import load_rig


class Sample(FileModel):
    text: str | None = None
    where: dict[str, str] | None = None
    number: float = 0
    span: Bounds | None = None
    values: tuple[float, ...] = ()
    counts: tuple[int, ...] = ()


@pytest.fixture
def load(tmp_path):
    def run(content):
        path = tmp_path / "sample.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_model(path, Sample).model_dump(exclude_defaults=True)

    return run


@pytest.mark.parametrize(
    "typed", ["1.10", "010", "0x1A", "1e3", "True", "off", "1:30", "2024-01-02"]
)
def test_text_that_looks_like_a_value_stays_as_typed(load, typed):
    text = f"<<: {{text: {typed}}}\nwhere: {{batch: {typed}}}"
    assert load(text) == {"text": typed, "where": {"batch": typed}}


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("number:\t5\t# amperes\n\t\n\t# more", {"number": 5}),
        ("where:\n\xa0\xa0a:\xa0b\u200b", {"where": {"a": "b"}}),
        ("\u201ctext\u201d: \u201cbench 2\u201d", {"text": "bench 2"}),
        ("text: \u2018big\u2019 bench", {"text": "\u2018big\u2019 bench"}),
        ("number: \u22122.5", {"number": -2.5}),
        ("number: 0x18FF50E5", {"number": 0x18FF50E5}),
        ('text: "\\ud83d\\udd0b"', {"text": "\U0001f50b"}),
        ("span: [-60,120]", {"span": (-60, 120)}),
        ("values: [1,2,3]", {"values": (1, 2, 3)}),
        ("values: [0.5,1,2]", {"values": (0.5, 1, 2)}),
        ("counts: [1,2]", {"counts": (1, 2)}),
    ],
)
def test_what_has_one_meaning_is_read(load, text, meant):
    assert load(text) == meant


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("number: 2,5", "but is '2,5'; write no comma in a number"),
        ("{number: 2,5}", "line 1: 2,5 has a decimal comma"),
        ("values: [163,83]", "163,83 may be one number or two"),
        ("values: [1,5, 2,5]", "1,5 may be one number or two"),
        ("span: [2,3, 4,25]", "if 2,3 is one number"),
        ("text: \u201cbench #2\u201d", "a curly quote is not closed"),
        ("text: !include other.yaml", "the tag !include is not read"),
        ('"\\ud800": 1', "line 1: a backslash in double quotes"),
        ("text: bench: 2", "a ':' is out of place"),
        ('text: "C:\\UFFFFFFFF"', "a backslash in double quotes"),
        ("text: 배터리 시험대\n".encode() + b"# \xb0C", "line 2: mixes UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "is not text in UTF-8"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(load, text, message):
    with pytest.raises(InputError, match=r"sample\.yaml") as caught:
        load(text)
    assert message in str(caught.value)


def test_a_tag_can_make_a_number_text(tmp_path):
    (tmp_path / "a.yaml").write_text("a: !!str 010")
    assert read_yaml(tmp_path / "a.yaml") == {"a": "010"}


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "시험대 é"),
        ("utf-16", "시험대 é"),
        ("utf-16-be", "시험대 é"),
        ("cp1252", "Prüfstand 25 °C"),
        ("cp949", "시험대 25 °C"),
    ],
)
def test_any_encoding_and_line_end_gives_the_same_profile(tmp_path, encoding, name, line_end):
    path = tmp_path / "충전 시험.yaml"
    text = f"steps:\n  - name: {name}\n    rest_s: 5\n".replace("\n", line_end)
    path.write_bytes(text.encode(encoding))
    expected = {"name": "충전 시험", "steps": [{"name": name, "rest_s": 5}]}
    assert load_profile(path).to_dict() == expected


def test_a_korean_windows_rig_file_finds_its_map(lab, caplog):
    rigs = lab.folder / "rigs"
    (rigs / "bms").rename(rigs / "배터리 관리")
    text = (rigs / "virtual-ev.yaml").read_text("utf-8").replace("bms/", "배터리 관리\\")
    (rigs / "시험대.yaml").write_text(text, "cp949", newline="\r\n")
    rig = load_rig(rigs / "시험대.yaml")
    assert (rig.name, rig.bms_map.path.parent.name) == ("시험대", "배터리 관리")
    assert "시험대.yaml is not UTF-8 and is read as cp949" in caplog.text


def test_a_decimal_comma_in_a_maps_invalid_values_is_not_two_values(lab):
    lab.edit("rigs/bms/virtual-can.yaml", "[163.83]", "[163,83]")
    with pytest.raises(InputError, match=r"line \d+: signals\.soc_pct\.invalid: 163,83 may be"):
        load_map(lab.folder / "rigs/bms/virtual-can.yaml")


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("virtual-ev.yaml", "series:", "cell_capacity_ah: 1e308\n  series:", "cannot be scaled"),
        ("emulators/virtual-current.dbc", ",0)", ",1e999)", "no finite number"),
    ],
)
def test_a_number_that_overflows_is_bad_input(lab, file, old, new, message):
    lab.edit(f"rigs/{file}", old, new)
    with pytest.raises(InputError, match=message):
        load_rig(lab.folder / "rigs/virtual-ev.yaml")
