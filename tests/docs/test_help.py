"""`sradc --help`, which is the first page of the manual that many users see."""

import re

import pytest
from typer.main import get_command

from hil.cli import app


def test_help_lists_each_command_once_under_a_heading_in_plain_text(capsys):
    app(["--help"], prog_name="sradc", standalone_mode=False)
    text = capsys.readouterr().out
    commands = text[text.index("Start here:") :]
    listed = re.findall(r"(?m)^  (\w+)  ", commands)
    assert sorted(listed) == sorted(get_command(app).commands)
    assert listed[0] == "demo"
    assert "..." not in commands
    assert text.isascii()
    assert "\x1b" not in text
    assert max(map(len, text.splitlines())) < 80


@pytest.mark.parametrize("name", get_command(app).commands)
def test_a_commands_help_shows_no_raw_types(name, capsys):
    app([name, "--help"], prog_name="sradc", standalone_mode=False)
    assert not re.search(r"[<>{}]|list\[|\[\[[A-Z]", capsys.readouterr().out)
