"""The judge against a slow reading of its rules, on seeded random runs with uneven clocks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.core.signal import Signal
from hil.judge import Limit, Reference, follows

seeds = st.integers(0, 2**32)


def random_run(seed):
    rng = np.random.default_rng(seed)
    time_s = np.cumsum(rng.uniform(0.2, 2, 60))
    values = 50 + np.cumsum(rng.normal(0, 1, 60))
    sampled_s = np.cumsum(rng.exponential(rng.choice([0.3, 1.2]), 500))
    reported = np.interp(sampled_s - rng.uniform(0, 3), time_s, values) + rng.normal(0, 1, 500)
    reported[rng.random(500) < 0.002] = np.nan
    limit = Limit(
        upper={"absolute": rng.uniform(1, 6), "relative_pct": rng.uniform(0, 10)},
        lower={"absolute": rng.uniform(1, 6), "relative_pct": rng.uniform(0, 20)},
        lag_s=rng.uniform(0, 5),
        settle_s=rng.uniform(6, 20),
        source="x",
    )
    signal = Signal("s", sampled_s, reported, rng.choice([0, 0.5]), np.arange(0, 200, 0.5))
    return signal, Reference("r", time_s, values, "m"), limit


def slow_margins(signal, reference, limit):
    """The margin of each judged sample, or None if a value was missing at any judged time."""
    ticks = list(zip(reference.time_s, reference.values, strict=True))
    start_s = min(t for t, _ in ticks if t >= ticks[0][0] + limit.settle_s)
    end_s = ticks[-1][0]
    judged_s = [t for t in signal.time_s if start_s <= t <= end_s]
    for now_s in [start_s, *(t - 1e-9 for t in judged_s), end_s]:
        held = np.flatnonzero(signal.time_s <= now_s)[-1:]
        if not len(held) or np.isnan(signal.values[held[0]]):
            return None
        if now_s - signal.time_s[held[0]] > limit.max_age_s:
            return None
    margins = []
    for now_s, value in zip(signal.time_s, signal.values, strict=True):
        if start_s <= now_s <= end_s:
            from_s = max(t for t, _ in ticks if t <= now_s - limit.lag_s)
            to_s = min(t for t, _ in ticks if t >= now_s)
            window = [v for t, v in ticks if from_s <= t <= to_s]
            up, down = limit.upper, limit.lower
            top = max(v + max(up.absolute, abs(v) * up.relative_pct / 100) for v in window)
            bottom = min(v - max(down.absolute, abs(v) * down.relative_pct / 100) for v in window)
            margins.append(min(top - value, value - bottom) + signal.step / 2)
    return margins


def test_the_verdict_agrees_with_the_slow_reading():
    seen = set()
    for seed in range(120):
        run = random_run(seed)
        verdict, margins = follows(*run), slow_margins(*run)
        kind = "missing" if margins is None else "out" if min(margins) < 0 else "in"
        seen.add(kind)
        assert verdict.outcome == ("passed" if kind == "in" else "failed"), seed
        if margins is not None:
            assert verdict.evidence.points.margin == pytest.approx(margins), seed
            assert pytest.approx(verdict.worst.margin) in margins, seed
            assert (verdict.worst.margin < 0) == (kind == "out"), seed
    assert seen == {"missing", "out", "in"}


@settings(max_examples=100)
@given(seeds, st.floats(0, 30), st.sampled_from(["truth", "uncertainty"]))
def test_doubt_never_makes_a_pass(seed, size, kind):
    signal, reference, limit = random_run(seed)
    column = np.full(60, size) + (reference.values if kind == "truth" else 0)
    doubted = follows(signal, replace(reference, **{kind: column}), limit)
    assert doubted.passed <= follows(signal, reference, limit).passed


@settings(max_examples=100)
@given(seeds, st.floats(0, 1), st.floats(5.01, 100), st.booleans())
def test_a_hole_never_passes_whatever_else_is_forgiven(seed, place, length_s, link_too):
    signal, reference, limit = random_run(seed)
    limit = limit.model_copy(update={"excursion_s": 1000, "settle_s": 0})
    start_s = np.interp(place, [0, 1], reference.time_s[[0, -1]] - [0, 5.01])

    def kept(time_s):
        return (time_s < start_s) | (time_s > start_s + length_s)

    sent, heard_s = kept(signal.time_s), signal.link_heard_s
    heard_s = heard_s[kept(heard_s)] if link_too else heard_s
    holed = Signal("s", signal.time_s[sent], signal.values[sent], link_heard_s=heard_s)
    allowed = ("failed", "rig fault") if link_too else ("failed",)
    assert follows(holed, reference, limit).outcome in allowed


@given(seeds, st.floats(-1e3, 1e6))
def test_the_origin_of_the_clock_does_not_matter(seed, shift_s):
    signal, reference, limit = random_run(seed)
    later = follows(
        replace(signal, time_s=signal.time_s + shift_s, link_heard_s=signal.link_heard_s + shift_s),
        replace(reference, time_s=reference.time_s + shift_s),
        limit,
    )
    verdict = follows(signal, reference, limit)
    assert (later.outcome, later.worst.margin) == (verdict.outcome, verdict.worst.margin)
