"""Gives a test with the marker `protection` a copy for each rule of each rig's BMS."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import pytest

from hil.errors import InputError, nearest
from hil.judge.protection import CASE_NAMES
from hil.plugin.run import PytestRun
from hil.replay.protection.probe import ProtectionProbe

_MARKER, _ARGUMENT = "protection", "rule"


class RuleCases:
    """A copy is dropped where its rig lacks the rule, or where the case is not for that kind."""

    def __init__(self, run: PytestRun) -> None:
        self._run = run

    @pytest.hookimpl(trylast=True)
    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if metafunc.definition.get_closest_marker(_MARKER) and _ARGUMENT in metafunc.fixturenames:
            metafunc.parametrize(_ARGUMENT, self._names() or ["none"])

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Any:
        with self._run.stopping_on_bad_input():
            items[:] = filter(self._is_kept, items)
        result = yield
        # The tests of one rule share its recording, so they follow each other.
        order = {name: at for at, name in enumerate(self._names())}
        runs = groupby(list(items), lambda item: (self._run.rig_of(item), _rule_of(item) is None))
        items[:] = [
            i for _, run in runs for i in sorted(run, key=lambda i: order.get(_rule_of(i) or "", 0))
        ]
        return result

    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for rig in self._run.rigs.values() for name in rig.rules))

    def _is_kept(self, item: pytest.Item) -> bool:
        rule, rig, mark = _rule_of(item), self._run.rig_of(item), item.get_closest_marker(_MARKER)
        if rule is None or rig is None or mark is None:
            return True
        case = str(mark.args[0]) if mark.args else ""
        if case and case not in CASE_NAMES:
            cause = (
                f"{item.name}: there is no protection case {case!r}; {nearest(case, CASE_NAMES)}"
            )
            raise InputError.at(item.path, cause)
        if not rig.rules:
            # One copy stays, so that the skip is listed.
            item.add_marker(
                pytest.mark.skip(f"{rig.name}: {rig.bms_map.path.name} has no protections")
            )
            return rule == next(iter(self._names()), rule)
        probe = ProtectionProbe(rule)
        if rule not in rig.rules or not probe.applies(rig, case):
            return False
        if reason := probe.obstacle(rig) or probe.why_not(rig, case):
            item.add_marker(pytest.mark.skip(f"{rig.name}: {reason}"))
        return True


def _rule_of(item: pytest.Item) -> str | None:
    parameters = getattr(getattr(item, "callspec", None), "params", {})
    return parameters.get(_ARGUMENT) if item.get_closest_marker(_MARKER) else None
