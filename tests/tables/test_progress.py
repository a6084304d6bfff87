import io
import sys

import pytest

from qpejax.tables.progress import progress


def shown(monkeypatch, steps, *, terminal=True):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress("searching", steps):
        pass
    return stream.getvalue()


@pytest.mark.parametrize(("steps", "part"), [(None, "searching..."), (3, "0/3")])
def test_one_line_says_what_is_happening_and_is_wiped(steps, part, monkeypatch):
    _, line, wiped, rest = shown(monkeypatch, steps).split("\r")
    assert line.startswith("qpejax: searching")
    assert part in line
    assert (wiped, rest) == (" " * len(line), "")


def test_a_log_and_an_empty_task_show_nothing(monkeypatch):
    assert shown(monkeypatch, 3, terminal=False) == shown(monkeypatch, 0) == ""
