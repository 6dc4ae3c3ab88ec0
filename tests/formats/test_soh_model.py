from pathlib import Path

import pytest

from hil.estimators.soh import load_model, predict
from tests.estimators.soh_cells import ageing


def test_a_version_1_model_still_opens_and_gives_its_numbers():
    model = load_model(Path(__file__).with_name("soh-model-1.json"))
    found = predict(model, ageing(8, seed=1))
    assert found.capacity_ah[[0, 3, 6]] == pytest.approx([1.841771, 1.818656, 1.800224], abs=1e-6)
