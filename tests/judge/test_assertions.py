import numpy as np
import pytest

from hil.core.signal import Signal
from hil.errors import HilError, InconclusiveError, InputError, RigError
from hil.judge import assert_follows, assert_stays_above, stays_above, watching


def test_each_outcome_reaches_the_watcher_and_raises_its_own_error(case):
    seen = []
    with watching(seen.append):
        assert case.judge(assert_follows).passed
        with pytest.raises(InconclusiveError, match="flat curve"):
            case.judge(assert_follows, inconclusive="flat curve")
        case.heard[50:] = False
        with pytest.raises(RigError, match="silent"):
            case.judge(assert_follows)
        case.reported[20] = 0
        with pytest.raises(AssertionError, match="too low") as failure:
            case.judge(assert_follows)
    assert not isinstance(failure.value, HilError)
    with pytest.raises(AssertionError):
        case.judge(assert_follows)
    assert [v.outcome for v in seen] == ["passed", "inconclusive", "rig fault", "failed"]
    assert [bool(verdict) for verdict in seen] == [True, False, False, False]


def test_a_broken_watcher_hides_no_failure(case):
    case.reported[20] = 0
    with watching(lambda verdict: 1 / 0), pytest.raises(AssertionError):
        case.judge(assert_follows)


def test_the_traceback_ends_at_the_callers_line(case):
    case.reported[20] = 0
    with pytest.raises(AssertionError) as failure:
        case.judge(assert_follows)
    assert failure.traceback.filter(failure)[-1].name == "judge"


def cells(values, step=0.0, time_s=None):
    time_s = np.arange(len(values), dtype=float) if time_s is None else np.array(time_s, float)
    return Signal("min_cell_voltage_v", time_s, np.array(values, float), step)


@pytest.mark.parametrize(
    ("signal", "outcome"),
    [
        (cells([3, 2.5, 3]), "passed"),
        (cells([2.499, 3, 3]), "failed"),
        (cells([3, 3, 2.499]), "failed"),
        (cells([3, 2.496], step=0.01), "passed"),
        (cells([3, 2.494], step=0.01), "failed"),
        (cells([3, np.nan, 3]), "rig fault"),
        (cells([3, np.inf, 3]), "rig fault"),
        (cells([np.nan]), "rig fault"),
        (cells([3, 3], time_s=[0, 6]), "rig fault"),
        (cells([2.4, np.nan, 3]), "failed"),
        (cells([]), "inconclusive"),
    ],
)
def test_stays_above(signal, outcome):
    assert stays_above(signal, 2.5).outcome == outcome


def test_the_signal_must_cover_the_load():
    load = Signal("current_a", np.arange(60.0), np.ones(60))
    assert stays_above(cells([3] * 60), 2.5, load=load).outcome == "passed"
    assert stays_above(cells([3] * 30), 2.5, load=load).outcome == "rig fault"


def test_a_dip_is_described():
    with pytest.raises(AssertionError) as failure:
        assert_stays_above(cells([3, 2.45, 2.4, 3]), 2.5, why="I_max was drawn")
    message = str(failure.value)
    assert "fell to 2.400 V at 2 s, 0.100 V under its floor of 2.500 V" in message
    assert "for 2 s in all" in message
    assert "I_max was drawn" in message


def test_a_floor_must_be_a_number():
    with pytest.raises(InputError, match="floor"):
        stays_above(cells([3]), np.nan)
