"""What `hil check` makes of the values that it read."""

from types import SimpleNamespace

import numpy as np
import pytest

from hil.rig import survey
from hil.rig.connection import Presented
from hil.rig.diagnosis import problems
from hil.rig.rig import load_rig


@pytest.mark.parametrize(
    ("odd_v", "said"), [(3.7, None), (0.0, "is 0,"), (7.4, "is 7.4,"), (np.nan, "not ready")]
)
def test_one_odd_cell_is_a_problem_whether_low_or_high(repository, odd_v, said):
    rig = load_rig(repository / "rigs/virtual-ev.yaml")
    cells_v = np.full(rig.series, 3.7)
    found = survey.Survey(rig, Presented(0.0, cells_v, 25.0))
    found.heard = {rig.roles["cell_emulator"].link: True}
    box = SimpleNamespace(read=lambda: [(0.0, "cell_voltage_v", np.append(cells_v[1:], odd_v))])
    links = SimpleNamespace(devices={"cell_emulator": box})
    survey._read(SimpleNamespace(links=links), "cell_emulator", found)
    lines = [line for line in problems(found) if line.startswith("cell_emulator cell_voltage_v")]
    assert [said in line for line in lines] == ([True] if said else [])
