"""A recording that says it is complete must prove it."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

from hil import InputError, load_recording, stays_above
from hil.cli import main
from hil.recording.parts import add_checks

SAMPLES = Path(__file__).parents[1] / "formats"


def halved(data):
    return data[: len(data) // 2]


def at_a_line_end(data):
    return data[: halved(data).rfind(b"\n") + 1]


def last_line_lost(data):
    return data[: data[:-1].rfind(b"\n") + 1]


def zero_filled(data):
    return at_a_line_end(data).ljust(len(data), b"\0")


def middle_lost(data):
    lines = data.splitlines(keepends=True)
    return b"".join(lines[:10] + lines[20:])


def one_digit_changed(data):
    return data[:-2] + (b"1" if data[-2:-1] != b"1" else b"2") + b"\n"


def unpacked(version, folder):
    shutil.unpack_archive(SAMPLES / f"recording-{version}.zip", folder)
    return folder


def checks_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.glob("checks/*"))


@pytest.fixture
def judge(tmp_path, capsys):
    def run(path):
        with pytest.raises(SystemExit) as leaving:
            main(["judge", str(path), "--alluredir", str(tmp_path / "allure")])
        return leaving.value.code, " ".join("".join(capsys.readouterr()).split())

    return run


BOTH = [
    *(("ticks.csv", harm) for harm in (halved, at_a_line_end, last_line_lost, zero_filled)),
    ("ticks.csv", middle_lost),
    *(("reported.csv", harm) for harm in (halved, at_a_line_end, zero_filled)),
    ("steps.csv", last_line_lost),
    ("checks", halved),
]
WITH_A_MANIFEST = [
    ("ticks.csv", one_digit_changed),
    ("reported.csv", middle_lost),
    ("reported_cells.csv", at_a_line_end),
    ("checks", None),
    ("manifest.json", None),
    ("manifest.json", halved),
]


@pytest.mark.parametrize("is_zipped", [False, True], ids=["folder", "zip"])
@pytest.mark.parametrize(
    ("version", "name", "harm"),
    [*((1, *each) for each in BOTH), *((2, *each) for each in BOTH + WITH_A_MANIFEST)],
)
def test_damage_neither_passes_nor_blames_the_bms(tmp_path, judge, version, name, harm, is_zipped):
    folder = unpacked(version, tmp_path / "run")
    name = checks_in(folder)[-1] if name == "checks" else name
    if harm:
        (folder / name).write_bytes(harm((folder / name).read_bytes()))
    else:
        (folder / name).unlink()
    status, output = judge(shutil.make_archive(folder, "zip", folder) if is_zipped else folder)
    # Without a manifest, this one could also be a BMS that fell silent.
    is_unsure = (version, name, harm) == (1, "reported.csv", at_a_line_end)
    assert (status, name in output) == (3 if is_unsure else 2, True), output


@pytest.mark.parametrize("version", [1, 2])
def test_an_unpacked_recording_is_judged_by_the_checks_that_it_holds(tmp_path, judge, version):
    folder = unpacked(version, tmp_path / "run")
    assert judge(folder)[0] == 0
    floor = json.loads((folder / checks_in(folder)[-1]).read_text())
    zipped = shutil.copy(SAMPLES / f"recording-{version}.zip", tmp_path / "run.zip")
    for path in (folder, zipped):
        add_checks(path, [json.dumps(floor | {"bound": 99.0})])
        assert judge(path)[0] == 1
    with zipfile.ZipFile(zipped) as opened:
        assert (opened.testzip(), len(set(opened.namelist()))) == (None, len(opened.namelist()))


def test_an_older_recording_of_a_bms_that_fell_silent_still_fails_it(tmp_path, judge):
    folder = unpacked(1, tmp_path / "run")
    reported, traffic = folder / "reported.csv", folder / "traffic-1-vehicle.log"
    names, *rows = reported.read_text().splitlines(keepends=True)
    reported.write_text(names + "".join(r for r in rows if float(r.partition(",")[0]) <= 20))
    frames = traffic.read_text().splitlines(keepends=True)
    kept = (f for f in frames if float(f[1 : f.index(")")]) <= 20 or " vehicle 3" not in f)
    traffic.write_text("".join(kept))
    status, output = judge(folder)
    assert (status, "while its link carried other traffic" in output) == (1, True), output


def test_a_program_cannot_pass_a_recording_that_was_cut_short(tmp_path):
    folder = unpacked(1, tmp_path / "run")
    header = json.loads((folder / "header.json").read_text())
    (folder / "header.json").write_text(json.dumps(header | {"ending": "unfinished"}))
    verdict = stays_above(load_recording(folder).reported.soc_pct, 50)
    assert (verdict.outcome, "its run was killed" in verdict.message) == ("inconclusive", True)


def test_the_logs_of_the_traffic_may_be_deleted(tmp_path):
    folder = unpacked(2, tmp_path / "run")
    (folder / "traffic-1-vehicle.log").unlink()
    assert len(load_recording(folder).checks) == 2
    (folder / "steps.csv").unlink()
    with pytest.raises(InputError, match=r"steps\.csv is missing"):
        load_recording(folder)
