import io
import json
import os
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

from qpejax import discover, read_table
from qpejax.cli import demos, main, output
from qpejax.tables import TableWarning


@pytest.fixture
def run(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.assign(site="north").to_csv("trial.csv", index=False)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_the_demo_finds_its_own_graph(run):
    status, out, err = run("discover")
    assert (status, err) == (0, "")
    compared = [line.split() for line in out.partition("found graph\n")[2].splitlines()]
    assert [(words[0], words[2]) for words in compared[:6]] == list(demos.FARM_EDGES)
    right = sum(words[:3] == words[3:] for words in compared)
    assert right == 6
    assert f"Found {right} of 6 true edges" in out


def test_results_go_to_stdout_and_warnings_to_stderr(run):
    status, out, err = run("discover trial.csv --json -o graph.gml --plot graph.png")
    assert status == 0
    assert [(e["cause"], e["effect"]) for e in json.loads(out)["edges"]] == [("dose", "réponse")]
    assert err == "qpejax: warning: set aside 'site': it is constant\n"
    assert list(nx.read_gml("graph.gml").edges) == [("dose", "réponse")]
    assert Path("graph.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(os.listdir()) == ["graph.gml", "graph.png", "trial.csv"]


def test_search_options_reach_the_search(run):
    line = "discover trial.csv --columns dose other réponse --tier réponse --tier dose"
    _, out, err = run(f"{line} --require other dose")
    assert "dose → réponse" not in out
    assert "other → dose" in out
    assert err == ""
    assert run("discover trial.csv --alpha 0")[1].startswith("0 edges")
    assert "dose → réponse" not in run("discover trial.csv --forbid dose réponse")[1]


def test_the_command_gives_what_python_gives(run, table):
    rows = table.index
    table = table.assign(ward=rows % 3, patient=rows // 2, dosed=rows % 4 == 0, spare=rows**2)
    Path("a.csv").write_bytes(b"Trial\n" + table.to_csv(sep=";", decimal=",").encode("cp1252"))
    flags = "--group patient --categorical ward --interventions dose dosed --outcomes other"
    _, out, err = run(f"discover a.csv --json --columns réponse dose other ward {flags}")
    with pytest.warns(TableWarning):
        found = discover(
            read_table("a.csv")[["réponse", "dose", "other", "ward", "patient", "dosed"]],
            group="patient",
            categorical=["ward"],
            interventions={"dose": "dosed"},
            outcomes=["other"],
        )
    assert out == found.to_json()
    assert err.splitlines() == [f"qpejax: warning: {note}" for note in found.notes]
    assert "cp1252" in err


def test_standard_input_and_a_console_without_arrows(run, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("trial.csv").read_bytes())))
    monkeypatch.setattr(sys, "stdout", console)
    assert run("discover -")[0] == 0
    assert rb"dose -> r\xe9ponse" in console.buffer.getvalue()


def test_direction_names_the_cause_whichever_comes_first(run):
    status, out, _ = run("direction trial.csv réponse dose --json --plot why.svg -o why.txt")
    record = json.loads(out)
    assert (status, record["format_version"]) == (0, 1)
    assert (record["x"], record["cause"], record["effect"]) == ("réponse", "dose", "réponse")
    assert record["probability"] < 0.1
    assert Path("why.txt").read_text("utf-8").startswith("dose → réponse")
    assert b"<svg" in Path("why.svg").read_bytes()
    assert run("direction trial.csv dose réponse")[1].startswith("dose → réponse")


def test_direction_of_unrelated_columns_is_undecided(run):
    assert json.loads(run("direction trial.csv dose other --json")[1])["cause"] is None
    assert run("direction trial.csv dose other")[1].startswith("undecided")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: COMMAND"),
        ("discover --alpha much", "invalid float"),
        ("discover --alpha 2", "from 0 to 1"),
        ("discover --seed -1", "`seed`"),
        ("discover absent.csv", "No such file or directory: 'absent.csv'"),
        ("discover trial.csv --columns dos other", "did you mean 'dose'"),
        ("discover trial.csv --require site dose", "set aside"),
        ("discover trial.csv -o graph.xyz", ".json, .csv"),
        ("discover trial.csv -o nowhere/graph.json", "to exist"),
        ("discover trial.csv --plot graph.json", ".png"),
        ("discover trial.csv -o ./trial.csv", "overwrite the input"),
        ("discover trial.csv -o link.csv", "overwrite the input"),
        ("direction trial.csv", "name two of the columns 'réponse', 'dose', 'other'"),
        ("direction trial.csv dose", "two columns"),
        ("direction trial.csv dose dose", "repeat: 'dose'"),
        ("direction trial.csv dose site", "'site': it is constant"),
        ("discover trial.csv --group patient", "`group` names 'patient'"),
        ("discover trial.csv --categorical dose", "`categorical` names 'dose', which has"),
        ("discover trial.csv --interventions dose site", "as true or false, not 'north'"),
        ("discover trial.csv --exogenous dose --require other dose", "'dose' is exogenous"),
        ("what-if trial.csv dose", "required: OUTCOME"),
        ("what-if trial.csv dose other --graph absent.json", "'absent.json'"),
    ],
)
def test_errors_are_one_line_and_harm_nothing(line, message, run):
    os.link("trial.csv", "link.csv")
    before = Path("trial.csv").read_bytes()
    status, out, err = run(line)
    assert status in (1, 2)
    assert (out, err.count("\n")) == ("", 1)
    assert err.startswith("qpejax: error: ")
    assert message in err
    assert Path("trial.csv").read_bytes() == before


def test_a_missing_extra_is_reported_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, out, err = run("discover trial.csv --plot graph.png")
    assert (status, out) == (1, "")
    assert err.endswith("-m pip install matplotlib\n")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    path = tmp_path / "graph.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        output.save(path, b"new")
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("graph.json", "old")]


@pytest.mark.parametrize("line", ["discover --help", "discover --alpha", "discover absent.csv"])
def test_help_and_early_errors_load_no_heavy_library(line):
    command = [sys.executable, "-X", "importtime", "-m", "qpejax", *line.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "--resamples" in done.stdout or "qpejax: error" in done.stderr
    loaded = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"jax", "numpy", "pandas"}
