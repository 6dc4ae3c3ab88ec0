"""OCV tables and datasheet curves, as people write them."""

import pytest

from hil.errors import InputError
from hil.importers.curves import read_ocv_table


def written(tmp_path, text):
    path = tmp_path / "table.csv"
    path.write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "text",
    [
        "soc_pct,voltage_v|0,2.5|40,3.3|60,3.3|100,3.5",
        "voltage_v,soc_pct|3.5,100|3.3,60|3.3,40|2.5,0",
        "Firmware 1.2||SOC [%];OCV [mV]|0;2500|40;3300|60;3300|100;3500",
        "soc_fraction;Voltage (V)|0;2,5|0,4;3,3|0,6;3,3|1;3,5",
        "soc_pct,voltage_v|(%),(V)|0,2.5|40,3.3|60,3.3|100,3.5",
        "SOC,OCV|0,2.5|0.4,3.3|0.6,3.3|1,3.5",
        "DoD,Voltage|%,mV|0%,3500|40%,3300|60%,3300|100%,2500",
        "soc_pct,voltage_v|0,2.5|40,3.3|60,3.299|100,3.5",
    ],
)
def test_an_ocv_table_is_read_in_any_order_and_unit(tmp_path, text):
    soc_pct, voltage_v = read_ocv_table(written(tmp_path, text))
    assert soc_pct.tolist() == [0, 40, 60, 100]
    assert voltage_v.tolist() == [2.5, 3.3, 3.3, 3.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("soc_pct,voltage_v|0,2.5|40,3.3|60,3.2|100,3.5", "line 4: 3.2 V at 60 % is below"),
        ("soc_pct,voltage_v|0,3.5|40,3.3|60,3.2|100,2.5", "does not rise with SOC.*dod_pct"),
        ("soc_pct,voltage_v|0,2.5|40,3.3|40,3.4|100,3.5", "line 4: repeats the 40 %"),
        ("soc_pct,voltage_v|0,2500|40,3300|60,3300|100,3500", "line 2: .*name it voltage_mv"),
        ("soc_pct,voltage_v|0,40|40,52|60,53|100,56", "line 2: 40 V is not the voltage of one"),
        ("soc_pct,voltage_v|0,2.5|0.4,3.3|0.6,3.3|1,3.5", "only from 0 to 1 %.*soc_fraction"),
        ("soc_pct,voltage_v|0,2.5|400,3.3|600,3.3|1000,3.5", "line 3: 400 % is no state"),
        ("soc_pct,voltage_v|0,2.5|40,|60,3.3|100,3.5", "line 3: 'voltage_v' is empty"),
        ("soc_pct,voltage_v|0,2,5|40,3,3|60,3,3|100,3,5", "line 2: .*decimal point"),
        ("soc_pct,voltage_v|0,2.5|100,3.5", "has 2 rows"),
        ("level,voltage_v|0,2.5|40,3.3|60,3.3|100,3.5", "needs a column soc_pct.*'level'"),
        ("soc,ocv,voltage|0,2,2|40,3,3|60,3,3|100,4,4", "both 'ocv' and 'voltage'"),
    ],
)
def test_a_wrong_ocv_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read_ocv_table(written(tmp_path, text))
