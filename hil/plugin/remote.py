"""Rigs on other PCs: each gets one of xdist's remote workers, and its files come back."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import execnet
import pytest
from xdist import workermanage  # type: ignore[import-untyped]
from xdist.scheduler import LoadGroupScheduling  # type: ignore[import-untyped]

from hil.errors import InputError
from hil.files import load_model
from hil.plugin.run import group_of
from hil.rig.file import RigFile

Files = dict[str, bytes]


def workers_of(paths: list[Path]) -> dict[str, str | None]:
    """Each rig's remote worker, if any. A wrong file is left for the run to report."""
    workers = {}
    for path in paths:
        with suppress(InputError):
            file = load_model(path, RigFile)
            workers[file.name or path.stem] = file.worker
    return workers


class RemoteWorkers:
    """In the controller: starts the remote workers, and stores the files that they send."""

    def __init__(self, config: pytest.Config, workers: Mapping[str, str | None], folder: Path):
        self._config, self._folder = config, folder
        self._unreachable = {
            rig: fault for rig, spec in workers.items() if spec and (fault := _fault_of(spec))
        }
        self._rigs = [rig for rig, spec in workers.items() if spec and rig not in self._unreachable]
        local = min(len(workers) - len(self._rigs), len(config.option.tx) or 1)
        remote = [f"{workers[rig]}//hil_rig={n}" for n, rig in enumerate(self._rigs)]
        config.option.tx, config.option.dist = ["popen"] * local + remote, "loadgroup"
        # xdist refuses any path among the arguments unless it copies the files itself, which it
        # is ceasing to do. Each PC has its own workspace instead.
        patch = pytest.MonkeyPatch()
        patch.setattr(workermanage, "make_reltoroot", self._within_the_workspace)
        config.add_cleanup(patch.undo)

    def group_for(self, node: Any) -> str | None:
        number = node.gateway.spec.hil_rig
        return None if number is None else group_of(self._rigs[int(number)])

    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_is_remote"] = self.group_for(node) is not None
        node.workerinput["hil_unreachable"] = self._unreachable

    def pytest_xdist_make_scheduler(self, config: pytest.Config, log: Any) -> Any:
        return _RigScheduling(config, log, self, set(map(group_of, self._rigs)))

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self._store(vars(report).pop("hil_files", {}))

    def pytest_testnodedown(self, node: Any) -> None:
        self._store(getattr(node, "workeroutput", {}).pop("hil_files", {}))

    def _store(self, files: Files) -> None:
        for name, content in files.items():
            path = (self._folder / name).resolve()
            if path.is_relative_to(self._folder.resolve()):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)

    def _within_the_workspace(self, _: object, arguments: list[str]) -> list[str]:
        def moved(argument: str) -> str:
            option, equals, value = (
                argument.partition("=") if argument[:2] == "--" else ("", "", argument)
            )
            name, colons, test = value.partition("::")
            with suppress(OSError, ValueError):
                if (
                    name
                    and (path := (self._config.invocation_params.dir / name).resolve()).exists()
                ):
                    name = path.relative_to(self._config.rootpath).as_posix()
            return option + equals + name + colons + test

        return [moved(argument) for argument in arguments]


class _RigScheduling(LoadGroupScheduling):  # type: ignore[misc]
    """Gives a remote worker its own rig's tests and no others."""

    def __init__(self, config: pytest.Config, log: Any, workers: RemoteWorkers, remote: set[str]):
        super().__init__(config, log)
        self._workers, self._remote = workers, remote

    def _assign_work_unit(self, node: Any) -> None:
        own = self._workers.group_for(node)
        for group in self.workqueue:
            # With no local worker, a test that names no rig may go anywhere.
            is_free = group not in self._remote and (own is None or "::" in group)
            if group == own or is_free:
                self.workqueue.move_to_end(group, last=False)
                super()._assign_work_unit(node)
                return
        node.shutdown()


class FileSender:
    """In a remote worker: sends the files that it has written with its next report."""

    def __init__(self, config: pytest.Config, folder: Path) -> None:
        self._config, self._folder = config, folder
        self._sent: dict[Path, tuple[int, int]] = {}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        vars(report)["hil_files"] = self._changed_files()
        return report

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        self._config.workeroutput["hil_files"] = self._changed_files()  # type: ignore[attr-defined]

    def _changed_files(self) -> Files:
        files = {}
        for path in filter(Path.is_file, self._folder.rglob("*")):
            stamp = path.stat().st_mtime_ns, path.stat().st_size
            if self._sent.get(path) != stamp:
                self._sent[path] = stamp
                files[path.relative_to(self._folder).as_posix()] = path.read_bytes()
        return files


def _fault_of(spec: str) -> str | None:
    """Why a worker cannot be reached, if it cannot. xdist would end the whole run on that."""
    group = execnet.Group()
    try:
        group.makegateway(spec).remote_exec("import hil").waitclose(60)
    except Exception as error:  # execnet raises anything from HostNotFound to EOFError.
        last_line = str(error).strip().rpartition("\n")[2] or type(error).__name__
        return f"its worker {spec} cannot be reached: {last_line}"
    finally:
        group.terminate(5)
    return None
