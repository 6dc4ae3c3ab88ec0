import numpy as np
import pytest

from hil.errors import InputError
from hil.files.table import write_csv


def test_numbers_keep_their_digits(tmp_path):
    path = tmp_path / "out.csv"
    write_csv(path, {"time_s": [1700000000.125, 0.1 + 0.2, -0.0], "left_s": [np.inf, np.nan, 2]})
    assert path.read_bytes() == b"time_s,left_s\n1700000000.125,inf\n0.3,nan\n0,2\n"


def test_neither_an_input_nor_an_old_table_is_lost(tmp_path):
    path = tmp_path / "old.csv"
    path.write_text("mine")
    with pytest.raises(InputError, match="also an input"):
        write_csv(path, {"a": [1]}, inputs=[path])
    with pytest.raises(ValueError, match="shorter"):
        write_csv(path, {"a": [1, 2], "b": [1]})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
