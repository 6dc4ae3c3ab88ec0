"""The sections `protections` and `balancing` of a map."""

import pytest

from hil import InputError
from hil.rig.rig import load_rig

MAP = """unit: 1
table: input
signals:
  soc_pct: {register: 0, scale: 0.01}
  connected: {register: 6, bit: 0}
steps:
  clear_faults: [{write: {register: 9, value: 1}}]
"""
SIX_LINES = """protections:
  cell_over_voltage:
    above: 4.25
    delay_s: [0.4, 0.7]
    flag: {register: 7, bit: 1}
    opens_within_s: 1.5
    release: {steps: clear_faults}
"""


@pytest.fixture
def read(lab):
    def rig_of(text):
        (lab.folder / "rigs/bms/own.yaml").write_text(MAP + text, encoding="utf-8")
        bms = {"map": "bms/own.yaml", "link": "bms"}
        return load_rig(lab.rig_file("own", "virtual-libresolar", bms=bms))

    return rig_of


def test_a_rule_gives_its_defaults_and_bounds_the_ordinary_loads(read):
    rig = read(SIX_LINES)
    rule = rig.rules["cell_over_voltage"]
    assert (rule.allowed_error, rule.opened_paths, rule.deadline_s()) == (0.01, ("charge",), 1.5)
    assert rig.protection.safe_v[1] == pytest.approx(4.23)


def test_a_level_takes_its_rules_delay_and_only_warns(read):
    rig = read(SIX_LINES + "    levels: {early: {above: 4.1, flag: {register: 7, bit: 2}}}\n")
    level = rig.rules["cell_over_voltage_early"]
    assert (level.threshold, level.delay_s, level.opens) == (4.1, (0.4, 0.7), False)
    assert rig.protection.safe_v[1] == pytest.approx(4.23)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("overvoltage", "cell_over_voltage"),
        ("over_current_discharge_2", "discharge_over_current"),
        ("charge_overtemperature", "charge_over_temperature"),
    ],
)
def test_a_rules_name_gives_its_kind(read, name, kind):
    assert read(f"protections:\n  {name}: {{above: 5, delay_s: 1}}\n").rules[name].kind == kind


def test_balancing_flags_count_up(read):
    rig = read(
        "balancing: {flags: {register: 8, bit: 2, count: 12}, above_v: 4, spread_v: 0.02, "
        "within_s: 9}\n"
    )
    assert len(rig.balancing.flags) == 12
    assert rig.bms_map.signals[rig.balancing.flags[-1]].bit == 13


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("cell_over_voltage", "too_full", 9, "name it after its kind"),
        ("above: 4.25", "below: 4.25", 10, "takes 'above'"),
        ("above: 4.25", "above: 4250", 10, "one cell's voltage"),
        ("above: 4.25", "abve: 4.25", 10, "above"),
        ("[0.4, 0.7]", "[0.7, 0.4]", 11, "shortest, longest"),
        ("bit: 1", "bit: 19", 12, "bit"),
        ("opens_within_s: 1.5", "opens_within_s: 0.3", 13, "counts from the fault"),
        ("opens_within_s: 1.5", "tolerance: 10", 13, "in volts"),
        ("{steps: clear_faults}", "{below: 4.3}", 14, "at or below the threshold"),
        ("{steps: clear_faults}", "{steps: clear_fault}", 14, "clear_faults"),
        ("{steps: clear_faults}", "[]", 14, "release"),
    ],
)
def test_a_bad_rule_is_refused_with_its_file_line_and_cause(read, old, new, line, cause):
    with pytest.raises(InputError, match=rf"own.yaml, line {line}: .*{cause}"):
        read(SIX_LINES.replace(old, new))
