"""The paper's three networks in numpy. Weights have the shapes that torch's own layers have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.arrays import Floats
from hil.estimators.soh.cycles import CycleFeatures

PUBLISHED = tuple(f"{net}{width}" for width in (30, 31) for net in ("fnn", "cnn", "lstm"))
LSTM_HIDDEN = 20
LSTM_CYCLES = 5

Target = Literal["capacity", "change"]
"""What a network's output stands for: the capacity, or its change from the previous one."""


def layers(kind: str) -> dict[str, tuple[int, ...]]:
    """The shape of each layer's weights. Each has a bias too, named with `_bias`."""
    width = int(kind[-2:])
    if kind.startswith("fnn"):
        return {"hidden": (40, width), "out": (1, 40)}
    if kind.startswith("cnn"):
        return {"conv1": (30, 1, 2), "conv2": (15, 30, 2), "out": (1, 15 * (width - 2))}
    gates = 4 * LSTM_HIDDEN
    return {"input": (gates, width), "recurrent": (gates, LSTM_HIDDEN), "out": (1, LSTM_HIDDEN)}


def shapes(kind: str) -> dict[str, tuple[int, ...]]:
    weights = layers(kind)
    return weights | {f"{name}_bias": shape[:1] for name, shape in weights.items()}


def inputs(kind: str, features: Sequence[CycleFeatures]) -> Floats:
    """A network's inputs, [cycle, sequence, input]. Only the LSTM's sequence exceeds one cycle."""
    rows = np.array([[*one.profile, one.previous_ah] for one in features])[:, : int(kind[-2:])]
    back = np.arange(LSTM_CYCLES if kind.startswith("lstm") else 1)[::-1]
    return np.asarray(rows[np.maximum(np.arange(len(rows))[:, None] - back, 0)])


def origin_ah(target: Target, features: Sequence[CycleFeatures]) -> Floats:
    """What a network's output is counted from, for each cycle."""
    return np.array([one.previous_ah if target == "change" else 0.0 for one in features])


def forward(kind: str, weights: Mapping[str, Floats], scaled: Floats) -> Floats:
    def dense(name: str, values: Floats) -> Floats:
        return values @ weights[name].reshape(len(weights[name]), -1).T + weights[f"{name}_bias"]

    if kind.startswith("fnn"):
        hidden = np.maximum(dense("hidden", scaled[:, 0]), 0)
    elif kind.startswith("cnn"):
        hidden = scaled[:, 0, :, None]
        for name in ("conv1", "conv2"):
            pairs = sliding_window_view(hidden, 2, axis=1)
            hidden = np.maximum(dense(name, pairs.reshape(*pairs.shape[:2], -1)), 0)
        hidden = hidden.transpose(0, 2, 1).reshape(len(scaled), -1)
    else:
        hidden = memory = np.zeros((len(scaled), LSTM_HIDDEN))
        for cycle in scaled.transpose(1, 0, 2):
            gates = dense("input", cycle) + dense("recurrent", hidden)
            # The logistic function, in a form that cannot overflow.
            admit, keep, _, show = np.split((1 + np.tanh(gates / 2)) / 2, 4, axis=1)
            memory = keep * memory + admit * np.tanh(np.split(gates, 4, axis=1)[2])
            hidden = show * np.tanh(memory)
    return dense("out", hidden)[:, 0]
