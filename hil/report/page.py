"""One self-contained HTML page from Allure results."""

from __future__ import annotations

import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from hil.errors import HilError, InputError
from hil.files import replacing

PINNED_ALLURE = "allure@3.18.0"
_TIMEOUT_S = 900


def _category(name: str, status: str, message: str = "") -> dict[str, object]:
    return {"name": name, "matchers": {"statuses": [status], "message": message}}


_CONFIG = {
    "historyPath": "history.jsonl",
    "hideLabels": ["nodeId", "thread", "framework", "language", "package"],
    "plugins": {
        "awesome": {
            "options": {
                "singleFile": True,
                "reportLanguage": "en",
                "groupBy": ["parentSuite", "suite"],
                "stepTreeExpansion": "expanded",
            }
        }
    },
    # The first rule that matches holds. A message starts with its exception's full name.
    "categories": {
        "rules": [
            _category("BMS failure", "failed"),
            _category("Inconclusive", "broken", r"^hil\.errors\.InconclusiveError\b"),
            _category("Bad input", "broken", r"^hil\.errors\.(Input|UnknownName)Error\b"),
            _category("Rig fault", "broken", r"^hil\.[\w.]+Error\b"),
            _category("Error in a test or in the harness", "broken"),
        ]
    },
}

_TAG_MANAGER = re.compile(
    r"<script async src=\"https://www\.googletagmanager\.com/[^>]*></script>"
    r"\s*<script>\s*window\.dataLayer\b.*?</script>",
    re.DOTALL,
)
_REMOTE_LINK = re.compile(r"<link\b[^>]*\bhref=[\"'](https?:)?//[^>]*>")
# Whatever another release of Allure may add, the browser then refuses to fetch it.
_NO_NETWORK = (
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'unsafe-inline' 'unsafe-eval' data: blob:\">"
)
# Allure shows an attached page, such as the table of requirements, 150 pixels high.
_TALL_FRAMES = "<style>iframe { min-height: 70vh }</style>"


class NoAllureError(HilError):
    """This PC has neither Allure 3 nor the means to fetch it."""


def write_page(
    results: Path,
    page: Path,
    *,
    night: str | None = None,
    history: Sequence[str] = (),
    allure: list[str] | None = None,
) -> str:
    """Make the page, and return its line of Allure's history. `history` has the earlier lines."""
    if not any(results.glob("*-result.json")):
        raise InputError.at(results, f"holds no Allure results; run pytest first.{_stale(page)}")
    title = f"BMS test report, night {night}" if night else "BMS test report"
    try:
        html, line = _generate(allure or allure_for(results, page), results, title, history)
    except (OSError, subprocess.SubprocessError) as error:
        stand = _where_verdicts_are(page.parent / "nights" / night if night else results, page)
        raise HilError(
            f"Allure made no page: {_end_of_output(error)}\n{stand}\nOn a PC "
            f"that is often offline, install Allure once: npm install --global {PINNED_ALLURE}"
        ) from None
    with replacing(page, inputs=results.iterdir()) as scratch:
        html = without_network(html).replace(_NO_NETWORK, _NO_NETWORK + _TALL_FRAMES, 1)
        scratch.write_text(html, encoding="utf-8")
    return line


def allure_for(results: Path, page: Path) -> list[str]:
    """The command that can make this page."""
    if page.is_dir():
        raise InputError.at(page, f"is a folder; name a file, such as {page / 'index.html'}")
    allure = _find_allure()
    if allure is None:
        raise NoAllureError(
            "no page was made: Allure 3 needs Node.js, and neither is installed.\n"
            f"{_where_verdicts_are(results, page)}\n"
            "For the page, install Node.js 20 or later and run "
            "`hil report` again, or run it on a copy of that folder on another PC."
        )
    return allure


def without_network(html: str) -> str:
    html = _REMOTE_LINK.sub("", _TAG_MANAGER.sub("", html))
    html, heads = re.subn(r"<head\b[^>]*>", rf"\g<0>{_NO_NETWORK}", html, count=1)
    if not heads:
        raise HilError(f"Allure's page has a form that is not known here; use {PINNED_ALLURE}")
    return html


def _find_allure() -> list[str] | None:
    installed, npx = shutil.which("allure"), shutil.which("npx")
    if installed and _is_allure_3(installed):
        return [installed]
    return [npx, "--yes", "--prefer-offline", PINNED_ALLURE] if npx else None


def _is_allure_3(program: str) -> bool:
    """Whether it is Allure 3. Allure 2 has the same name, and takes other settings."""
    try:
        return _run([program, "--version"]).strip().startswith("3.")
    except (OSError, subprocess.SubprocessError):
        return False


def _generate(
    allure: list[str], results: Path, title: str, history: Sequence[str]
) -> tuple[str, str]:
    with tempfile.TemporaryDirectory(prefix="hil-report-") as name:
        folder = Path(name)
        # Allure reads a path as a glob, and on Windows cmd.exe reads it too: give both a plain one.
        (folder / "results").mkdir()
        for file in filter(Path.is_file, results.iterdir()):
            shutil.copyfile(file, folder / "results" / file.name)
        config = json.dumps({"name": title, **_CONFIG})
        (folder / "allurerc.json").write_text(config, encoding="utf-8")
        lines = folder / "history.jsonl"
        lines.write_bytes("".join(f"{line}\n" for line in history).encode())
        _run([*allure, "generate", "results", "--config", "allurerc.json", "-o", "page"], folder)
        html = (folder / "page" / "index.html").read_text(encoding="utf-8")
        return html, lines.read_text(encoding="utf-8").strip().rpartition("\n")[2]


def _run(command: list[str], folder: Path | None = None) -> str:
    return subprocess.run(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        timeout=_TIMEOUT_S,
        check=True,
    ).stdout


def _end_of_output(error: Exception) -> str:
    said = error.output.strip() if isinstance(error, subprocess.CalledProcessError) else ""
    return "\n".join(said.splitlines()[-8:]) or str(error)


def _where_verdicts_are(results: Path, page: Path) -> str:
    return (
        f"The verdicts stand: they are in pytest's closing table and JUnit file, and with their "
        f"plots (PNG) in {results}.{_stale(page)}"
    )


def _stale(page: Path) -> str:
    return f" {page} is from an earlier run." if page.is_file() else ""
