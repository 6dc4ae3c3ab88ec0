from pathlib import Path

import pytest

from hil.cli.estimate import estimate
from hil.cli.simulate import simulate
from hil.errors import InputError

CELL = Path(__file__).parents[2] / "rigs/cells/samsung-inr21700-30t.yaml"


@pytest.mark.parametrize("command", [estimate, simulate])
@pytest.mark.parametrize(
    ("logged_c", "assumed_c", "cause"),
    [
        (25, 81, "--temperature is 81"),
        (25, -41, "--temperature is -41"),
        (25, float("nan"), "--temperature is nan"),
        (85, 25, "is at 85 °C"),
    ],
)
def test_a_temperature_beyond_the_model_is_refused(tmp_path, command, logged_c, assumed_c, cause):
    log, output = tmp_path / "log.csv", tmp_path / "out.csv"
    rows = [f"{k},{k % 2},{3.8 - 0.02 * (k % 2)},{logged_c}\n" for k in range(40)]
    log.write_text("time_s,current_a,voltage_v,temperature_c\n" + "".join(rows))
    with pytest.raises(InputError, match=f"{cause}; the model takes -40 to 80 °C"):
        command(CELL, log, output=output, initial_soc=60, temperature=assumed_c)
    assert not output.exists()
