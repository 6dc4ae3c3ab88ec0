"""One run to a rig, by locks that the operating system drops when their holder dies."""

from __future__ import annotations

import getpass
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from hil.errors import RigError
from hil.rig.rig import Rig

# A run that was killed holds the rig until it has made it safe.
_LEAST_WAIT_S = 5.0
_TRY_S = 0.2


@contextmanager
def holding(
    rig: Rig, wait_s: float = 0.0, on_wait: Callable[[str], None] = lambda _: None
) -> Iterator[None]:
    """Each link is locked by its address, since two rig files may name the same hardware."""
    folder = Path(tempfile.gettempdir(), "bms-hil-locks")
    folder.mkdir(exist_ok=True)
    with suppress(OSError):
        folder.chmod(0o1777)
    deadline_s = time.monotonic() + max(wait_s, _LEAST_WAIT_S)
    with ExitStack() as held:
        for address in sorted({rig.file.links[role.link].address for role in rig.roles.values()}):
            path = folder / hashlib.sha256(address.encode()).hexdigest()[:16]
            lock = FileLock(path.with_suffix(".lock"), mode=0o666)
            while not _acquired(lock):
                holder = f"{address} is in use by {_holder(path)}"
                if time.monotonic() > deadline_s:
                    raise RigError(f"{holder}; --wait-for-rig SECONDS waits for it")
                on_wait(holder)
            held.callback(lock.release)
            _sign(path, rig)
        yield


def _acquired(lock: FileLock) -> bool:
    try:
        lock.acquire(timeout=_TRY_S)
    except Timeout:
        return False
    except OSError as error:
        raise RigError(f"the rig's lock {lock.lock_file} cannot be taken: {error}") from None
    return True


def _sign(path: Path, rig: Rig) -> None:
    with suppress(OSError, KeyError):
        who = f"{getpass.getuser()}, process {os.getpid()} (started by {os.getppid()})"
        path.write_text(f"{who}, with {rig.path}, since {datetime.now():%F %T}", encoding="utf-8")
        path.chmod(0o666)


def _holder(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except OSError:
        return "another run"
