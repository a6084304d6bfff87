"""The formats of statistics programs, Arrow and NumPy, and files that are packed."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

from qpejax import read_table
from qpejax.tables import TableWarning
from qpejax.tables.preprocessing.pipeline import preprocess
from qpejax.tables.reading import files, frames

GRADES = ["low", "mid", "high"]


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-12)


def csv(table):
    return table.to_csv(index=False).encode()


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def arrow_stream(table):
    stream, table = io.BytesIO(), pa.Table.from_pandas(table)
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    return stream.getvalue()


def stata(version):
    return lambda t: lambda path: t.to_stata(path, write_index=False, version=version)


FORMATS = {
    "csv": csv,
    "stata 10": stata(114),
    "stata 14": stata(118),
    "spss": lambda t: lambda path: pyreadstat.write_sav(t, path),
    "spss compressed": lambda t: lambda path: pyreadstat.write_sav(t, path, compress=True),
    "sas transport 5": lambda t: lambda p: pyreadstat.write_xport(t, p, file_format_version=5),
    "sas transport 8": lambda t: lambda path: pyreadstat.write_xport(t, path),
    "parquet": lambda t: t.to_parquet,
    "feather": lambda t: t.to_feather,
    "arrow stream": arrow_stream,
    "excel": lambda t: lambda path: t.to_excel(path, index=False, engine="openpyxl"),
    "npy": lambda t: npy(t.to_records(index=False)),
    "big-endian npy": lambda t: npy(t.to_records(index=False, column_dtypes=">f8")),
    "npz": lambda t: zipped({"arr_0.npy": npy(t.to_records(index=False))}),
    "json lines": lambda t: t.to_json(orient="records", lines=True),
    "gzip": lambda t: gzip.compress(csv(t)),
    "bzip2": lambda t: bz2.compress(csv(t)),
    "xz": lambda t: lzma.compress(csv(t)),
    "zip": lambda t: zipped({"a/": "", "a/b.csv": csv(t), "__MACOSX/._b": "x", "README.md": "x"}),
    "tar": lambda t: lambda p: t.to_csv(p, index=False, compression={"method": "tar", "mode": "w"}),
    "packed parquet": lambda t: gzip.compress(t.to_parquet()),
}


@pytest.mark.filterwarnings("error::qpejax.tables.TableWarning")
@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_the_table_or_its_chosen_columns(form, people, saved, monkeypatch):
    path = saved(FORMATS[form](people))
    assert_same(read_table(path), people)
    with pytest.raises(ValueError, match="`columns` names 'wieght'.*did you mean 'weight'"):
        read_table(path, columns=["age", "wieght"])
    monkeypatch.setattr(frames, "MAX_CELLS", 150)
    with pytest.raises(ValueError, match="180 cells, and the limit is 150"):
        read_table(path)
    assert_same(read_table(path, columns=["weight", "age"]), people[["weight", "age"]])


@pytest.mark.parametrize("form", [form for form in FORMATS if form != "csv"])
def test_a_file_that_was_cut_short_is_refused(form, people, saved):
    content = saved(FORMATS[form](people)).read_bytes()
    with pytest.raises(ValueError, match="cannot|not a JSON object"):
        read_table(saved(content[: min(len(content) * 3 // 4, 1201)]))


def test_an_spss_portable_file(people, saved):
    people.columns = people.columns.str.upper()
    assert_same(read_table(saved(lambda path: pyreadstat.write_por(people, path))), people)


def test_a_real_stata_file(data_folder):
    path = data_folder / "DMLonGitHub" / "sipp1991.dta"
    assert_same(read_table(path), pd.read_stata(path))


def test_an_array_has_numbered_columns(people, saved):
    found = read_table(saved(npy(np.asfortranarray(people))))
    assert_same(found, people.set_axis(["x0", "x1", "x2"], axis=1))


def test_json_lines_may_nest_and_leave_keys_out(saved):
    found = read_table(saved('{"a": 1, "b": {"c": 0.1}}\r\n\r\n{"b": {"c": 2}, "d": true}\r\n'))
    assert_same(found, pd.DataFrame({"a": [1, np.nan], "b.c": [0.1, 2], "d": [None, True]}))


@pytest.mark.parametrize("form", ["parquet", "feather", "arrow stream"])
def test_arrow_files_keep_an_order_and_a_named_index(form, people, saved):
    grade = pd.Categorical.from_codes([1, 2, 0] * 20, GRADES, ordered=True)
    table = people.assign(grade=grade)
    for indexed in (table.set_index("age"), table.rename_axis("row")):
        path = saved(FORMATS[form](indexed))
        assert_same(read_table(path), indexed.reset_index())
        for names in (["grade", indexed.index.name], [indexed.index.name]):
            assert_same(read_table(path, columns=names), indexed.reset_index()[names])


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
@pytest.mark.parametrize(
    ("codes", "labels", "expected"),
    [
        ([2, 3, 1], {1: "low", 2: "mid", 3: "high", 9: "unused"}, ["mid", "high", "low"]),
        ([1, 2, 3, 9], {1: "low", 2: "mid", 3: "high"}, ["low", "mid", "high", "9"]),
        ([1, 2, 3], {1: "low", 2: "so-so", 3: "so-so"}, ["low", "so-so (2)", "so-so (3)"]),
        ([1, 2, 3, 4, 5], {1: "never", 5: "always"}, [1, 2, 3, 4, 5]),
    ],
)
def test_value_labels_are_categories_unless_they_annotate(write, codes, labels, expected, saved):
    table = pd.DataFrame({"answer": [*codes, np.nan]})
    found = read_table(saved(lambda p: write(table, p, variable_value_labels={"answer": labels})))
    assert found.answer[:-1].tolist() == expected
    assert pd.isna(found.answer.iloc[-1])


def test_labels_have_an_order_only_where_the_file_gives_one(people, saved):
    table = people.assign(grade=[2, 3, 1] * 20, site=[1, 1, 2, 3] * 15, arm=[1, 0] * 30)
    labels = {
        "grade": dict(enumerate(GRADES, 1)),
        "site": {1: "north", 2: "east", 3: "west"},
        "arm": {0: "placebo", 1: "drug"},
    }
    options = {"variable_value_labels": labels, "variable_measure": {"grade": "ordinal"}}
    found = read_table(saved(lambda path: pyreadstat.write_sav(table, path, **options)))
    assert [found[name].cat.ordered for name in labels] == [True, False, True]
    for name, words in labels.items():
        assert list(found[name].cat.categories) == list(words.values())


def test_declared_missing_codes_are_gaps(saved):
    table = pd.DataFrame({"age": [30, 98, 99, 41, -1], "vote": [1, 2, 9, 1, 2]})
    options = {
        "missing_ranges": {"age": [{"lo": 98, "hi": 99}, -1], "vote": [9]},
        "variable_value_labels": {"age": {99: "refused"}, "vote": {1: "a", 2: "b", 9: "refused"}},
    }
    found = read_table(saved(lambda path: pyreadstat.write_sav(table, path, **options)))
    np.testing.assert_array_equal(found.age, [30, np.nan, np.nan, 41, np.nan])
    assert found.vote.cat.codes.tolist() == [0, 1, -1, 0, 1]
    table = pd.DataFrame({"age": [30.0, "a", 41.0, "z"]})
    options = {"missing_user_values": {"age": ["a", "z"]}}
    found = read_table(saved(lambda path: pyreadstat.write_dta(table, path, **options)))
    np.testing.assert_array_equal(found.age, [30, np.nan, 41, np.nan])


@pytest.mark.parametrize(
    ("shown", "unit"), [("%td", 1), ("%tdDD/NN/CCYY", 1), ("%tcHH:MM", 86_400_000)]
)
def test_stata_dates_are_dates(shown, unit, saved):
    table = pd.DataFrame({"day": [1.0 * unit, 366.0 * unit]})
    path = saved(lambda path: pyreadstat.write_dta(table, path, variable_format={"day": shown}))
    assert pd.to_datetime(read_table(path).day).tolist() == [
        pd.Timestamp("1960-01-02"),
        pd.Timestamp("1961-01-01"),
    ]


def test_the_gaps_of_a_stata_export(people, saved):
    codes = [".", ".a", ".b", ".z"] * 15
    cells = people.astype(object).assign(site=["east", "west", ".a"] * 20, kind=[".c", ".h"] * 30)
    cells["weight"] = cells.weight.where(people.weight.notna(), codes)
    found = read_table(saved(csv(cells)))
    assert_same(found[list(people)], people)
    labels = preprocess(found, keep=["site", "kind"]).labels
    assert labels == {"site": ("east", "west"), "kind": (".c", ".h")}


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pickle.dumps(Trap()), "a pickle"),
        (gzip.compress(pickle.dumps(Trap(), protocol=2)), "a pickle"),
        (npy(np.array([[Trap()]])), "no pickled objects"),
        (npy(np.zeros((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (npy(np.zeros(3, [("a", float, 2)])), "'a' holds several values"),
        (gzip.compress(b"X\n\x00\x00\x00\x03\x00\x04"), "R's own format"),
        (zipped({"a.csv": "x", "b.csv": "y"}), "2 files, 'a.csv', 'b.csv'"),
        (zipped({"README": "x"}), "holds no table"),
        (gzip.compress(bz2.compress(lzma.compress(gzip.compress(b"a,b")))), "more than 3 times"),
        (b'{"a": 1}\n{"a": 2}\n\n[3]\n', "line 4 is not a JSON object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_is_refused_by_name(content, message, saved):
    with pytest.raises(ValueError, match=message):
        read_table(saved(content))


@pytest.mark.parametrize(
    ("form", "module"),
    [("spss", "pyreadstat"), ("stata 14", "pyreadstat"), ("feather", "pyarrow")],
)
def test_a_missing_library_names_the_extra(form, module, people, saved, monkeypatch):
    path = saved(FORMATS[form](people))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match="needs the `files` extra"):
        read_table(path)


@pytest.mark.parametrize("form", ["gzip", "bzip2", "xz", "zip", "excel"])
def test_the_limit_counts_unpacked_bytes(form, saved, monkeypatch):
    path = saved(FORMATS[form](pd.DataFrame(np.full((1000, 2), 1.23456789))))
    monkeypatch.setattr(files, "MAX_BYTES", 20_000)
    with pytest.raises(ValueError, match="the unpacked .* is larger than the limit"):
        read_table(path)


def test_parquet_past_the_limit_is_refused_from_its_footer(people, saved, monkeypatch):
    path = saved(people.to_parquet)
    monkeypatch.setattr(frames, "MAX_CELLS", 150)
    monkeypatch.setattr(pyarrow.parquet.ParquetFile, "read", lambda *_, **__: pytest.fail("read"))
    with pytest.raises(ValueError, match="180 cells"):
        read_table(path)


def with_far_cell(people, cell):
    book = openpyxl.Workbook()
    book.active.title = "data"
    for row in [list(people), *people.astype(object).where(people.notna(), None).to_numpy()]:
        book.active.append(list(row))
    notes = book.create_sheet("notes")
    notes["A1"], notes[cell] = "near", "far"
    book.create_sheet("blank")
    return book.save


def test_a_far_off_cell_spoils_only_its_own_sheet(people, saved):
    path = saved(with_far_cell(people, "XFD1048576"))
    assert_same(read_table(path, sheet="data"), people)
    with pytest.raises(ValueError, match="sheet 'notes'.* far-off cell .--sheet can name 'data'"):
        read_table(path)
    with pytest.raises(ValueError, match="the sheets with cells are 'data', 'notes'$"):
        read_table(path, sheet="blank")


def test_the_largest_sheet_has_the_most_filled_cells(people, saved):
    with pytest.warns(TableWarning, match="read 'data', the largest of 'data', 'notes',"):
        assert_same(read_table(saved(with_far_cell(people, "Z500"))), people)


def test_a_tilde_is_the_home_folder(people, saved, monkeypatch):
    home = saved(csv(people), "x.csv").parent
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    assert_same(read_table("~/x.csv"), people)


def test_choosing_columns_keeps_every_row_and_every_check(people, saved):
    assert_same(read_table(saved(csv(people)), columns="weight"), people[["weight"]])
    with pytest.raises(ValueError, match="line 62"):
        read_table(saved(csv(people) + b"1,2,3,4\n"), columns=["age"])
    with pytest.raises(ValueError, match="`columns` is empty"):
        read_table(saved(csv(people)), columns=[])
