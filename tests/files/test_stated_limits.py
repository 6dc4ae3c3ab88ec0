"""Each limit in docs/files.md: just within it is read, and past it is refused."""

import gzip
import struct
import zipfile
import zlib

import pytest
import yaml

from hil.errors import InputError
from hil.estimators import soh
from hil.files import yaml_tree
from hil.files.text import MB
from hil.files.yaml_tree import read_yaml
from hil.importers.captures import read_capture, sizes
from hil.links.can.dbc import Dbc
from hil.profiles import Profile, duration, load_profile
from hil.profiles.drive import Drive, simulate
from hil.recording import store
from hil.rig.rig import load_rig

DAY_S = 86400


@pytest.mark.parametrize(
    ("read", "most_mb"), [(read_yaml, 4), (Dbc, 50), (soh.load_model, 50), (read_capture, 8000)]
)
def test_a_file_past_its_size_is_not_read(tmp_path, monkeypatch, read, most_mb):
    if read is read_capture:  # Not every file system has sparse files.
        assert most_mb * MB == sizes.MAX_CAPTURE_BYTES
        monkeypatch.setattr(sizes, "MAX_CAPTURE_BYTES", (most_mb := 8) * MB)
    with (tmp_path / "big").open("wb") as file:
        file.truncate(most_mb * MB + 1)
    with pytest.raises(InputError, match=f"big: is larger than {most_mb} MB"):
        read(tmp_path / "big")


@pytest.mark.parametrize("depth", [52, 5000])
def test_deep_nesting_is_refused(tmp_path, depth):
    (tmp_path / "a.yaml").write_text("- " * depth + "1")
    with pytest.raises(InputError, match="nested more than 50 deep"):
        read_yaml(tmp_path / "a.yaml")


@pytest.mark.parametrize(("leaf", "levels"), [("x", 12), ("x" * 20_000, 2)], ids=["many", "long"])
def test_aliases_count_as_what_they_expand_to(tmp_path, monkeypatch, leaf, levels):
    monkeypatch.setattr(yaml_tree, "MAX_VALUES", 5000)
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, levels + 1)]
    (tmp_path / "a.yaml").write_text("\n".join([f"a0: &a0 {leaf}", *lines]))
    with pytest.raises(InputError, match="more than 5,000 values"):
        read_yaml(tmp_path / "a.yaml")


@pytest.mark.skipif(not yaml.__with_libyaml__, reason="PyYAML was built without libyaml")
def test_too_many_values_are_refused_before_the_slow_parser_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(yaml_tree, "MAX_VALUES", 500)
    (tmp_path / "a.yaml").write_text("- 1\n" * 490)
    assert len(read_yaml(tmp_path / "a.yaml")) == 490
    monkeypatch.delattr(yaml, "compose")
    (tmp_path / "a.yaml").write_text("- 1\n" * 500)
    with pytest.raises(InputError, match="holds more than 500 values"):
        read_yaml(tmp_path / "a.yaml")


def blf_of(packed):
    header = struct.pack("<4sL", b"LOGG", 144).ljust(144, b"\0")
    return header + struct.pack("<4sHHLLH14x", b"LOBJ", 16, 1, 32 + len(packed), 10, 2) + packed


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda data: gzip.compress(data[: MB // 2]) * 4,
        lambda data: blf_of(zlib.compress(data)),
    ],
    ids=["gzip", "gzip members", "blf"],
)
def test_a_capture_that_unpacks_too_far_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(sizes, "ALWAYS_UNPACKED_BYTES", MB)
    (tmp_path / "capture").write_bytes(pack(bytes(2 * MB)))
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read_capture(tmp_path / "capture")


def test_a_capture_that_packs_as_usual_is_read_past_the_floor(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "ALWAYS_UNPACKED_BYTES", 1000)
    lines = [f"({n / 100:.6f}) can0 123#{n * 7919:016X}\n".encode() for n in range(8000)]
    members = (gzip.compress(b"".join(part)) for part in (lines[:5000], lines[5000:]))
    (tmp_path / "capture").write_bytes(b"".join(members))
    assert len(read_capture(tmp_path / "capture").time_s) == 8000


def test_a_recording_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(store.MAX_UNPACKED_BYTES, ".csv", MB)
    with zipfile.ZipFile(tmp_path / "run.zip", "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("ticks.csv", bytes(MB + 1))
    with pytest.raises(InputError, match=r"more than 1 MB of \.csv files"):
        store.load_recording(tmp_path / "run.zip")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("series: 12", "series: 2001", "less than or equal to 2000"),
        ("parallel: 3", "parallel: 9999", "at most 100,000 cells"),
        ("bms/virtual-can.yaml", "virtual-ev.yaml", "unknown key"),
    ],
)
def test_a_huge_pack_or_a_rig_that_is_its_own_map_is_refused(lab, old, new, message):
    lab.edit("rigs/virtual-ev.yaml", old, new)
    with pytest.raises(InputError, match=message):
        load_rig(lab.folder / "rigs/virtual-ev.yaml")


def repeat(times, *steps, **more):
    return {"repeat": times, "steps": list(steps), **more}


@pytest.fixture(scope="module")
def pack(repository):
    return load_rig(repository / "rigs/virtual-ev.yaml").pack(0)


@pytest.mark.parametrize(
    ("step", "tick_s", "message"),
    [
        ({"rest_s": 1e300}, 1, "less than or equal to 8640000"),
        (repeat("always", {"rest_s": 1}, duration_s=101 * DAY_S), 1, "8640000"),
        (repeat(10**30, {"rest_s": 1}), 1, "at most 10,000,000"),
        (repeat(1000, repeat(1000, {"rest_s": 60})), 1, "694.4 days; the limit is 100"),
        (repeat(10**6, repeat(10**6, {"rest_s": 1e-12})), 1, "limit of 100 days"),
        (repeat(10**7, {"c_rate": 1, "until": {"soc_below_pct": 90}}), 1, "limit of 100 days"),
        ({"rest_s": 3 * DAY_S}, 0.005, "limit of 50,000,000 ticks of 0.005 s"),
    ],
)
def test_a_profile_that_is_too_long_is_refused_before_its_first_tick(pack, step, tick_s, message):
    start, options = pack.rested(50, 25), {"rated_current_a": 100, "tick_s": tick_s}
    with pytest.raises(InputError, match=message):
        Drive(pack, start, Profile.from_steps("long", [step]), **options)


@pytest.mark.parametrize(
    ("name", "times", "tick_s", "days"),
    [("rail-hybrid", 2290, 0.1, 10), ("nasa-cccv", 37, 0.005, 2)],
)
def test_endurance_profiles_are_within_the_limit(pack, name, times, tick_s, days):
    profile = load_profile(name).repeated(times)
    drive = Drive(pack, pack.rested(50, 25), profile, rated_current_a=100, tick_s=tick_s)
    assert drive.expected_s > days * DAY_S
    assert drive.tick()


def test_a_profile_that_outlasts_its_estimate_ends_at_the_limit(pack, monkeypatch):
    monkeypatch.setattr(duration, "MAX_TICKS", 50)
    never = repeat("always", {"rest_s": 60}, until={"soc_below_pct": 1})
    profile = Profile.from_steps("never", [never])
    with pytest.raises(InputError, match="limit of 50 ticks"):
        simulate(pack, pack.rested(50, 25), profile, rated_current_a=100, tick_s=60)
