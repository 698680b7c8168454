"""Run the command line, in this process or as a program of its own."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import pytest

from hms_stream.cli import run

PROGRAM = [sys.executable, "-m", "hms_stream"]


@dataclass(frozen=True)
class Ended:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def hms(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as stop:
        run([str(argument) for argument in arguments])
    return Ended(stop.value.code, out.buffer.getvalue().decode(), err.getvalue())


def start(*arguments, **options):
    """For what needs a real process: pipes, signals and terminals."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*PROGRAM, *map(str, arguments)], text=True, **(pipes | options))
