"""Keeps a rig to one run, by locks that the operating system drops when their holder dies."""

from __future__ import annotations

import hashlib
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hil.errors import InUseError, RigError
from hil.files.lock import SignedLock
from hil.rig.rig import Rig

# A run that was killed holds the rig until it has made it safe.
_LEAST_WAIT_S = 5.0
_TRY_S = 0.2

_log = logging.getLogger(__name__)


@contextmanager
def holding(
    rig: Rig, wait_s: float = 0.0, on_wait: Callable[[str], None] = lambda _: None
) -> Iterator[None]:
    """Hold a lock on each link's address, since two rig files may name the same hardware."""
    folder = Path(tempfile.gettempdir(), "bms-hil-locks")
    folder.mkdir(exist_ok=True)
    with suppress(OSError):
        folder.chmod(0o1777)
    deadline_s = time.monotonic() + max(wait_s, _LEAST_WAIT_S)
    with ExitStack() as held:
        for address in sorted({rig.file.links[role.link].address for role in rig.roles.values()}):
            path = folder / hashlib.sha256(address.encode()).hexdigest()[:16]
            lock = SignedLock(path)
            holder = ""
            try:
                while not lock.take(str(rig.path), _TRY_S):
                    before, holder = holder, f"{address} is in use by {lock.holder()}"
                    if holder != before:
                        _log.info("waiting for the lock: %s", holder)
                    if time.monotonic() > deadline_s:
                        raise InUseError(f"{holder}; --wait-for-rig SECONDS waits for it")
                    on_wait(holder)
            except OSError as error:
                raise RigError(f"the rig's lock {path} cannot be taken: {error}") from None
            held.callback(lock.release)
            _log.info("holding the lock of %s", address)
        yield
