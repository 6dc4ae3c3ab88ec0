import gc
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from hypothesis import settings

from hil.rig.bench import start_bench
from hil.rig.rig import load_rig
from hil.workspace import write_workspace

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The libraries stay for good, and a search of them for garbage takes long.
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def leaks_are_found_in_their_own_module():
    """Without this, the garbage collector would report a leak in whichever test runs by then."""
    yield
    gc.collect()


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).parent.parent


@pytest.fixture(scope="session")
def measured():
    """Finds a file under HIL_DATA. Without the variable a test skips; with it, none is missing."""
    folder = os.environ.get("HIL_DATA")
    if not folder:
        pytest.skip("HIL_DATA does not name the folder of measured data")

    def find(name):
        path = Path(folder, name).resolve()
        assert path.exists(), f"{path} is missing"
        return path

    return find


class Lab:
    """A user's workspace in a scratch folder."""

    def __init__(self, folder):
        self.folder = folder
        self.resources = ExitStack()
        write_workspace(folder)

    def edit(self, name, old, new):
        path = self.folder / name
        text = path.read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new, 1), encoding="utf-8")

    def rig_file(self, name="bench", base="virtual-ev", **changes):
        """A copy of a shipped rig file. None removes a key."""
        data = yaml.safe_load((self.folder / "rigs" / f"{base}.yaml").read_text(encoding="utf-8"))
        data = {key: value for key, value in (data | changes).items() if value is not None}
        path = self.folder / "rigs" / f"{name}.yaml"
        path.write_text(yaml.safe_dump(data), encoding="utf-8")
        return path

    def stand_in_for_hardware(self, base="virtual-ev", **changes):
        """A real-time bench that outlives the run, and a rig file that takes it for hardware."""
        rig = load_rig(self.rig_file("behind", base, **changes))
        bench = self.resources.enter_context(start_bench(rig, 0, None, real_time=True))
        links = {name: link.model_dump(exclude_none=True) for name, link in bench.links.items()}
        changes = {"tick_s": 0.1, **changes, "virtual": None, "links": links}
        return bench, self.rig_file(base=base, **changes)

    def write_case(self, source):
        path = self.folder / "test_cases" / "test_own.py"
        path.write_text(f"import pytest\nfrom hil import *\n{source}", encoding="utf-8")
        return path

    def start_pytest(self, *arguments, **options):
        return self._start(["pytest", *arguments], **options)

    def start_hil(self, *arguments, **options):
        """With no PATH it finds no Node.js, and makes no page."""
        return self._start(["hil.cli", *arguments], PATH="", **options)

    def start_night(self, *arguments, **options):
        return self.start_hil("nightly", *arguments, **options)

    def _start(self, arguments, most_file_bytes=None, **variables):
        def prepare():
            # A shell's background job ignores Ctrl-C, and so would its children.
            for name in ("SIGINT", "SIGHUP"):
                signal.signal(getattr(signal, name), signal.SIG_DFL)
            if most_file_bytes is not None:
                resource.setrlimit(resource.RLIMIT_FSIZE, (most_file_bytes, most_file_bytes))

        resource = None if os.name == "nt" else pytest.importorskip("resource")
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            # A stopped process gets SIGHUP when the shell that started its group exits.
            process_group=0,
            preexec_fn=None if os.name == "nt" else prepare,
            env={**os.environ, "PYTHONIOENCODING": "utf-8", "COLUMNS": "200", **variables},
        )
        self.resources.enter_context(process)
        self.resources.callback(process.kill)
        return process

    def pytest(self, *arguments):
        """The exit status and the output."""
        process = self.start_pytest(*arguments)
        output = process.communicate(timeout=900)[0]
        return process.returncode, output

    def recordings(self):
        return sorted(self.folder.glob("reports/recordings/*/*"))


@pytest.fixture
def lab(tmp_path):
    workspace = Lab(tmp_path / "lab")
    with workspace.resources:
        yield workspace


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition, patience_s=90):
        deadline_s = time.monotonic() + patience_s
        while not condition():
            assert time.monotonic() < deadline_s, "the condition never came"
            time.sleep(0.05)

    return wait
