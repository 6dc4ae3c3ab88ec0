"""What every benchmark shares."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

WORKSPACE = Path(__file__).parent.parent


class Row(NamedTuple):
    work: str
    ours: str
    peer: str
    ratio: float
    goal: float
    at_least: bool = True

    def cells(self) -> tuple[str, ...]:
        met = self.ratio >= self.goal if self.at_least else self.ratio <= self.goal
        goal = f"{'at least' if self.at_least else 'at most'} {self.goal:,g}"
        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        return self.work, self.ours, self.peer, ratio, goal, "met" if met else "**missed**"


def best_s(work: Callable[[], object], repeats: int = 5) -> float:
    """The quickest of several, since other work on the machine only ever adds."""
    times_s = []
    for _ in range(repeats):
        started_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def faster(work: str, ours_s: float, peer: str, peer_s: float, goal: float) -> Row:
    return Row(work, shown(ours_s), f"{peer}: {shown(peer_s)}", peer_s / ours_s, goal)


def shown(time_s: float) -> str:
    unit, per_s = next(
        pair for pair in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)) if time_s * pair[1] >= 1
    )
    return f"{time_s * per_s:.3g} {unit}"


def measured(name: str) -> Path:
    if not os.environ.get("HIL_DATA"):
        raise SystemExit("HIL_DATA does not name the folder of measured data")
    return Path(os.environ["HIL_DATA"], name).resolve()
