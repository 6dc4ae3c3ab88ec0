"""The clocked loop: its cost in lockstep, its lateness in real time, and its memory."""

from __future__ import annotations

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import can
import numpy as np
import psutil
from pymodbus.client import ModbusTcpClient

from benchmarks.timing import WORKSPACE, Row, best_s, shown
from hil import Conditions, Profile, RigSession, load_recording
from hil.rig.affinity import sharing_a_core
from hil.rig.bench import start_bench
from hil.rig.opening import RunOptions
from hil.rig.rig import Rig, load_rig

TICKS, FINE_TICK_S, REAL_S = 3000, 0.01, 20.0
STAMP_STEP_S = 1e-4
START = Conditions(60)


def to_and_fro(duration_s: float) -> Profile:
    steps = [{"c_rate": c_rate, "duration_s": 5} for c_rate in (1, -1)]
    return Profile.from_steps("to-and-fro", [{"repeat": round(duration_s / 10), "steps": steps}])


def bare_tick_s(rig: Rig) -> float:
    """The same requests and frames through the libraries alone, to a bench that computes nothing.

    Only the request that asks for its outputs stands for the clock's round trip.
    """
    with ExitStack() as stack:
        bench = stack.enter_context(start_bench(rig, 0, None, real_time=False))
        modbus, vehicle = bench.links["cells"].settings, bench.links["vehicle"].settings
        client = stack.enter_context(ModbusTcpClient(modbus.host, port=modbus.port))
        options = vehicle.options | {"tcp_tune": True, "ignore_config": True}
        bus = stack.enter_context(can.Bus(vehicle.channel, vehicle.interface, **options))
        stack.enter_context(sharing_a_core(bench.pid))
        demand = can.Message(arbitration_id=0x18FF1100, data=bytes(4))

        def ticks() -> None:
            for _ in range(TICKS):
                bus.send(demand)
                client.write_registers(1000, [37000] * rig.series, device_id=2)
                bench.outputs({})
                reply = client.read_input_registers(1000, count=rig.series, device_id=2)
                assert len(reply.registers) == rig.series

        return best_s(ticks, 3) / TICKS


def lockstep(rig: Rig, folder: Path) -> Row:
    with RigSession(rig, RunOptions()) as session:

        def replay_s(ticks: int) -> float:
            return best_s(lambda: session.replay(to_and_fro(ticks), START, folder / "a.zip"), 3)

        ours_s = (replay_s(TICKS + 10) - replay_s(10)) / TICKS
    bare_s = bare_tick_s(rig)
    work, peer = "One lockstep tick of `virtual-ev`", f"its bare round trips: {shown(bare_s)}"
    return Row(work, shown(ours_s), peer, ours_s / bare_s, 3, at_least=False)


def lateness(rig: Rig, folder: Path) -> Row:
    def late_s(stamps_s: np.ndarray) -> float:
        behind_s = stamps_s - FINE_TICK_S * np.arange(len(stamps_s))
        return float(np.percentile(behind_s - behind_s.min(), 99))

    def empty_loop() -> None:
        deadline_s = time.perf_counter()
        while not done.is_set():
            deadline_s += FINE_TICK_S
            time.sleep(max(deadline_s - time.perf_counter(), 0))
            empty_s.append(time.perf_counter())

    # Both run at once, so that the same hiccups of the machine meet both.
    empty_s: list[float] = []
    done, beside = threading.Event(), threading.Thread(target=empty_loop)
    fine = replace(rig, file=rig.file.model_copy(update={"tick_s": FINE_TICK_S}))

    def on_progress(share: float) -> None:
        if share and not beside.is_alive():
            beside.start()

    with RigSession(fine, RunOptions(real_time=True)) as session:
        path = session.replay(to_and_fro(REAL_S), START, folder / "b.zip", on_progress=on_progress)
        done.set()
    ticks_s = load_recording(path).time_s[1:]
    ours_s, bare_s = late_s(ticks_s), late_s(np.array(empty_s[: len(ticks_s) - 20]))
    # The recording cannot show less than the step of its stamps.
    ours_s = max(ours_s, STAMP_STEP_S)
    work = "Lateness of a 10 ms loop at the 99th percentile, recording on"
    return Row(work, shown(ours_s), f"an empty loop: {shown(bare_s)}", ours_s / bare_s, 2, False)


def memory(rig: Rig, folder: Path) -> Row:
    def peak_mb(ticks: int) -> float:
        own, peaks = psutil.Process(), []

        def note(_: float) -> None:
            peaks.append(sum(child.memory_info().rss for child in own.children(recursive=True)))

        with RigSession(rig, RunOptions()) as session:
            session.replay(to_and_fro(ticks), START, folder / "c.zip", on_progress=note)
        return max(peaks) / 1e6

    short_mb, long_mb = peak_mb(TICKS), peak_mb(10 * TICKS)
    work = f"Peak memory of the rig's and the bench's processes, {10 * TICKS:,} ticks"
    peer = f"{TICKS:,} ticks: {short_mb:.0f} MB"
    return Row(work, f"{long_mb:.0f} MB", peer, long_mb / short_mb, 1.2, at_least=False)


def rows() -> Iterator[Row]:
    rig = load_rig(WORKSPACE / "rigs/virtual-ev.yaml")
    with tempfile.TemporaryDirectory() as folder:
        for benchmark in (lockstep, lateness, memory):
            yield benchmark(rig, Path(folder))
