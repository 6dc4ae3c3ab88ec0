"""The kernels' cache, on a tiny package that is imported afresh as a new process would."""

import ast
import importlib
import os
import sys
from pathlib import Path

import numba
import pytest

import hil
from hil import jit

SOURCES = {
    "__init__": "",
    "constants": "GAIN = 2.0\n",
    "unrelated": "",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n a: float\n b: float\n",
    "inner": """
from hil.jit import kernel
from .constants import GAIN
@kernel(inline="always")
def scaled(x):
    return GAIN * x
""",
    "outer": """
from hil.jit import kernel
from tiny import (
    inner,  # (a comment)
    shapes as forms,
)
@kernel()
def first(pair):
    return inner.scaled(pair.a)
""",
}


class Package:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, name, old, new):
        """Keeps the file's time, as an installer may."""
        path = self.folder / f"{name}.py"
        before = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]
        for memo in (jit._sources_digest, jit._scan, jit._file_of):
            memo.cache_clear()

    def load(self):
        self.forget()
        return importlib.import_module("tiny.outer")

    def run(self, shape="Pair", outer=None):
        """The kernel's result, and whether it came from the cache."""
        outer = outer or self.load()
        return outer.first(getattr(outer.forms, shape)(1.0, 5.0)), any(outer.first.stats.cache_hits)

    def cached(self):
        return list(self.folder.parent.rglob("*.nb?"))


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    package = Package(tmp_path / "tiny")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    numba.core.config.reload_config()
    yield package
    package.forget()
    monkeypatch.undo()
    numba.core.config.reload_config()


def test_the_cache_outlasts_a_change_that_no_kernel_imports(tiny):
    assert tiny.run() == (2, False)
    tiny.edit("unrelated", "", "X = 1")
    assert tiny.run() == (2, True)


@pytest.mark.parametrize(
    ("name", "old", "new", "result"),
    [
        ("inner", "GAIN * x", "GAIN + x", 3),
        ("constants", "2.0", "7.0", 7),
        ("shapes", "a: float\n b", "b: float\n a", 10),
    ],
)
def test_a_change_in_another_file_is_compiled_in(tiny, name, old, new, result):
    tiny.run()
    files = tiny.cached()
    tiny.edit(name, old, new)
    assert [tiny.run(), tiny.run()] == [(result, False), (result, True)]
    assert tiny.cached() == files


def test_a_class_may_be_renamed(tiny):
    tiny.run()
    tiny.edit("shapes", "Pair", "Both")
    assert tiny.run("Both") == (2, False)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code(tiny):
    running = tiny.load()
    tiny.edit("constants", "2.0", "7.0")
    assert tiny.run(outer=running) == (2, False)
    assert tiny.run() == (7, False)


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-40], lambda data: data[:200] + bytes(99) + data[299:]],
    ids=["empty", "cut", "zeroed"],
)
def test_a_damaged_file_is_replaced(tiny, damage):
    tiny.run()
    for path in tiny.cached():
        path.write_bytes(damage(path.read_bytes()))
    assert [tiny.run(), tiny.run()] == [(2, False), (2, True)]


def test_a_file_that_can_be_neither_read_nor_replaced_is_done_without(tiny):
    tiny.run()
    for path in tiny.cached():
        path.unlink()
        path.mkdir()
    assert tiny.run() == (2, False)
    assert not list(tiny.folder.rglob("*.tmp"))


def test_numba_cache_dir_is_obeyed(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    numba.core.config.reload_config()
    assert [tiny.run(), tiny.run()] == [(2, False), (2, True)]
    assert {path.parents[1].name for path in tiny.cached()} == {"chosen"}


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install_works(tiny, tmp_path, monkeypatch, has_home):
    # A file in the folder's place stops root too.
    (tiny.folder / "__pycache__").touch()
    if not has_home:
        (tmp_path / "home").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert [tiny.run(), tiny.run()] == [(2, False), (2, has_home)]


def test_only_the_decorator_imports_numba():
    def imports_numba(path):
        source = path.read_text("utf-8")
        return "numba" in source and any(
            (getattr(node, "module", None) or alias.name).partition(".")[0] == "numba"
            for node in ast.walk(ast.parse(source))
            if isinstance(node, ast.Import | ast.ImportFrom)
            for alias in node.names
        )

    root = Path(hil.__file__).parent
    found = {
        path.relative_to(root).as_posix() for path in root.rglob("*.py") if imports_numba(path)
    }
    assert found == {"jit.py"}
