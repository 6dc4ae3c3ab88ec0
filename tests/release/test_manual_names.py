"""Every import, name and command that the release's manual shows still exists."""

from operator import attrgetter
from pkgutil import resolve_name

import typer

from hil import load_recording
from hil.cli import app
from tests.release.runs import options_by_command

NAMES = {
    "hil": """assert_follows assert_stays_above assert_stays_below follows stays_above stays_below
        Profile load_profile GradedCells Recording load_recording References HilError InputError
        RigError LinkError InconclusiveError Driver assert_sound Rig RigSession Conditions Playback
        Limits profile_named Profile.from_steps Profile.with_rests Profile.repeated
        GradedCells.from_table GradedCells.of_grades Rig.meaning References.soc_pct
        References.soh_pct References.soh_by_partial_capacity_pct
        References.soh_by_charge_profile_pct References.i_max_a References.i_max_charge_a
        References.time_to_limit_s References.actual_time_to_limit_s""",
    "hil.plugin": "current_run",
    "hil.battery.cell": "load_cell save_cell",
    "hil.battery.fit": "CellLog fit_cell",
    "hil.battery.grading": "grade_cells",
    "hil.battery.pack": "Pack.build Pack.rested",
    "hil.estimators": """Measurements track soc_pct i_max_a i_max_charge_a time_to_limit_s
        time_to_floor_s coulomb_counting rest_curve_reset fit_capacity partial_capacity_rls
        i_max_equation_5_a time_to_limit_stepped_s Tuning EMULATED""",
    "hil.estimators.soh": "CycleStep train predict save_model load_model shipped_model",
    "hil.estimators.truth": "true_states",
    "hil.files.table": "write_csv",
    "hil.profiles": "load_profile",
    "hil.recording.logs": "read_log",
    "hil.replay.drive": "simulate",
    "hil.replay.population": "measure_population",
}
OF_A_RECORDING = """cell_voltage_v steps spans presented.current_a presented.voltage_v
    presented.min_cell_voltage_v presented.max_cell_voltage_v presented.temperature_c
    truth.current_a truth.soc_pct truth.soh_pct truth.min_cell_voltage_v truth.max_cell_voltage_v
    reported.soc_pct.time_s reported.soc_pct.values"""


def test_each_import_works():
    for module, names in NAMES.items():
        for name in names.split():
            resolve_name(f"{module}:{name}")


def test_a_recording_has_each_attribute(made):
    run = load_recording(made / "soc.zip")
    attrgetter(*OF_A_RECORDING.split())(run)
    attrgetter("name", "start_s", "end_s", "stopped", "clipped")(run.steps[0])


def test_each_command_has_its_options(expected):
    now = options_by_command(typer.main.get_command(app))
    for command, options in expected["commands"].items():
        assert set(options) <= set(now[command]), command
