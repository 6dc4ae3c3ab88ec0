"""Connects a BMS, and waits until it is ready for a load."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable

from hil.errors import RigError
from hil.replay.emulated_pack import EmulatedPack
from hil.replay.start_state import StartState

_STEADY_S, _REWRITE_S = 2.0, 10.0

_log = logging.getLogger(__name__)


def await_readiness(
    emulated: EmulatedPack,
    rest: Callable[[], None],
    *,
    after: str,
    mismatch: Callable[[], str | None] = lambda: None,
    awaited: Callable[[], str | None] = lambda: None,
    write_soc: Callable[[], None] | None = None,
    connects: bool = True,
    may_lack_soc: bool = False,
    may_stay_open: bool = False,
    ending: str = "",
) -> None:
    """Play ticks with `rest` until it is. A lasting `mismatch` is a fault, and `awaited` is not.

    With `may_lack_soc`, an SOC that the BMS had and has lost is left for the test to fail on, as
    any other missing estimate is. With `may_stay_open`, a trip is neither cleared nor a fault.
    """
    connection, rig, state = emulated.connection, emulated.rig, StartState(emulated)
    tick_s = connection.clock.tick_s
    rest()
    if connection.bms.latest.get("fault") == 1 and not may_stay_open:
        connection.steps.perform("clear_faults")
    if write_soc:
        write_soc()
    if connects:
        connection.steps.perform("connect")
    rest()
    connection.bms.latest.clear()
    _log.info("start: waiting for the BMS to be ready")
    steady_s, fault, rewrite_ticks = 0.0, None, math.ceil(_REWRITE_S / tick_s)
    for tick in range(1, math.ceil((rig.file.ready_timeout_s + _STEADY_S) / tick_s) + 1):
        rest()
        if steady_s:
            connection.emulators.presented()
        fault = state.not_ready() or mismatch()
        waiting = fault or awaited() or not state.has_every_estimate
        steady_s = 0.0 if waiting else steady_s + tick_s
        if steady_s >= _STEADY_S + tick_s:
            _log.info("start: the BMS is ready")
            return
        # A BMS that was still starting has missed the first write.
        if write_soc and not tick % rewrite_ticks and (not state.has("soc_pct") or awaited()):
            write_soc()
    # An emulator that is wrong explains a BMS that is.
    for _ in range(math.ceil(rig.file.accuracy.lag_s / tick_s) + 2):
        rest()
        connection.emulators.presented()
    has_lost_soc = may_lack_soc and emulated.is_connected and not state.has("soc_pct")
    is_excused = has_lost_soc or (may_stay_open and not emulated.is_connected)
    if (fault := fault or state.not_ready()) and not is_excused:
        raise RigError(
            f"{rig.file.ready_timeout_s:g} s after {after}, {fault} in "
            f"{rig.bms_map.path.name}. {state.of_the_firmware()}{ending}".strip()
        )
