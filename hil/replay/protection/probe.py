"""What `replay` takes in place of a profile, to try one protection rule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hil.core.rules import CELLS, FRAME, Rule
from hil.core.switches import CURRENT_LIMITS, PATHS, path_signals
from hil.errors import InputError, nearest
from hil.replay.protection.stimulus import Stimulus
from hil.rig.rig import Rig


@dataclass(frozen=True)
class ProtectionProbe:
    """Every trial of the rule of this name in the BMS's map."""

    rule: str
    notes = ()
    start_range_pct = (35.0, 80.0)
    """The SOCs from which it can start as well as from its own."""

    @property
    def name(self) -> str:
        return self.rule

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "rule": self.rule}

    def stimulus(self, rig: Rig) -> Stimulus:
        if self.rule not in rig.rules:
            cause = f"has no protections.{self.rule}; {nearest(self.rule, rig.rules)}"
            raise InputError.at(rig.bms_map.path, cause)
        return Stimulus(rig, rig.rules[self.rule])

    def obstacle(self, rig: Rig) -> str | None:
        """Why this rig cannot try the rule at all, if it cannot."""
        stimulus = self.stimulus(rig)
        if stimulus.rule.flag is None and not _shows_opening(rig, stimulus.rule):
            return f"{rig.bms_map.path.name} has no flag for {self.rule}, and no signals.connected"
        return stimulus.obstacle()

    def why_not(self, rig: Rig, case: str) -> str | None:
        """Why a case that applies to the rule is not judged: a promise or a signal lacks."""
        stimulus, lacks = self.stimulus(rig), f"{rig.bms_map.path.name} has no"
        rule, signals = stimulus.rule, rig.bms_map.signals
        if case in ("delay", "flags") and rule.flag is None:
            return f"{lacks} flag in a rule"
        if case == "glitch" and not rule.delay_s[0]:
            return f"{lacks} shortest delay_s in a rule"
        if case == "release" and rule.release is None:
            return f"{lacks} release in a rule"
        if case in ("opening", "under_load", "limits", "direction") and not _shows_opening(
            rig, rule
        ):
            return f"{lacks} signals.connected"
        if case == "under_load" and not stimulus.heavy_load_a:
            return "the rig can give no current above under_load.above_a"
        if case == "limits" and not any(
            CURRENT_LIMITS[path] in signals for path in rule.opened_paths
        ):
            return f"{lacks} signals.{CURRENT_LIMITS[rule.opened_paths[0]]}"
        if case in ("soc", "soh") and f"{case}_pct" not in signals:
            return f"{lacks} signals.{case}_pct"
        end = "full" if rule.side > 0 else "empty"
        for key in ("resets_at", "exact_at") if (case, rule.quantity) == ("soc", CELLS) else ():
            if end in (getattr(rig.meaning("soc_pct"), key) or ()):
                return f"by soc_pct.{key} the BMS may take such a voltage for {end}"
        return None

    def applies(self, rig: Rig, case: str) -> bool:
        """Whether a rule of this kind has that case at all."""
        stimulus = self.stimulus(rig)
        rule = stimulus.rule
        is_main = rule.opens and rule.level_of is None
        return {
            "inside": rule.quantity != FRAME,
            "threshold": rule.quantity != FRAME,
            "limits": rule.opens,
            "release": rule.opens or rule.release is not None,
            "corruption": bool(rule.rejects),
            "under_load": rule.under_load is not None,
            "direction": stimulus.tries_the_other_way or stimulus.tries_at_rest,
            "channels": len(stimulus.channels) > 1 and (rule.opens or rule.level_of is None),
            "soc": is_main,
            "soh": is_main,
        }.get(case, True)

    def has(self, rig: Rig, case: str) -> bool:
        return self.applies(rig, case) and self.why_not(rig, case) is None


def _shows_opening(rig: Rig, rule: Rule) -> bool:
    known = {*rig.bms_map.signals, *rig.true_switches}
    return all(path_signals(path, known) for path in rule.opened_paths or PATHS)
