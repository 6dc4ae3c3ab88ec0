"""Scores the SOC and capacity references on measured runs that the cells' fits did not see.

HIL_DATA=DIR python -m validation.soc_capacity prints the defaults run by run.

Truth is the tester's Ah counter over the slow test's capacity, from a full start.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hil import estimators
from hil.arrays import Floats
from hil.battery.fit.traces import whole_trace
from hil.estimators import Estimate, Measurements
from hil.estimators.counting import stretches
from validation.held_out import DISCHARGES, Row, Run, discharges, label, runs
from validation.make_cells import A123, PANASONIC, SAMSUNG

HEADER = (
    *("Cell, chamber", "SOC, current C/100 high", "SOC, current C/100 low", "SOC uncertainty"),
    *("Capacity", "Capacity uncertainty"),
)
PUBLISHED_HEADER = ("Figure", "Cell", "Paper", "Published method here", "Default here")
SLOW_CAPACITY_AH = {SAMSUNG: 3.036, PANASONIC: 2.997, A123: 2.578}
WRONG_BY_PCT, BIAS_C_RATE, SETTLING_S = 30.0, 0.01, 300.0
PLATEAU_SETTLING_S, PLATEAU_REST_S = 3600.0, 600.0
GUESSES = (0.85, 1.15)


@dataclass(frozen=True)
class Score:
    """Signed errors, and the uncertainty stated with each."""

    error: Floats
    stated: Floats

    @property
    def held(self) -> float:
        return float(np.mean(np.abs(self.error) <= self.stated))


def true_pct(run: Run) -> Floats:
    assert run.log.ah is not None
    return np.asarray(100 - 100 * (run.log.ah - run.log.ah[0]) / SLOW_CAPACITY_AH[run.recipe])


def measured(run: Run, bias_c_rate: float = 0.0) -> Measurements:
    """Without the counter, which is the truth."""
    log = run.log
    assert log.temperature_c is not None
    current_a = log.current_a + bias_c_rate * SLOW_CAPACITY_AH[run.recipe]
    return Measurements(log.time_s, current_a, log.voltage_v[:, None], log.temperature_c)


def _settled(run: Run, found: Estimate, first: int = 0, after_s: float = SETTLING_S) -> Score:
    late = run.log.time_s[first:] > run.log.time_s[first] + after_s
    return Score((found.values - true_pct(run)[first:])[late], found.uncertainty[late])


def soc(run: Run, bias_c_rate: float = BIAS_C_RATE) -> Score:
    signals = measured(run, bias_c_rate)
    states = estimators.track(run.cell, signals, initial_soc_pct=100 - WRONG_BY_PCT)
    return _settled(run, estimators.soc_pct(states))


def plateau_soc(run: Run, bias_c_rate: float = BIAS_C_RATE) -> Score:
    """From the end of the first long rest after a load, so that no knee is seen at the start."""
    time_s = run.log.time_s
    rests = stretches(np.abs(run.log.current_a) < 0.01)
    first = next(b - 10 for a, b in rests if a and time_s[b - 1] - time_s[a] > PLATEAU_REST_S)
    guess_pct = true_pct(run)[first] - WRONG_BY_PCT
    signals = measured(run, bias_c_rate)[first:]
    states = estimators.track(run.cell, signals, initial_soc_pct=guess_pct)
    return _settled(run, estimators.soc_pct(states), first, PLATEAU_SETTLING_S)


def counted_soc(run: Run) -> Score:
    """From the right start, since counting never mends a wrong one."""
    values = estimators.coulomb_counting(run.cell, measured(run, BIAS_C_RATE), 100)
    return _settled(run, Estimate(values, np.full_like(values, np.nan)))


def reset_soc(run: Run) -> Score:
    published = estimators.ResetRules()
    count = estimators.rest_curve_reset(run.cell, measured(run, BIAS_C_RATE), 100, published)
    return _settled(run, Estimate(count.soc_pct, count.uncertainty_pct))


def capacity(run: Run, *, published: bool = False) -> Score:
    """At the last sample, from each guess, in per cent of the slow test's capacity."""
    signals, true_ah, ends = measured(run), SLOW_CAPACITY_AH[run.recipe], []
    for guess_ah in np.multiply(GUESSES, true_ah):
        found: Estimate | None
        if published:
            found = estimators.partial_capacity_estimate(
                run.cell, signals, [len(signals.time_s) - 1], initial_capacity_ah=guess_ah
            )
        else:
            states = estimators.track(run.cell, signals, initial_capacity_ah=guess_ah)
            found = states.found_capacity_ah
        assert found is not None
        ends.append((found.values[-1] - true_ah, found.uncertainty[-1]))
    return Score(*(100 * np.array(ends).T / true_ah))


def _points(scores: list[Score]) -> str:
    mean = np.mean([np.abs(one.error).mean() for one in scores])
    return f"{mean:.2f}, {max(np.abs(one.error).max() for one in scores):.2f}"


def _span(scores: list[Score]) -> str:
    errors = np.concatenate([one.error for one in scores])
    return f"{errors.min():+.1f} to {errors.max():+.1f} %"


def _stated(scores: list[Score]) -> str:
    width = np.mean([one.stated.mean() for one in scores])
    return f"±{width:.1f} holds {100 * np.mean([one.held for one in scores]):.0f} %"


def _row(name: str, group: list[Run]) -> Row:
    high, low = ([soc(run, sign * BIAS_C_RATE) for run in group] for sign in (1, -1))
    sizes = [capacity(run) for run in group]
    return name, _points(high), _points(low), _stated(high + low), _span(sizes), _stated(sizes)


def _plateau_row(name: str, group: list[Run]) -> Row:
    high, low = ([plateau_soc(run, sign * BIAS_C_RATE) for run in group] for sign in (1, -1))
    return f"{name}, from the plateau", _points(high), _points(low), _stated(high + low), "", ""


def rows() -> list[Row]:
    on_plateau = runs(A123, 25, DISCHARGES[A123][25])
    return [
        *(_row(label(recipe, chamber_c), group) for recipe, chamber_c, group in discharges()),
        _plateau_row(label(A123, 25), on_plateau),
    ]


def _published_rows(name: str, group: list[Run]) -> Iterator[Row]:
    def told(scores: list[Score]) -> str:
        apart = max(np.ptp(one.error) for one in scores)
        return f"{_span(scores)}; the starts end {apart:.2f} % apart"

    counted, reset = ([method(run) for run in group] for method in (counted_soc, reset_soc))
    yield (
        "SOC, current C/100 high: mean and worst, points",
        name,
        "counting 1.291, 2.732; reset 0.243, 0.987",
        f"started right: counting {_points(counted)}; reset {_points(reset)}",
        f"started 30 points wrong: {_points([soc(run) for run in group])}",
    )
    rls, ours = ([capacity(run, published=how) for run in group] for how in (True, False))
    figure = "Capacity after one discharge, started 15 % high or low"
    yield figure, name, "±0.3 %, started right", told(rls), told(ours)


def _aged_row() -> Row:
    def soh(published: bool) -> str:
        aged = runs(PANASONIC, 25, "cc_1c_aged_a cc_1c_aged_b")
        scores = [capacity(run, published=published) for run in aged]
        return "; ".join(" and ".join(f"{100 + e:.1f}" for e in one.error) + " %" for one in scores)

    figure = "SOH from each start, on two aged runs that gave 87 and 84 % of the new 1C charge"
    return figure, PANASONIC.label, "", soh(True), soh(False)


def _pulse_test_rows() -> Iterator[Row]:
    """The pulse log leaves discharges out, so each method is given the counter's charge."""
    run = Run(PANASONIC, "25c_hppc")
    trace = whole_trace(run.log)
    logged = trace.weight > 0
    counted = ~logged | np.roll(~logged, 1)
    voltage_v = np.where(logged, trace.voltage_v, np.nan)[:, None]
    signals = Measurements(trace.time_s, trace.current_a, voltage_v, trace.temperature_c)
    truth_pct = true_pct(run)[np.cumsum(logged) - 1]
    resets = estimators.rest_curve_reset(run.cell, signals, rules=estimators.ResetRules()).resets
    samples = [reset.sample for reset in resets]
    error = np.array([reset.soc_pct for reset in resets]) - truth_pct[samples]
    taken = error[[not reset.refused for reset in resets]]
    every, kept = (_points([Score(each, each)]) for each in (error, taken))
    published = f"{every} on all {len(resets)}; {len(taken)} not refused: {kept}"
    ours = estimators.soc_pct(estimators.track(run.cell, signals, counted=counted))
    filtered = Score((ours.values - truth_pct)[samples], ours.uncertainty[samples])
    figure = "SOC 100 s into the pulse test's rests, which the fit saw: mean and worst, points"
    yield figure, PANASONIC.label, "0.243, 0.987", published, _points([filtered])

    found = []
    for offset_a in 0.03, -0.03:
        biased = replace(signals, current_a=signals.current_a + offset_a)
        learnt = estimators.rest_curve_reset(run.cell, biased, counted=counted).offset_a
        assert learnt is not None
        found.append(f"{1000 * learnt.values[-1]:+.0f} ± {1000 * learnt.uncertainty[-1]:.0f} mA")
    figure = "An offset of +30 and of -30 mA, as learnt from that test's rests"
    yield figure, PANASONIC.label, "", "", "; ".join(found)


def published_rows() -> list[Row]:
    """The papers' methods beside the defaults, at 25 °C."""
    groups = [(one.label, runs(one, 25, DISCHARGES[one][25])) for one in (SAMSUNG, PANASONIC)]
    found = [row for group in groups for row in _published_rows(*group)]
    return [*sorted(found, key=lambda row: row[0], reverse=True), *_pulse_test_rows(), _aged_row()]


if __name__ == "__main__":
    for recipe, _, group in discharges():
        for run in group:
            print(*_row(f"{recipe.label} {run.name}", [run]), sep=" | ")
