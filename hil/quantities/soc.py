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
from hil.quantities.analysis import analysis_of, check_method
from hil.quantities.soc_meaning import SocMeaning
from hil.quantities.voltage_readings import carried_misreading_pct, soc_meaning, true_shown_pct

_METHODS = ("aekf", "rest-curve-reset", "coulomb-counting")
_BASES = {"charge": "soc_pct", "energy": "soe_pct"}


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
    return of.reference(
        _BASES[basis or "charge"],
        meaning.shown_around_pct(of.estimated, mean_pct),
        method=method,
        meaning=meaning.describe(),
        truth=true_shown_pct(of, meaning),
        uncertainty=uncertainty,
    )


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
