"""What a user installs must write the same workspace as the checkout does."""

import os
import subprocess
import sys
import zipfile

from hil.workspace import write_workspace


def python(*arguments, **options):
    run = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


def tree(folder):
    return {f.relative_to(folder): f.read_bytes() for f in folder.rglob("*") if f.is_file()}


def test_a_wheel_built_from_the_sdist_carries_the_workspace(repository, tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, repository)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert [entry.name for entry in site.iterdir() if entry.suffix != ".dist-info"] == ["hil"]
    assert not list(site.rglob("__pycache__"))

    # pip compiles what it installs, the workspace included.
    python("-m", "compileall", "-q", site / "hil" / "_workspace")
    installed = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert str(site) in python("-c", "import hil; print(hil.__file__)", **installed)
    python("-m", "hil.cli", "init", "lab", **installed)
    write_workspace(tmp_path / "expected")
    assert tree(tmp_path / "lab") == tree(tmp_path / "expected")


def test_an_editable_install_holds_no_copy(repository, tmp_path):
    # An editable wheel is a path file and metadata; anything more would go stale.
    build = "import sys, hatchling.build; hatchling.build.build_editable(sys.argv[1])"
    python("-c", build, tmp_path, cwd=repository)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        files = [name for name in wheel.namelist() if ".dist-info/" not in name]
    assert [name.rpartition(".")[2] for name in files] == ["pth"]
