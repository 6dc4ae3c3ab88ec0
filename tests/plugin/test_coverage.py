"""What a run says that it covered, what it skipped, and what a night's plan holds."""

import re

CASES = """
DOWN = Profile.from_steps("down", [{"c_rate": 2, "duration_s": 400}])

def test_soc(replay, reference, limits):
    run = replay(DOWN, initial_soc_pct=70, temperature_c=10, reuse=True)
    right = reference.soc_pct(run).during([(180, 360)])
    assert_follows(run.reported.soc_pct, right, limits.soc_pct)

def test_inconclusive(replay, reference, limits):
    run = replay(DOWN, initial_soc_pct=95)
    assert_follows(run.reported.i_max_a, reference.i_max_a(run), limits.i_max_a)

@pytest.mark.parametrize("number", range(3))
@pytest.mark.needs("i_max_a.floor_a", "steps.sleep")
def test_skipped(number, rig):
    raise AssertionError
"""


def test_the_summary_and_the_page_tell_what_was_judged_and_what_was_not(lab):
    lab.edit("rigs/bms/virtual-can.yaml", "max_step_pct: 1, ", "")
    limit = "Limits.Discharge,"
    lab.edit("rigs/bms/virtual-can.yaml", limit, f"{limit} zero_outside_c: [-25, 50],")
    _, output = lab.pytest("--rig=rigs/virtual-ev-thermal.yaml", "-n", "1", lab.write_case(CASES))
    words = " ".join(output.split())
    assert "soc_pct: SOC 50 to 60 %; discharge 2C; 10 °C; 0.1 h with no reset" in words
    assert (
        "not judged: SOC 0 to 50, 60 to 100 %; discharge C/60 to 2C, 2C to 12C; "
        "charge C/60 to 6.6C; -10 to 10, 10 to 45 °C; a day with no reset "
        "not judged, as the map does not promise it: max_step_pct soh_pct: not judged"
    ) in words
    assert "i_max_a: not judged" in words
    assert "the promise of zero under -25 °C; the promise of zero over 50 °C" in words
    assert "3 no signals.i_max_a.floor_a" in words
    assert "SKIPPED" not in output
    (page,) = lab.folder.glob("reports/allure-results/coverage-*.html")
    assert "SOC 50 to 60 %" in (html := page.read_text(encoding="utf-8"))
    # Two bands of SOC, in the map of currents and in that of temperatures.
    assert html.count('<td class="judged">') == 4


def test_a_current_limit_that_promises_zero_gets_no_band_around_it(lab):
    limit = "Limits.Charge,"
    lab.edit("rigs/bms/virtual-can.yaml", limit, f"{limit} zero_outside_c: [0, 45],")
    case = "--rig=rigs/virtual-ev-thermal.yaml", "-k", "warming-charge-i_max_charge"
    assert lab.pytest(*case)[0] == 0
    status, output = lab.pytest(*case, "--defect=i_max_charge_a:floor=0.5:temperature_c=-20..0")
    assert (status, "its map promises zero_outside_c" in " ".join(output.split())) == (1, True)


def test_the_night_of_the_default_rig_fits_eight_hours_and_the_rest_comes_after(lab):
    status, output = lab.pytest("--plan", "--rig=rigs/virtual-ev-thermal.yaml")
    night, _, rest = output.partition("in all (hours:minutes)")
    hours, minutes = map(int, re.findall(r"(\d+):(\d\d) +$", night)[0])
    assert (status, 6 * 60 < 60 * hours + minutes <= 8 * 60) == (0, True)
    assert re.search(r"^ +0:0\d .* on pulses", night, re.MULTILINE)
    assert "NOT CONCLUSIVE" not in output
    assert "ess-constant-power" in night
    for load in ("udds-hwfet-rests", "nasa-cccv", "rail-service", "long-day"):
        assert (load in night, load in rest) == (False, True)
    assert int(re.findall(r"(\d+):\d\d .* on long-day", rest)[0]) >= 24


def test_a_source_that_is_not_digital_gets_no_current_under_its_accuracy(lab):
    def standby(**changes):
        path = lab.rig_file(virtual=None, tick_s=1, **changes)
        return lab.pytest("--plan", "--rig", path, "-k", "standby_current")[1]

    # 3.3 points take 35 minutes at 0.525 A.
    assert re.search(r"0:3\d  test_soc_counts", standby())
    digital = {"map": "emulators/direct-current.yaml", "link": "vehicle", "digital": True}
    assert re.search(r"2:0\d  test_soc_counts", standby(current_source=digital))
    assert "has no read-back" in standby(current_source=digital | {"digital": False})
