import json

import pytest

from qpejax import read_table
from qpejax.tables import TableWarning
from qpejax.tables.notes import Note, NoteKind, Reason, warn, worded
from qpejax.tables.preprocessing.pipeline import preprocess


def test_notes_name_their_kind_and_columns(clean):
    table = clean.assign(flat=1, twin=clean.dose, total=clean.dose + clean.other)
    prepared = preprocess(table.assign(ward=clean.index // 2), group="ward")
    assert [(note.kind, note.columns) for note in prepared.notes] == [
        (Reason.CONSTANT, ("flat",)),
        (Reason.COPY, ("twin",)),
        (NoteKind.IDENTITY, ("dose", "other", "total")),
    ]
    assert prepared.dropped_columns == {
        "flat": "it is constant",
        "twin": "it is a copy of 'dose', perhaps in other units",
        "ward": "it marks the groups",
    }


def test_only_notes_of_one_kind_share_a_sentence():
    counters = [Note(Reason.ROW_NUMBER, name) for name in "abcd"]
    ranked = Note(Reason.SORTED_ROW_NUMBER, "e", keys=["age"])
    assert worded([counters[0], ranked, *counters[1:]]) == (
        "set aside 'a': it numbers the rows; likewise 'b', 'c', 'd'",
        "set aside 'e': it numbers the rows in the order of 'age'",
    )
    assert len(worded(counters[:3])) == 3


def test_many_identities_name_each_column_once():
    [text] = worded(Note(NoteKind.IDENTITY, "a", name, relation="a sum") for name in "bcde")
    assert text.startswith("'a', 'b', 'c', 'd', 'e' are worked out from each other")


def test_braces_in_a_name_stay_text():
    note = Note(Reason.COPY, "{0}", source="{how}", how="")
    assert str(note) == "set aside '{0}': it is a copy of '{how}'"


def test_every_note_on_a_file_travels_as_json_and_is_raised_once(clean, tmp_path):
    text = "Café trial\n" + clean.to_csv(header=False, index=False) + "Total,1,2\n"
    (tmp_path / "a.csv").write_bytes(text.encode("cp1252"))
    with pytest.warns(TableWarning) as raised:
        table = read_table(tmp_path / "a.csv")
    first = [str(each.message) for each in raised]
    table.attrs = json.loads(json.dumps(table.attrs))
    sentences = worded(preprocess(table.assign(flat=1)).notes)
    assert len(first) == 4
    assert sentences == (*first, "set aside 'flat': it is constant")
    with pytest.warns(TableWarning, match="'flat'") as raised:
        warn(sentences, already_raised=first)
    assert len(raised) == 1
