"""Who answers for a wrong SOC at a test's start follows from where the map says that it starts."""

import pytest

from hil import InputError, Outcome, RigError

OFF_BY = """
    def step(self, dt_s, sensed):
        return {{"soc_pct": super().step(dt_s, sensed)["soc_pct"] + {}}}
"""
REMEMBERS = """
    def __init__(self, memory, capacity_ah):
        self.capacity_ah, self.soc_pct = capacity_ah, float(memory or 70)
    def save(self):
        return str(self.soc_pct).encode()
"""


def state(desk, starts_from, *, forgets=True, **sections):
    def change(bms_map):
        bms_map["signals"]["soc_pct"] |= {"starts_from": starts_from}
        bms_map |= sections
        if not forgets:
            del bms_map["steps"]["forget"]

    desk.edit_map(change)


@pytest.mark.parametrize(("starts_from", "forgets"), [(None, True), ("voltage", False)])
def test_a_wrong_soc_from_the_voltage_fails(desk, starts_from, forgets):
    state(desk, starts_from, forgets=forgets)
    rig = desk.open(desk.python(OFF_BY.format(12)))
    ((outcome, message),) = rig.findings(rig.play())
    assert outcome is Outcome.FAILED
    assert message.startswith("soc_pct starts 1")
    assert "points too high" in message
    assert "stale" not in message


def test_an_soc_that_is_off_by_less_than_its_limit_gets_its_load(desk):
    rig = desk.open(desk.python(OFF_BY.format(4.5)))
    run = rig.play()
    assert 2.5 < run.info.start.shown_pct - run.info.start.expected_pct < 5
    assert (rig.findings(run), run.time_s[-1]) == ([], 12)


def test_a_start_that_the_rig_cannot_vouch_for_blames_nobody(desk):
    firmware = desk.python(OFF_BY.format(8))
    blind = {"map": "emulators/direct-cells.yaml", "link": "vehicle"}
    for changes, told in (
        ({"cell_emulator": blind}, "no read-back of cell_voltage_v"),
        ({"accuracy": {"cell_voltage_v": 0.1}}, "The voltage fits any SOC from"),
    ):
        rig = desk.open(firmware, **changes)
        ((outcome, message),) = rig.findings(rig.play())
        assert (outcome, told in message) == (Outcome.INCONCLUSIVE, True)


def test_a_map_that_says_nothing_and_cannot_forget_is_asked_to_say(desk):
    state(desk, None, forgets=False)
    with pytest.raises(RigError, match=r"70\.0 % SOC for a pack at 60.*soc_pct\.starts_from"):
        desk.open(desk.python(REMEMBERS)).play()


@pytest.mark.parametrize("forgets", [True, False])
def test_an_soc_from_memory_is_met_and_then_taken_to_each_start(desk, forgets):
    state(desk, "memory", forgets=forgets)
    rig = desk.open(desk.python(REMEMBERS), tick_s=2)
    drifting = rig.play([{"rest_s": 400}], 65, current_offset_a=4)
    after = rig.play(soc_pct=60)
    assert [rig.findings(run) for run in (drifting, after)] == [[], []]
    assert after.reported.soc_pct.values[0] == pytest.approx(60, abs=0.5)


def test_a_sensor_error_does_not_break_the_next_test_of_a_counter_with_no_reset(desk):
    desk.edit_map(lambda bms_map: bms_map.pop("steps"))
    rig = desk.open(desk.python(REMEMBERS), tick_s=2)
    rig.play([{"rest_s": 400}], 70, current_offset_a=4)
    assert rig.play(soc_pct=68).reported.soc_pct.values[0] == pytest.approx(68, abs=0.5)


def test_an_soc_that_is_written_is_the_bmss_to_take(desk):
    desk.lab.edit(
        "rigs/bms/virtual.dbc",
        "BO_ 896",
        'BO_ 897 Preset: 2 Rig\n SG_ Soc : 7|16@0+ (0.01,0) [0|100] "%" Bms\n\nBO_ 896',
    )
    state(desk, "write", setpoints={"soc_pct": {"signal": "Preset.Soc"}})
    obeys = """
    def step(self, dt_s, sensed):
        if sensed.time_s > 3 and sensed.written_soc_pct >= 0:
            self.soc_pct = sensed.written_soc_pct
        return super().step(dt_s, sensed)
    """
    for section in (desk.python(REMEMBERS + obeys), {"stored_soc_pct": 70}):
        rig = desk.open(section)
        run = rig.play(soc_pct=35)
        assert (rig.findings(run), run.reported.soc_pct.values[0]) == ([], pytest.approx(35, 0.01))
    deaf = desk.open(desk.python(REMEMBERS))
    ((outcome, message),) = deaf.findings(deaf.play(soc_pct=35))
    assert (outcome, "The rig had written that SOC" in message) == (Outcome.FAILED, True)
    misled = rig.play(soc_pct=35, stored_soc_pct=60)
    assert misled.reported.soc_pct.values[0] == pytest.approx(60, 0.01)
    with pytest.raises(RigError, match=r"not the 10\.0 % that were written to mislead it"):
        deaf.play(soc_pct=50, stored_soc_pct=10)


def test_a_write_needs_its_set_point(desk):
    state(desk, "write")
    with pytest.raises(InputError, match=r"line \d+: starts_from: write needs setpoints\.soc_pct"):
        desk.open(None)


def test_each_test_starts_the_sensors_counter_from_zero(desk):
    firmware = desk.python("""
        def step(self, dt_s, sensed):
            return super().step(dt_s, sensed) | {"i_max_a": 100 * sensed.charge_ah}
    """)
    rig = desk.open(firmware, "virtual-foxbms", tick_s=2)
    runs = [rig.play([{"current_a": 36, "duration_s": 10}], 50) for _ in range(2)]
    assert [run.reported.i_max_a.values[-1] for run in runs] == [10, 10]
