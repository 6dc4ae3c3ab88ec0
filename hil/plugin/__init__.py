"""The pytest plugin. It does nothing in a project that names no rig, and imports little."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pytest

from hil.errors import InputError

if TYPE_CHECKING:
    from hil.plugin.run import Run

_NAME = "hil-run"
_PATH_OPTIONS = ("--rig", "--log", "--reports", "--alluredir")


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("hil", "BMS hardware-in-the-loop tests")
    group.addoption(
        "--rig", action="append", metavar="FILE", help="a rig file; repeat it for several rigs"
    )
    group.addoption("--defect", metavar="NAME[=SIZE]", help="build a defect into the virtual BMS")
    group.addoption(
        "--seed", type=int, default=0, metavar="N", help="seed of the cells' spread and all noise"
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
        "--wait-for-rig", type=float, default=0.0, metavar="SECONDS", help="if it is in use"
    )
    parser.addini("hil_rigs", "the rig files to use when there is no --rig", type="paths")


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    """pytest seeks its settings before it knows our options, and takes their files for tests.

    One outside the workspace would hide pytest.ini, so then it starts again with --option=FILE.
    """
    ini, given = config.invocation_params.dir / "pytest.ini", config.invocation_params.args
    if hasattr(config, "workerinput") or not ini.is_file() or config.inipath == ini:
        return None
    joined = _with_paths_joined(given, lambda _: True)
    if len(joined) == len(given) or not (config.option.rig or b"hil_rigs" in ini.read_bytes()):
        return None
    return pytest.main([*joined, "-W", "ignore::pytest.PytestAssertRewriteWarning"])


def _hide_new_folders_from_workers(config: pytest.Config) -> None:
    """xdist's workers read the arguments again, when this run has made its folders."""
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
    config.addinivalue_line("markers", "endurance: takes days, so hardware needs -m endurance")
    config.addinivalue_line("markers", "smoke: a first verdict within minutes")
    paths = [Path(name) for name in config.getoption("rig") or config.getini("hil_rigs")]
    if not paths or config.option.help or config.option.markers:
        return
    from hil.plugin.labels import Labels
    from hil.plugin.outcomes import Outcomes
    from hil.plugin.plan import Plan
    from hil.plugin.run import Run

    _hide_new_folders_from_workers(config)
    run = Run(config, paths)
    if not (config.option.collectonly or config.option.showfixtures or config.option.plan):
        _default_outputs(config, run)
        _join_other_pcs(config, run, paths)
    config.pluginmanager.register(run, _NAME)
    config.pluginmanager.register(Plan(run) if config.option.plan else Outcomes(run))
    config.pluginmanager.register(Labels(run))
    config.pluginmanager.register(run.display)


def _default_outputs(config: pytest.Config, run: Run) -> None:
    """Set before the Allure and JUnit plugins read them, and only where the user has not."""
    option = config.option
    if not getattr(option, "allure_report_dir", True):
        option.allure_report_dir = str(run.reports_folder / "allure-results")
        option.clean_alluredir = not run.is_worker
    if not getattr(option, "xmlpath", True):
        option.xmlpath = str(run.reports_folder / "junit.xml")


def _join_other_pcs(config: pytest.Config, run: Run, paths: list[Path]) -> None:
    if not config.pluginmanager.has_plugin("xdist") or config.option.rehearse:
        return
    from hil.plugin.remote import Courier, Dispatch, workers_of

    if run.is_remote:
        config.pluginmanager.register(Courier(config, run.reports_folder))
    elif not run.is_worker and any((workers := workers_of(paths)).values()):
        config.pluginmanager.register(Dispatch(config, workers, run.reports_folder))


def current_run(config: pytest.Config) -> Run:
    run = config.pluginmanager.get_plugin(_NAME)
    if run is None:
        raise InputError("no rig is named: give --rig FILE, or set hil_rigs in pytest.ini")
    return cast("Run", run)
