import hashlib

import pytest

from qpejax.datasets import files, load_graphs, load_pairs

NAME = "CDCI/data/D4S1.csv"
URL_PATH = "/baosws/CDCI/41fcaef2fd0d8602122b104aeafe233f13ef25a0/data/D4S1.csv"
CONTENT = b"SampleID,A,B,Target\na,1 2 3,4 5 6,1\n"


@pytest.fixture(autouse=True)
def published(monkeypatch, server):
    monkeypatch.delenv("QPEJAX_DATA", raising=False)
    monkeypatch.setitem(files.known_hashes(), NAME, hashlib.sha256(CONTENT).hexdigest())
    server.files[URL_PATH] = CONTENT


def test_downloads_once_then_works_offline(server):
    assert load_pairs("D4-s1")[0].y.tolist() == [4, 5, 6]
    server.online = False
    assert load_pairs("D4-s1")[0].x.tolist() == [1, 2, 3]
    assert server.requests == [URL_PATH]


def test_downloads_every_file_of_a_set_without_hashes(server, monkeypatch):
    monkeypatch.setattr(files, "known_hashes", dict)
    folder = "/AlexImmer/loci/35933b2b38470c817f114c1d31308f41f39e4a99/data/Benchmark_simulated"
    numbers = range(1, 13)
    index = "".join(f"{number:04} 1 1 2 2 1\n" for number in numbers)
    server.files[f"{folder}/SIM-c/pairmeta.txt"] = index.encode()
    for number in numbers:
        server.files[f"{folder}/SIM-c/pair{number:04}.txt"] = f"{number} 0\n1 2\n".encode()
    assert [pair.x[0] for pair in load_pairs("SIM-c")] == list(numbers)


def test_a_changed_file_is_refused_and_not_kept(server):
    server.files[URL_PATH] = CONTENT.replace(b"6", b"7")
    with pytest.raises(ValueError, match="hash"):
        load_pairs("D4-s1")
    assert not (server.cache / NAME).exists()


def test_a_damaged_cache_is_mended(server):
    load_pairs("D4-s1")
    (server.cache / NAME).write_bytes(CONTENT[:10])
    assert load_pairs("D4-s1")[0].y.tolist() == [4, 5, 6]


def test_without_a_network_the_message_is_a_remedy(server):
    server.online = False
    with pytest.raises(FileNotFoundError, match="QPEJAX_DATA") as caught:
        load_pairs("D4-s1")
    assert f"{URL_PATH} as {server.cache / NAME}" in str(caught.value)
    (server.cache / NAME).write_bytes(CONTENT)
    assert len(load_pairs("D4-s1")) == 1


def test_a_file_that_the_host_lacks_is_named_at_once(server):
    with pytest.raises(FileNotFoundError, match="sachs.zip is missing.*HTTP 404"):
        load_graphs("sachs")
    assert server.pauses == []


def test_a_busy_host_is_asked_again_after_a_pause(server):
    server.refusals += [503, 429]
    assert len(load_pairs("D4-s1")) == 1
    assert 0 < server.pauses[0] < server.pauses[1]


def test_a_host_that_stays_busy_has_its_status_named(server):
    server.refusals += [429] * 100
    with pytest.raises(FileNotFoundError, match="HTTP 429"):
        load_pairs("D4-s1")


def test_a_data_folder_turns_downloads_off(server, monkeypatch, tmp_path):
    monkeypatch.setenv("QPEJAX_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError) as caught:
        load_pairs("D4-s1")
    assert str(tmp_path / NAME) in str(caught.value)
    assert server.requests == []
