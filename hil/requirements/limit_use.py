"""Finds from a function's source which entries of the `limits` fixture it may use."""

from __future__ import annotations

import ast
import inspect
import textwrap
from collections.abc import Callable, Collection
from functools import cache

from hil.judge.soundness import SENSING_ENTRIES

FIXTURE = "limits"


def entries_used(function: Callable[..., object], entries: Collection[str]) -> set[str]:
    """The entries of `limits` that the function may use; all of them if its source is unclear."""
    names = _names_in(function)
    return set(entries if names is None or not names <= {*entries, *SENSING_ENTRIES} else names)


@cache
def _names_in(function: Callable[..., object]) -> frozenset[str] | None:
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):
        return None
    names: set[str] = set()
    for parent in ast.walk(tree):
        for node in filter(_is_the_fixture, ast.iter_child_nodes(parent)):
            match node, parent:
                case ast.Name(), ast.Attribute(attr=name):
                    names.add(name)
                case ast.Name(), ast.Subscript(slice=ast.Constant(value=str(name))):
                    names.add(name)
                case ast.Name(), ast.Call(func=ast.Name(id="assert_sound")):
                    names.update(SENSING_ENTRIES)
                case _:
                    return None
    return frozenset(names)


def _is_the_fixture(node: ast.AST) -> bool:
    """Whether the node is the fixture: a name, an attribute, or the text for `getfixturevalue`."""
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.Constant(value=str(name)):
            return name == FIXTURE
    return False
