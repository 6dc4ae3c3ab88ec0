import ast
from pathlib import Path

import numpy as np
import pytest

from hil import estimators
from hil.errors import InputError
from hil.estimators import Measurements

GOOD = {
    "time_s": [0, 1, 3],
    "current_a": [99, 3600, 1800],
    "cell_voltage_v": [[3.5], [3.5], [3.5]],
    "temperature_c": [25, 25, 25],
}


def test_a_sample_holds_the_current_of_the_interval_that_ends_at_it():
    assert Measurements(**GOOD).discharged_ah.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time_s": []}, "at least one sample"),
        ({"time_s": [0, 2, 1]}, "backwards at sample 2"),
        ({"current_a": [0, np.nan, 0]}, "current_a is not a number at sample 1"),
        ({"temperature_c": [25]}, "temperature_c has shape"),
        ({"cell_voltage_v": [3.5, 3.5, 3.5]}, "cell_voltage_v has shape"),
        ({"cell_voltage_v": [[np.nan], [3.5], [3.5]]}, "cell 1 has no first voltage"),
    ],
)
def test_bad_measurements_are_refused_with_the_cause(cell, change, cause):
    with pytest.raises(InputError, match=cause):
        estimators.track(cell, Measurements(**GOOD | change))


def test_only_the_truth_module_can_see_the_pack():
    seeing = {
        path.name
        for path in Path(estimators.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        and {"pack", "truth"} & set(ast.unparse(node).replace(".", " ").replace(",", " ").split())
    }
    assert seeing == {"truth.py"}
