"""What goes wrong around an action: a stuck source, a trip, or a stop."""

import pytest

from hil import Conditions, Profile, RigError, load_recording
from hil.replay.request import Request

LOAD = {"name": "load", "current_a": 18, "duration_s": 10}
SLEEP = [{"rest_s": 300, "do": "sleep"}, LOAD | {"do": "wake"}]


@pytest.fixture
def rig(desk):
    commands = {"sleep": 1, "wake": 2}
    lists = {name: [{"write": {"Service.Command": code}}] for name, code in commands.items()}
    desk.edit_map(lambda bms_map: bms_map["steps"].update(lists), "virtual-can")
    return desk.open({}, "virtual-ev")


def stick_the_source(rig, is_stuck):
    """Returns the names of the lists that are performed from then on."""
    source, steps, performed = (
        rig.connection.links.devices["current_source"],
        rig.connection.steps,
        [],
    )
    write, perform = source.write, steps.perform
    source.write = lambda name, value: write(name, 18 if is_stuck(value) else value)
    steps.perform = lambda name: (performed.append(name), perform(name))
    return performed


def test_no_list_is_performed_while_a_current_is_read_back(rig):
    asked = []
    performed = stick_the_source(rig, lambda value: asked.append(value) or max(asked) > 17)
    with pytest.raises(RigError, match="reads back current_a as 1"):
        rig.play([LOAD, *SLEEP])
    assert "sleep" not in performed


def test_a_current_that_begins_while_the_bms_sleeps_ends_the_replay(rig):
    performed = stick_the_source(rig, lambda _: rig.connection.steps.is_bms_asleep)
    with pytest.raises(RigError, match="reads back current_a as 1"):
        rig.play([LOAD, *SLEEP])
    assert performed[-1] == "sleep"


def test_the_safe_state_wakes_a_sleeping_bms(rig, caplog):
    rig.play([LOAD, {"rest_s": 3, "do": "sleep"}])
    with caplog.at_level("INFO"):
        assert rig.connection.safe_state.reach() == []
    assert "steps.wake of bms, step 1: done" in caplog.text


def replayed(rig, steps, folder, on_tick):
    rig.loop.replay(Request(Profile.from_steps("p", steps), Conditions(60)), folder, on_tick)
    return load_recording(folder)


def test_a_stopped_replay_keeps_its_actions(rig, tmp_path):
    def stop(progress):
        if progress > 0.9:
            raise RigError("stopped")

    with pytest.raises(RigError, match="stopped"):
        replayed(rig, [LOAD, LOAD | {"do": "reset", "duration_s": 100}], tmp_path / "run", stop)
    assert load_recording(tmp_path / "run").events_of("command", "reset")[-1].time_s > 10


def test_a_trip_just_before_an_action_is_a_trip(desk, tmp_path):
    rig, loaded = desk.open({"make": "foxbms"}, "virtual-foxbms", tick_s=1), []

    def open_at_the_loads_end(_):
        loaded.append(rig.connection.emulators.set_points.current_a > 17)
        if loaded[-1] and sum(loaded) == 10:
            rig.connection.links.devices["bms"].perform(rig.rig.bms_map.steps["disconnect"][0])

    steps = [LOAD, {"rest_s": 5, "do": "disconnect"}]
    assert replayed(rig, steps, tmp_path / "run", open_at_the_loads_end).trip is not None


def test_a_cell_emulator_may_have_no_temperature_channel_beside_one_that_has(desk):
    cells = "setpoints:\n  cell_voltage_v: {register: 1000, count: 6, scale: 0.0001}\n"
    folder = desk.lab.folder / "rigs/emulators"
    (folder / "a.yaml").write_text(
        f"unit: 2\n{cells}  temperature_c: {{register: 10, type: f32}}\n"
    )
    (folder / "b.yaml").write_text(f"unit: 3\n{cells}")
    boxes = [{"map": f"emulators/{name}.yaml", "link": "cells"} for name in "ab"]
    assert desk.open({}, "virtual-ev", cell_emulator=boxes).play([LOAD]).time_s[-1] == 10
