"""A session for `--plan`, which opens no rig and only works out how long a replay would take."""

from __future__ import annotations

import json
from typing import Any, NoReturn, Self

import pytest

from hil.profiles import Profile
from hil.profiles.duration import expected_end_pct
from hil.replay.memory import FIRST_SOC_PCT, PackMemory
from hil.replay.ocv_probe import OcvProbe
from hil.replay.preflight import check_envelope
from hil.replay.request import Conditions, Load, Request
from hil.replay.session import RigSession
from hil.replay.start_route import start_time_s, starts_slowly


class PlannedSkip(pytest.skip.Exception):  # type: ignore[misc,name-defined]
    """Ends a test at its first replay, and carries what that would cost."""

    request: Request
    duration_s = 0.0
    shared_replay: str | None = None
    """The same for the tests that share one recording."""


class DrySession(RigSession):
    """Ends each test at its first replay, and notes how long that would take."""

    def __enter__(self) -> Self:
        stored_pct = PackMemory(self.rig, self._options.state_folder).load()
        self._soc_pct = FIRST_SOC_PCT if stored_pct is None else stored_pct
        """Where the tests so far would leave the pack."""
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def replay(
        self,
        profile: Load,
        conditions: Conditions,
        path: Any,
        **options: Any,
    ) -> NoReturn:
        request, planned = Request(profile, conditions), PlannedSkip("planned")
        planned.request = request
        key = (json.dumps(profile.to_dict()), conditions)
        if not (options["reuse"] and key in self._reusable):
            planned.duration_s = self._duration_s(request)
        if options["reuse"]:
            self._reusable[key] = path
            planned.shared_replay = f"{hash(key):x}"
        raise planned

    def _duration_s(self, request: Request) -> float:
        rig, asked = self.rig, request.conditions
        rehearsed = check_envelope(request, rig, 0, request.tick_s(rig, in_lockstep=True))
        pack, start, drive = request.staged(rig, 0, rig.tick_s)
        if isinstance(request.profile, OcvProbe):
            return drive.expected_s
        # A BMS that can be reset is taken to be high enough, unless it must lie in a range.
        is_assumed = asked.or_above and rig.can_be_reset and not request.injects
        start_s = 0.0
        if not (starts_slowly(rig) and (is_assumed or request.may_start_at(self._soc_pct))):
            now = pack.rested(self._soc_pct, start.temperature_c)
            start_s, self._soc_pct = start_time_s(rig, pack, now, start.soc_pct), start.soc_pct
        if rehearsed:
            self._soc_pct += rehearsed.end_soc_pct - start.soc_pct
            self._soc_pct = min(max(self._soc_pct, 0.0), 100.0)
            return start_s + rehearsed.duration_s
        if isinstance(request.profile, Profile):
            self._soc_pct = expected_end_pct(request.profile.steps, pack, self._soc_pct)
        return start_s + drive.expected_s
