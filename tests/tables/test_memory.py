import gzip
import os
import tracemalloc

import numpy as np
import pytest

from qpejax import discover, read_table, what_if
from qpejax.tables import memory
from qpejax.tables.reading import files


def test_some_memory_is_free_and_no_more_than_the_machine_has():
    assert (
        1e8 < memory.available_bytes() <= os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    )


def test_work_that_cannot_fit_is_refused_with_a_remedy(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 3e8)
    with pytest.raises(ValueError, match="40,000,000 rows of 3 columns would need.*binomial draw"):
        discover({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [10**7] * 4}, counts="n")
    x, y = np.random.default_rng(0).normal(size=(2, 200_000))
    with pytest.raises(
        ValueError, match="estimate would need about 0.5 GB.*0.3 GB is free; take a"
    ):
        what_if({"x": x, "y": y}, "x", "y", adjust=[])


def test_a_file_that_unpacks_past_the_limit_is_not_held(tmp_path, monkeypatch):
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"1,2\n" * 15_000_000, 1))
    monkeypatch.setattr(files, "MAX_BYTES", 50_000_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match="the unpacked file is larger"):
        read_table(tmp_path / "large.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize(
    ("text", "message"),
    [("," * 2_000_000, "empty"), ("\n" * 2_000_000, "empty"), ("1," * 2_000_000, "250,000 cells")],
    ids=["commas", "blank lines", "one long line"],
)
def test_a_small_file_that_unpacks_to_no_table_is_refused(text, message, tmp_path):
    (tmp_path / "odd.gz").write_bytes(gzip.compress(text.encode()))
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "odd.gz")
