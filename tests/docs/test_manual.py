"""The manual's links lead somewhere, its commands exist, and its examples run."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer

import hil
from hil.cli import app, main
from hil.rig.rig import load_rig

ROOT = Path(__file__).parents[2]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
each_page = pytest.mark.parametrize("page", PAGES)


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), flags=re.DOTALL)


def commands(page):
    """Those that stand on a line of their own."""
    lines = re.findall(
        r"^(?: {4})?((?:hil|pytest) .*)", text(page).replace("\\\n", ""), re.MULTILINE
    )
    return [shlex.split(line, comments=True) for line in lines if not re.search("[`│,]", line)]


def run(command):
    with pytest.raises(SystemExit) as ended:
        main(command[1:])
    return ended.value.code


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    assert page == "README.md" or f"(docs/{page})" in text("README.md")


def test_every_command_and_option_that_is_shown_exists():
    shown = [words for page in PAGES for words in commands(page) if words[0] == "hil"]
    assert len(shown) > 20
    for _, *words in shown:
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        known = {name for parameter in command.params for name in parameter.opts}
        own = words[: words.index("--")] if "--" in words else words
        options = {word.strip("[].") for word in own if word.lstrip("[").startswith("--")}
        assert options <= known or command.name == "nightly", command.name


def test_the_public_interface_is_what_its_page_lists():
    listed = set(re.findall(r"`(?:hil |soh )?([\w.]+)`", text("interface.md")))
    assert set(hil.__all__) <= listed
    assert set(typer.main.get_command(app).commands) - {"soh"} <= listed
    assert all(getattr(hil, name) for name in hil.__all__)


def test_connecting_a_rig_works_as_written(lab, monkeypatch):
    monkeypatch.chdir(lab.folder)
    for name, example in zip(
        ("bms/mine.yaml", "first.yaml", "mine.yaml"), blocks("connect.md", "yaml"), strict=True
    ):
        (lab.folder / "rigs" / name).write_text(example, encoding="utf-8")
    assert load_rig(lab.folder / "rigs/first.yaml", listen_only=True).bms_map.signals
    check, smoke = (words for words in commands("connect.md") if "--rehearse" in words)
    assert run(check) == 0
    status, output = lab.pytest(*smoke[1:])
    assert (status, "1 passed" in output) == (0, True), output


def test_the_example_test_cases_pass(lab):
    case = lab.write_case(blocks("writing-tests.md", "python")[0])
    with case.open("a", encoding="utf-8") as file:
        file.write(
            blocks("README.md", "python")[0].replace('rests", ', 'rests", lockstep_tick_s=4, ')
        )
    with (lab.folder / "test_cases/loads/corners.py").open("a", encoding="utf-8") as file:
        file.write(blocks("test-cases.md", "python")[0])
    rig, chosen = "--rig=rigs/virtual-ev-thermal.yaml", "test_own or hot-hill"
    status, output = lab.pytest(rig, "-k", chosen, "-pno:allure_pytest")
    assert (status, "7 passed" in output) == (0, True), output


@pytest.mark.parametrize("page", ["profiles.md", "grading.md"])
def test_the_python_examples_run(page, lab, tmp_path, monkeypatch):
    monkeypatch.chdir(lab.folder)
    (example,) = blocks(page, "python")
    (tmp_path / "example.py").write_text(example, encoding="utf-8")
    assert len(runpy.run_path(str(tmp_path / "example.py"))) > 10


def test_fitting_your_own_cell_works_as_written(lab, measured, monkeypatch):
    monkeypatch.chdir(lab.folder)
    logs = {"c20": "ocv_c20", "pulses": "hppc", "drive-1": "mixed_1", "drive-2": "us06"}
    for name, source in logs.items():
        path = measured(f"data/cells/panasonic-18650pf/25c_{source}.csv.gz")
        Path(f"{name}.csv").write_bytes(path.read_bytes())
    assert [run(command) for command in commands("your-cell.md")] == [0, 0, 0]


def test_a_defect_is_caught_as_written_and_one_too_small_survives(lab, monkeypatch, capsys):
    monkeypatch.chdir(lab.folder)
    listing, caught, generate, _ = commands("defects.md")
    assert run([*generate, "--generate", "2", "--list"]) == 0
    assert run(listing) == 0
    assert run([*caught, "soc-bias=1"]) == 1
    rows = capsys.readouterr().out.splitlines()[-3:-1]
    assert [row.split()[:2] for row in rows] == [
        ["soc-bias=8", "caught"],
        ["soc-bias=1", "SURVIVED"],
    ]
