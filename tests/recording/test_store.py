import json
import math
from pathlib import Path

import numpy as np
import pytest

from hil.core.recording import PlayedStep
from hil.core.run_info import SignalInfo
from hil.errors import InputError
from hil.recording.store import load_recording
from hil.recording.writer import RecordingWriter, TickRow, archive

SIGNALS = {"soc_pct": SignalInfo(step=0.1), "soh_pct": SignalInfo(step=1.0)}
SAMPLE = load_recording(Path(__file__).parents[1] / "formats/recording-2.zip")
INFO = SAMPLE.info.model_copy(update={"signals": SIGNALS})


@pytest.fixture
def folder(tmp_path):
    writer = RecordingWriter(tmp_path / "run", INFO, series=2)
    writer.add_step(0, 'a "quoted", step')
    writer.add_step(1, "rest")
    for time_s, step in enumerate([-1, 0, 0, 1]):
        row = TickRow(
            time_s,
            step,
            time_s == 2,
            time_s == 1,
            time_s,
            2.0,
            50.0,
            100,
            3.6,
            3.7,
            2.5,
            25.0,
            25.0,
            0.5,
        )
        writer.add_tick(row, np.array([3.7001, 3.6]))
    writer.add_reported([(1, "soc_pct", 49.9), (2, "soc_pct", math.nan), (3, "soc_pct", math.inf)])
    writer.close()
    return tmp_path / "run"


def test_what_was_written_is_read_back_from_the_zip(folder):
    archive(folder, folder.with_suffix(".zip"))
    run = load_recording(folder.with_suffix(".zip"))
    assert not folder.exists()
    assert run.header["ending"] == "complete"
    assert run.cell_voltage_v.tolist() == [[3.7001, 3.6]] * 4
    assert (run.presented.current_a.values[0], run.truth.current_a.values[0]) == (2.5, 2.0)
    np.testing.assert_equal(run.reported.soc_pct.values, [49.9, math.nan, math.inf])
    assert run.reported.soc_pct.step == 0.1
    assert run.steps == (
        PlayedStep('a "quoted", step', 0, 2, True, True),
        PlayedStep("rest", 2, 3, False, False),
    )


def test_a_mapped_value_that_never_came_is_an_empty_signal(folder):
    run = load_recording(folder)
    assert run.reported.soh_pct.values.size == 0
    with pytest.raises(InputError, match="has no 'i_max_a'"):
        _ = run.reported.i_max_a


def test_a_line_cut_by_a_kill_is_not_read_as_another_number(folder):
    header = json.loads((folder / "header.json").read_text())
    (folder / "header.json").write_text(json.dumps(header | {"ending": "unfinished"}))
    with (folder / "reported.csv").open("a") as file:
        file.write("4.0,soc_pct,4")
    assert load_recording(folder).reported.soc_pct.time_s.tolist() == [1, 2, 3]


def test_a_newer_format_is_refused_by_name(folder):
    (folder / "header.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(InputError, match=r"format_version 3.*upgrade"):
        load_recording(folder)


def test_another_kind_of_file_is_refused(folder):
    with pytest.raises(InputError, match=r"ticks\.csv: is not a recording"):
        load_recording(folder / "ticks.csv")
