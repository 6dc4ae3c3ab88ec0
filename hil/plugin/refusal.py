"""The JUnit file of a run that ends before it is configured, as on an unknown option."""

from __future__ import annotations

import argparse
import os
import shlex
from contextlib import suppress

import pytest

LISTINGS = {
    "help": ("-h", "--help"),
    "version": ("-V", "--version"),
    "markers": ("--markers",),
    "collectonly": ("--co", "--collect-only", "--collectonly"),
    "showfixtures": ("--fixtures", "--funcargs"),
    "show_fixtures_per_test": ("--fixtures-per-test",),
    "setuponly": ("--setup-only",),
    "setupplan": ("--setup-plan",),
    "cacheshow": ("--cache-show",),
    "plan": ("--plan",),
}
"""The options with which pytest judges nothing, and so leaves all results alone."""


def refuse_unparsed(config: pytest.Config, cause: str) -> None:
    """Report the refusal. pytest has parsed no options, so the few that matter are read here."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    for names in (("--rig",), ("--reports",), ("--junitxml", "--junit-xml")):
        parser.add_argument(*names, nargs="?")
    with suppress(ValueError, OSError, argparse.ArgumentError, pytest.UsageError):
        words = [*config.getini("addopts"), *shlex.split(os.environ.get("PYTEST_ADDOPTS", ""))]
        given, others = parser.parse_known_args([*words, *map(str, config.invocation_params.args)])
        is_listing = any(flag in others for flags in LISTINGS.values() for flag in flags)
        if is_listing or not (given.rig or config.getini("hil_rigs")):
            return
        from hil.nightly.folders import report_refusal
        from hil.plugin.results import junit_path

        folder = config.invocation_params.dir / (given.reports or config.rootpath / "reports")
        report_refusal(folder, junit_path(given.junitxml, folder), cause)
