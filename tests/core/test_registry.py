"""The tables that entry points share with what ships."""

import sys

import pytest

from hil import InputError, Quantity
from hil.registry import Registry


@pytest.fixture
def installed(tmp_path, monkeypatch):
    def install(line):
        info = tmp_path / "acme-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[hil.quantities]\n{line}\n")
        monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
        return Registry("hil.quantities", Quantity)

    return install


def test_an_entry_point_stands_after_what_ships(installed):
    table = installed("mine = hil.quantities.measured:READ_ONLY")
    first, *_, last = table
    assert (first, last) == ("soc_pct", "mine")
    assert table["mine"] is table["firmware_version"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mine = nowhere:MINE", "mine = nowhere:MINE, .* cannot be loaded: ModuleNotFoundError"),
        ("mine = math:pi", r"must be a hil\.Quantity, but is 3\.14"),
        ("soc_pct = math:pi", "has the name of hil.quantities.soc:SOC"),
    ],
)
def test_a_faulty_entry_point_is_named(installed, line, message):
    with pytest.raises(InputError, match=message):
        dict(installed(line))
