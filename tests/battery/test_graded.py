import numpy as np
import pytest

from hil import GradedCells, InputError
from hil.battery.pack import Pack
from hil.rig.rig import load_rig

TABLE = """id,group,Capacity_Ah,mohm,grade
a,x,1.9,10,high
b,x,1.8,20,High
c,x,1.2,40,low
d,x,,30,
e,y,35,1,medium
"""


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "graded.csv"
    path.write_text(TABLE, encoding="utf-8")
    return path


def test_each_series_group_is_of_its_grade_and_no_cell_is_drawn_twice_needlessly(table, plain):
    stock = GradedCells.from_table(table, rated_ah=2, resistance="mohm", where={"group": "X"})
    pack = stock.of_grades("low", "high").put_in(Pack.build(plain, 3, 2), seed=0)
    assert pack.group_capacity_ah == pytest.approx([2.4, 3.7, 3.7])
    assert np.sort(pack.resistance_factor[1]) / pack.resistance_factor[0] == pytest.approx(
        [0.25, 0.5]
    )


def test_a_table_that_cannot_be_this_cell_is_refused_by_line(table):
    with pytest.raises(InputError, match=r"line 6: capacity_ah '35' is not 30% to 120%"):
        GradedCells.from_table(table, rated_ah=2)
    with pytest.raises(InputError, match="has no cell of grade medium"):
        GradedCells.from_table(table, rated_ah=2, where={"group": "x"}).of_grades("medium")


def test_a_rig_file_builds_its_pack_from_the_table(lab, table):
    graded = {"table": str(table), "rated_ah": 2, "grades": ["low"], "where": {"group": "x"}}
    pack = {"cell": "cells/samsung-inr21700-30t.yaml", "series": 2, "rated_current_a": 30}
    rig = load_rig(lab.rig_file(pack=pack | {"graded": graded}))
    assert rig.pack(0).capacity_ah == pytest.approx(0.6 * rig.rated_capacity_ah)
