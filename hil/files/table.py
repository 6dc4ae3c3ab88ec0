"""Columns of numbers, written as CSV."""

from __future__ import annotations

import csv
import gzip
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.files.text import replacing

_BLOCK_ROWS = 10_000


def write_csv(path: Path, columns: Mapping[str, ArrayLike], *, inputs: Iterable[Path] = ()) -> None:
    """Writes columns as CSV, whole or not at all, and never over an input.

    An unknown value is `nan`, and no limit is `inf`.
    """
    arrays = [np.asarray(column, float) for column in columns.values()]
    if len({len(array) for array in arrays}) > 1:
        raise ValueError("one column is shorter than another")
    # Fifteen digits keep the microseconds of a Unix time, and drop the dust of binary floats.
    row_format = ",".join(["%.15g"] * len(arrays)) + "\n"
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError.at(path, "would hold CSV text, not a workbook; end its name in .csv")
    with (
        replacing(path, inputs=inputs) as scratch,
        opener(scratch, "wt", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file, lineterminator="\n").writerow(columns)
        for first in range(0, len(arrays[0]), _BLOCK_ROWS):
            block = np.column_stack([array[first : first + _BLOCK_ROWS] for array in arrays]) + 0.0
            file.write(row_format * len(block) % tuple(block.ravel().tolist()))
