"""State of charge: its reference."""

from __future__ import annotations

import numpy as np

from hil import estimators
from hil.arrays import Floats, Ints
from hil.core.quantity import Quantity
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.table_gap import TableGap
from hil.errors import InputError
from hil.files import nearest
from hil.quantities.analysis import Analysis, analysis_of, check_method
from hil.quantities.soc_meaning import SocMeaning
from hil.quantities.voltage_readings import (
    carried_misreading_pct,
    rests,
    soc_meaning,
    true_shown_pct,
)

_METHODS = ("aekf", "rest-curve-reset", "coulomb-counting")
_BASES = {"charge": "soc_pct", "energy": "soe_pct"}
# With more left, a cell at empty_v has only sagged.
_NEAR_EMPTY_V, _MOST_LEFT_PCT, _FULL_PCT = 0.05, 10.0, 99.0


def soc_pct(run: Recording, method: str = "aekf", *, basis: str | None = None) -> Reference:
    """The SOC as the BMS means it. With basis="energy" it is the state of energy."""
    check_method(method, _METHODS)
    if basis is not None and basis not in _BASES:
        raise InputError(f"there is no basis {basis!r}; {nearest(basis, _BASES)}")
    of = analysis_of(run)
    meaning = SocMeaning()
    if basis is None or "soc_pct" in run.reported:
        meaning = run.meaning("soc_pct", SocMeaning)
    meaning = meaning.model_copy(update={"basis": basis or meaning.basis})
    uncertainty = None
    if method == "aekf":
        estimate = estimators.soc_pct(of.estimated)
        mean_pct, uncertainty = (
            estimate.values,
            estimate.uncertainty * 100 / meaning.window_width_pct,
        )
    elif method == "rest-curve-reset":
        published = estimators.ResetRules()
        mean_pct = estimators.rest_curve_reset(of.group, of.measured, rules=published).soc_pct
    else:
        mean_pct = estimators.coulomb_counting(of.group, of.measured)
    right_pct, true_pct = (
        meaning.shown_around_pct(of.estimated, mean_pct),
        true_shown_pct(of, meaning),
    )
    if basis is None and "empty" in (meaning.resets_at or ()):
        given_up_pct = _given_up_pct(of, meaning, true_pct)
        right_pct, true_pct = (
            np.clip(of.held("soc_pct"), pct - given_up_pct, pct) for pct in (right_pct, true_pct)
        )
    return of.reference(
        _BASES[basis or "charge"],
        right_pct,
        method=method,
        meaning=meaning.describe(),
        truth=true_pct,
        uncertainty=uncertainty,
    )


def _given_up_pct(of: Analysis, meaning: SocMeaning, true_pct: Floats) -> Floats:
    """At each tick, the SOC that was left when a promised reset at empty may have made it 0.

    The BMS counts on from there, until it is full or has had its promised rest.
    """
    lowest_v = of.run.truth.min_cell_voltage_v.values
    is_empty = (lowest_v < (meaning.empty_v or 0.0) + _NEAR_EMPTY_V) & (true_pct < _MOST_LEFT_PCT)
    left_pct = np.where(is_empty, np.maximum(true_pct, 0.0), 0.0)
    is_put_right = true_pct >= _FULL_PCT
    is_put_right[rests(of, meaning.rest_s)[:, 1]] = True
    parts = np.split(left_pct, np.flatnonzero(is_put_right[:-1] & ~is_put_right[1:]) + 1)
    return np.concatenate([np.maximum.accumulate(part) for part in parts])


def _table_effect(run: Recording, gap: TableGap, ticks: Ints) -> Floats:
    of = analysis_of(run)
    misread_pct = carried_misreading_pct(of, gap.ocv_v)[None, ticks]
    return np.asarray(misread_pct * 100 / soc_meaning(of).window_width_pct)


SOC = Quantity(
    meaning=SocMeaning,
    references={"soc_pct": soc_pct},
    table_effect=_table_effect,
    title="SOC",
    more_is_optimistic=True,
    settable=True,
)
