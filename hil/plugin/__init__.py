"""The pytest plugin. It does nothing in a project that names no rig, and imports little."""

from __future__ import annotations

import os
import sys
import traceback
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pytest

from hil.errors import HilError, InputError, of_the_pc, silence_lost_output
from hil.plugin.refusal import LISTINGS, refuse_unparsed
from hil.plugin.stopping import Stopping

if TYPE_CHECKING:
    from hil.plugin.ending import Ending
    from hil.plugin.run import PytestRun

_NAME, STOPPING, ENDING, TRACING = "hil-run", "hil-stopping", "hil-ending", "hil-tracing"
_PATH_OPTIONS = ("--rig", "--log", "--reports", "--alluredir", "--requirements")


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    # No later hook is called for an option that pytest refuses.
    config = cast("pytest.Config", pluginmanager.get_plugin("pytestconfig"))
    config.add_cleanup(lambda: _after_an_early_end(config))
    group = parser.getgroup("hil", "BMS hardware-in-the-loop tests")
    group.addoption(
        "--rig", action="append", metavar="FILE", help="a rig file; repeat it for several rigs"
    )
    group.addoption("--defect", metavar="NAME[=SIZE]", help="build a defect into the virtual BMS")
    group.addoption(
        "--seed", type=int, default=0, metavar="N", help="seed of the cells' spread and all noise"
    )
    group.addoption(
        "--until-failed", action="store_true", help="as -x, but go on after a broken test"
    )
    group.addoption("--real-time", action="store_true", help="run virtual rigs by the wall clock")
    group.addoption("--log", metavar="FILE", help="a measured log, for the cases that replay one")
    group.addoption("--reports", metavar="DIR", help="where this run's results go")
    group.addoption("--rehearse", action="store_true", help="put the virtual bench behind each rig")
    group.addoption("--plan", action="store_true", help="list what would run, and for how long")
    group.addoption(
        "--teach", action="store_true", help="run tests that teach a capacity the BMS cannot forget"
    )
    group.addoption("--firmware", metavar="TEXT", help="the firmware's version, for the records")
    group.addoption(
        "--debug-firmware", action="store_true", help="wait for a debugger at each power-on"
    )
    group.addoption(
        "--wait-for-rig", type=float, default=0.0, metavar="SECONDS", help="if it is in use"
    )
    group.addoption("--requirements", metavar="FILE", help="the lab's list of requirements, as CSV")
    parser.addini("hil_requirements", "the list to use when there is no --requirements")
    parser.addini("hil_rigs", "the rig files to use when there is no --rig", type="paths")


def _after_an_early_end(config: pytest.Config) -> None:
    stopping = config.pluginmanager.get_plugin(STOPPING)
    error = (stopping and stopping.interrupt) or sys.exception()
    if error and not config.pluginmanager.has_plugin(ENDING) and not hasattr(config, "workerinput"):
        refuse_unparsed(config, str(error).strip() or type(error).__name__)


@pytest.hookimpl(wrapper=True, specname="pytest_cmdline_main")
def pytest_cmdline_main_status(config: pytest.Config) -> Generator[None, int, int]:
    """Turn an exception or Ctrl-C into status 3, since 1 and 2 mean other things here."""
    try:
        status = yield
    except (Exception, KeyboardInterrupt) as error:
        if isinstance(error, pytest.UsageError) or not config.pluginmanager.has_plugin(STOPPING):
            raise
        is_plain = isinstance(error, OSError | MemoryError | KeyboardInterrupt)
        with suppress(OSError):
            told = f"pytest could not end in order: {of_the_pc(error) or repr(error)}"
            print(told if is_plain else traceback.format_exc(), file=sys.stderr)
        silence_lost_output()
        return HilError.exit_status
    if (ending := config.pluginmanager.get_plugin(ENDING)) is not None:
        silence_lost_output()
        return ending.early_status or status
    stopping = config.pluginmanager.get_plugin(STOPPING)
    return HilError.exit_status if stopping and stopping.interrupt else status


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    """Start pytest again with --option=FILE, if such a file has hidden pytest.ini.

    pytest seeks its settings before it knows our options, and takes their files for tests.
    """
    ini, given = config.invocation_params.dir / "pytest.ini", config.invocation_params.args
    if hasattr(config, "workerinput") or not ini.is_file() or config.inipath == ini:
        return None
    joined = _with_paths_joined(given, lambda _: True)
    if len(joined) == len(given) or not (config.option.rig or b"hil_rigs" in ini.read_bytes()):
        return None
    return pytest.main([*joined, "-W", "ignore::pytest.PytestAssertRewriteWarning"])


def _hide_new_folders_from_workers(config: pytest.Config) -> None:
    """Join each new folder to its option, or xdist's workers would take it for tests."""
    given = config.invocation_params
    # Unlike Path.exists, this does not raise on a name that cannot be a path.
    joined = _with_paths_joined(given.args, lambda name: not os.path.exists(name))  # noqa: PTH110
    config.invocation_params = replace(given, args=joined)


def _with_paths_joined(arguments: tuple[str, ...], which: Callable[[str], bool]) -> tuple[str, ...]:
    joined: list[str] = []
    for argument in map(str, arguments):
        is_chosen = bool(joined) and joined[-1] in _PATH_OPTIONS and which(argument)
        joined.append(f"{joined.pop()}={argument}" if is_chosen else argument)
    return tuple(joined)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "needs(*names): skip on a rig that lacks one of these")
    config.addinivalue_line(
        "markers", "endurance: too long for a night, so hardware needs -m endurance"
    )
    config.addinivalue_line("markers", "protection(case): run for each `rule` of the BMS's map")
    config.addinivalue_line("markers", "smoke: a first verdict within minutes")
    config.addinivalue_line("markers", "requirement(*ids): the requirements that a test verifies")
    paths = [Path(name) for name in config.getoption("rig") or config.getini("hil_rigs")]
    if not paths or config.option.help or config.option.markers:
        return
    folder = config.invocation_params.dir / (config.option.reports or config.rootpath / "reports")
    _hide_new_folders_from_workers(config)
    stopping = Stopping(config)
    config.pluginmanager.register(stopping, STOPPING)
    is_listing = any(getattr(config.option, name, None) for name in LISTINGS)
    # First, since the imports below take seconds.
    ending = None if is_listing else _claim_results(config, stopping, folder, paths)

    from hil.plugin import phases
    from hil.plugin.coverage import Coverage
    from hil.plugin.labels import Labels
    from hil.plugin.outcomes import Outcomes
    from hil.plugin.plan import Plan
    from hil.plugin.results import default_outputs, no_outputs
    from hil.plugin.rule_cases import RuleCases
    from hil.plugin.run import PytestRun
    from hil.plugin.tracing import Tracing

    run = PytestRun(config, paths, folder)
    tracing = Tracing(run)
    config.pluginmanager.register(tracing, TRACING)
    config.pluginmanager.register(phases)
    if ending:
        ending.write_matrix = tracing.write
        default_outputs(config, run.reports_folder)
        _register_remote(config, run, paths)
        config.pluginmanager.register(Coverage(run, ending))
        config.pluginmanager.register(Outcomes(run, ending))
    else:
        no_outputs(config)
    config.pluginmanager.register(run, _NAME)
    config.pluginmanager.register(RuleCases(run))
    if config.option.plan:
        config.pluginmanager.register(Plan(run))
    config.pluginmanager.register(Labels(run, ending))
    config.pluginmanager.register(run.display)


def _claim_results(
    config: pytest.Config, stopping: Stopping, folder: Path, paths: list[Path]
) -> Ending:
    from hil.plugin.ending import Ending
    from hil.plugin.results import Results

    is_worker = hasattr(config, "workerinput")
    results = None if is_worker else Results(config, folder, ", ".join(map(str, paths)))
    ending = Ending(config, stopping, results)
    config.pluginmanager.register(ending, ENDING)
    try:
        if results:
            results.claim()
    except HilError as error:
        pytest.exit(str(error), returncode=error.exit_status)
    return ending


def _register_remote(config: pytest.Config, run: PytestRun, paths: list[Path]) -> None:
    if not config.pluginmanager.has_plugin("xdist") or config.option.rehearse:
        return
    from hil.plugin.remote import FileSender, RemoteWorkers, workers_of

    if run.is_remote:
        config.pluginmanager.register(FileSender(config, run.reports_folder))
    elif not run.is_worker and any((workers := workers_of(paths)).values()):
        config.pluginmanager.register(RemoteWorkers(config, workers, run.reports_folder))


def current_run(config: pytest.Config) -> PytestRun:
    run = config.pluginmanager.get_plugin(_NAME)
    if run is None:
        raise InputError("no rig is named: give --rig FILE, or set hil_rigs in pytest.ini")
    return cast("PytestRun", run)
