"""Runs the `mousse` command inside the test's process, which saves the start-up each time."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import pytest

from bytewax_mousse.cli.app import main


class Ran(NamedTuple):
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


def mousse(*arguments, status=0):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    ran = Ran(out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    assert ended.value.code == status, ran.err
    return ran
