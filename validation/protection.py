"""How near the measured thresholds and delays come to a simulated firmware's own."""

from __future__ import annotations

import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from hil import Conditions, ProtectionProbe, Recording, RigSession, load_recording
from hil.core import trials
from hil.firmware.makes import MAKES
from hil.judge.protection import protects
from hil.judge.protection.probed import Probed
from hil.rig.bench import shipped_make
from hil.rig.opening import RunOptions
from hil.rig.rig import Rig, load_rig

HEADER = ("Rig", "Quantity", "Rules", "Threshold", "Delay, in ticks", "Opening, in ticks")
RIGS = [
    Path(__file__).parent.parent / f"rigs/virtual-{name}.yaml" for name in ("foxbms", "libresolar")
]
SEEDS = range(5)
_UNITS = {"V": "mV", "°C": "K"}


def errors(rig: Rig, run: Recording) -> tuple[float, float, float]:
    """Those of the threshold, the delay and the opening. One that the rule lacks is 0."""
    probed, built = Probed(run, ""), shipped_make(rig)
    watches = MAKES[built.name](b"", **built.options).protection.watches
    own = watches[list(rig.rules).index(probed.name)].timing
    first, rule = probed.trial(trials.OUTSIDE), probed.rule
    load_a = first.value if rule.unit == "A" else abs(first.load_a)
    open_s = own.loaded_open_s if load_a > own.break_a else own.open_s

    def figure(case: str) -> tuple[float, float]:
        verdict = protects(run, case)
        if not (verdict.passed and verdict.worst):
            raise SystemExit(verdict.message)
        return verdict.worst.reported, verdict.worst.error

    return (
        0.0 if rule.frame else abs(figure("threshold")[1]),
        abs(figure("delay")[0] - own.flag_s) / first.tick_s,
        abs(figure("opening")[0] - open_s) / first.tick_s if rule.opens else 0.0,
    )


def _probes(rig: Rig) -> Iterator[tuple[str, Recording]]:
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder, RigSession(rig, RunOptions(seed)) as session:
            for name in rig.rules:
                path = Path(folder, f"{name}.zip")
                yield (
                    name,
                    load_recording(session.replay(ProtectionProbe(name), Conditions(55), path)),
                )


def rows() -> Iterator[tuple[str, ...]]:
    for rig in map(load_rig, RIGS):
        found = defaultdict(list)
        for name, run in _probes(rig):
            rule = rig.rules[name]
            found[rule.quantity, rule.unit].append(errors(rig, run))
        for (quantity, unit), each in found.items():
            threshold, delay, opening = map(max, zip(*each, strict=True))
            fine = f"{threshold:.2f} {_UNITS.get(unit, unit)}" if unit else ""
            rules = str(len(each) // len(SEEDS))
            yield f"`{rig.name}`", f"`{quantity}`", rules, fine, f"{delay:.1f}", f"{opening:.1f}"
