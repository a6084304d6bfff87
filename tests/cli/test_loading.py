import io
import json
import os
import threading

import numpy as np
import pandas as pd
import pytest

from qpejax import read_table
from qpejax.cli import direction, loading, main
from qpejax.cli.arguments import make_parser
from qpejax.tables.reading import files


@pytest.fixture(scope="module")
def wide():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(40, 600)).round(3)).add_prefix("g")


@pytest.fixture
def path(wide, tmp_path):
    wide.to_csv(tmp_path / "wide.csv", index=False)
    return str(tmp_path / "wide.csv")


@pytest.mark.parametrize(
    ("command", "remedy"),
    [("discover", "with --columns"), ("what-if g1 g2", "with --columns"), ("direction", "X and Y")],
)
def test_a_wide_file_is_refused_from_its_header(command, remedy, path, monkeypatch, capsys):
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: pytest.fail("the rows were read"))
    name, *rest = command.split()
    assert main([name, path, *rest]) == 1
    error = capsys.readouterr().err
    assert "600 columns, and the limit is 500" in error
    assert remedy in error


def test_read_table_reads_a_wide_file(wide, path):
    pd.testing.assert_frame_equal(read_table(path), wide)


def test_columns_narrow_a_wide_file(wide, path):
    options = make_parser().parse_args(["discover", path, "--columns", "g7", "g3", "--group", "g9"])
    found = loading.chosen_columns(options, "g599", "g3", None, "no column")
    pd.testing.assert_frame_equal(found, wide[["g7", "g3", "g9", "g599"]])


def test_columns_narrow_the_demo():
    options = make_parser().parse_args(["discover", "--columns", "sun", "pests"])
    assert list(loading.chosen_columns(options)) == ["sun", "pests"]


def test_empty_columns_do_not_make_a_file_wide(table, tmp_path):
    path, text = tmp_path / "padded.csv", table.to_csv(index=False, lineterminator="\n")
    path.write_text(text.replace("\n", "," * 600 + "\n"), "utf-8")
    found = loading.chosen_columns(make_parser().parse_args(["discover", str(path)]))
    pd.testing.assert_frame_equal(found, table)


def test_direction_reads_its_two_columns_of_a_wide_file(wide, path, monkeypatch, capsys):
    def record(pair, _):
        data = pair.data.tolist()
        return {"x": "a", "y": "b", "probability": 0.5, "cause": None, "rows": 40, "data": data}

    monkeypatch.setattr(direction, "direction_record", record)
    assert main(["direction", path, "g5", "g2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["data"] == wide[["g5", "g2"]].to_numpy().tolist()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_past_the_limit_is_not_read_to_its_end(tmp_path, monkeypatch, capsys):
    pipe, outcome = tmp_path / "pipe", []
    os.mkfifo(pipe)

    def write():
        try:
            pipe.write_bytes(b"1,2\n" * 1_000_000)
        except BrokenPipeError:
            outcome.append("cut off")

    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    assert main(["discover", str(pipe)]) == 1
    writer.join(10)
    assert outcome == ["cut off"]
    assert "larger than the limit" in capsys.readouterr().err


def test_standard_input_past_the_limit_is_not_read_to_its_end(monkeypatch, capsys):
    stream = io.BytesIO(b"1,2\n" * 1000)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(stream))
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    assert main(["discover", "-"]) == 1
    assert stream.tell() == 1001
    assert "larger than the limit" in capsys.readouterr().err
