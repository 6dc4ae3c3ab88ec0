"""From a recording to the curve that each reported quantity is judged against.

The estimators get only what the BMS was given, and their result is put in the BMS's own sense. The
pack model's truth goes beside it, so that a reference which strays makes the test inconclusive.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, Concatenate, ParamSpec

import numpy as np

from hil import estimators
from hil.arrays import Flags, Floats
from hil.battery.conventions import soc_from_meant
from hil.core.recording import Recording
from hil.core.reference import Reference
from hil.errors import InputError
from hil.estimators import CellStates, Estimate
from hil.files import nearest
from hil.judge import senses
from hil.judge.ageing import soh_after_each_discharge
from hil.judge.analysis import Analysis, analysis_of

_SOC_METHODS = ("aekf", "rest-curve-reset", "coulomb-counting")
_I_MAX_METHODS = ("exact", "equation-5")
_UNDER_THE_CAP = 0.9
_AT_THE_LIMIT_V = 1e-4

_Arguments = ParamSpec("_Arguments")
_Method = Callable[Concatenate["References", Recording, _Arguments], Reference]


def _repeatable(method: _Method[_Arguments]) -> _Method[_Arguments]:
    """Notes the call on its result, so that `hil judge` can make it again."""

    @wraps(method)
    def noted(self: References, run: Recording, /, *arguments: Any, **options: Any) -> Reference:
        __tracebackhide__ = True
        reference = method(self, run, *arguments, **options)
        call = {"method": method.__name__, "arguments": arguments, "options": options}
        reference.keep({**call, "during": [], "of": run.path.name})
        return reference

    return noted


class References:
    """Each method is a pure function of a recording."""

    @_repeatable
    def soc_pct(self, run: Recording, method: str = "aekf") -> Reference:
        _check_method(method, _SOC_METHODS)
        of = analysis_of(run)
        uncertainty = None
        if method == "aekf":
            estimate = estimators.soc_pct(of.estimated)
            mean_pct, low_pct, high_pct = estimate.values, *of.meaning("soc_pct").window_pct
            uncertainty = estimate.uncertainty * 100 / (high_pct - low_pct)
        elif method == "rest-curve-reset":
            mean_pct = estimators.rest_curve_reset(of.group, of.measured).soc_pct
        else:
            mean_pct = estimators.coulomb_counting(of.group, of.measured)
        return of.reference(
            "soc_pct",
            of.soc(of.estimated, mean_pct),
            method=method,
            meaning=senses.of_soc(of.meaning("soc_pct")),
            truth=of.true_soc_pct(),
            uncertainty=uncertainty,
        )

    @_repeatable
    def soh_pct(self, run: Recording) -> Reference:
        """One capacity, fitted to the whole run. Judge it where the BMS has had time to learn."""
        of = analysis_of(run)
        fit = estimators.fit_capacity(of.group, of.measured)
        return of.soh(
            of.constant(fit.soh_pct),
            of.constant(100 * fit.uncertainty_ah / of.group.capacity_ah),
            f"least-squares capacity over a swing of {fit.swing_pct:.0f} points",
        )

    @_repeatable
    def soh_by_partial_capacity_pct(self, run: Recording, cycle_step: str) -> Reference:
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
            of.group,
            of.measured[first:],
            [end - first for end in ends],
            initial_capacity_ah=start_ah,
        )
        cycles_done = np.searchsorted(ends, np.arange(len(run.time_s)), side="right")
        whole = of.soh(
            100 * np.r_[start_ah, after_ah][cycles_done] / of.group.capacity_ah,
            of.constant(100 * uncertainty_ah / of.group.capacity_ah),
            "partial capacity with recursive least squares",
        )
        return whole.during([(run.time_s[first], run.time_s[-1])])

    @_repeatable
    def soh_by_charge_profile_pct(self, run: Recording) -> Reference:
        """For cycles of `nasa-cccv`, the first of them new: each discharge, from its charge."""
        of = analysis_of(run)
        method = "the default charge-profile model, trained on simulated ageing of this cell"
        return of.soh(*soh_after_each_discharge(run, of.group, of.temperature_c), method)

    @_repeatable
    def i_max_a(self, run: Recording, method: str = "exact") -> Reference:
        _check_method(method, _I_MAX_METHODS)
        return _current_limit(analysis_of(run), "i_max_a", method)

    @_repeatable
    def i_max_charge_a(self, run: Recording) -> Reference:
        return _current_limit(analysis_of(run), "i_max_charge_a", "exact")

    @_repeatable
    def time_to_limit_s(self, run: Recording) -> Reference:
        of = analysis_of(run)
        sense, horizon_s = of.meaning("time_to_limit_s"), of.horizon_s("time_to_limit_s")
        predict: Callable[[CellStates], Estimate]
        if (floor_pct := _floor_pct(of)) is not None:
            predict = partial(estimators.time_to_floor_s, floor_pct=floor_pct, hold=sense.hold)
        else:
            # Looking further tells "just over the hour", where less is fair, from "never".
            predict = partial(
                estimators.time_to_limit_s,
                horizon_s=2 * horizon_s,
                hold=sense.hold,
                min_voltage_v=sense.voltage_limit_v,
            )
        return of.reference(
            "time_to_limit_s",
            method=f"the model, stepped at constant {sense.hold}",
            meaning=senses.of_time_to_limit(sense),
            ceiling=horizon_s,
            **of.predicted(predict),
        )

    @_repeatable
    def actual_time_to_limit_s(self, run: Recording, step: str) -> Reference:
        """The time that was really left, in the step of this name, which ran to the limit."""
        of, span = analysis_of(run), run.spans(step)[-1]
        sense = of.meaning("time_to_limit_s")
        inside = slice(run.index_at(span.start_s) + 1, run.index_at(span.end_s) + 1)
        time_s, floor_pct = run.time_s[inside], _floor_pct(of)
        if floor_pct is None:
            least_v = run.truth.min_cell_voltage_v.values[inside]
            reached = least_v <= (sense.voltage_limit_v or 0.0) + _AT_THE_LIMIT_V
        else:
            reached = run.truth.soc_pct.values[inside] <= floor_pct
        end_s = time_s[reached.argmax()] if reached.any() else span.end_s
        reference = Reference(
            "actual_time_to_limit_s",
            time_s,
            np.maximum(end_s - time_s, 0.0),
            method="the time at which the limit came",
            meaning=senses.of_time_to_limit(sense),
            load=run.presented.current_a,
            ceiling=of.horizon_s("time_to_limit_s"),
        )
        if not reached.any():
            return replace(reference, inconclusive=f"step {step!r} ended before the limit came")
        load = run.truth.current_a.values[inside][:-1]
        if sense.hold == "power":
            load = load * run.presented.voltage_v.values[inside][:-1]

        def unsteady(judged: Flags) -> str | None:
            # The time left depends on the load from that moment to the end.
            ahead = load[judged.argmax() :]
            is_steady = not len(ahead) or np.ptp(ahead) <= 0.02 * ahead.mean()
            return None if is_steady else f"step {step!r} held no constant {sense.hold}"

        return replace(reference, inconclusive_on=unsteady)


def _current_limit(of: Analysis, quantity: str, method: str) -> Reference:
    sense, charge = of.meaning(quantity), quantity == "i_max_charge_a"
    meaning, cap_a = partial(senses.of_current_limit, sense, charge=charge), sense.cap_a or np.inf
    if sense.method == "derating":
        allowed_a, floored = _allowed_a(of, quantity)
        untold = _unless_one_is_judged(floored, "the SOC never came to where the floor is stated")
        method = "the nearest value that the stated floor and cap allow"
        return of.reference(
            quantity, allowed_a, method=method, meaning=meaning(), inconclusive_on=untold
        )
    options: dict[str, Any] = {"horizon_s": of.horizon_s(quantity), "cap_a": cap_a}
    options["max_voltage_v" if charge else "min_voltage_v"] = sense.voltage_limit_v
    curves = of.predicted(partial(getattr(estimators, quantity), **options))
    if method == "equation-5":
        curves["values"] = estimators.i_max_equation_5_a(of.estimated, **options)
    capped = f"the reference never fell below {_UNDER_THE_CAP:.0%} of the rated {cap_a:g} A"
    untold = _unless_one_is_judged(curves["values"] < _UNDER_THE_CAP * cap_a, capped)
    return of.reference(
        quantity, method=method, meaning=meaning(), inconclusive_on=untold, **curves
    )


def _unless_one_is_judged(telling: Flags, reason: str) -> Callable[[Flags], str | None]:
    """`telling` marks the samples at which a wrong BMS would differ from a right one."""
    return lambda judged: None if (telling & judged).any() else f"in the judged time {reason}"


def _allowed_a(of: Analysis, quantity: str) -> tuple[Floats, Flags]:
    """A table is the maker's choice, so any value between its floor and its cap is right."""
    sense, reported = of.meaning(quantity), getattr(of.run.reported, quantity)
    soc_pct, (low_pct, high_pct) = of.run.truth.soc_pct.values, sense.floor_soc_pct
    floor_a = np.where((low_pct <= soc_pct) & (soc_pct <= high_pct), sense.floor_a or 0.0, 0.0)
    latest = np.searchsorted(reported.time_s, of.run.time_s, side="right")
    held_a = np.nan_to_num(np.r_[0.0, reported.values][latest])
    return np.clip(held_a, floor_a, sense.cap_a), floor_a > 0


def _floor_pct(of: Analysis) -> float | None:
    """The BMS states its floor in its own SOC."""
    floor_pct = of.meaning("time_to_limit_s").soc_floor_pct
    if floor_pct is None or "soc_pct" not in of.run.header["signals"]:
        return floor_pct
    health = float(of.estimated.capacity_factor[-1].mean())
    return soc_from_meant(of.meaning("soc_pct"), of.group, floor_pct, health)


def _check_method(method: str, methods: tuple[str, ...]) -> None:
    if method not in methods:
        raise InputError(f"there is no method {method!r}; {nearest(method, methods)}")
