"""The decorator that compiles a function with numba and keeps the result on disk.

numba's own cache watches only the file that a function stands in, though the compiled code holds
the functions, constants and named tuples of other files too. It also raises on a damaged file.
"""

from __future__ import annotations

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

# Parsing the files would take longer than importing them.
_IMPORT = re.compile(r"\n[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*|.*)")


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit(**options)`, with a cache that is never stale and never raises.

    A kernel is compiled anew after a change to its module, or to any module of its package that
    it imports, however indirectly. Where no folder can be written, each process compiles it.
    """

    def decorate(function: Function) -> Function:
        compiled: Any = numba.njit(**options)(function)
        # numba's RuntimeError says that it has nowhere to write.
        with suppress(RuntimeError, OSError):
            compiled._cache = _KernelCache(function)
        return cast(Function, compiled)

    return decorate


class _KernelCache(FunctionCache):
    """numba's cache, in the folder that numba chooses, but in files of our own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        # Taken on import: by the first call the files may no longer be what this process runs.
        sources = _sources_digest(function.__module__, Path(function.__code__.co_filename))
        stamp = sources, self._impl.locator.get_source_stamp(), np.__version__
        stem = f"{function.__module__}.{function.__name__}"
        self._cache_file: Any = _CacheFiles(Path(self.cache_path), stem, repr(stamp).encode())


class _CacheFiles:
    """One kernel's files: one for each signature, and no index for processes to race on.

    A file starts with a digest of the stamp and of the rest, so nothing stale or damaged is
    unpickled.
    """

    def __init__(self, folder: Path, stem: str, stamp: bytes) -> None:
        self._folder, self._stem, self._stamp = folder, stem, stamp

    def load(self, key: tuple[Any, ...]) -> Any:
        # Any failure means "compile it", and unpickling can raise anything.
        with suppress(Exception):
            digest, _, content = self._path(key).read_bytes().partition(b"\n")
            if digest == self._digest(content):
                saved_key, code = pickle.loads(content)
                return code if saved_key == key else None
        return None

    def save(self, key: tuple[Any, ...], code: Any) -> None:
        content = dumps((key, code))  # type: ignore[no-untyped-call]
        scratch = self._folder / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):
            try:
                scratch.write_bytes(self._digest(content) + b"\n" + content)
                scratch.replace(self._path(key))
            finally:
                scratch.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}-*.nbc"):
            path.unlink(missing_ok=True)

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).hexdigest().encode()

    def _path(self, key: tuple[Any, ...]) -> Path:
        signature, processor = key[:2]
        variant = repr((signature, processor, numba.__version__, sys.implementation.cache_tag))
        name = f"{self._stem}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.nbc"
        return self._folder / name


@cache
def _sources_digest(module: str, path: Path) -> str:
    """A digest of a module's file and of all in its package that it imports, at any remove."""
    root = path.parents[module.count(".") + (path.stem == "__init__")]
    digests, pending = {}, [path]
    while pending:
        if (file := pending.pop()) not in digests:
            digests[file], imported = _scan(root, file)
            pending += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


@cache
def _scan(root: Path, file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of its own package that it imports."""
    source = file.read_bytes()
    imported = _imported_files(root, file, source.decode(errors="replace"))
    return hashlib.sha256(source).digest(), list(imported)


def _imported_files(root: Path, file: Path, source: str) -> Iterator[Path]:
    package = ".".join(file.relative_to(root).parts[:-1])
    for origin, names in _IMPORT.findall(re.sub("#.*", "", f"\n{source}")):
        if origin.startswith("."):
            origin = resolve_name(origin, package)
        for name in re.findall(r"(?:^|[(,])\s*([\w.*]+)", names):
            module = origin or name
            if module.partition(".")[0] != package.partition(".")[0]:
                continue
            found = _file_of(root, module)
            if origin and (found is None or found.stem == "__init__"):
                found = _file_of(root, f"{origin}.{name}") or found
            if found:
                yield found


@cache
def _file_of(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)
