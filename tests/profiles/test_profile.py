import json
import pickle

import pytest

from hil.errors import InputError
from hil.profiles import Profile, load_profile

NESTED = [
    {"rest_s": 10},
    {"repeat": 2, "steps": [{"reported": "i_max_a", "duration_s": 10}, {"rest_s": 900}]},
    {"repeat": 2, "steps": [{"rest_s": 20}]},
]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("{c_rate: 1}", "would never end"),
        ("{repeat: always, steps: [{rest_s: 1}]}", "would never end"),
        ("{duration_s: 5}", "needs one of current_a"),
        ("{c_rate: 1, power_w: 2, duration_s: 5}", "has c_rate and power_w"),
        ("{crate: 1, duration_s: 5}", "did you mean 'c_rate'"),
        ("{c_rate: 1, duration_s: 0}", "greater than 0"),
        ("{c_rate: 1C, duration_s: 5}", "valid number"),
        ("{rest_s: 5, duration_s: 5}", "leave out duration_s"),
        ("{repeat: 2}", "go together"),
        ("{rest_s: 2, steps: [{rest_s: 1}]}", "go together"),
        ("{repeat: 0, steps: [{rest_s: 1}]}", "whole number from 1, or always"),
        ("{cell_voltage_v: 4.2, duration_s: 5}", "needs either limit_a or limit_c_rate"),
        ("{cell_voltage_v: 50.4, limit_a: 1, duration_s: 5}", "one cell's voltage"),
        ("{c_rate: 1, limit_a: 1, duration_s: 5}", "only a voltage hold"),
        ("{reported: soc_pct, duration_s: 5}", "'i_max_a'"),
        ("{c_rate: 1, until: {within_s: 5}}", "needs a condition"),
        ("{c_rate: 1, until: {back_to_start_soc: false}}", "needs a condition"),
        ("{c_rate: 1, until: {soc_below_pct: 5, margin_v: 0.1}}", "margin_v needs"),
        ("{c_rate: 1, until: {cell_below_v: min}}", "cell_min or cell_max"),
        ("{table: {file: none.csv}}", "there is no file"),
        ("{table: {rows: [[1, 2]]}}", "either 'file', or 'columns' and 'rows'"),
        ("{table: {columns: [time_s, c_rate], rows: [[1, 2]]}}", "add a second"),
        ("{table: {columns: [time_s, c_rate], rows: [[1, 2], [1, 3]]}}", "forward in row 2"),
        ("{table: {columns: [duration_s, c_rate], rows: [[1, 2], [0, 3]]}}", "forward in row 2"),
        ("{table: {columns: [time_s, speed_mph], rows: [[0, 0], [1, 3]]}}", "needs a 'vehicle'"),
        ("{table: {columns: [duration_s, c_rate], rows: [[1, 2]], capacity_ah: 3}}", "goes with"),
        ("{table: {columns: [duration_s, c_rate], rows: [[1, 2]], per_cell: true}}", "no meaning"),
    ],
)
def test_a_wrong_step_is_refused_at_its_line(tmp_path, step, message):
    path = tmp_path / "mine.yaml"
    path.write_text(f"steps:\n  - rest_s: 1\n  - {step}\n", encoding="utf-8")
    with pytest.raises(InputError, match=rf"mine\.yaml, line 3: steps\[1\].*{message}"):
        load_profile(path)


def test_a_newer_format_is_refused_before_its_keys_are(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("format_version: 2\nphases: []\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 1: .*reads format_version 1, not 2"):
        load_profile(path)


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean 'rail-hybrid'"):
        load_profile("rail_hybrid")
    with pytest.raises(InputError, match=r"drive\.csv: there is no such file"):
        load_profile("drive.csv")


def test_steps_from_python_are_checked_too():
    with pytest.raises(InputError, match=r"profile 'mine': steps\[1\]\.duration_s: .*than 0"):
        Profile.from_steps("mine", [{"rest_s": 1}, {"c_rate": 1, "duration_s": -1}])


def test_needs_are_found_inside_repeats():
    assert Profile.from_steps("mine", NESTED).needs == {"i_max_a"}
    assert not load_profile("rail-hybrid").needs


def test_rests_are_lengthened_and_never_shortened():
    longer = Profile.from_steps("mine", NESTED).with_rests(600)
    assert [step.rest_s for step in longer.walk() if step.rest_s] == [600, 900, 600]


@pytest.mark.parametrize("name", ["udds-hwfet-rests", "rail-hybrid"])
def test_a_profile_comes_back_from_its_dictionary(name):
    profile = load_profile(name).repeated(3)
    assert Profile.from_steps(**json.loads(json.dumps(profile.to_dict()))) == profile


def test_a_profile_outlives_its_file(tmp_path):
    path = tmp_path / "run 1.csv"
    path.write_text("time_s,c_rate\n0,0\n30,2\n", encoding="utf-8")
    profile = load_profile(path)
    path.unlink()
    copy = pickle.loads(pickle.dumps(profile)).repeated(2).with_rests(5)
    assert copy.name == "run 1"
    assert list(copy.steps[0].steps[0].table.load.means(20, 30)) == [2, 1]
