import numpy as np
import pytest

from hil import Conditions, InputError, Playback, References, RigSession, follows, load_recording
from hil.judge import load_limits
from hil.rig.opening import RunOptions
from hil.rig.rig import load_rig


def write_log(path, *, first_a=0.0, load_a=3.0, temperature_c=30.0):
    """A 10 Hz log whose counter reads 2 % more than its current, and is reset halfway."""
    time_s = np.arange(401) / 10
    current_a = np.where(time_s > 10, load_a, first_a)
    ah = 1.02 * np.cumsum(current_a) / 36000
    ah[250:] -= ah[249]
    columns = [time_s, current_a, 3.8 - 0.02 * current_a, temperature_c + time_s / 10, ah]
    header = "time_s,current_a,voltage_v,temperature_c,ah"
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    return path


def test_the_bms_gets_the_log_and_truth_is_the_counter(lab, tmp_path):
    rig = load_rig(lab.rig_file(base="virtual-rail", tick_s=1))
    measured = Playback.from_log(write_log(tmp_path / "log.csv"))
    with RigSession(rig, RunOptions()) as session:
        start = Conditions(measured.start_soc_pct(rig))
        run = load_recording(session.replay(measured, start, tmp_path / "run.zip"))
    assert run.cell_voltage_v[:, 0] == pytest.approx([3.8] * 11 + [3.74] * 30, abs=0.0015)
    assert run.presented.current_a.values[11:] == pytest.approx(54, abs=0.2)
    assert run.reported.temperature_c.values[-1] == pytest.approx(34, abs=0.5)
    drawn_pct = 1.02 * 3 * 30 / 36 / rig.cell.capacity_ah
    assert -np.ptp(run.truth.soc_pct.values) == pytest.approx(-drawn_pct, rel=0.002)

    # With no model there is no true prediction, and 30 s tell nothing of the capacity.
    limits = load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)
    predicted = References().time_to_limit_s(run)
    assert predicted.truth is None
    verdict = follows(run.reported.soh_pct, References().soh_pct(run), limits.soh_pct)
    assert verdict.outcome == "inconclusive"


@pytest.mark.parametrize(
    ("rig", "changes", "words"),
    [
        ("ess", {}, "its cell is scaled"),
        ("ev", {"first_a": 1.0}, "starts under load"),
        ("ev", {"load_a": 50.0}, "current_a from 0 to 150, outside its envelope"),
        ("ev", {"temperature_c": 0.0}, "no temperature_emulator"),
    ],
)
def test_a_log_that_a_rig_cannot_present_says_why(repository, tmp_path, rig, changes, words):
    measured = Playback.from_log(write_log(tmp_path / "log.csv", **changes))
    assert words in measured.obstacle(load_rig(repository / f"rigs/virtual-{rig}.yaml"))


def test_a_log_with_no_voltage_is_refused(tmp_path):
    (tmp_path / "log.csv").write_text("time_s,current_a\n0,0\n1,1\n")
    with pytest.raises(InputError, match="has no voltage"):
        Playback.from_log(tmp_path / "log.csv", "positive")
