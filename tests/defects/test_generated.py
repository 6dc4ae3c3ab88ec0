"""Defects that are laid over any firmware: their effects, their drawing, and a sweep."""

import json
import math
from collections import Counter
from itertools import islice

import pytest

from hil import InputError
from hil.defects.drawing import draw_defects
from hil.defects.sweep import Sweep
from hil.judge.limits import load_limits
from hil.rig.distortion import Distorter, distortion_of
from hil.rig.rig import load_rig
from hil.workspace import write_workspace


def sent(defect, values, inside=lambda time_s: time_s >= 10):
    distorter, shown = Distorter(distortion_of(f"soc_pct:{defect}:c_rate=1..2")), []
    for time_s, value in enumerate(values):
        distorter.state["c_rate"] = 1.5 if inside(time_s) else 0
        shown.append(distorter.sent(time_s, value))
    return shown


FALLING = [80 - time_s for time_s in range(60)]


@pytest.mark.parametrize(
    ("defect", "at_50_s"),
    [
        ("bias=8", 38),
        ("bias=-50", 0),
        ("gain=1.5", 45),
        ("floor=44", 44),
        ("ceiling=20", 20),
        ("freeze", 71),
        ("lag=10", pytest.approx(30 + 9.5 * (1 - math.exp(-4.1)), abs=0.1)),
    ],
)
def test_an_effect_acts_only_inside_its_region(defect, at_50_s):
    shown = sent(defect, FALLING, lambda time_s: 10 <= time_s < 55)
    assert shown[50] == at_50_s
    assert shown[:10] + shown[55:] == FALLING[:10] + FALLING[55:]


def test_a_jump_comes_and_goes():
    shown = sent("jump=9", FALLING)
    assert [t for t in range(60) if shown[t] != FALLING[t]] == [25, 26, 55, 56]


def test_not_ready_stays_not_ready():
    assert math.isnan(sent("floor=50", [40] * 20 + [math.nan])[-1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("soc:bias=5", "did you mean 'soc_pct'"),
        ("soc_pct:offset=5", "'offset' is unknown"),
        ("soc_pct:bias", "is not of the form"),
        ("soc_pct:bias=nan", "is not of the form"),
        ("soc_pct:lag=0", "is not of the form"),
        ("soc_pct:bias=5:soc_pct=40", "is not of the form"),
        ("soc_pct:bias=5:soc_pct=40..20", "is not of the form"),
        ("soc_pct:bias=5:uptime=1..2", "did you mean 'uptime_h'"),
    ],
)
def test_a_wrong_defect_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        distortion_of(text)


def drawn(repository, name, seed, count):
    rig = load_rig(repository / f"rigs/{name}.yaml")
    limits = load_limits(rig.file.limits).for_pack(rig.rated_capacity_ah)
    return list(islice(draw_defects(rig, limits, seed), count))


def test_a_seed_draws_every_kind_and_the_same_again(repository):
    defects = drawn(repository, "virtual-ev-thermal", 0, 60)
    assert (
        defects[:9]
        == drawn(repository, "virtual-ev-thermal", 0, 9)
        != drawn(repository, "virtual-ev-thermal", 1, 9)
    )
    assert [distortion_of(str(defect)) for defect in defects] == defects
    assert len({defect.quantity for defect in defects}) == 5
    assert len({defect.effect for defect in defects}) == 7
    axes = Counter(axis for defect in defects for axis in defect.region)
    assert len(axes) == 4
    assert min(axes.values()) > 5
    biases = [abs(d.size) for d in defects if (d.quantity, d.effect) == ("soc_pct", "bias")]
    assert all(7.5 <= size <= 15 for size in biases)


def test_none_is_drawn_where_the_rig_or_the_map_has_no_answer(repository):
    defects = drawn(repository, "virtual-lfp", 0, 20)
    assert {defect.quantity for defect in defects} == {"soc_pct", "soh_pct"}
    assert not any("temperature_c" in defect.region for defect in defects)


# Its first defect comes after a day, and its second at the current that the case draws.
SEED = 4
CASES = """
@pytest.mark.needs("soc_pct")
def test_soc_in_the_upper_half(replay, reference, limits):
    run = replay(Profile.from_steps("down", [{"c_rate": 3, "duration_s": 400}]), initial_soc_pct=95)
    assert_follows(run.reported.soc_pct, reference.soc_pct(run), limits.soc_pct)

class TestLab:
    def test_soc_that_no_bms_passes(self, replay):
        run = replay(Profile.from_steps("rest", [{"rest_s": 5}]), initial_soc_pct=50)
        assert_stays_above(run.reported.soc_pct, 90)
"""


def test_a_sweep_over_a_users_firmware_names_its_survivors_and_can_be_resumed(lab):
    write_workspace(lab.folder, "python")
    for path in lab.folder.glob("test_cases/test_*.py"):
        path.unlink()
    lab.write_case(CASES)

    def sweep(count):
        options = ["--generate", count, "--seed", SEED, "--rig", "rigs/counter.yaml"]
        process = lab.start_hil("defects", *options)
        return process.communicate(timeout=600)[0], process.returncode

    output, status = sweep(2)
    assert status == 1, output
    assert "Left out, since it does not pass with no defect" in output
    assert "caught by soc_in_the_upper_half" in output
    assert "1 of 2 defects were caught by a failed test: 50.0 %" in output
    survivor = output.rpartition("--defect ")[2].strip()

    path = lab.folder / f"reports/defects/counter-seed-{SEED}.json"
    stored = json.loads(path.read_text(encoding="utf-8"))
    stored["results"][survivor]["caught_by"] = "what the file says"
    path.write_text(json.dumps(stored), encoding="utf-8")
    output, status = sweep(2)
    assert (status, "caught by what the file says" in output) == (0, True)

    rig = load_rig(lab.folder / "rigs/counter.yaml")
    assert not Sweep(lab.folder, rig, SEED, path).was_stale
    lab.edit("rigs/bms/virtual.dbc", "BO_ 896", "\nBO_ 896")
    assert Sweep(lab.folder, rig, SEED, path).was_stale

    path.write_text("{", encoding="utf-8")
    output, status = sweep(2)
    assert (status, "is damaged" in output) == (2, True)
