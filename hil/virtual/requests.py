"""What the bench does for each request of the rig's. Requests and replies are plain data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.virtual.bench import Bench


def _news(bench: Bench) -> dict[str, Any]:
    """What the rig must know of the firmware at once, if there is anything."""
    board = bench.board
    if not (board.failure or board.contactor_states):
        return {}
    states, board.contactor_states = board.contactor_states, []
    return {"news": {"now_s": bench.now_ns / 1e9, "failure": board.failure, "contactors": states}}


def obey(bench: Bench, request: Mapping[str, Any]) -> dict[str, Any]:
    board = bench.board
    if request["do"] == "advance":
        return {"emitted": bench.step(request["dt_ns"]), **_news(bench)}
    if request["do"] == "tell news":
        return _news(bench)
    if request["do"] == "describe firmware":
        return {"stood_in": board.reported.stood_in, "not_ready": board.reported.not_ready}
    if request["do"] == "tell printed":
        return {"now_s": bench.now_ns / 1e9, "printed": board.printed.take()}
    if request["do"] == "replace firmware":
        board.replace_firmware()
        return {}
    if request["do"] == "rewind":
        bench.rewind()
        return {}
    if request["do"] == "distort":
        bench.distortions[request["quantity"]] = request["offset"], request["most"]
        return {}
    outputs = {name: np.asarray(value).tolist() for name, value in bench.outputs().items()}
    return {**outputs, "cells_on": bench.is_on("cell_emulator")}
