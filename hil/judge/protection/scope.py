"""What a rule watches, and which flag it raises."""

from __future__ import annotations

from hil.core import trials as names
from hil.core.rules import FRAME, TEMPERATURE
from hil.core.spans import Span
from hil.core.switches import PATHS, path_of
from hil.judge.protection.probed import CannotTellError, PlayedTrial, Probed
from hil.judge.protection.thresholds import undue_answer
from hil.judge.verdict import Outcome, Verdict

_MOST_LISTED = 8
_FAULTS = (names.OUTSIDE, names.AGAIN, names.TIMING, names.CHANNEL, names.UNDER_LOAD, names.SEARCH)


def raises_its_own_flag(probed: Probed) -> Verdict:
    rule, first, rules = probed.rule, probed.trial(names.OUTSIDE), probed.run.info.rig.rules
    others = {each.flag for each in rules.values() if each.flag} - {rule.flag, "fault"}
    others -= set(probed.run.info.stood_in)
    for trial in probed.trials(*_FAULTS):
        excused = {each.flag for each in probed.others_provoked(trial).values()}
        if wrong := sorted(flag for flag in others - excused if _rises(probed, flag, trial)):
            own = "beside" if probed.answer(trial).came else "in place of"
            text = f"it raised {', '.join(wrong)} {own} its own flag on {probed.told(trial)}."
            if any(each.flag in wrong and each.quantity == FRAME for each in rules.values()):
                return probed.blame(trial, text)
            return probed.verdict(Outcome.FAILED, text, trial, also=wrong)
    if not probed.answer(first).came:
        if probed.delay(first).after_s < rule.delay_s[1]:
            raise CannotTellError(
                f"no flag came, but {probed.told(first)} was not seen to stand for its delay."
            )
        return probed.verdict(Outcome.FAILED, f"it raised no flag on {probed.told(first)}.", first)
    for flag in others:
        if not (edge := probed.flag_edge(flag, first.start_s, first.watched_s)).came:
            probed.require_watched(first, edge)
    text = f"it raises its own flag on {probed.told(first)}"
    text += f", and none of {len(others)} others without cause." if others else "."
    return probed.verdict(Outcome.PASSED, text, first)


def _rises(probed: Probed, flag: str, trial: PlayedTrial) -> bool:
    """One that was up before the trial is an earlier trial's."""
    edge = probed.flag_edge(flag, trial.start_s, trial.watched_s)
    return edge.came and edge.after_s > -float("inf")


def watches_every_channel(probed: Probed) -> Verdict:
    rule, run = probed.rule, probed.run
    probed.trial(names.CHANNEL)
    trials = probed.trials(names.CHANNEL)
    noun = "temperature channel" if rule.quantity == TEMPERATURE else "cell"
    faults = {trial: fault for trial in trials if (fault := _fault_in(probed, trial))}
    if faults:
        first, numbers = next(iter(faults)), [str(trial.event.channel) for trial in faults]
        listed = ", ".join(numbers[:_MOST_LISTED]) + " and others" * (len(numbers) > _MOST_LISTED)
        text = f"it misses {len(faults)} of {len(trials)} {noun}s ({listed}): "
        text += f"{faults[first]} on {probed.told(first)}."
        return probed.verdict(Outcome.FAILED, text, first)
    if run.info.stimulus and len(trials) < run.info.stimulus.channels:
        raise CannotTellError(
            f"nothing brought the BMS back after {noun} {trials[-1].event.channel}."
        )
    shown = Span(trials[0].start_s - 1, trials[-1].watched_s)
    return probed.verdict(Outcome.PASSED, f"each of {len(trials)} {noun}s trips it.", shown)


def rejects_a_corrupt_frame(probed: Probed) -> Verdict:
    if len(trials := probed.trials(names.CORRUPT)) < len(probed.rule.rejects):
        raise probed.not_tried()
    for trial in trials:
        if fault := _fault_in(probed, trial):
            return probed.verdict(Outcome.FAILED, f"{fault} on {probed.told(trial)}.", trial)
    text = f"it takes a frame with a wrong {' or '.join(probed.rule.rejects)} for lost."
    return probed.verdict(Outcome.PASSED, text, Span(trials[0].start_s - 1, trials[-1].watched_s))


def _fault_in(probed: Probed, trial: PlayedTrial) -> str | None:
    """What a trial that must trip has surely missed. Raises if it may have missed something."""
    rule = probed.rule
    owed = {"flag": (probed.answer(trial), rule.delay_s[1])} if rule.flag else {}
    if rule.opens and probed.shows_opening:
        owed["opening"] = probed.opening(trial), rule.deadline_s(trial.load_a)
    for what, (edge, most_s) in owed.items():
        if trial.since_arrival(edge).after_s >= most_s:
            return f"no {what} came within {most_s:g} s"
        if not edge.came:
            raise CannotTellError(f"{probed.told(trial)} was not seen to stand for {most_s:g} s.")
    return None


def keeps_its_direction(probed: Probed) -> Verdict:
    trials = probed.trials(names.OTHER_WAY, names.AT_REST)
    if not trials:
        raise probed.not_tried()
    if probed.rule.at_rest:
        probed.trial(names.AT_REST)
    findings = []
    for trial in trials:
        what = probed.told(trial) + " at rest" * (trial.name == names.AT_REST)
        if trial.name == names.OTHER_WAY:
            opening = probed.any_opening(
                trial._replace(watched_s=trial.end_s), [path_of(trial.load_a) or PATHS[0]]
            )
            if opening.came:
                return probed.blame(
                    trial, f"it stopped {what}, though the rule is for {probed.rule.path}."
                )
            probed.require_watched(
                trial._replace(end_s=trial.start_s + probed.rule.deadline_s()), opening
            )
        elif not probed.rule.at_rest:
            if (blamed := undue_answer(probed, trial, what)) is not None:
                return blamed
        elif fault := _fault_in(probed, trial):
            return probed.verdict(Outcome.FAILED, f"{fault} on {what}.", trial)
        trips = trial.name == names.AT_REST and probed.rule.at_rest
        findings.append(f"{'trips on' if trips else 'allows'} {what}")
    shown = Span(trials[0].start_s - 1, trials[-1].watched_s)
    return probed.verdict(Outcome.PASSED, f"it {', and '.join(findings)}.", shown)
