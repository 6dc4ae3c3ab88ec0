import numpy as np
from rich.cells import cell_len

from hil.core.signal import Signal
from hil.judge import Limit, Reference, follows
from hil.report import closing_table


def row(reported, rig="bench-2", virtual=False, test="test_soc", check="soc_pct"):
    time_s = np.arange(20.0)
    signal = Signal("soc_pct", time_s, np.resize(reported, 20))
    reference = Reference(check, time_s, np.full(20, 50.0), "m")
    verdict = follows(signal, reference, Limit(upper=5, lower=5, source="x"))
    return {**verdict.summary(), "rig": rig, "virtual": virtual, "test": test}


def words(rows):
    return [" ".join(line.split()) for line in closing_table(rows)]


def test_rows_stand_under_their_rig_and_virtual_rigs_are_marked():
    lines = words([row(51.0), row(42.0, "ev", True, "cases.py::test_drive[ev]"), row([50, np.nan])])
    assert lines[2:7] == [
        "bench-2",
        "soc soc_pct passed +1.00 pt +5.00 pt +4.00 pt",
        "soc soc_pct FAILED no value - -",
        "ev (virtual)",
        "drive soc_pct FAILED -8.00 pt -5.00 pt -3.00 pt",
    ]
    assert not any("no hardware" in line for line in lines)


def test_a_tests_other_parameters_are_kept():
    assert words([row(50.0, test="test_draw[bench-2-rested]")])[3].startswith("draw[rested] ")


def test_a_run_on_no_hardware_and_an_empty_run_say_so():
    assert "no hardware was tested" in closing_table([row(50.0, virtual=True)])[-1]
    assert closing_table([]) == ["Nothing was judged."]


def test_long_wide_and_hostile_names_fit_and_cost_no_figure():
    name = "시험\x1b[31m\n" * 40
    lines = closing_table([row(58.0, name, True, name, name)])
    assert all(cell_len(line) <= 100 and line.isprintable() for line in lines)
    assert lines[2].endswith("(virtual)")
    assert lines[3].split()[-7:] == ["FAILED", "+8.00", "pt", "+5.00", "pt", "-3.00", "pt"]


def test_no_two_names_are_cut_to_the_same_and_many_passes_fold():
    base = {"rig": "r", "virtual": True, "check": "soc_pct", "unit": "%", "gaps": 0, "limit": 5}
    rows = [
        base | {"test": f"test_{'a' * 60}{n}{'z' * 60}", "outcome": "passed"}
        | {"worst_error": n / 10, "margin": 5 - n / 10}
        for n in range(40)
    ]  # fmt: skip
    assert len({line.split()[0] for line in closing_table(rows)[3:43]}) == 40
    rows[3] |= {"outcome": "failed"}
    _, _, _, failed, closest, others, *_ = closing_table(rows, folds=True)
    assert ("FAILED" in failed, "+3.90 pt" in closest) == (True, True)
    assert "and 38 passes" in others
