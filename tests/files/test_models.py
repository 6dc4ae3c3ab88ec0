import pytest

from hil.errors import InputError
from hil.files import ExistingFile, FileModel, load_model, replacing
from hil.files.yaml_tree import read_yaml


class Part(FileModel):
    current_a: float
    on: bool = False


class Sample(FileModel):
    parts: list[Part] = []  # noqa: RUF012
    other: ExistingFile | None = None


def written(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "sample.yaml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1e-3", 0.001),
        ("08", 8),
        ("010", 10),
        ("0x1DB", 0x1DB),
        ("1:30", "1:30"),
        ("NO", "NO"),
        ("off", "off"),
        ("'010'", "010"),
        ("True", True),
        ("C:\\rigs\\new.yaml", "C:\\rigs\\new.yaml"),
    ],
)
def test_scalars_are_what_was_typed(tmp_path, typed, value):
    assert read_yaml(written(tmp_path, f"on: {typed}")) == {"on": value}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_sets_the_encoding(tmp_path, encoding):
    assert read_yaml(written(tmp_path, "name: 배터리\r\n", encoding)) == {"name": "배터리"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "parts:\n- curent_a: 1",
            "line 2: parts[0].curent_a: unknown key; did you mean 'current_a'",
        ),
        ("parts:\n- current_a: 1\n  current_a: 2", "line 3: key 'current_a' is repeated; line 2"),
        ("parts:\n- current_a: 1\n- on: yes", "line 3: parts[1]: needs 'current_a'"),
        ("parts:\n- current_a: 1,5", "line 2: parts[0].current_a: should be a valid number"),
        ("parts:\n- current_a: true", "line 2: parts[0].current_a: true is not a value"),
        ("parts:\n- current_a: nan", "line 2: parts[0].current_a: should be a finite number"),
        ("parts:\n\t- current_a: 1", "line 2: holds a tab"),
        ('other: "C:\\users"', "line 1: a backslash in double quotes"),
        ('other: "rigs\\new.yaml"', "line 1: other: a backslash in double quotes"),
        ("other: sampel.yaml", "did you mean 'sample.yaml'"),
        ("- 1", "should be 'key: value' pairs"),
        ("", "is empty"),
        ("parts: &loop [*loop]", "line 1: holds an alias of itself"),
    ],
)
def test_a_mistake_is_named_with_file_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=r"sample\.yaml") as caught:
        load_model(written(tmp_path, text), Sample)
    assert message in str(caught.value)


def test_a_path_is_relative_to_the_file_that_names_it(tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps" / "a.yaml").touch()
    loaded = load_model(written(tmp_path, "other: maps\\a.yaml"), Sample)
    assert loaded.other == tmp_path / "maps" / "a.yaml"


def test_a_part_knows_where_it_was_written(tmp_path):
    loaded = load_model(written(tmp_path, "parts:\n- current_a: 1\n  on: off"), Sample)
    assert str(loaded.parts[0].error("wrong", "on")).endswith("sample.yaml, line 3: wrong")


def test_merged_keys_give_way_to_written_ones(tmp_path):
    text = "parts:\n- &first {current_a: 1, on: true}\n- {<<: *first, current_a: 2}"
    assert load_model(written(tmp_path, text), Sample).parts[1] == Part(current_a=2, on=True)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = written(tmp_path, "old")

    def write_half():
        with replacing(path) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


def test_an_input_is_never_overwritten(tmp_path):
    path = written(tmp_path, "input")
    with pytest.raises(InputError, match="also an input"), replacing(path, inputs=[path]):
        pass
