"""Comments, stray quotes and blank cells, each of which can move values without a sign."""

import numpy as np
import pandas as pd
import pytest

from qpejax import read_table
from qpejax.tables import TableWarning

pytestmark = pytest.mark.filterwarnings("error")


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-14)


@pytest.mark.parametrize("delimiter", " ,\t;")
@pytest.mark.parametrize("between", [" ", ",", ", ", "\t"])
@pytest.mark.parametrize("mark", ["# ", "#", "## ", ""])
def test_the_header_of_savetxt_names_its_own_columns(mark, between, delimiter, people, saved):
    header = (between if mark else delimiter).join(people)
    options = {"delimiter": delimiter, "header": header, "comments": mark}
    assert_same(read_table(saved(lambda path: np.savetxt(path, people, **options))), people)


@pytest.mark.parametrize(
    "options", [{"comments": "% "}, {"comments": "// "}, {"footer": "the end"}, {"fmt": "%9.3f"}]
)
def test_other_options_of_savetxt(options, people, saved):
    path = saved(lambda path: np.savetxt(path, people, header="age weight change", **options))
    assert_same(read_table(path), people)


@pytest.mark.parametrize("separator", " ,")
@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize("lines", [1, 300])
def test_comments_above_the_header_are_not_names(lines, mark, separator, people, saved):
    text = "# Smith, Jones, 2020\n" * lines + mark
    text += people.to_csv(index=False, sep=separator, na_rep="NA") + "# the end\n"
    with pytest.warns(TableWarning, match="skipped .* '# Smith"):
        assert_same(read_table(saved(text)), people)


def test_a_comment_above_a_table_of_labels(saved):
    rows, expected = "a,x\nb,y\na,y\n", {"arm": ["a", "b", "a"], "site": ["x", "y", "y"]}
    assert read_table(saved("# arm,site\n" + rows)).to_dict("list") == expected
    with pytest.warns(TableWarning, match="skipped"):
        assert read_table(saved("# Trial, May\narm,site\n" + rows)).to_dict("list") == expected


def test_a_remark_in_the_first_row_does_not_displace_a_commented_header(saved):
    found = read_table(saved("#id,dose,site\n1,spilled,east\n" + "2,0.5,west\n" * 9))
    assert (list(found), len(found)) == (["id", "dose", "site"], 10)


@pytest.mark.parametrize("words", ["my data", "1 10 100"])
def test_a_comment_without_names_is_neither_header_nor_row(words, people, saved):
    with pytest.warns(TableWarning, match="skipped|no header"):
        found = read_table(saved(lambda path: np.savetxt(path, people, header=words)))
    assert_same(found, people.set_axis(["x0", "x1", "x2"], axis=1))


@pytest.mark.parametrize(
    ("name", "separator"), [("#", ","), ("#", "\t"), ("#", " "), ("# of visit", ","), ("% up", ",")]
)
def test_a_name_may_start_with_a_comment_mark(name, separator, people, saved):
    people.insert(0, name, range(1, 61))
    assert_same(read_table(saved(people.to_csv(index=False, sep=separator, na_rep="NA"))), people)


@pytest.mark.parametrize("label", ["#ff0000", "#1", "# 1"])
def test_a_row_may_start_with_a_comment_mark(label, people, saved):
    people.insert(0, "tag", label)
    assert_same(read_table(saved(people.to_csv(index=False))), people)


def with_cells(people, place, separator, cells):
    """The table as text with a column of labels, some of which are written just as given."""
    people.insert(place, "size", [f"<{row}>" if row in cells else "small" for row in people.index])
    text = people.to_csv(index=False, sep=separator, na_rep="NA")
    for row, cell in cells.items():
        text = text.replace(f"<{row}>", cell)
    return text


@pytest.mark.parametrize("separator", ",\t ")
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize(
    "cells",
    [
        {10: '"big', 50: '"big'},
        {10: '"big', 50: 'big"'},
        {10: '"big', 11: 'big"'},
        {10: '"', 13: '"'},
        {10: '"big', 50: '"quite big"'},
        {10: '"big'},
    ],
)
def test_a_stray_quote_is_refused_by_line(cells, place, separator, people, saved):
    with pytest.raises(ValueError, match="line 12 has a stray quote"):
        read_table(saved(with_cells(people, place, separator, cells)))


def test_two_stray_quotes_in_one_line(saved):
    with pytest.raises(ValueError, match="line 3 has a stray quote"):
        read_table(saved('a,b,c,d\nx,1,y,2\n"x,3,"y,4\nx,5,y,6\n'))


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ('5"', '5"'),
        ('a "big" one', 'a "big" one'),
        ('"big" one', "big one"),
        ('"one,\ntwo"', "one,\ntwo"),
        ('"a, b, c, d\ne, f, g, h\n# i\n\nj, ""k"""', 'a, b, c, d\ne, f, g, h\n# i\n\nj, "k"'),
    ],
)
def test_other_quotes_lose_nothing(written, meant, place, people, saved):
    text = with_cells(people, place, ",", {10: written, 50: written})
    people.loc[[10, 50], "size"] = meant
    assert_same(read_table(saved(text)), people)


def left_aligned(table):
    rows = [list(table), *table.astype(object).fillna("").to_numpy()]
    return "\n".join("".join(f"{cell!s:14}" for cell in row).rstrip() for row in rows)


ALIGNMENTS = {
    "right": lambda t: t.to_string(index=False, na_rep=""),
    "left": left_aligned,
    "ruled": lambda t: left_aligned(t).replace(
        "\n", "\n" + "---           " * t.shape[1] + "\n", 1
    ),
    "commented": lambda t: "#" + t.to_string(index=False, na_rep="", col_space=12)[1:],
    "single spaces": lambda t: t.to_csv(index=False, sep=" "),
}
TABLES = {
    "middle": lambda t: t,
    "first": lambda t: t[["weight", "age", "change"]],
    "last": lambda t: t[["age", "change", "weight"]],
    "most rows": lambda t: t.assign(weight=t.weight.where(t.index % 4 == 3)),
    "two in most rows": lambda t: t.assign(a=t.age.where(t.index > 50), b=t.age[55:], c=t.age),
    "only far down": lambda t: pd.concat([t.dropna()] * 5 + [t], ignore_index=True),
    "phrases": lambda t: t.assign(city=["New York", "Rome", "Oslo"] * 20),
}


@pytest.mark.parametrize("alignment", ALIGNMENTS)
@pytest.mark.parametrize("blanks", TABLES)
def test_blank_cells_among_spaces_stay_in_their_column(blanks, alignment, people, saved):
    table = TABLES[blanks](people)
    assert_same(read_table(saved(ALIGNMENTS[alignment](table))), table)


def test_an_aligned_table_with_a_title_and_an_index(people, saved):
    with pytest.warns(TableWarning, match="skipped"):
        found = read_table(saved("Weights\n\n" + people.to_string(na_rep="")))
    assert_same(found.drop(columns="Unnamed: 0"), people)


@pytest.mark.parametrize("alignment", ["right", "left"])
@pytest.mark.parametrize("blank", [np.nan, 1])
@pytest.mark.parametrize("label", ["Group 1", "2022-01-31 10:00"])
def test_a_space_in_every_label_moves_no_name(label, blank, alignment, people, saved):
    table = people.fillna(blank).assign(at=label)
    assert_same(read_table(saved(ALIGNMENTS[alignment](table))), table)


def test_a_blank_column_does_not_give_its_place_to_the_index(people, saved):
    people["weight"] = np.nan
    found = read_table(saved(people.to_string(na_rep="")))
    assert_same(found.drop(columns="Unnamed: 0"), people)


def test_a_name_with_a_space_stays_above_its_numbers(people, saved):
    table = people.fillna(1).rename(columns={"weight": "in kg"})
    assert_same(read_table(saved(table.to_string(index=False))), table)


def test_a_short_row_that_is_not_aligned_is_refused_by_line(people, saved):
    text = people.to_csv(index=False, sep=" ").replace("  ", " ")
    with pytest.raises(ValueError, match="line 4 has 2 cells in place of 3"):
        read_table(saved(text))


def _gauges(first_row):
    return first_row + "".join(f"\n2020-01-{day:02},{day}.5,{3 * day}" for day in range(1, 29))


@pytest.mark.parametrize(
    ("first_row", "header", "names", "note"),
    [
        ("datetime,59,77", None, ["datetime", "59", "77"], ""),
        ("NA,59,77", None, ["x0", "x1", "x2"], "header=True"),
        ("NA,59,77", True, ["NA", "59", "77"], ""),
        ("datetime,59,77", False, ["x0", "x1", "x2"], ""),
    ],
)
def test_a_word_above_dates_marks_a_header_unless_told_otherwise(
    first_row, header, names, note, tmp_path, recwarn
):
    (tmp_path / "river.csv").write_text(_gauges(first_row))
    table = read_table(tmp_path / "river.csv", header=header)
    assert (list(table), len(table)) == (names, 28 + (names[0] == "x0"))
    assert [note in str(each.message) for each in recwarn] == [True] * bool(note)


def test_a_first_row_of_labels_that_recur_is_said_to_be_a_guess(tmp_path):
    (tmp_path / "labels.csv").write_text("red,small\nblue,small\nred,large\n" * 5)
    with pytest.warns(UserWarning, match="begins with 'red' for the names.*header=False"):
        read_table(tmp_path / "labels.csv")
    assert len(read_table(tmp_path / "labels.csv", header=False)) == 15


def test_a_first_row_with_many_gaps_is_no_title(tmp_path):
    (tmp_path / "gaps.csv").write_text("1,NA,NA\n" + "1,2,3\n4,5,6\n" * 3)
    assert len(read_table(tmp_path / "gaps.csv", header=False)) == 7
    (tmp_path / "names.csv").write_text("x,,\n" + "1,2,3\n4,5,6\n" * 3)
    assert read_table(tmp_path / "names.csv", header=True)["x"].tolist() == [1, 4] * 3
