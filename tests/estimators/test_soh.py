import csv
from dataclasses import replace

import numpy as np
import pytest

from hil.cli.soh import read_steps
from hil.errors import InputError
from hil.estimators.soh import CycleStep, counted_capacity_ah, predict, shipped_model, train
from hil.estimators.soh.cycles import cycles_of
from hil.estimators.soh.steps import slice_means
from hil.estimators.soh.training import train_default
from tests.estimators.soh_cells import ageing, charge, discharge, part


def mape(found_ah, true_ah):
    return 100 * np.mean(np.abs(np.divide(found_ah, true_ah) - 1))


def test_slices_are_means_over_time_and_not_over_samples():
    time_s = np.array([0.0, 1, 2, 3, 100])
    means = slice_means(CycleStep(0, "charge", time_s, -time_s, 2 * time_s, np.full(5, 24.0)))
    middles = np.arange(5, 100, 10)
    assert means == pytest.approx([*2 * middles, *-middles, *[24] * 10])


@pytest.mark.parametrize("size", [0.001, 1, 100])
def test_the_default_learns_a_cell_of_any_size_from_its_charge(size):
    steps = ageing(seed=1, size=size)
    found = predict(train([ageing(60, size=size)]), steps)
    true_ah = [counted_capacity_ah(step) for step in steps[1::2]]
    assert found.step_index.tolist() == list(range(3, 48, 2))
    assert mape(found.capacity_ah, true_ah[1:]) < 0.3 * mape(true_ah[:-1], true_ah[1:])
    assert np.all(np.abs(found.capacity_ah - true_ah[1:]) < 2 * found.uncertainty_ah)
    assert not found.warnings


@pytest.mark.parametrize("index", [3, 21])
@pytest.mark.parametrize("factor", [0.0, 0.97, 3.0])
def test_the_predicted_discharge_and_all_after_it_do_not_move_the_prediction(index, factor):
    steps = ageing()
    changed = steps[:index] + [
        replace(
            step,
            current_a=step.current_a * factor,
            voltage_v=step.voltage_v - 0.2,
            temperature_c=step.temperature_c + 30,
        )
        for step in steps[index:]
    ]
    first, second = (predict(shipped_model(), log) for log in (steps, changed))
    known = first.step_index <= index
    for name in ("capacity_ah", "uncertainty_ah", "suspect"):
        assert np.array_equal(getattr(first, name)[known], getattr(second, name)[known])
    assert not np.array_equal(first.capacity_ah, second.capacity_ah)


def dipping(step):
    return replace(step, voltage_v=np.where(np.arange(170) == 60, 0.0, step.voltage_v))


def scaled(step, factor):
    return replace(step, current_a=step.current_a * factor)


FAULTS = {
    "charge is cut short": lambda c, d: [part(c, 0.4), d],
    "cut short: it ends at 1.5 A": lambda c, d: [part(c, 0.4), scaled(d, 0.65)],
    "cut short: it ends at 0.": lambda c, d: [part(c, 0.65), scaled(d, 0.96)],
    "doubled": lambda c, d: [c, c, d],
    "before it is missing": lambda c, d: [d],
    "broken": lambda c, d: [part(c, 0), d],
    "may be missing": lambda c, d: [scaled(c, 0.5), d],
    "discharge is cut short": lambda c, d: [c, part(d, 0.5)],
    "delivers nothing": lambda c, d: [c, scaled(d, 0)],
    "dips below": lambda c, d: [c, dipping(d)],
    "out of line": lambda c, d: [c, scaled(d, 1.4)],
}


@pytest.mark.parametrize("at", [2, 20])
@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_cycle_is_reported_and_spoils_no_other(words, at):
    steps = ageing()
    found = predict(
        shipped_model(), [*steps[:at], *FAULTS[words](*steps[at : at + 2]), *steps[at + 2 :]]
    )
    assert any(words in warning for warning in found.warnings)
    assert (at + 1 in found.step_index) == (words != "before it is missing")
    assert found.step_index[-1] == 47
    true_ah = [counted_capacity_ah(steps[index]) for index in found.step_index]
    assert found.capacity_ah == pytest.approx(true_ah, rel=0.012)


@pytest.mark.parametrize("ah", [0.05, 1.2])
def test_a_lasting_change_of_capacity_is_followed_at_once(ah):
    steps = ageing(10)
    for index in range(20, 32, 2):
        steps += [charge(index, ah if index > 20 else 1.8), discharge(index + 1, ah)]
    found = predict(shipped_model(), steps)
    assert found.capacity_ah[found.step_index > 21] == pytest.approx(ah, rel=0.01)


@pytest.mark.parametrize(
    ("words", "change"),
    [
        ("the temperature", lambda step: replace(step, temperature_c=step.temperature_c - 20)),
        ("the charge voltage", lambda step: replace(step, voltage_v=step.voltage_v - 0.1)),
        ("the charge current", lambda step: scaled(step, 2)),
        ("the discharge current", lambda step: scaled(step, 2)),
        ("the capacity", lambda step: replace(step, time_s=step.time_s / 2)),
    ],
)
def test_a_log_outside_the_training_is_warned_of(words, change):
    model, steps = shipped_model(), ageing(6)
    inside, outside = predict(model, steps), predict(model, [change(step) for step in steps])
    assert not inside.warnings
    assert not inside.suspect.any()
    assert any(warning.startswith(words) for warning in outside.warnings)
    assert outside.suspect.all()


def test_too_few_cycles_cannot_train():
    with pytest.raises(InputError, match=r"at least 3 sound discharges.*there are 2"):
        train([ageing(3), []])


def test_on_nasa_cells_left_out_the_default_beats_the_previous_capacity(measured):
    folder = measured("data/nasa-pcoe")
    with (folder / "capacity.csv").open(encoding="utf-8") as file:
        recorded = {
            (row["cell"], int(row["step_index"])): float(row["capacity_ah"])
            for row in csv.DictReader(file)
        }
    names = ("B0005", "B0006", "B0007", "B0018")
    cells = {name: cycles_of(read_steps(folder / f"{name}.csv.gz"), 2.7)[0] for name in names}
    errors = []
    for name, cell in cells.items():
        model = train_default([cells[other] for other in names if other != name], 2.7)
        true_ah = [recorded[name, cycle.step_index] for cycle in cell]
        assert [cycle.capacity_ah for cycle in cell] == pytest.approx(true_ah, abs=0.002)
        errors.append(mape(model.capacities_ah([cycle.before for cycle in cell]), true_ah))
        assert errors[-1] < mape([cycle.before.previous_ah for cycle in cell], true_ah)
    assert sum(map(len, cells.values())) == 629
    assert np.mean(errors) <= 0.55
    again = train_default(list(cells.values()), 2.7)
    assert shipped_model().weights["change"] == pytest.approx(again.weights["change"], abs=1e-6)


def test_any_jumble_of_faults_gives_finite_numbers():
    random, model = np.random.default_rng(0), shipped_model()
    for _ in range(60):
        steps = [
            scaled(
                part(step, random.choice([0, 0.007, 0.5, 1, 1])), random.choice([-1, 0, 1e-4, 1, 1])
            )
            for step in ageing(8)
            if random.random() < 0.9
        ]
        found = predict(model, steps)
        assert np.isfinite([found.capacity_ah, found.uncertainty_ah]).all()
        assert (found.capacity_ah > 0).all()
