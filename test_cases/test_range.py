"""Every quantity, on the recording of every load, wherever the BMS can know it."""

import pytest

from fixtures.loads import loads_in
from hil import (
    InconclusiveError,
    assert_follows,
    assert_never_rises,
    assert_stays_below,
    assert_steps_at_most,
    forbidden_spans,
    owed_spans,
)
from test_cases.loads import aged, corners, disturbances, drawn, service

LOADS = {load.name: load for load in loads_in(corners, service, drawn, disturbances, aged)}
# Each quantity's name in a test's name, its entry in the limits, and the options of its reference.
QUANTITIES = {
    "soc_pct": ("soc", "soc_pct", {}),
    "soh_pct": ("soh", "soh_pct", {"method": "known"}),
    "i_max_a": ("i_max", "i_max_a", {"may_stay_capped": True}),
    "i_max_charge_a": (
        "i_max_charge",
        "i_max_a",
        {"may_stay_capped": True, "may_keep_reserve": True},
    ),
    "time_to_limit_s": ("time_to_limit", "time_to_limit_s", {}),
}
CASES = [
    pytest.param(
        load.name,
        quantity,
        id=f"{load.name}-{name}",
        marks=[pytest.mark.needs(quantity), *load.marks],
    )
    for load in sorted(LOADS.values(), key=lambda load: load.is_endurance)
    for quantity, (name, *_) in QUANTITIES.items()
]


@pytest.mark.parametrize(("load", "quantity"), CASES)
def test_range(load, quantity, rig, play, reference, limits):
    meaning, (_, entry, options) = rig.meaning(quantity), QUANTITIES[quantity]
    if entry == "i_max_a" and not (meaning.horizon_s or meaning.floor_a):
        pytest.skip(f"{rig.name}: {rig.bms_map.path.name} has no signals.{quantity}.horizon_s")
    run = play(LOADS[load])
    owed = [span for span in owed_spans(run, quantity) if span.end_s > limits[entry].settle_s]
    if not owed:
        pytest.skip(f"{rig.name}: at no time in its load can the BMS know {quantity}")
    right = getattr(reference, quantity)(run, **options).during(owed)
    doubt = None
    try:
        assert_follows(run.reported[quantity], right, limits[entry])
    except InconclusiveError as error:
        # A broken promise still fails the BMS.
        doubt = error
    if quantity == "soc_pct":
        assert_moves_as_promised(run, meaning)
    if entry == "i_max_a" and (forbidden := forbidden_spans(run, quantity)):
        # The band would allow C/10.
        shown = run.reported[quantity].during(forbidden)
        assert_stays_below(shown, shown.step, why="its map promises zero_outside_c")
    if doubt:
        raise doubt


def assert_moves_as_promised(run, promises):
    shown, max_age_s = run.reported.soc_pct, max(5, run.info.tick_s)
    if promises.max_step_pct:
        # A long tick under a heavy load moves the SOC further than that.
        counted_pct = abs(run.truth.soc_pct.change()).values.max() * 100 / promises.window_width_pct
        most_pct = max(promises.max_step_pct, 1.5 * counted_pct)
        assert_steps_at_most(shown, most_pct, max_age_s=max_age_s)
    # Under a smaller current the BMS may be at rest, and correct its SOC.
    discharging = run.truth.current_a > 2 * promises.rest_below_a
    long_enough = [span for span in discharging.true_spans() if span.duration_s > 3 * max_age_s]
    if promises.never_rises_in_discharge and long_enough:
        assert_never_rises(shown.during(long_enough), max_age_s=max_age_s)
