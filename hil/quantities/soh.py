"""State of health: what a BMS may mean by it, and its references."""

from __future__ import annotations

from typing import ClassVar, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from hil import estimators
from hil.arrays import Floats, Ints
from hil.battery.steepness import misread_pct
from hil.core.quantity import Meaning, Quantity, Ratings
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.core.table_gap import TableGap
from hil.quantities.analysis import Analysis, analysis_of, check_method
from hil.quantities.charge_profile import soh_after_each_discharge
from hil.quantities.voltage_readings import rests


class SohMeaning(Meaning):
    """What a BMS means by its SOH, and the load that it needs to learn a capacity."""

    PROMISES: ClassVar = ("kept_through_reset",)

    base_ah: PositiveFloat | None = None
    end_of_life_pct: float = Field(default=0.0, ge=0, lt=100)
    learn_swing_pct: float | None = Field(default=None, gt=0, le=100)
    learn_rest_s: NonNegativeFloat | None = None
    learn_cycles: int | None = Field(default=None, ge=1, le=50)
    kept_through_reset: bool = False

    def for_pack(self, ratings: Ratings) -> Self:
        return self.with_defaults(base_ah=ratings.capacity_ah)

    def describe(self) -> str:
        end = f", with 0 at {self.end_of_life_pct:g} % of that" if self.end_of_life_pct else ""
        return f"present capacity over {self.base_ah:.4g} Ah{end}"

    @property
    def stretch(self) -> float:
        """How many of this BMS's points one point of capacity is."""
        return 100 / (100 - self.end_of_life_pct)

    def shown_pct(self, capacity_ah: Floats) -> Floats:
        """What this BMS should show for a capacity. The base must have been filled in."""
        assert self.base_ah
        above_pct = 100 * capacity_ah / self.base_ah - self.end_of_life_pct
        return np.asarray(np.clip(self.stretch * above_pct, 0, None))


def soh_pct(run: Recording, method: str = "fit") -> Reference:
    """One capacity, fitted to the whole run. Judge it where the BMS has had time to learn.

    With method="known" it is the capacity that the test gave the pack, which needs no swing.
    """
    check_method(method, ("fit", "known"))
    of = analysis_of(run)
    if method == "known":
        return _as_shown(
            of, run.truth.soh_pct.values, of.constant(0.0), "the pack's known capacity"
        )
    fit = estimators.fit_capacity(of.group, of.measured)
    return _as_shown(
        of,
        of.constant(fit.soh_pct),
        of.constant(100 * fit.uncertainty_ah / of.group.capacity_ah),
        f"least-squares capacity over a swing of {fit.swing_pct:.0f} points",
    )


def soh_by_partial_capacity_pct(run: Recording, cycle_step: str) -> Reference:
    """The published RLS, over cycles that each begin with the step of this name.

    It is too slow to find a capacity, so it starts from a fit to what came before the cycles.
    """
    of = analysis_of(run)
    starts = [run.index_at(span.start_s) for span in run.spans(cycle_step)]
    first, ends = starts[0], [*starts[1:], len(run.time_s) - 1]
    start_ah, uncertainty_ah = of.group.capacity_ah, np.inf
    if first:
        fit = estimators.fit_capacity(of.group, of.measured[: first + 1])
        start_ah, uncertainty_ah = fit.capacity_ah, fit.uncertainty_ah
    after_ah = estimators.partial_capacity_rls(
        of.group, of.measured[first:], [end - first for end in ends], initial_capacity_ah=start_ah
    )
    cycles_done = np.searchsorted(ends, np.arange(len(run.time_s)), side="right")
    whole = _as_shown(
        of,
        100 * np.r_[start_ah, after_ah][cycles_done] / of.group.capacity_ah,
        of.constant(100 * uncertainty_ah / of.group.capacity_ah),
        "partial capacity with recursive least squares",
    )
    return whole.during([(run.time_s[first], run.time_s[-1])])


def soh_by_charge_profile_pct(run: Recording) -> Reference:
    """Each discharge's SOH, predicted from its charge. For cycles of `nasa-cccv`, from new."""
    of = analysis_of(run)
    method = "the default charge-profile model, trained on simulated ageing of this cell"
    return _as_shown(of, *soh_after_each_discharge(run, of.group, of.temperature_c), method)


def _as_shown(
    of: Analysis, of_rated_pct: Floats, uncertainty_pct: Floats, method: str
) -> Reference:
    """The reference as the BMS means it, from per cent of the rated capacity."""
    meaning, point_ah = of.run.meaning("soh_pct", SohMeaning), of.pack.rated_capacity_ah / 100
    assert meaning.base_ah
    true_pct = of.run.truth.soh_pct.values
    return of.reference(
        "soh_pct",
        meaning.shown_pct(point_ah * of_rated_pct),
        method=method,
        meaning=meaning.describe(),
        truth=meaning.shown_pct(point_ah * true_pct) if of.is_emulated else None,
        uncertainty=100 * point_ah * uncertainty_pct / meaning.base_ah * meaning.stretch,
        stretch=meaning.stretch,
    )


def _table_effect(run: Recording, gap: TableGap, ticks: Ints) -> Floats:
    """A capacity is learnt between two rests, and the gap may lie at either or at both."""
    of, meaning = analysis_of(run), run.meaning("soh_pct", SohMeaning)
    rested = rests(of, meaning.learn_rest_s)
    ends = np.r_[0, rested[:, 1]]
    soc_pct = run.truth.soc_pct.values[ends]
    swing_pct, misread = soc_pct[:, None] - soc_pct, misread_pct(of.group, soc_pct, gap.ocv_v)
    top, foot = np.nonzero(swing_pct >= (meaning.learn_swing_pct or 100))
    added_pct = np.array([misread[top], -misread[foot], misread[top] - misread[foot]])
    shares = swing_pct[top, foot] / (swing_pct[top, foot] + added_pct)
    # Each swing replaces what was learnt from the one before, from when its last rest begins.
    learnt_at = np.r_[0, rested[:, 0]][np.maximum(top, foot)]
    is_past = learnt_at <= ticks[:, None]
    is_latest = is_past & (learnt_at == (is_past * learnt_at).max(axis=1, initial=0)[:, None])
    share = np.where(is_latest[:, None, :], shares, 1.0)
    extremes = [pick(share, axis=(1, 2), initial=1.0) for pick in (np.min, np.max)]
    true_ah = run.truth.soh_pct.values[ticks] * of.pack.rated_capacity_ah / 100
    learnt_ah = np.array(extremes) * true_ah
    return meaning.shown_pct(learnt_ah) - meaning.shown_pct(true_ah)


SOH = Quantity(
    meaning=SohMeaning,
    references={
        "soh_pct": soh_pct,
        "soh_by_partial_capacity_pct": soh_by_partial_capacity_pct,
        "soh_by_charge_profile_pct": soh_by_charge_profile_pct,
    },
    table_effect=_table_effect,
    title="SOH",
    more_is_optimistic=True,
    needs_a_rig_because="it takes a deep swing between two rests",
)
