"""One run of pytest: its rigs, checked before any load, and a copy of each test for each rig."""

from __future__ import annotations

import gc
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pytest

from hil.errors import InputError, LinkError
from hil.files.text import printable
from hil.judge.limits import Limits, load_limits
from hil.plugin.display import ProgressDisplay
from hil.plugin.dry_session import DrySession
from hil.profiles import load_profile
from hil.replay.preflight import check_profiles_in, reason_to_refuse
from hil.replay.request import Conditions, Load, Request
from hil.replay.session import RigSession
from hil.rig.needs import unmet_need
from hil.rig.opening import RunOptions
from hil.rig.rig import Rig, load_rig


def group_of(name: str) -> str:
    """A rig's xdist group, without the ']' or '@' at which xdist would cut it."""
    return re.sub(r"[^\w-]", "-", name)


class PytestRun:
    """Loads the rigs and their limits, and gives each test a copy for each rig."""

    def __init__(self, config: pytest.Config, paths: list[Path], reports_folder: Path) -> None:
        self.config = config
        self._paths = paths
        self.rigs: dict[str, Rig] = {}
        self.limits: dict[str, Limits] = {}
        usual_folder = config.rootpath / "reports"
        self.reports_folder = reports_folder
        option = config.option
        self.options = RunOptions(
            option.seed,
            option.defect,
            option.real_time or option.plan,
            option.wait_for_rig,
            option.firmware and printable(option.firmware),
            usual_folder / "pack-state",
            debugs_firmware=option.debug_firmware,
        )
        self.is_worker = hasattr(config, "workerinput")
        name = f"{datetime.now():%Y%m%d-%H%M%S}-{os.getpid()}"
        self._name: str = getattr(config, "workerinput", {}).get("hil_run", name)
        self._worker: dict[str, Any] = getattr(config, "workerinput", {})
        self.is_remote: bool = self._worker.get("hil_is_remote", False)
        if self.is_remote:
            self.reports_folder = usual_folder / "sent" / f"{self._name}-{self._worker['workerid']}"
        self.recordings_begun = 0
        self.display = ProgressDisplay(config)
        # Under xdist, all the tests of one rig go to one worker, whatever --dist says.
        if self.is_worker:
            config.option.loadgroup = True
        elif getattr(config.option, "dist", "no") != "no":
            config.option.dist = "loadgroup"

    def __str__(self) -> str:
        return f"rigs: {', '.join(rig.label for rig in self.rigs.values())}; {self.options}"

    @property
    def log_path(self) -> Path | None:
        name = self.config.getoption("log")
        return self.config.invocation_params.dir / name if name else None

    def session(self, rig: Rig) -> RigSession:
        if fault := self._worker.get("hil_unreachable", {}).get(rig.name):
            raise LinkError(f"{rig.name}: {fault}")
        options = replace(self.options, log_folder=self.reports_folder / "logs" / self._name)
        return (DrySession if self.config.option.plan else RigSession)(rig, options)

    def reason_not_to_play(self, rig: Rig, profile: Load, conditions: Conditions) -> str | None:
        if refused := reason_to_refuse(Request(profile, conditions), rig):
            return f"{rig.name}: {refused}"
        may_teach = self.config.option.teach or not rig.keeps_what_it_learns
        if may_teach or not Request(profile, conditions).teaches(rig):
            return None
        return (
            f"{rig.name}: it would teach the BMS a false capacity, and {rig.bms_map.path.name} has "
            "no steps.forget; ask for it with --teach"
        )

    def new_recording_path(self, test_name: str) -> Path:
        stem = re.sub(r"[^\w-]+", "-", test_name.removeprefix("test_")).strip("-")[:100]
        self.recordings_begun = number = self.recordings_begun + 1
        return self.reports_folder / "recordings" / self._name / f"{number:02}-{stem}.zip"

    def rig_of(self, item: pytest.Item) -> Rig | None:
        return self.rigs.get(getattr(getattr(item, "callspec", None), "params", {}).get("rig", ""))

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionstart(self) -> None:
        with self.stopping_on_bad_input():
            self._load()
        # What is loaded by now stays. pytest would search it all for garbage, again and again.
        gc.freeze()

    def _load(self) -> None:
        if self.options.debugs_firmware and (self.config.option.capture != "no" or self.is_worker):
            raise InputError("--debug-firmware prints what to attach to, so it needs -s and no -n")
        for path in self._paths:
            rig = load_rig(path, rehearse=self.config.option.rehearse)
            if rig.name in self.rigs:
                raise InputError.at(path, f"another rig is named {rig.name!r} too; set its name")
            self.rigs[rig.name] = rig
            self.limits[rig.name] = load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)
            self.options.check(rig)
        if self.log_path:
            load_profile(self.log_path)

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_run"] = self._name

    def pytest_report_header(self) -> str:
        return str(self)

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        if "rig" not in metafunc.fixturenames:
            return
        # By name, since Allure keeps its history by each parameter's repr.
        names: list[Any] = list(self.rigs)
        if self.is_worker:
            # The largest pack takes longest, so it starts first.
            names.sort(key=lambda name: -self.rigs[name].file.pack.series)
            groups = [pytest.mark.xdist_group(self._group(name, metafunc)) for name in names]
            names = [pytest.param(n, marks=group) for n, group in zip(names, groups, strict=True)]
        metafunc.parametrize("rig", names, indirect=True, scope="session")

    def _group(self, name: str, metafunc: pytest.Metafunc) -> str:
        """A test's xdist group. With cores to spare, each file gets a virtual bench of its own."""
        rig = self.rigs[name]
        may_split = self.options.in_lockstep(rig) and not rig.file.worker
        if may_split and self._worker["workercount"] > len(self.rigs):
            return group_of(f"{name} {metafunc.definition.path.stem}")
        return group_of(name)

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        on_rigs = [(item, rig) for item in items if (rig := self.rig_of(item))]
        with self.stopping_on_bad_input():
            for path in dict.fromkeys(item.path for item, _ in on_rigs):
                check_profiles_in(path)
            for item, rig in on_rigs:
                needs = [need for mark in item.iter_markers("needs") for need in mark.args]
                unmet = unmet_need(rig, needs, self.rigs.values())
                unasked = None if self.config.option.plan else self.not_asked_for(item, rig)
                if reason := unmet or unasked:
                    item.add_marker(pytest.mark.skip(reason=reason))

    def not_asked_for(self, item: pytest.Item, rig: Rig) -> str | None:
        """The reason to skip a test that only lockstep can afford, if it is one."""
        if self.options.in_lockstep(rig) or "endurance" in self.config.option.markexpr:
            return None
        reason = f"{rig.name}: only lockstep can afford it; ask for it with -m endurance"
        return reason if item.get_closest_marker("endurance") else None

    @contextmanager
    def stopping_on_bad_input(self) -> Iterator[None]:
        """End the run with status 2 on an InputError, in a worker too."""
        try:
            yield
        except InputError as error:
            # xdist drops a worker's reason for leaving.
            getattr(self.config, "workeroutput", {})["hil_bad_input"] = str(error)
            pytest.exit(str(error), returncode=error.exit_status)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        if message := getattr(node, "workeroutput", {}).get("hil_bad_input"):
            pytest.exit(message, returncode=InputError.exit_status)
