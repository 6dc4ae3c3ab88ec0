"""What the test cases detect, and whether they ever blame the healthy virtual BMS.

python -m validation.suite [RIG]... prints each seed's result as it comes.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from hil.defects.trial import Trial, try_defect
from hil.firmware.makes.defects import DEFECTS

HEADER = ("Quantity", "Defect", "Passes at", "Does not pass at", "Fails at")
WORKSPACE = Path(__file__).parent.parent
RIGS = ("virtual-ev-thermal", "virtual-foxbms", "virtual-rail", "virtual-ess", "virtual-lfp")
SEEDS = range(20)
# docs/validation.md gives the cause of each. Any other case that does not pass is a fault.
KNOWN_INCONCLUSIVE = {
    ("virtual-ev-thermal", 2): ["range[retired-mismatched-i_max_charge]"],
    ("virtual-ev-thermal", 7): [
        "i_max_charge_follows_the_reference_up_to_full",
        "range[to-full-i_max_charge]",
    ],
    ("virtual-rail", 5): ["range[long-day-i_max_charge]"],
    **{
        ("virtual-ess", seed): ["range[draw-rested-time_to_limit]"]
        for seed in (2, 6, 9, 11, 14, 18)
    },
}
HALVINGS = 5
# The quantity, the defect, a size that is sure to be caught, and its unit.
SIZED = (
    ("SOC too high", "soc-bias", 8, "points"),
    ("SOH too high", "soh-bias", 8, "points"),
    ("I_max too high", "i-max-optimistic", 32, "%"),
    ("I_max too low", "i-max-optimistic", -32, "%"),
    ("Charge limit too high", "i-max-charge-optimistic", 32, "%"),
    ("Time-to-limit too long", "time-to-limit-optimistic", 32, "%"),
    ("Time-to-limit too short", "time-to-limit-optimistic", -32, "%"),
    ("Sensed current too high", "current-gain", 4, "%"),
)


def _smallest(quantity: str, name: str, caught: float, unit: str) -> tuple[str, ...]:
    defect = DEFECTS[name]

    @cache
    def trial(size: float) -> Trial:
        return try_defect(WORKSPACE, f"{name}={size}", defect.rig, defect.test, 0)

    def edge(is_beyond: Callable[[Trial], object]) -> tuple[float, float]:
        within, beyond = 0.0, caught
        for _ in range(HALVINGS):
            size = (within + beyond) / 2
            within, beyond = (within, size) if is_beyond(trial(size)) else (size, beyond)
        return within, beyond

    if not trial(caught).failed:
        raise SystemExit(f"{name} survived at a size of {caught}")
    sizes = *edge(lambda each: each.messages), edge(lambda each: each.failed)[1]
    return quantity, f"`{name}`", *(f"{size:+g} {unit}" for size in sizes)


def rows() -> list[tuple[str, ...]]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda sized: _smallest(*sized), SIZED))


def healthy(rigs: list[str]) -> bool:
    def is_as_known(case: tuple[str, int]) -> bool:
        trial = try_defect(WORKSPACE, None, case[0], "", case[1])
        print(f"{trial.rig}, seed {case[1]}: {trial}", flush=True)
        unknown = {*trial.broken} - {*KNOWN_INCONCLUSIVE.get(case, ())}
        return bool(trial.passed) and not (trial.failed or unknown)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return all([*pool.map(is_as_known, [(rig, seed) for seed in SEEDS for rig in rigs])])


if __name__ == "__main__":
    sys.exit(not healthy(sys.argv[1:] or list(RIGS)))
