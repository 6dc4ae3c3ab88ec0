"""The progress of each replay, shown below pytest's own line."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pytest

from hil.report.progress import progress_bars


class ProgressDisplay:
    """Shows each replay's progress. It goes through a file, since a worker has no terminal."""

    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        worker: dict[str, Any] = getattr(config, "workerinput", {})
        folder = worker.get("hil_progress")
        if folder is None:
            scratch = tempfile.TemporaryDirectory(prefix="hil-", ignore_cleanup_errors=True)
            config.add_cleanup(scratch.cleanup)
            folder = scratch.name
        self._folder = Path(folder)
        self._own = self._folder / worker.get("workerid", "main")
        self._is_worker = bool(worker)
        self._shown = ExitStack()
        self._watching_workers = False

    @contextmanager
    def progress(self, label: str) -> Iterator[Callable[[float], None]]:
        """Show a bar during the block, which gets a function that takes the fraction done."""

        def note(fraction: float) -> None:
            with suppress(OSError), self._own.open("r+", encoding="utf-8") as file:
                file.write(f"{fraction:.3f}")

        with suppress(OSError):
            self._own.write_text(f"0.000 {label}", encoding="utf-8")
        try:
            with self._shown:
                if not self._is_worker:
                    self._show()
                yield note
        finally:
            with suppress(OSError):
                self._own.unlink()

    def _fractions(self) -> dict[str, float]:
        fractions = {}
        for path in sorted(self._folder.glob("*")):
            with suppress(OSError, ValueError):
                fraction, label = path.read_text(encoding="utf-8").split(" ", 1)
                fractions[label] = float(fraction)
        return fractions

    def _show(self) -> None:
        plugins = self._config.pluginmanager
        if not plugins.has_plugin("terminalreporter"):
            return
        if capture := plugins.get_plugin("capturemanager"):
            self._shown.enter_context(capture.global_and_fixture_disabled())
        column = self._config.get_terminal_writer().width_of_current_line
        self._shown.enter_context(progress_bars(self._fractions, column))

    @pytest.hookimpl(optionalhook=True)
    def pytest_configure_node(self, node: Any) -> None:
        node.workerinput["hil_progress"] = str(self._folder)
        self._watching_workers = True

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_logstart(self) -> Generator[None]:
        return (yield from self._with_bars_hidden())

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_logreport(self) -> Generator[None]:
        return (yield from self._with_bars_hidden())

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        with self._shown:
            return (yield)

    def _with_bars_hidden(self) -> Generator[None]:
        self._shown.close()
        yield
        if self._watching_workers:
            self._show()
