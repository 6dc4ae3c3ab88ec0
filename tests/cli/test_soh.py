import gzip
import json
import sys

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from hil.cli import main
from hil.estimators.soh import counted_capacity_ah, shipped_model
from tests.estimators.soh_cells import ageing, part

HEADER = "step_index,kind,time_s,voltage_v,current_a,temperature_c\n"
STEPS = ageing(6)


def as_csv(steps=STEPS, sign=-1):
    return HEADER + "".join(
        f"{step.index},{step.kind},{t},{v},{sign * i},{c}\n"
        for step in steps
        for t, v, i, c in zip(
            step.time_s, step.voltage_v, step.current_a, step.temperature_c, strict=True
        )
    )


def write_mat(path):
    cycle = np.zeros(len(STEPS) + 1, [("type", object), ("data", object)])
    for step in STEPS:
        cycle[step.index] = (
            step.kind,
            {
                "Time": step.time_s,
                "Current_measured": -step.current_a,
                "Voltage_measured": step.voltage_v,
                "Temperature_measured": step.temperature_c,
            },
        )
    cycle[-1] = "impedance", {"Re": 0.05}
    savemat(path, {"B0099": {"cycle": cycle}})


@pytest.fixture
def soh(tmp_path, capsys, monkeypatch):
    """The exit status, and standard error."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(as_csv(), encoding="utf-8")

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["soh", *map(str, arguments)])
        return ended.value.code, capsys.readouterr().err

    return run


def table(name="out.csv"):
    return np.genfromtxt(name, delimiter=",", names=True)


def test_every_format_and_sign_trains_and_predicts_alike_without_torch(soh, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    (tmp_path / "log.gz").write_bytes(gzip.compress(as_csv(sign=1).encode()))
    write_mat(tmp_path / "log.mat")
    assert soh("train", "log.csv", "log.mat", "-o", "model")[0] == 0
    for log in ("log.csv", "log.gz", "log.mat"):
        assert soh("predict", log, "--model", "model", "-o", f"{log}.out")[0] == 0
        assert np.array_equal(table(f"{log}.out"), table("log.csv.out"))
    found = table("log.csv.out")
    assert found.dtype.names[:2] == ("step_index", "capacity_ah")
    assert found["step_index"].tolist() == [3, 5, 7, 9, 11]
    true_ah = [counted_capacity_ah(step) for step in STEPS[3::2]]
    assert found["capacity_ah"] == pytest.approx(true_ah, rel=0.005)


def test_a_published_kind_without_torch_names_the_extra(soh, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "hil.estimators.soh.torch_training", raising=False)
    status, errors = soh("train", "log.csv", "--kind", "lstm31", "-o", "model")
    assert status == 2
    assert "bms-hil[train]" in errors


@pytest.mark.parametrize("command", ["train", "predict"])
def test_faults_and_missing_values_are_reported(soh, tmp_path, command):
    text = as_csv([*STEPS[:4], part(STEPS[4], 0.3), *STEPS[5:8], *STEPS[9:]])
    (tmp_path / "log.csv").write_text(text.replace(",24.0\n", ",\n", 2), encoding="utf-8")
    status, errors = soh(command, "log.csv", "-o", "out.csv")
    assert status == 0
    assert "step 0: 2 samples lack a value" in errors
    assert "step 4: the charge is cut short" in errors
    assert "step 9: the charge before it is missing" in errors


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: "", "is empty"),
        (lambda text: HEADER, "at least two rows"),
        (lambda text: text.replace("kind", "mode"), "line 1: the header has no column kind"),
        (lambda text: text.replace("24.0", "warm", 1), "line 2: 'warm' in column 'temperature_c'"),
        (lambda text: text.replace("0,charge", "0,boost", 1), "line 2: 'boost' in column 'kind'"),
        (lambda text: text.replace("0,charge", "0.5,charge", 1), "not a whole number"),
        (lambda text: text.replace("0,charge,0.0", "0,charge,99", 1), "backwards in step 0"),
        (lambda text: text + text.removeprefix(HEADER), "a log holds one cell"),
        (lambda text: text + "12,charge,0\n12,charge,1,4,1,24\n", "has 3 values for 6 columns"),
        (lambda text: text.replace(",-", ","), "one sign on charge and the other"),
        (lambda text: text.replace(",ch", ",DISch").replace(",disch", ",ch"), "kinds swapped"),
        (lambda text: as_csv(STEPS[:3]), "no discharge to predict"),
        (lambda text: "MATLAB 5.0 MAT-file", "cut short or damaged"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(soh, tmp_path, change, words):
    (tmp_path / "log.csv").write_text(change(as_csv()), encoding="utf-8")
    status, errors = soh("predict", "log.csv", "-o", "out.csv")
    assert status == 2
    assert "hil: log.csv" in errors
    assert words in errors
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 3}, "format_version 3"),
        ({"target": "level"}, "'capacity' or 'change'"),
        ({"format_version": None}, "not a whole model file"),
        ({"kind": "fnn30"}, "needs 1200 weights 'hidden'"),
        ({"weights": {"change": [float("nan")] * 7}}, "finite"),
    ],
)
def test_a_bad_model_is_refused(soh, tmp_path, change, words):
    (tmp_path / "model").write_text(json.dumps(shipped_model().model_dump() | change))
    status, errors = soh("predict", "log.csv", "--model", "model", "-o", "out.csv")
    assert status == 2
    assert words in errors


@pytest.mark.parametrize("command", ["train", "predict"])
def test_the_log_is_never_overwritten(soh, tmp_path, command):
    assert soh(command, "log.csv", "-o", "log.csv")[0] == 2
    assert (tmp_path / "log.csv").read_text(encoding="utf-8") == as_csv()


def test_nasas_own_file_of_an_unseen_cell_is_predicted_with_a_warning(soh, measured):
    path = measured("data/nasa-pcoe/B0025.mat")
    status, errors = soh("predict", path, "-o", "out.csv")
    assert status == 0
    assert "the discharge current is outside" in errors
    steps = loadmat(path, simplify_cells=True)["B0025"]["cycle"]
    true_ah = np.array([step["data"]["Capacity"] for step in steps if step["type"] == "discharge"])
    error_ah = np.abs(table()["capacity_ah"] - true_ah[1:])
    assert error_ah.mean() < np.abs(np.diff(true_ah)).mean()


@pytest.mark.parametrize(("column", "value"), [(3, "65.535"), (4, "-9999"), (5, "3276.7")])
def test_a_sample_with_a_sentinel_is_left_out_with_its_line(soh, tmp_path, column, value):
    assert soh("predict", "log.csv", "-o", "clean.csv")[0] == 0
    rows = [line.split(",") for line in as_csv().splitlines()]
    rows[(line := len(STEPS[0].time_s) + 20) - 1][column] = value
    (tmp_path / "log.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    status, errors = soh("predict", "log.csv", "-o", "out.csv")
    assert (status, f"warning: line {line} is left out: '{value}'" in errors) == (0, True)
    assert table()["capacity_ah"] == pytest.approx(table("clean.csv")["capacity_ah"], rel=1e-3)


def test_a_stray_stamp_is_named_by_its_line(soh, tmp_path):
    rows = [line.split(",") for line in as_csv().splitlines()]
    rows[19][2] = "0"
    (tmp_path / "log.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    status, errors = soh("predict", "log.csv", "-o", "out.csv")
    assert (status, "line 20: time runs backwards" in errors) == (2, True)
    assert soh("predict", "log.csv", "--skip-bad-rows", "-o", "out.csv")[0] == 0
