import json

import pytest

from qpejax.cli import main


@pytest.fixture
def line(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table.assign(site="north").to_csv("trial.csv", index=False)
    (tmp_path / "mine.csv").write_text("cause,effect\nother,dose\nother,réponse\n", "utf-8")
    return ["check", "trial.csv", "--graph", "mine.csv"]


def test_a_drawn_graph_is_checked_and_the_result_saved(line, tmp_path, capsys):
    assert main([*line, "-o", "check.json"]) == 0
    out, err = capsys.readouterr()
    assert (out.startswith("The data contradict"), err) == (True, "")
    assert "dose — réponse" in out
    findings = json.loads((tmp_path / "check.json").read_text())["findings"]
    assert [each["finding"] for each in findings] == ["missing", "unsupported", "unsupported"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--least-strength 2", "`least_strength`"), ("--alpha 0", "`alpha`"), ("--hidden u", "'u'")],
)
def test_options_reach_the_check(line, flags, message, capsys):
    assert main([*line, *flags.split()]) == 1
    assert message in capsys.readouterr().err
