"""Finds a lab's own check again, by the name that a recording keeps of it."""

from __future__ import annotations

import ast
import inspect
import runpy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hil.judge.assertions import OwnAssertion
from hil.judge.stored_arguments import NotRepeatableError
from hil.workspace import workspace_of


def name_of(function: Callable[..., Any]) -> str:
    """`module:function`, where a module of the workspace is named from the workspace's root."""
    if not function.__qualname__.isidentifier():
        raise NotRepeatableError(f"{function.__name__} is not at the top level of its file")
    module, file = function.__module__, Path(inspect.getsourcefile(function) or "").resolve()
    root = workspace_of(file)
    if root and file.is_relative_to(root) and "site-packages" not in file.parts:
        module = ".".join(file.relative_to(root).with_suffix("").parts)
    return f"{module}:{function.__name__}"


def find_check(name: str) -> OwnAssertion[Any]:
    """The check of that name in the working folder's workspace, or in an installed package.

    A recording may be a stranger's, so a file is run only if it defines that function as a check.
    """
    module, _, function = name.partition(":")
    workspace = workspace_of(Path("pytest.ini"))
    roots = [*filter(None, [workspace]), *map(Path, sys.path)]
    is_plain = all(part and not set(part) & set("/\\:") for part in module.split("."))
    stems = (root.joinpath(*module.split(".")) for root in roots if is_plain)
    files = (file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py"))
    file = next((file for file in files if _defines_check(file, function)), None)
    if file is None:
        raise NotRepeatableError(f"the check {name} is not here; run this in its workspace")
    sys.path.insert(0, str(roots[0]))
    try:
        found = runpy.run_path(str(file), run_name=module)[function]
    except Exception as error:  # It is the user's own code.
        raise NotRepeatableError(f"{file} cannot be loaded: {error!r}") from None
    finally:
        sys.path.remove(str(roots[0]))
    if not isinstance(found, OwnAssertion):
        raise NotRepeatableError(f"{function} in {file} is not decorated with hil.check alone")
    return found


def _defines_check(file: Path, function: str) -> bool:
    try:
        body = ast.parse(file.read_bytes()).body
    except (OSError, SyntaxError, ValueError):
        return False
    return any(
        isinstance(node, ast.FunctionDef)
        and node.name == function
        and any(ast.unparse(each).rpartition(".")[2] == "check" for each in node.decorator_list)
        for node in body
    )
