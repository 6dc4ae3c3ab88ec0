"""The recording of a protection probe, as its trials and the BMS's answers to them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hil.core import trials as names
from hil.core.events import Event
from hil.core.recording import PlayedStep, Recording
from hil.core.rules import CURRENT, FRAME, SPREAD, TEMPERATURE, TICKS_IN_A_DELAY, Rule
from hil.core.signal import Signal
from hil.core.spans import Span
from hil.core.switches import PATHS, TRUE_NAMES, path_signals, says_closed
from hil.errors import InputError
from hil.judge.edges import Edge, all_of, any_of, first_edge
from hil.judge.openings import extremes_of, late_frames
from hil.judge.verdict import Evidence, Outcome, Point, Verdict
from hil.judge.wording import amount

_WATCHED_THROUGH = (names.TRIPPED, names.LATCHED, names.RELEASE, names.SETTLE)
_JITTER = 1.2


class CannotTellError(Exception):
    """The recording lacks what a case needs. The text is the rest of the verdict's first line."""


class PlayedTrial(NamedTuple):
    """One fault that was given to a BMS which was connected, and whose flag was down."""

    name: str
    event: Event
    value: float
    """In the rule's own terms."""
    load_a: float
    start_s: float
    end_s: float
    stood_s: float
    """For how long the fault stood, before a switch or the rig cut the current that it needs."""
    watched_s: float
    """Until when an answer still counts."""
    tick_s: float

    @property
    def arrived_s(self) -> tuple[float, float]:
        if self.event.arrived_s is None:
            raise CannotTellError(f"nothing shows that {self.event.text} reached the BMS.")
        return self.event.arrived_s

    def since_arrival(self, edge: Edge) -> Edge:
        """An answer's times from the fault, with the rig's own latency on both sides."""
        earliest_s, latest_s = self.arrived_s
        stood_s = self.stood_s + self.start_s - earliest_s + self.tick_s
        return Edge(min(edge.after_s - latest_s, stood_s), edge.by_s - earliest_s)


class Probed:
    """One rule's recording, for one case."""

    def __init__(self, run: Recording, case: str) -> None:
        if (name := run.info.profile.rule) is None:
            raise InputError(f"{run.info.profile.name} is no ProtectionProbe")
        self.run, self.case, self.name, self.rule = run, case, name, run.info.rig.rules[name]
        self.error = run.info.stimulus.error if run.info.stimulus else 0.0
        self._pack = extremes_of(run)

    @cached_property
    def _trials(self) -> list[PlayedTrial]:
        by_start: dict[float, list[Event]] = {}
        for event in self.run.injections:
            by_start.setdefault(event.time_s, []).append(event)
        steps = [step for step in self.run.steps if step.start_s in by_start]
        return [self._trial(step, by_start[step.start_s]) for step in steps]

    def watched_s(self, step: PlayedStep) -> float:
        """Until when an answer to a step counts. Even the sample that ended it is stamped later."""
        after = next((each for each in self.run.steps if each.start_s > step.start_s), None)
        return after.end_s if after and after.name in _WATCHED_THROUGH else step.end_s

    def _trial(self, step: PlayedStep, events: list[Event]) -> PlayedTrial:
        run, rule, event = self.run, self.rule, events[-1]
        ticks = slice(run.index_at(step.start_s) + 1, run.index_at(step.end_s) + 1)
        sensed_a = (run.truth.current_a.values + run.truth.sensor_error_a.values)[ticks]
        needs_current = rule.path is not None and step.name != names.AT_REST
        cut = np.flatnonzero((sensed_a == 0) & needs_current)
        stood_until_s = run.time_s[ticks.start + cut[0] - 1] if len(cut) else step.end_s
        value = (event.value or 0.0) - (events[0].value or 0.0) * (rule.quantity == SPREAD)
        return PlayedTrial(
            step.name,
            event,
            abs(value) if rule.quantity == CURRENT else value,
            float(run.truth.current_a.values[ticks.start]),
            step.start_s,
            step.end_s,
            float(stood_until_s - step.start_s),
            self.watched_s(step),
            float(np.median(np.diff(run.time_s[ticks.start - 1 : ticks.stop]))),
        )

    def trials(self, *kinds: str) -> list[PlayedTrial]:
        return [trial for trial in self._trials if trial.name in kinds]

    def trial(self, kind: str) -> PlayedTrial:
        """The first of a kind."""
        for trial in self.trials(kind):
            return trial
        raise self.not_tried()

    def step(self, name: str) -> PlayedStep | None:
        """From the start of the first of that name to the end of the last."""
        steps = [step for step in self.run.steps if step.name == name]
        return steps[0]._replace(end_s=steps[-1].end_s) if steps else None

    def not_tried(self) -> CannotTellError:
        outside = self.trials(names.OUTSIDE)
        if outside and not self.answer(outside[0]).came:
            lack = "raised no flag" if self.rule.flag else "did not open"
            return CannotTellError(f"not tried, since it {lack} on {self.told(outside[0])}.")
        if outside and self.rule.opens and self.shows_opening and not self.opening(outside[0]).came:
            return CannotTellError("not tried, since the BMS did not open.")
        return CannotTellError(
            "not tried, since nothing brought the BMS back from an earlier trial."
        )

    def signal(self, name: str) -> Signal:
        """A reported signal, with its samples from the times when the BMS was being cleared too."""
        signal = self.run.reported[name].whole
        if name == TRUE_NAMES["connected"] and "connected" in self.run.info.stood_in:
            raise CannotTellError("the firmware reports no state of its contactors.")
        if signal.inconclusive:
            raise CannotTellError(f"{signal.inconclusive}.")
        return signal

    def flag_edge(self, name: str, start_s: float, end_s: float, to: int = 1) -> Edge:
        flag = self.signal(name)
        return first_edge(self.run, flag, flag.values == to, start_s, end_s)

    def switches(self, paths: Iterable[str]) -> list[str]:
        return list(
            dict.fromkeys(n for p in paths for n in path_signals(p, set(self.run.reported)))
        )

    @property
    def shows_opening(self) -> bool:
        return all(self.switches([path]) for path in self.rule.opened_paths or PATHS)

    def switch_edge(self, name: str, start_s: float, end_s: float, *, closes: bool = False) -> Edge:
        signal = self.signal(name)
        return first_edge(
            self.run, signal, says_closed(name, signal.values) == closes, start_s, end_s
        )

    def opening(self, trial: PlayedTrial) -> Edge:
        """When every direction that the rule must stop was open."""
        return all_of(self.any_opening(trial, [path]) for path in self.rule.opened_paths)

    def any_opening(self, trial: PlayedTrial, paths: Iterable[str] = PATHS) -> Edge:
        edges = [self.switch_edge(n, trial.start_s, trial.watched_s) for n in self.switches(paths)]
        return any_of(edges) if edges else Edge(trial.watched_s, np.inf)

    def answer(self, trial: PlayedTrial) -> Edge:
        """When its flag came, or with no flag, its opening."""
        if self.rule.flag is None:
            return self.opening(trial)
        return self.flag_edge(self.rule.flag, trial.start_s, trial.watched_s)

    def delay(self, trial: PlayedTrial) -> Edge:
        """Its answer's times from the fault. One is owed though its own opening ended that."""
        has_opened = self.any_opening(trial).came and self.other_opener(trial) is None
        stood_s = math.inf if has_opened else trial.stood_s
        return trial._replace(stood_s=stood_s).since_arrival(self.answer(trial))

    def require_watched(self, trial: PlayedTrial, *edges: Edge) -> None:
        """Raise unless the BMS was heard to the end of a trial that it did not answer."""
        last_s = trial.end_s - trial.tick_s - self.run.info.rig.latency_s
        if not trial.arrived_s or any(edge.after_s < last_s for edge in edges):
            raise CannotTellError(f"the BMS was not heard throughout {self.told(trial)}.")

    def require_fine_tick(self, trials: Iterable[PlayedTrial], time_s: float) -> None:
        if (tick_s := min(trial.tick_s for trial in trials)) > _JITTER * time_s / TICKS_IN_A_DELAY:
            raise CannotTellError(
                f"{time_s:g} s is finer than this rig resolves: its tick was {tick_s:.3g} s, and "
                "must be a tenth of that time. See least_tick_s, and the speed of its links."
            )

    def others_provoked(self, trial: PlayedTrial) -> dict[str, Rule]:
        """The other rules that a good BMS may have answered in a trial."""
        run, found = self.run, {}
        ticks = slice(run.index_at(trial.start_s), run.index_at(trial.watched_s) + 1)
        for name, rule in run.info.rig.rules.items():
            if rule.quantity == FRAME:
                is_near = rule.frame == trial.event.source
            else:
                error = self.error * (rule.quantity == self.rule.quantity)
                is_near = (
                    rule.excess(rule.measure(self._pack)[ticks]).max() > -rule.allowed_error - error
                )
            if name != self.name and is_near:
                found[name] = rule
        return found

    def other_opener(self, trial: PlayedTrial, paths: Iterable[str] = PATHS) -> str | None:
        """Another rule that may have opened one of those switches in a trial."""
        switches = {*self.switches(paths)}
        for name, rule in self.others_provoked(trial).items():
            has_time = trial.watched_s - trial.start_s >= rule.delay_s[0]
            # A rule with no action of its own may open more than it must.
            may_open = rule.opened_paths if rule.action else PATHS
            holds = rule.holds_under(trial.load_a) or rule.quantity == CURRENT or not trial.load_a
            # A switch of its own can stop one direction while the other flows.
            holds |= self.switches(PATHS[:1]) != self.switches(PATHS[1:])
            if has_time and holds and switches.intersection(self.switches(may_open)):
                return name
        return None

    def blame(self, trial: PlayedTrial, text: str) -> Verdict:
        """A failure for an answer that was not due, unless the rig was late with a frame."""
        if late := late_frames(self.run, trial.start_s):
            return self.verdict(
                Outcome.RIG_FAULT, "\n".join([f"{text} But the rig was late.", *late]), trial
            )
        return self.verdict(Outcome.FAILED, text, trial)

    def told(self, trial: PlayedTrial) -> str:
        """A trial's fault, in words."""
        what = trial.event.text
        if self.rule.quantity == SPREAD:
            what = f"a spread of {self.amount(trial.value)} at cell {trial.event.channel}"
        return what + f" under {trial.load_a:.3g} A" * bool(trial.load_a)

    def amount(self, value: float) -> str:
        return amount(value, self.rule.unit)

    def verdict(
        self,
        outcome: Outcome,
        text: str,
        shown: PlayedTrial | Span | None = None,
        figure: tuple[Point, str] | None = None,
        also: Iterable[str] = (),
    ) -> Verdict:
        """A verdict whose plot shows a trial or a span, with the flags `also` beside its own."""
        run, rule = self.run, self.rule
        if isinstance(shown, PlayedTrial):
            margin_s = (shown.watched_s - shown.start_s) / 5
            shown = Span(shown.start_s - margin_s, shown.watched_s)
        span = shown or Span(0.0, float(run.time_s[-1]) if len(run.time_s) else 0.0)
        flags = dict.fromkeys([rule.flag, *self.switches(rule.opened_paths or PATHS), *also])
        beside = [cropped(run.reported[name].whole, span) for name in flags if name]
        if rule.quantity == FRAME:
            evidence = Evidence.of(beside[0], beside=beside[1:])
        else:
            values, load = rule.measure(self._pack), run.presented.current_a
            given = replace(
                load, name=_MEASURES[rule.quantity, rule.side], values=values, unit=rule.unit
            )
            evidence = Evidence.of(cropped(given, span), rule.threshold, beside)
        worst, unit = figure or (None, rule.unit)
        return replace(
            Verdict.of(evidence.signal, outcome, f"{self.name}: {text}"),
            quantity=self.name,
            check=self.case,
            unit=unit,
            worst=worst,
            source=f"protections.{self.name} in its map",
            evidence=evidence,
        )


_MEASURES = {
    ("cell_voltage_v", 1): "highest cell",
    ("cell_voltage_v", -1): "lowest cell",
    (SPREAD, 1): "spread of the cells",
    (CURRENT, 1): "current",
    (TEMPERATURE, 1): "warmest channel",
    (TEMPERATURE, -1): "coldest channel",
}


def cropped(signal: Signal, span: Span) -> Signal:
    """A signal's samples in that span, so that the plot shows no more."""
    kept = (span.start_s <= signal.time_s) & (signal.time_s <= span.end_s)
    load = signal.load and cropped(replace(signal.load, load=None), span)  # type: ignore[arg-type]
    return replace(
        signal, time_s=signal.time_s[kept], values=signal.values[kept], extent=span, load=load
    )
