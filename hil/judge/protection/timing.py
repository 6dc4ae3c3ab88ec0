"""When a rule answers."""

from __future__ import annotations

import math

from hil.core import trials as names
from hil.core.switches import PATHS
from hil.judge.edges import LATENCY, Edge, all_of
from hil.judge.protection.probed import CannotTellError, PlayedTrial, Probed
from hil.judge.protection.thresholds import undue_answer
from hil.judge.verdict import Outcome, Point, Verdict

_SAME_S = 2e-4
_LEAST_GLITCH_SHARE = 1 / 3


def measured_delay(probed: Probed) -> Verdict:
    """The flag's delay, narrowed by every trial. Any one that is surely early or late fails."""
    shortest_s, longest_s = probed.rule.delay_s
    trials = [probed.trial(names.OUTSIDE), *probed.trials(names.AGAIN, names.TIMING)]
    edges = {trial: probed.delay(trial) for trial in trials}
    slowest, fastest = (
        max(trials, key=lambda t: edges[t].after_s),
        min(trials, key=lambda t: edges[t].by_s),
    )
    after_s, by_s = max(edges[slowest].after_s, 0.0), edges[fastest].by_s
    stated = f"its map says {shortest_s:g} to {longest_s:g} s"
    is_late = after_s > longest_s - _SAME_S
    if not edges[slowest].came and is_late:
        text = f"no flag came in {after_s:.3g} s of {probed.told(slowest)}; {stated}."
        return probed.verdict(Outcome.FAILED, text, slowest)
    if math.isinf(by_s):
        raise CannotTellError(
            f"no flag came, but {probed.told(slowest)} was seen to stand only {after_s:.3g} s."
        )
    shown = slowest if is_late else fastest
    if is_wrong := is_late or by_s < shortest_s - _SAME_S:
        after_s, by_s = max(edges[shown].after_s, 0.0), edges[shown].by_s
    delay_s, outcome = (after_s + by_s) / 2, Outcome.PASSED
    text = f"its flag comes {_measured(after_s, by_s)} after {probed.told(shown)}; {stated}."
    if is_wrong:
        outcome = Outcome.FAILED
    else:
        probed.require_fine_tick(trials, longest_s)
        # The soonest that the flag can have been on the bus.
        spread_s = fastest.arrived_s[1] - fastest.arrived_s[0] + probed.run.info.rig.latency_s
        if (
            by_s > longest_s + _SAME_S
            or max(after_s, by_s - spread_s - fastest.tick_s) < shortest_s - _SAME_S
        ):
            outcome, text = Outcome.INCONCLUSIVE, f"{text}\n{LATENCY}"
    middle_s, half_s = (shortest_s + longest_s) / 2, (longest_s - shortest_s) / 2
    off_s = delay_s - middle_s
    figure = Point(
        math.nan, delay_s, middle_s, off_s, math.copysign(half_s, off_s), half_s - abs(off_s)
    )
    return probed.verdict(outcome, text, shown, (figure, "s"))


def opens_in_time(probed: Probed) -> Verdict:
    """It opens what it must by the deadline, stays open, and opens nothing else."""
    rule, first = probed.rule, probed.trial(names.OUTSIDE)
    spared = [
        p for p in PATHS if {*probed.switches([p])}.isdisjoint(probed.switches(rule.opened_paths))
    ]
    for path in spared if rule.action else ():
        opening = probed.any_opening(first, [path])
        if opening.came and (other := probed.other_opener(first, [path])):
            if not rule.opens:
                raise CannotTellError(
                    f"it opened on {probed.told(first)}, but that may have been {other}."
                )
        elif opening.came:
            what = f"its {path} switch" if rule.opens else "though the rule only warns,"
            return probed.blame(first, f"it opened {what} on {probed.told(first)}.")
        else:
            probed.require_watched(first, opening)
    if not rule.opens:
        return probed.verdict(Outcome.PASSED, f"it stays closed on {probed.told(first)}.", first)
    tripped = probed.step(names.TRIPPED)
    if tripped and rule.path is None:
        span_s = tripped.start_s, tripped.end_s
        for path in rule.opened_paths:
            if all_of(
                probed.switch_edge(n, *span_s, closes=True) for n in probed.switches([path])
            ).came:
                return probed.verdict(
                    Outcome.FAILED, f"it closed again on {probed.told(first)}.", first
                )
    for trial in probed.trials(names.AGAIN, names.FAR):
        # The figure is the first trial's, since a BMS may open sooner far beyond its threshold.
        if (later := _opening_time(probed, [trial])).outcome is Outcome.FAILED:
            return later
    answered = [each for each in probed.trials(names.CHANNEL) if probed.answer(each).came]
    return _opening_time(probed, [first, *answered])


def opens_under_load(probed: Probed) -> Verdict:
    return _opening_time(probed, [probed.trial(names.UNDER_LOAD)])


def _opening_time(probed: Probed, trials: list[PlayedTrial]) -> Verdict:
    deadline_s = probed.rule.deadline_s(trials[0].load_a)
    edges = {trial: _opening_edge(probed, trial) for trial in trials}
    slowest, fastest = (
        max(trials, key=lambda t: edges[t].after_s),
        min(trials, key=lambda t: edges[t].by_s),
    )
    after_s, by_s = max(edges[slowest].after_s, 0.0), edges[fastest].by_s
    stated = f"its map says within {deadline_s:g} s"
    word = (
        ""
        if any("closed" in name for name in probed.switches(PATHS))
        else "\nThat is its own word: no auxiliary input shows the true state."
    )
    is_late = after_s > deadline_s - _SAME_S
    if not edges[slowest].came and is_late:
        return probed.verdict(
            Outcome.FAILED, f"it did not open on {probed.told(slowest)}; {stated}.", slowest
        )
    if math.isinf(by_s):
        raise CannotTellError(
            f"it was not seen to open, nor heard to the deadline, on {probed.told(slowest)}."
        )
    after_s, by_s = edges[slowest] if is_late else (after_s, by_s)
    text = f"it opens {_measured(after_s, by_s)} after {probed.told(slowest)}; {stated}."
    outcome = Outcome.FAILED if is_late else Outcome.PASSED
    if not is_late:
        probed.require_fine_tick(trials, deadline_s)
        if by_s > deadline_s + _SAME_S:
            outcome, text = Outcome.INCONCLUSIVE, f"{text}\n{LATENCY}"
    open_s = (after_s + by_s) / 2
    figure = Point(math.nan, open_s, 0.0, open_s, deadline_s, deadline_s - open_s)
    return probed.verdict(outcome, text + word, slowest, (figure, "s"))


def _opening_edge(probed: Probed, trial: PlayedTrial) -> Edge:
    """Once the flag is up, the opening is owed even if the rig has cut the load."""
    opening = probed.opening(trial)
    is_owed = probed.rule.flag is not None and probed.answer(trial).came
    return trial._replace(stood_s=math.inf if is_owed else trial.stood_s).since_arrival(opening)


def ignores_a_glitch(probed: Probed) -> Verdict:
    shortest_s = probed.rule.delay_s[0]
    if probed.trials(names.TIMING) and not probed.trials(names.GLITCH):
        raise CannotTellError(
            f"the rig can make no pulse that is surely shorter than {shortest_s:g} s."
        )
    trial = probed.trial(names.GLITCH)
    if (left_s := trial.event.left_s) is None:
        raise CannotTellError("nothing shows when the glitch ended.")
    least_s, most_s = left_s[0] - trial.arrived_s[1], left_s[1] - trial.arrived_s[0]
    what = f"a glitch of {_measured(max(least_s, 0), most_s)} with {probed.told(trial)}"
    stated = f"its shortest delay is {shortest_s:g} s"
    if (blamed := undue_answer(probed, trial, f"{what}; {stated}")) is not None:
        if most_s > shortest_s + _SAME_S:
            raise CannotTellError(f"it answered {what}, which may have been long enough: {stated}.")
        return blamed
    probed.require_fine_tick([trial], probed.rule.delay_s[1])
    if least_s < _LEAST_GLITCH_SHARE * shortest_s:
        raise CannotTellError(f"{what} may have been too short to tell; {stated}.")
    return probed.verdict(Outcome.PASSED, f"it ignores {what}; {stated}.", trial)


def _measured(after_s: float, by_s: float) -> str:
    width_s = abs(by_s - after_s) / 2
    return f"{(after_s + by_s) / 2:.4g} s" + f" ±{width_s:.2g} s" * (width_s > _SAME_S)
