"""From ageing logs to a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hil.arrays import Flags, Floats
from hil.errors import InputError
from hil.estimators.soh import change, networks
from hil.estimators.soh.cycles import Cycle, cycles_of
from hil.estimators.soh.model import KINDS, SohModel
from hil.estimators.soh.steps import SLICES, CycleStep
from hil.files import nearest

Cells = Sequence[Sequence[Cycle]]

_LEAST_CYCLES = 3
_GREATEST_CHANGE = 0.15
"""A capacity further from the last one is a fault or another test, and teaches nothing."""


def _quiet(_: object) -> None:
    """Progress and warnings that nobody asked for."""


def train(
    cells: Sequence[Sequence[CycleStep]],
    *,
    kind: str = "default",
    cut_off_v: float = 2.7,
    seed: int = 0,
    on_progress: Callable[[float], None] = _quiet,
    on_fault: Callable[[int, str], None] | None = None,
) -> SohModel:
    """Trains a model on the steps of some cells.

    `on_progress` gets the share done; `on_fault` a cell's position and a fault in its log.
    """
    if kind not in KINDS:
        raise InputError(f"there is no model kind {kind!r}; {nearest(kind, KINDS)}")
    cycles = []
    for n, steps in enumerate(cells):
        found, faults = cycles_of(steps, cut_off_v)
        cycles.append(found)
        if on_fault:
            for fault in faults:
                on_fault(n, fault)
    if kind != "default":
        return train_networks(kind, [(cycles, seed)], cut_off_v, on_progress)[0]
    model = train_default(cycles, cut_off_v)
    on_progress(1.0)
    return model


def train_default(cells: Cells, cut_off_v: float) -> SohModel:
    usable = _usable(cells)
    rows = np.concatenate([change.inputs([one.before for one in cell]) for cell in cells])
    change_pct = np.array([_change(one) * 100 for cell in cells for one in cell])
    weights = change.fit(rows[usable], change_pct[usable])
    return _finished("default", {"change": weights}, cells, cut_off_v)


def range_scale(table: Floats) -> tuple[Floats, Floats]:
    """Each column's low and span, with one range for each quantity. The last is the target.

    A range for each slice would blow up the sensors' offsets.
    """
    quantity = np.append(np.arange(table.shape[1] - 1) // SLICES, -1)
    low = np.array([table[:, quantity == one].min() for one in quantity])
    span = np.array([np.ptp(table[:, quantity == one]) for one in quantity])
    # A constant, such as a simulated temperature, keeps its own unit.
    return low, np.where(span < 1e-6, 1.0, span)


def train_networks(
    kind: str,
    jobs: Sequence[tuple[Cells, int]],
    cut_off_v: float,
    on_progress: Callable[[float], None] = _quiet,
    dropout: float = 0.5,
    *,
    target: networks.Target | None = None,
    scale: Callable[[Floats], tuple[Floats, Floats]] = range_scale,
) -> list[SohModel]:
    """A model for each set of cells and its seed, in little more than the time of one."""
    try:
        from hil.estimators.soh.torch_training import TrainingRun, fit
    except ModuleNotFoundError as error:
        raise InputError(
            f"training {kind} needs {error.name}, which comes with the extra 'train': "
            "pip install 'bms-hil[train]'. The default kind, and prediction, need no extra"
        ) from None
    # Dropout shrinks the output towards its mean. That costs a change little, and a capacity much.
    target = target or ("change" if kind == "lstm31" else "capacity")
    runs, scales = [], []
    for cells, seed in jobs:
        usable = _usable(cells, target)
        features = [[one.before for one in cell] for cell in cells if cell]
        inputs = np.concatenate([networks.inputs(kind, cell) for cell in features])[usable]
        origin_ah = np.concatenate([networks.origin_ah(target, cell) for cell in features])
        targets = ([one.capacity_ah for cell in cells for one in cell] - origin_ah)[usable]
        low, span = scale(np.column_stack([inputs[:, -1], targets]))
        scaled = (inputs - low[:-1]) / span[:-1]
        runs.append(TrainingRun(scaled, (targets - low[-1]) / span[-1], seed, dropout))
        scales.append({"low": low, "span": span})
    return [
        _finished(kind, weights | scaling, cells, cut_off_v, target)
        for weights, scaling, (cells, _) in zip(
            fit(kind, runs, on_progress), scales, jobs, strict=True
        )
    ]


def _change(cycle: Cycle) -> float:
    return cycle.capacity_ah / cycle.before.level_ah - 1


def _usable(cells: Cells, target: networks.Target = "capacity") -> Flags:
    cycles = [one for cell in cells for one in cell]
    usable = np.array([c.complete and abs(_change(c)) < _GREATEST_CHANGE for c in cycles], bool)
    if target == "change":
        # One change from a faulty count would set the whole range of the target.
        shares = np.array([one.before.previous_ah / one.before.level_ah for one in cycles])
        usable &= np.abs(shares - 1) < _GREATEST_CHANGE
    if usable.sum() < _LEAST_CYCLES:
        raise InputError(
            f"training needs at least {_LEAST_CYCLES} sound discharges, each with an earlier "
            f"discharge and a charge since it; there are {usable.sum()}"
        )
    return usable


def _finished(
    kind: str,
    weights: dict[str, Floats],
    cells: Cells,
    cut_off_v: float,
    target: networks.Target = "capacity",
) -> SohModel:
    usable = _usable(cells, target)
    cycles = [one for cell in cells for one in cell]
    seen: dict[str, list[float]] = {}
    for n in np.flatnonzero(usable):
        for name, value in cycles[n].before.conditions.items():
            seen.setdefault(name, []).append(value)
    model = SohModel(
        kind=kind,
        target=target,
        trained_on=f"{usable.sum()} discharges",
        cut_off_v=cut_off_v,
        error_share=0.0,
        ranges={name: (min(values), max(values)) for name, values in seen.items()},
        weights={name: values.ravel().tolist() for name, values in weights.items()},
    )
    found_ah = np.concatenate([model.capacities_ah([one.before for one in cell]) for cell in cells])
    errors = found_ah[usable] / np.array([one.capacity_ah for one in cycles])[usable] - 1
    return model.model_copy(update={"error_share": float(np.sqrt(np.mean(errors**2)))})
