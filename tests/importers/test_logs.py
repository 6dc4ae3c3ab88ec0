import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import InputError
from hil.importers.logs import read_log

HEADER = "time_s,current_a,voltage_v\n"
PULSE = HEADER + "0,0,4.0\n1,-2,3.9\n2,-2,3.899\n2,0,3.99\n4,0,3.991\n"


@pytest.fixture
def written(tmp_path):
    def write(content):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def csv_of(current_a, voltage_v, **more):
    columns = {"time_s": np.arange(len(current_a)), "current_a": current_a, "voltage_v": voltage_v}
    columns |= more
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        PULSE,
        gzip.compress(PULSE.encode()),
        PULSE.encode("utf-8-sig"),
        PULSE.encode("utf-16"),
        PULSE.replace("\n", "\r\n"),
        PULSE.replace("\n", ",\n"),
        PULSE.replace(",", ";"),
        PULSE.replace(",", "\t"),
        PULSE.replace("\n", "\n\n"),
        "# cell 7\n" + PULSE,
    ],
    ids=range(10),
)
def test_every_row_is_read_with_discharge_positive(written, content):
    log = read_log(written(content))
    assert log.time_s.tolist() == [0, 1, 2, 2, 4]
    assert log.current_a.tolist() == [0, 2, 2, 0, 0]
    assert log.voltage_v.tolist() == [4.0, 3.9, 3.899, 3.99, 3.991]
    assert log.temperature_c is None
    assert log.ah is None


def test_columns_are_taken_by_name_and_unit(written):
    text = "Voltage (mV),Step Time (s),Temp [°C],Current/mA,Test Time (h)\n"
    log = read_log(written(text + "4000,7,25,0,0\n3900,0,26,500,0.5\n"))
    assert log.time_s.tolist() == [0, 1800]
    assert log.current_a.tolist() == [0, 0.5]
    assert log.voltage_v == pytest.approx([4.0, 3.9])
    assert log.temperature_c.tolist() == [25, 26]
    assert "current_a: column 'Current/mA', in mA" in log.notes
    assert "discharge is positive" in log.notes[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "at least two rows"),
        ("0,1,4\n1,1,4\n", "line 1: the header has no column time_s"),
        ("time_s,voltage_v\n0,4\n1,4\n", "line 1: the header has no column current_a"),
        ("time_s,current\n0,4\n1,4\n", "'current' names no unit; .*--column"),
        ("time_s,current_xa\n0,4\n1,4\n", "line 1: .* unknown unit 'xa'"),
        ("time_s,Current (\ufffdA)\n0,4\n1,4\n", "line 1: .* unknown unit '.a'"),
        ("time_s,current_a,Current (mA)\n0,4,4\n1,4,4\n", "could both be current_a"),
        (PULSE + "5,0\n6,0,4\n", "line 7: has 2 values for 3 columns"),
        (PULSE + "5,0,3,99\n", "line 7: has 4 values for 3 columns"),
        (PULSE + "\n5,,4\n", "line 8: '' in column 'current_a' is not a number"),
        (PULSE + "5,0,nan\n", "line 7: 'nan' in column 'voltage_v'"),
        (PULSE + "5,1_0,4\n", "line 7: '1_0' in column 'current_a'"),
        ("# note\n" + PULSE + "3,0,4\n", "line 8: time runs backwards, from 4 s to 3 s"),
        (HEADER + "1,0,4\n1,0,4\n", "time stands still"),
        (PULSE + '5,"0,4\n', "is not CSV"),
        (gzip.compress(PULSE.encode())[:-9], "cut short"),
        (b"NEWARE\0\0\x01", "is neither CSV text nor xlsx"),
    ],
    ids=range(18),
)
def test_a_bad_file_is_refused_with_its_line(written, content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read_log(written(content))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.csv: cannot be read"):
        read_log(tmp_path / "none.csv")


def test_a_last_line_that_may_be_cut_is_noted(written):
    assert any("no line end" in note for note in read_log(written(PULSE[:-2])).notes)
    assert not any("no line end" in note for note in read_log(written(PULSE)).notes)


@pytest.mark.parametrize("file_sign", [1, -1])
@pytest.mark.parametrize("current_a", [0.15, -0.15])
def test_a_log_that_is_wholly_under_load_gets_its_sign_from_the_drift(
    written, file_sign, current_a
):
    voltage_v = 3.7 - np.sign(current_a) * np.linspace(0, 0.3, 500)
    log = read_log(written(csv_of(np.full(500, file_sign * current_a), voltage_v)))
    assert (log.current_a == current_a).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_voltage_that_is_only_noise_settles_no_sign(written, seed):
    voltage_v = np.random.default_rng(seed).normal(3.3, 0.005, 200)
    with pytest.raises(InputError, match=r"does not show it; .*'discharge'"):
        read_log(written(csv_of(np.repeat([0, 1], 100), voltage_v)))


def test_with_no_voltage_the_caller_gives_the_sign(written):
    path = written("time_s,current_a\n0,0\n1,-2\n")
    with pytest.raises(InputError, match="no voltage column"):
        read_log(path)
    assert read_log(path, discharge="negative").current_a[1] == 2
    assert read_log(path, discharge="positive").current_a[1] == -2
    with pytest.raises(InputError, match="not 'minus'"):
        read_log(path, discharge="minus")


def test_a_given_sign_wins_and_the_voltages_doubt_is_noted(written):
    log = read_log(written(PULSE), discharge="positive")
    assert log.current_a[1] == -2
    assert "although" in log.notes[-1]


@pytest.mark.parametrize("counter_sign", [1, -1])
def test_the_counter_rises_on_discharge_whatever_its_sign_and_resets(written, counter_sign):
    current_a = np.repeat([0, -36, 0, 36], 10)
    ah = 5 - np.cumsum(current_a) / 3600
    ah[15:] -= ah[14]
    log = read_log(written(csv_of(current_a, 3.7 + current_a / 100, ah=counter_sign * ah)))
    assert log.ah == pytest.approx(ah)


def test_a_counter_that_rises_both_ways_is_left_out(written):
    current_a = np.repeat([0, -36, -36, 36], 10)
    ah = np.cumsum(abs(current_a)) / 3600
    log = read_log(written(csv_of(current_a, 3.7 + current_a / 100, ah=ah)))
    assert log.ah is None
    assert "ah is left out" in log.notes[-1]


@given(at=st.integers(0, len(PULSE)), damage=st.binary(max_size=6))
def test_damage_gives_a_log_or_a_message(tmp_path_factory, at, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(PULSE.encode()[:at] + damage + PULSE.encode()[at + 1 :])
    try:
        log = read_log(path)
    except InputError:
        return
    assert np.isfinite(log.current_a).all()
    assert (np.diff(log.time_s) >= 0).all()
