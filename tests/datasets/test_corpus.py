import json

import pytest

from qpejax.datasets import load_corpus


@pytest.mark.usefixtures("data_folder")
def test_every_table_has_the_reference_tiers_among_its_columns(reference_folder):
    reference = json.loads((reference_folder / "corpus.json").read_text("utf-8"))
    corpus = load_corpus()
    assert list(corpus) == list(reference)
    for name, found in corpus.items():
        assert list(map(list, found.tiers)) == reference[name]["tiers"]
        assert found.study == reference[name]["study"]
        assert {column for tier in found.tiers for column in tier} <= set(found.table)
        assert not {"rownames", *reference[name]["leave_out"]} & set(found.table)


def test_an_unknown_table_is_named():
    with pytest.raises(ValueError, match="no table 'AER/Nothing'"):
        load_corpus(["AER/Nothing"])
