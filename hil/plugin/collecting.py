"""What pytest's collection says about requirements: each test's, and whether a test is missing."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pytest

from hil.errors import InputError
from hil.judge.limits import Limits
from hil.requirements.limit_use import FIXTURE, entries_used
from hil.requirements.listing import plain_id


def marked_requirements(item: pytest.Item) -> tuple[str, ...]:
    """The IDs in the markers of a test, its parameters, its class and its module."""
    names: list[str] = []
    for mark in item.iter_markers("requirement"):
        # A float would turn 4.10 into 4.1.
        given = [plain_id(str(each)) if type(each) in (str, int) else "" for each in mark.args]
        if mark.kwargs or not given or not all(given):
            cause = (
                f"the marker `requirement` of {item.name} takes one or more IDs in quotes, "
                'as in requirement("SYS-214", "4.10")'
            )
            raise InputError.at(item.path, cause, (item.location[1] or 0) + 1)
        names += given
    return tuple(dict.fromkeys(names))


def entries_by_requirement(limits: Limits) -> dict[str, list[str]]:
    """The entries of a limits file that name each requirement."""
    found: dict[str, list[str]] = {}
    for entry in limits:
        for name in limits[entry].requirement:
            found.setdefault(plain_id(name), []).append(entry)
    return found


def may_judge(item: pytest.Item, limits: Limits) -> tuple[str, ...]:
    """The requirements of the limits that a test, or one of its fixtures, may use."""
    named, entries = entries_by_requirement(limits), list(limits)
    if not (named and isinstance(item, pytest.Function)):
        return tuple(named)
    fixtures = item._fixtureinfo.name2fixturedefs
    functions = [each.func for name in fixtures if name != FIXTURE for each in fixtures[name]]
    used = set().union(*(entries_used(each, entries) for each in (item.function, *functions)))
    return tuple(name for name in named if used.intersection(named[name]))


def collection_gaps(config: pytest.Config) -> Iterator[str]:
    """The ways in which the command line keeps pytest from even seeing some tests."""
    root, here, option = config.rootpath, config.invocation_params.dir, config.option
    usual = [path for pattern in config.getini("testpaths") for path in _matches(root, pattern)]
    usual = [path.resolve() for path in usual or [root]]
    given = [(here / name).resolve() for name in config.args if "::" not in name]
    if not all(any(map(path.is_relative_to, given)) for path in usual):
        yield "pytest was given only some of the test cases, so others may be for it"
    ignored = [(here / name).resolve() for name in option.ignore or ()]
    is_hit = any(a.is_relative_to(b) or b.is_relative_to(a) for a in ignored for b in usual)
    if is_hit or option.ignore_glob or getattr(option, "lf", False):
        yield "--ignore, --ignore-glob or --last-failed hid tests that may be for it"


def _matches(root: Path, pattern: str) -> list[Path]:
    path = root / pattern
    return [path] if path.exists() else sorted(Path(path.anchor).glob(str(Path(*path.parts[1:]))))
