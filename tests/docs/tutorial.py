"""Follows a tutorial as a reader does: saves its files, and runs its commands in order."""

import re
import shlex
import subprocess
from decimal import Decimal
from pathlib import Path

from hil.cli import app
from tests.support import ROOT, require_program

_BLOCK = re.compile(r"(?ms)^```(sh|toml)\n(.*?)^```")
_FILE_NAME = re.compile(r"# (add to )?(\S+\.toml)\n")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


class Tutorial:
    """A page of docs/. A `toml` block that starts with `# NAME` or `# add to NAME` is a file."""

    def __init__(self, name, capsys):
        self.text = (ROOT / "docs" / name).read_text("utf-8")
        self._capsys = capsys
        self._steps = [
            (language, step)
            for language, block in _BLOCK.findall(self.text)
            for step in (block.splitlines() if language == "sh" else [block])
        ]

    @property
    def finished(self):
        return not self._steps

    def next_command(self, name, replacing=None):
        """Save the files that come before the next command, and return its arguments."""
        while (step := self._steps.pop(0))[0] == "toml":
            text = step[1]
            for placeholder, value in (replacing or {}).items():
                text = text.replace(placeholder, value)
            append, file = _FILE_NAME.match(text).groups()
            with Path(file).open("a" if append else "x", encoding="utf-8") as stream:
                stream.write(text)
        program, *arguments = shlex.split(step[1], comments=True)
        assert (program, arguments[0]) == ("sradc", name)
        return arguments

    def run_next(self, name, replacing=None):
        """Run the page's next command, which must be `name`, and return what it printed."""
        return self.run(self.next_command(name, replacing))

    def run_programs(self):
        """Run the rest, which are other programs' commands, and return what they printed."""
        printed = ""
        while self._steps:
            program, *arguments = shlex.split(self._steps.pop(0)[1])
            program = program if "/" in program else require_program(program)
            printed += subprocess.check_output([program, *arguments], text=True)
        return printed

    def run(self, arguments, status=0):
        """Run a command in this process, and return what it printed."""
        found = app(arguments, standalone_mode=False) or 0
        printed = self._capsys.readouterr().out
        assert found == status, printed
        return printed

    def states(self, words, value):
        """Require that the page has these words, whose last number is `value` to one last digit."""
        assert words in " ".join(self.text.split())
        stated = Decimal(_NUMBER.findall(words)[-1])
        assert abs(value - float(stated)) < 10.0 ** stated.as_tuple().exponent, (words, value)


def figure(printed, label):
    """The first number after `label`, in the line of a printed table that starts with it."""
    return float(re.search(rf"(?m)^ *{label}\D*?([\d,]*\.?\d+)", printed)[1].replace(",", ""))
