import pytest
import typer

from hil.cli import app, main


def paths(command, words=()):
    yield words
    for name, below in getattr(command, "commands", {}).items():
        yield from paths(below, (*words, name))


def test_every_command_has_its_help(capsys):
    commands = list(paths(typer.main.get_command(app)))
    assert ("decode",) in commands
    for words in commands:
        with pytest.raises(SystemExit) as stop:
            main([*words, "--help"])
        out, err = capsys.readouterr()
        assert (stop.value.code, err) == (0, ""), words
        assert " ".join(["Usage: hil", *words]) in out
