import math

import pytest

from hil.errors import InputError
from hil.links.conversions import Conversions

MAP = """
signals:
  voltage_v: {register: 0}
  i_max_a: {register: 1, scale: 1000, given_as: power}
  connected: {register: 2, true_when: 7}
  fault: {register: 2, true_when: [0, 10]}
  temperature_c: {register: 3, table_c: [[0, 28704], [25, 10000], [60, 2981]]}
"""


@pytest.fixture
def convert(make_map):
    return Conversions(make_map(MAP).signals)


def test_a_limit_in_watts_is_divided_by_the_voltage(convert):
    assert convert.from_wire("i_max_a", 180e3, {"voltage_v": 400}) == 450
    assert math.isnan(convert.from_wire("i_max_a", 180e3, {"voltage_v": 0}))


def test_two_flags_are_states_of_one_signal(convert):
    assert [convert.from_wire("fault", state) for state in (0, 7, 10)] == [1, 0, 1]
    assert math.isnan(convert.from_wire("connected", math.nan))
    assert convert.to_wire({"connected": 1, "fault": 0}) == {"connected": 7, "fault": 7}
    assert convert.to_wire({"connected": 0, "fault": 0})["fault"] not in (0, 7, 10)


def test_a_thermistor_follows_its_b_equation_and_is_not_extrapolated(convert):
    ohm = 10000 * math.exp(3435 * (1 / 313.15 - 1 / 298.15))
    assert convert.to_wire({"temperature_c": 40})["temperature_c"] == pytest.approx(ohm, rel=1e-3)
    assert convert.from_wire("temperature_c", ohm) == pytest.approx(40, abs=0.02)
    assert math.isnan(convert.to_wire({"temperature_c": 61})["temperature_c"])


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("i_max_a: {register: 1, given_as: power}", "needs voltage_v"),
        ("i_max_a: {register: 1, method: derating}", "needs floor_a"),
        ("soh_pct: {register: 1, cell: least}", "soh_pct takes no 'cell'"),
        (
            "temperature_c: {register: 1, table_c: [[0, 5], [1, 4], [2, 6]]}",
            "only rise or only fall",
        ),
    ],
)
def test_a_meaning_that_cannot_hold_is_refused(make_map, entry, cause):
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        make_map(f"signals:\n  {entry}")
