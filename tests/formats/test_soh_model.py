import json
from pathlib import Path

import numpy as np
import pytest

from hil.estimators.soh import counted_capacity_ah, load_model, predict
from tests.estimators.soh_cells import ageing


def test_a_version_1_model_still_opens_and_gives_its_numbers():
    model = load_model(Path(__file__).with_name("soh-model-1.json"))
    found = predict(model, ageing(8, seed=1))
    assert found.capacity_ah[[0, 3, 6]] == pytest.approx([1.841771, 1.818656, 1.800224], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "plus_previous"),
    [({"format_version": 1}, False), ({"format_version": 2, "target": "change"}, True)],
)
def test_a_stored_lstm_gives_its_numbers(keys, plus_previous, tmp_path):
    stored = json.loads(Path(__file__).with_name("soh-model-1.json").read_text(encoding="utf-8"))
    sizes = {"input": 2480, "recurrent": 1600, "out": 20}
    sizes |= {"input_bias": 80, "recurrent_bias": 80, "out_bias": 1}
    weights = {name: (0.2 * np.sin(np.arange(size))).tolist() for name, size in sizes.items()}
    stored |= keys | {"kind": "lstm31", "weights": weights | {"low": [1] * 32, "span": [2] * 32}}
    (tmp_path / "lstm.json").write_text(json.dumps(stored), encoding="utf-8")
    steps = ageing(8, seed=1)
    previous_ah = np.array([counted_capacity_ah(steps[n], 2.7) for n in (1, 7, 13)])
    # As the code that wrote version 1 gave them.
    output_ah = np.array([0.0976713, 0.0972303, 0.0969018])
    found_ah = predict(load_model(tmp_path / "lstm.json"), steps).capacity_ah[[0, 3, 6]]
    assert found_ah == pytest.approx(output_ah + plus_previous * previous_ah, abs=1e-6)
