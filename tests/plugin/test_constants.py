"""No constant, however well chosen, may pass the shipped test cases for a quantity."""

import json

WRITE_BANDS = """

@pytest.fixture(autouse=True)
def write_bands():
    import json
    from hil.judge.assertions import watching

    def write(verdict):
        if not verdict.evidence.has_band:
            return
        points = verdict.evidence.points
        edges = points.lower.max(), points.upper.min()
        with open("bands.jsonl", "a") as bands:
            print(json.dumps([verdict.quantity, *edges]), file=bands)

    with watching(write):
        yield
"""
# I_max and time-to-limit are left out: their cases run the pack empty, down to nearly zero.
CASES = "pulses-soc or imbalance-high or ageing-soh"


def test_no_constant_fits_every_band_of_a_quantity(lab):
    with (lab.folder / "conftest.py").open("a", encoding="utf-8") as conftest:
        conftest.write("\nimport pytest" + WRITE_BANDS)
    status, output = lab.pytest("--rig", "rigs/virtual-ev.yaml", "-k", CASES)
    assert status == 0, output
    bands = [json.loads(line) for line in (lab.folder / "bands.jsonl").read_text().splitlines()]
    fitting = {}
    for quantity in ("soc_pct", "soh_pct", "i_max_charge_a"):
        lower, upper = zip(*(band for name, *band in bands if name == quantity), strict=True)
        if not max(lower) > min(upper):  # An edge that is NaN proves nothing.
            fitting[quantity] = (max(lower), min(upper))
    assert not fitting
