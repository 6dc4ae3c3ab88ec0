"""`hil decode` on the small captures under HIL_DATA, each with its right result."""

import csv
import shutil

import pytest

from hil.cli import main

VOLTS = [650, 649.95, 649.9]
JK = {"voltage_v": [52.936] * 2, "current_a": [12.5] * 2, "temperature_c": [23.1] * 2}


@pytest.mark.parametrize(
    ("capture", "edit", "expected"),
    [
        ("j1939-source-address/bus.log", None, {"voltage_v": VOLTS, "current_a": [50] * 3}),
        ("j1939-not-available/bus.log", None, {"voltage_v": VOLTS[1:], "current_a": [50] * 2}),
        ("savvycan-and-busmaster/savvycan.csv", None, {"voltage_v": [390, 390.1, 390.2]}),
        ("savvycan-and-busmaster/busmaster.log", None, {"voltage_v": [390, 390.1, 390.2]}),
        ("soc-in-one-byte/bus.txt", ("}", ", byte: low}"), {"soc_pct": [64] * 4}),
        ("soc-in-one-byte/bus.txt", "jk-pb", {"soc_pct": [64] * 4}),
        ("byte-addressed-registers/bus.txt", ("signals:", "address_unit: byte\nsignals:"), JK),
        ("byte-addressed-registers/bus.txt", "jk-pb", JK | {"soc_pct": [64] * 2}),
    ],
)
def test_the_right_result(measured, repository, tmp_path, capture, edit, expected):
    capture = measured(f"inputs/{capture}")
    for dbc in capture.parent.glob("*.dbc"):
        shutil.copy(dbc, tmp_path)
    text = capture.with_name("map.yaml").read_text()
    if edit == "jk-pb":
        text = (repository / "rigs/bms/jk-pb.yaml").read_text()
    elif edit:
        text = text.replace(*edit)
    (bms := tmp_path / "map.yaml").write_text(text)
    with pytest.raises(SystemExit) as ended:
        main(["decode", str(capture), "--bms", str(bms), "-o", str(tmp_path / "out.csv")])
    found = {}
    for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines()):
        found.setdefault(row["quantity"], []).append(float(row["value"]))
    assert (ended.value.code, found) == (0, expected)
