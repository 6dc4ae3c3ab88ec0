import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hil.nightly.history import History
from hil.nightly.records import CheckFigures, Result

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
)


@pytest.fixture
def history(tmp_path):
    return History(tmp_path)


@pytest.fixture
def add_night(history):
    """A finished night of one check with that margin."""

    def add(margin, firmware="1.0"):
        name = f"202603{len(history.names()) + 1:02}-220000"
        outcome = "passed" if margin >= 0 else "failed"
        check = CheckFigures("soc_pct", outcome, "%", 5 - margin, 5.0, margin, 0.5, "REQ-7")
        history.begin(name, "")
        test = "test_cases/test_soc.py::test_soc_drive[bench]"
        history.add(name, Result("bench", test, outcome, 1, "", 60.0, firmware, (check,)))
        history.finish(name, int(margin < 0))
        return name

    return add


@pytest.fixture
def start_night(lab):
    """`hil nightly` as a process. With no PATH it finds no Node.js, and makes no page."""

    def start(*arguments, page=False):
        process = subprocess.Popen(
            [sys.executable, "-m", "hil.cli", "nightly", "-n", "0", *map(str, arguments)],
            cwd=lab.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            env={**os.environ, **({} if page else {"PATH": ""})},
        )
        lab.resources.enter_context(process)
        lab.resources.callback(process.kill)
        return process

    return start


@pytest.fixture
def night(start_night):
    """The exit status and the summary."""

    def run(*arguments, **options):
        process = start_night(*arguments, **options)
        output, progress = process.communicate(timeout=900)
        assert "Traceback" not in progress, progress
        return process.returncode, output

    return run


class Browser:
    """Chromium, driven through the pipes of its own DevTools protocol."""

    def __init__(self, folder):
        fcntl = pytest.importorskip("fcntl")
        (commands, self._out), (self._in, answers) = os.pipe(), os.pipe()

        def take_pipes():
            spare = [fcntl.fcntl(end, fcntl.F_DUPFD, 10) for end in (commands, answers)]
            for number, end in enumerate(spare, 3):
                os.dup2(end, number)

        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        self._process = subprocess.Popen(
            ["chromium", *FLAGS, *as_root, f"--user-data-dir={folder}", "about:blank"],
            stderr=subprocess.DEVNULL,
            preexec_fn=take_pipes,
            close_fds=False,
            start_new_session=True,
        )
        os.close(commands)
        os.close(answers)
        self._unread, self._session, self.requests = b"", {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        self.call("Network.enable")
        speeds = {"latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
        self.call("Network.emulateNetworkConditions", offline=True, **speeds)
        size = {"width": 1400, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def call(self, method, **params):
        command = {"id": 1, "method": method, "params": params, **self._session}
        os.write(self._out, json.dumps(command).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                piece = os.read(self._in, 1 << 20)
                assert piece, "Chromium ended"
                self._unread += piece
            text, self._unread = self._unread.split(b"\0", 1)
            message = json.loads(text)
            if "id" in message:
                return message["result"]
            if message["method"] == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])

    def open(self, path):
        self.call("Page.navigate", url=Path(path).as_uri())

    def value(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True)
        return answer["result"].get("value")

    def click(self, text):
        """Whether something with that text was there to click."""
        path = json.dumps(f"//*[not(self::script)][text()[contains(., '{text}')]]")
        found = f"document.evaluate({path}, document, null, 9).singleNodeValue"
        return self.value(f"(found => (found?.click(), !!found))({found})")

    def close(self):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        os.close(self._in)
        os.close(self._out)


@pytest.fixture
def open_browser(tmp_path, request):
    def start():
        if not (shutil.which("chromium") and shutil.which("npx")):
            missing = pytest.fail if os.environ.get("HIL_PEERS") else pytest.skip
            missing("Chromium or Node.js is not installed")
        browser = Browser(tmp_path / "chromium")
        request.addfinalizer(browser.close)
        return browser

    return start
