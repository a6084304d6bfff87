import csv
import gzip
import sys

import numpy as np
import pandas as pd
import pytest

from qpejax.tables.preprocessing.pipeline import preprocess
from qpejax.tables.reading import files as reading

pytestmark = pytest.mark.filterwarnings("ignore::qpejax.tables.TableWarning")


@pytest.fixture
def table(clean):
    columns = {
        "réponse": 1500 + 400 * clean.response,
        "dose": clean.dose,
        "other": 900 + 200 * clean.other,
    }
    return pd.DataFrame(columns).round({"réponse": 2, "dose": 3, "other": 0})


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table"
        if callable(content):
            content(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return preprocess(reading.read_table(path, **options))

    return read


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(table, swaps):
    formats = {"réponse": "{:,.2f}", "dose": "{:.3f}", "other": "{:,.0f}"}
    cells = pd.DataFrame({name: table[name].map(form.format) for name, form in formats.items()})
    return cells.map(lambda cell: cell.translate(str.maketrans(swaps)))


def workbook(**sheets):
    def write(path):
        with path.open("wb") as stream, pd.ExcelWriter(stream, engine="openpyxl") as writer:
            for name, cells in sheets.items():
                cells.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
                writer.sheets[name]["A1"] = "A title"

    return write


FORMS = {
    "plain": text,
    "utf-8 mark": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: text(t).encode("utf-16-be"),
    "utf-32": lambda t: text(t).encode("utf-32"),
    "code page": lambda t: text(t).encode("cp1252"),
    "windows lines": lambda t: text(t, lineterminator="\r\n") + "\x1a",
    "old mac lines": lambda t: text(t, lineterminator="\r"),
    "decimal commas": lambda t: text(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: text(t, decimal=","),
    "grouped by commas": lambda t: text(grouped(t, {})),
    "grouped by points": lambda t: text(grouped(t, {",": ".", ".": ","}), sep=";"),
    "grouped by spaces": lambda t: text(grouped(t, {",": "\u202f", ".": ","}), sep="\t"),
    "pipes": lambda t: text(t, sep="|"),
    "aligned": lambda t: t.to_string(index=False),
    "padded": lambda t: text(t).replace(",", " , "),
    "all quoted": lambda t: text(t, quoting=csv.QUOTE_ALL),
    "title": lambda t: "Trial, spring\n\n" + text(t),
    "padded title": lambda t: "Trial;;\n;;\n" + text(t, sep=";"),
    "code fence": lambda t: f"```csv\n{text(t)}```\n",
    "separator line": lambda t: "sep=;\n" + text(t, sep=";"),
    "units": lambda t: text(t).replace("other\n", "other\nkg,mg,m\n"),
    "totals": lambda t: text(t, index=True) + "Total,1e6,5,2e5\n",
    "blank lines": lambda t: "\n" + text(t).replace("\n", "\n\n") + ",,\n",
    "trailing commas": lambda t: text(t).replace("\n", ",\n"),
    "index": lambda t: text(t, index=True),
    "row names from R": lambda t: text(t, index=True, index_label=False),
    "text with commas": lambda t: text(t.assign(site='a, "b"\nc')),
    "text with semicolons": lambda t: text(t.assign(site="a; b")),
    "text with pipes": lambda t: text(t.assign(site="a|b")),
    "parquet": lambda t: t.to_parquet,
    "excel": lambda t: workbook(about=t.head(1), data=t),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them_give_the_clean_table(form, table, read):
    prepared = read(FORMS[form](table))
    assert prepared.names == tuple(table.columns)
    np.testing.assert_allclose(prepared.data, table, rtol=1e-14)


@pytest.mark.parametrize(
    "form", [f for f in FORMS if not f.startswith(("group", "units", "totals", "aligned", "text"))]
)
def test_a_text_column_survives_every_form(form, table, read):
    table.insert(0, "pain", np.random.default_rng(1).choice(["None", "Average", "très fort"], 300))
    table.loc[299, "pain"] = "Average"
    prepared = read(FORMS[form](table))
    assert prepared.names == tuple(table.columns)
    assert [
        prepared.labels["pain"][int(code)] for code in prepared.data[:, 0]
    ] == table.pain.tolist()


@pytest.mark.parametrize("separator", ",;\t")
def test_a_table_of_nothing_but_text(separator, read):
    answers = np.random.default_rng(0).choice(["Group 1", "Group 2", "not at all"], (300, 3))
    prepared = read(text(pd.DataFrame(answers, columns=["q 1", "q 2", "q 3"]), sep=separator))
    assert (prepared.names, prepared.data.shape) == (("q 1", "q 2", "q 3"), (300, 3))


def test_a_named_index_in_parquet_is_a_column(table, read):
    assert read(table.set_index("dose").to_parquet).names == ("dose", "réponse", "other")


def test_the_frame_holds_numbers_and_loses_no_other_cell(table, tmp_path):
    cells = table.astype(object)
    cells.loc[2, "dose"] = "spilled"
    (tmp_path / "a.csv").write_text(text(cells, sep=";").replace(".", ","), "utf-8")
    frame = reading.read_table(tmp_path / "a.csv")
    pd.testing.assert_series_equal(frame["réponse"], table["réponse"])
    assert frame.dose.tolist() == cells.dose.tolist()


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": " "}])
def test_no_header_loses_no_row(options, table, read):
    prepared = read(text(table, header=False, **options))
    assert prepared.names == ("x0", "x1", "x2")
    assert "no header" in str(prepared.notes[0])
    np.testing.assert_allclose(prepared.data, table, rtol=1e-14)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("labels", [{}, {"coast": ["east", "west", "west"] * 100}])
def test_a_header_of_years_is_not_data(whole, labels, table, read):
    table = (100 * table).astype(int) if whole else table
    prepared = read(text(table.set_axis([2019, 2020, 2021], axis=1).assign(**labels)))
    assert (prepared.names, len(prepared.data)) == (("2019", "2020", "2021", *labels), 300)


@pytest.mark.parametrize("first", [["<0.5", 1, 2], ["NA"] * 3])
def test_an_odd_first_row_does_not_displace_a_header_with_an_index(first, table, read):
    cells = table.astype(object).assign(site=["east", "west", "west"] * 100)
    cells.iloc[0, :3] = first
    prepared = read(text(cells, index=True))
    assert (prepared.names, len(prepared.data)) == (tuple(cells), 300)


@pytest.mark.parametrize(("separator", "unit"), [(";", 1), ("\t", 1000)])
def test_commas_that_read_both_ways_go_by_the_separator_aloud(separator, unit, clean, read):
    table = (clean + 20).round(3)
    prepared = read(text(table, sep=separator, decimal=",", float_format="%.3f"))
    np.testing.assert_allclose(prepared.data, unit * table)
    assert "what a comma means" in str(prepared.notes[0])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["температура", "давление", "урожай"]),
        ("cp932", ["気温の平均", "降水量", "収穫の合計"]),
        ("cp1252", ["Größe", "°C", "µg"]),
    ],
)
def test_code_pages_are_guessed_aloud(encoding, names, table, read):
    prepared = read(text(table.set_axis(names, axis=1)).encode(encoding))
    assert list(prepared.names) == names
    assert f"read it as {encoding}" in str(prepared.notes[0])


def test_encoding_and_sheet_can_be_named(table, read):
    assert read(text(table).encode("mac_roman"), encoding="mac_roman").names[0] == "réponse"
    assert len(read(workbook(a=table, b=table.head(20)), sheet="b").data) == 20


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: " \n", {}, "is empty"),
        (lambda t: text(t.head(0)), {}, "too few rows"),
        (lambda t: text(t[["dose"]]), {}, "too few usable columns"),
        (lambda t: text(t.set_axis(["a", "b", "a"], axis=1)), {}, "repeat: 'a'"),
        (lambda t: "Title\n" + text(t) + "1,2,3,4\n", {}, "3 fields in line 303"),
        (lambda t: text(t).replace("other\n", "other\n1,2,3,4\n"), {}, "line 2 has more than 3"),
        (lambda t: text(t) + '1,"2,3\n', {}, "stray quote"),
        (lambda t: gzip.compress(text(t).encode())[:500], {}, "cannot unpack the gzip"),
        (lambda t: text(t).replace("\n", "\x00\n", 1), {}, "line 1 holds a zero byte"),
        (lambda t: t.to_json(), {}, "JSON"),
        (lambda t: t.to_parquet()[:500], {}, "cannot read the Parquet"),
        (lambda t: b"PK\x03\x04 and no more", {}, "as a workbook"),
        (lambda t: text(t.assign(s="é")).encode() + b"1,2,3,\xff", {}, "line 302 is not valid"),
        (text, {"encoding": "ascii"}, "line 1 is not valid ascii"),
        (text, {"encoding": "klingon"}, "not a text encoding"),
        (text, {"sheet": "a"}, "--sheet is for workbooks"),
        (lambda t: workbook(a=t), {"sheet": "z"}, "the sheets with cells are 'a'"),
    ],
)
def test_unreadable_files_name_the_cause(spoil, options, message, table, read):
    with pytest.raises(ValueError, match=message):
        read(spoil(table), **options)


def test_a_file_past_the_limit_is_refused(table, read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(text(table))


def test_a_missing_extra_gives_the_install_line(table, read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="-m pip install pyarrow .*python-calamine$"):
        read(workbook(a=table))
