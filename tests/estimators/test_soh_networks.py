"""The published networks, against the same networks built from torch's own layers."""

from dataclasses import replace

import numpy as np
import pytest

from hil.estimators.soh import load_model, networks, predict, save_model, train
from hil.estimators.soh.cycles import cycles_of
from tests.estimators.soh_cells import ageing, part

torch = pytest.importorskip("torch")
nn = torch.nn


class Plain(nn.Module):
    def __init__(self, kind, weights):
        super().__init__()
        width = int(kind[-2:])
        if kind.startswith("fnn"):
            layers = {"hidden": nn.Linear(width, 40), "out": nn.Linear(40, 1)}
        elif kind.startswith("cnn"):
            dense = nn.Linear({30: 420, 31: 435}[width], 1)
            layers = {"conv1": nn.Conv1d(1, 30, 2), "conv2": nn.Conv1d(30, 15, 2), "out": dense}
        else:
            layers = {"lstm": nn.LSTM(width, 20, batch_first=True), "out": nn.Linear(20, 1)}
        self.layers = nn.ModuleDict(layers)
        for name, parameter in self.layers.named_parameters():
            layer, role = name.split(".")
            if layer == "lstm":
                layer = "input" if "_ih_" in role else "recurrent"
            values = weights[f"{layer}_bias" if role.startswith("bias") else layer]
            parameter.data = torch.tensor(values, dtype=torch.float32).reshape(parameter.shape)

    def forward(self, inputs, kept=1.0):
        values, layers = torch.tensor(inputs, dtype=torch.float32), self.layers
        if "lstm" in layers:
            values = layers["lstm"](values)[0][:, -1] * torch.tensor(kept, dtype=torch.float32)
        elif "conv1" in layers:
            values = layers["conv2"](layers["conv1"](values).relu()).relu()
        else:
            values = layers["hidden"](values).relu()
        return layers["out"](values.flatten(1))[:, 0]


@pytest.mark.parametrize("kind", networks.PUBLISHED)
def test_numpy_gives_torchs_numbers_from_a_saved_model(kind, tmp_path):
    save_model(train([ageing(5)], kind=kind), tmp_path / "model.json")
    model, steps = load_model(tmp_path / "model.json"), ageing(8, seed=1)
    low, span = np.array(model.weights["low"]), np.array(model.weights["span"])
    inputs = networks.inputs(kind, [cycle.before for cycle in cycles_of(steps, 2.7)[0]])
    scaled = Plain(kind, model.weights)((inputs - low[:-1]) / span[:-1]).detach().numpy()
    found_ah = predict(model, steps).capacity_ah
    origin_ah = inputs[:, -1, 30] if kind == "lstm31" else 0
    assert (found_ah - origin_ah - low[-1]) / span[-1] == pytest.approx(scaled, abs=1e-5)

    changed = [replace(step, current_a=step.current_a / 2) for step in steps[9:]]
    changed_ah = predict(model, steps[:9] + changed).capacity_ah
    assert changed_ah[:4] == pytest.approx(found_ah[:4], abs=1e-12)
    assert changed_ah[4] != found_ah[4]


def test_the_lstm_follows_a_cell_beyond_its_training_despite_a_faulty_count():
    faulty = ageing(10)
    faulty[9] = part(faulty[9], 0.5)
    steps = ageing(40, seed=1)
    true_ah = [cycle.capacity_ah for cycle in cycles_of(steps, 2.7)[0]]
    found_ah = predict(train([faulty], kind="lstm31"), steps).capacity_ah
    assert found_ah == pytest.approx(true_ah, rel=0.01)


@pytest.mark.parametrize("kind", ["fnn31", "cnn30", "lstm31"])
def test_side_by_side_each_network_ends_as_it_would_alone(kind):
    from hil.estimators.soh.torch_training import TrainingRun, draw, fit

    random = np.random.default_rng(0)
    shape = (5 if kind.startswith("lstm") else 1, int(kind[-2:]))
    runs = [TrainingRun(random.random((n, *shape)), random.random(n), n, 0.5) for n in (2, 3)]
    for run, weights in zip(runs, fit(kind, runs, lambda _: None), strict=True):
        first, order, masks = draw(kind, run)
        alone = Plain(kind, first)
        adam = torch.optim.Adam(alone.parameters(), lr=0.001)
        assert len(order) == 15 * len(run.targets)
        for n, kept in zip(order, masks, strict=True):
            adam.zero_grad()
            (alone(run.inputs[[n]], kept) - run.targets[n]).square().sum().backward()
            adam.step()
        expected = alone(run.inputs).detach().numpy()
        assert networks.forward(kind, weights, run.inputs) == pytest.approx(expected, abs=1e-4)
