"""Trains the paper's networks: MSE, Adam at 0.001, batch 1, 15 epochs.

At batch 1 the time goes on torch's overhead, so several networks train side by side. They share
no weight, sample or random number, and Adam works element by element: each ends as it would alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from hil.arrays import Floats, Ints
from hil.estimators.soh.networks import LSTM_HIDDEN, layers, shapes

EPOCHS = 15
LEARNING_RATE = 0.001


@dataclass(frozen=True, eq=False)
class TrainingRun:
    """One network's scaled samples."""

    inputs: Floats
    targets: Floats
    seed: int
    dropout: float


def draw(kind: str, run: TrainingRun) -> tuple[dict[str, Floats], Ints, Floats]:
    """Draws all that is random in training.

    That is the first weights, as torch's layers draw them, the sample order and the dropout.
    """
    random = np.random.default_rng(run.seed)
    weights = {}
    for name, shape in shapes(kind).items():
        fan_in = math.prod(layers(kind)[name.removesuffix("_bias")][1:])
        bound = (LSTM_HIDDEN if kind.startswith("lstm") else fan_in) ** -0.5
        weights[name] = random.uniform(-bound, bound, shape)
    order = np.concatenate([random.permutation(len(run.targets)) for _ in range(EPOCHS)])
    kept = random.random((len(order), LSTM_HIDDEN)) >= run.dropout
    return weights, order, kept / (1 - run.dropout)


def fit(
    kind: str, runs: Sequence[TrainingRun], on_progress: Callable[[float], None]
) -> list[dict[str, Floats]]:
    firsts, orders, masks = zip(*(draw(kind, run) for run in runs), strict=True)
    steps = max(map(len, orders))
    weights = {
        name: _tensor(np.stack([first[name] for first in firsts])).requires_grad_()
        for name in shapes(kind)
    }
    inputs = _tensor(np.concatenate([run.inputs for run in runs]))
    targets = _tensor(np.concatenate([run.targets for run in runs]))
    # A run with fewer samples goes round again, after its weights have been taken.
    offsets = np.cumsum([0, *(len(run.targets) for run in runs)])[:-1]
    picks = torch.tensor(np.stack([np.resize(order, steps) for order in orders], 1) + offsets)
    kept = _tensor(np.stack([np.resize(mask, (steps, 1, LSTM_HIDDEN)) for mask in masks], 1))
    adam = torch.optim.Adam(weights.values(), lr=LEARNING_RATE, fused=True)
    trained: list[dict[str, Floats]] = [{} for _ in runs]
    for step, pick in enumerate(picks):
        adam.zero_grad()
        errors = _forward(kind, weights, inputs[pick], kept[step]) - targets[pick]
        torch.autograd.backward(errors.square().sum())
        adam.step()
        for n, order in enumerate(orders):
            if len(order) == step + 1:
                trained[n] = {name: np.array(one[n].tolist()) for name, one in weights.items()}
        on_progress((step + 1) / steps)
    return trained


def _forward(
    kind: str, weights: Mapping[str, torch.Tensor], inputs: torch.Tensor, kept: torch.Tensor
) -> torch.Tensor:
    """The first axis of everything is the run."""

    def dense(name: str, values: torch.Tensor) -> torch.Tensor:
        return torch.baddbmm(weights[f"{name}_bias"][:, None], values, weights[name].flatten(2).mT)

    if kind.startswith("fnn"):
        hidden = dense("hidden", inputs).relu()
    elif kind.startswith("cnn"):
        hidden = inputs.mT
        for name in ("conv1", "conv2"):
            hidden = dense(name, torch.stack([hidden[:, :-1], hidden[:, 1:]], 3).flatten(2)).relu()
        hidden = hidden.mT.flatten(1)[:, None]
    else:
        hidden = memory = torch.zeros_like(kept)
        for from_input in torch.split(dense("input", inputs), 1, 1):
            admit, keep, new, show = (from_input + dense("recurrent", hidden)).chunk(4, 2)
            memory = keep.sigmoid() * memory + admit.sigmoid() * new.tanh()
            hidden = show.sigmoid() * memory.tanh()
        hidden = hidden * kept
    return dense("out", hidden).flatten()


def _tensor(values: Floats) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float32)
