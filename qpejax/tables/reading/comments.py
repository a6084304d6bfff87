"""Drop comment lines from a text, and find the names that `numpy.savetxt` puts in one."""

import re

from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.reading.headers import Rows, find_header, numeric_columns, usual_width
from qpejax.tables.reading.numerals import is_number
from qpejax.tables.reading.separators import (
    LAYOUT_LINES,
    SPACES,
    cells_of,
    choose_delimiter,
    first_rows,
    split_line,
)

# `#1` is a label, `#,` a whole cell, and `#N/A` and its like are a spreadsheet's gaps.
_MARK = re.compile(r"(?:#+|%+|//)(?![0-9,;|]|N/A|[A-Z/0]+[!?])")
_OPENING = re.compile(rf"(?:[ \t]*(?:{_MARK.pattern}.*)?\n){{0,{LAYOUT_LINES}}}+")
_LATER_COMMENT = re.compile(r"^#(?: .*)?$", re.MULTILINE)
_YEAR = re.compile(r"(18|19|20|21)\d\d")
# A column may be called `#`, `# of children` or `% fat`.
_STARTS_A_NAME = re.compile(r"#\t|# of |%|#.*[,;|\t] *#")


def is_comment(line: str) -> bool:
    return bool(_MARK.match(line)) and not _STARTS_A_NAME.match(line)


def without_comments(text: str, notes: list[Note]) -> tuple[str, str]:
    """The text and its delimiter. Comments leave blank lines, so that lines keep their numbers."""
    opening = _OPENING.match(text)
    lines = opening[0].split("\n")[:-1] if opening else []
    body = text[opening.end() :] if opening else text
    if len(lines) == LAYOUT_LINES and not lines[-1].strip():
        raise ValueError(
            f"the file begins with {LAYOUT_LINES:,} lines that hold no row; delete them"
        )
    if not body.strip() or _MARK.match(body):  # Every row starts with the mark, so it is data.
        return text, choose_delimiter(text)
    delimiter = choose_delimiter(body)
    rows = cells_of(first_rows(body, delimiter))
    kept = [""] * len(lines)
    if any(line.strip() for line in lines):
        # A line that starts with a name such as `#` is no comment, whatever follows it.
        named = delimiter != SPACES and any(map(_STARTS_A_NAME.match, lines))
        if named or not _has_header(rows):
            kept = _only_the_names(lines, delimiter, rows)
        skipped = [old for old, new in zip(lines, kept, strict=True) if old.strip() and not new]
        if skipped:
            notes.append(Note(NoteKind.SKIPPED_TITLE, title=skipped[0].strip()))
    body = _without_later_comments(body, delimiter, usual_width(rows)[0])
    return "\n".join([*kept, body]), delimiter


def _has_header(rows: Rows) -> bool:
    if numeric_columns(rows):
        # Numbers beside words are a row of data with a remark in it, unless they are years.
        names = find_header(rows, []).names or []
        return bool(names) and all(_YEAR.fullmatch(name) for name in names if is_number(name))
    # Among labels, a name is a cell that does not occur again.
    return set(rows[0]).isdisjoint(cell for row in rows[1:] for cell in row) if rows else False


def _only_the_names(lines: list[str], delimiter: str, rows: Rows) -> list[str]:
    """Blank lines, except for the last comment that has a name for each column."""
    kept = [""] * len(lines)
    for index in reversed(range(len(lines))):
        header = _as_header(lines[index], delimiter, rows) if re.search(r"\w", lines[index]) else ""
        # A row of data that was commented out must not come back.
        if header and find_header([split_line(header, delimiter), *rows], []).start > 0:
            kept[index] = header
            break
    return kept


def _as_header(line: str, delimiter: str, rows: Rows) -> str:
    """The comment as a line of names, or "" if it has too many or too few."""
    widths = {usual_width(rows)[0], max(map(len, rows), default=0)}
    # Spaces replace the mark, so that aligned names stay above their columns.
    bare = _MARK.sub(lambda mark: " " * len(mark[0]), line, count=1)
    if len(split_line(line, delimiter)) in widths and _keeps_mark(line, delimiter, rows):
        return line
    if delimiter == SPACES:
        if len(split_line(bare, delimiter)) in widths and not re.search(r"[,;] ", bare):
            return bare
    elif len(split_line(bare, delimiter)) in widths:
        return bare.lstrip(" ")
    # The header is free text, so it need not use the delimiter of the numbers.
    for other in ",;\t":
        if len(names := split_line(bare.strip(), other)) in widths:
            return _joined(names, delimiter)
    # Prose above a table of labels could have the right number of words by chance.
    names = split_line(bare, SPACES)
    return _joined(names, delimiter) if len(names) in widths and numeric_columns(rows) else ""


def _joined(names: list[str], delimiter: str) -> str:
    return delimiter.join('"' + name.replace('"', '""') + '"' for name in names)


def _keeps_mark(line: str, delimiter: str, rows: Rows) -> bool:
    if delimiter != SPACES:
        return bool(_STARTS_A_NAME.match(line))
    # Among spaces, `#` is a name only above the numbers of the rows.
    firsts = [row[0] for row in rows]
    return any(firsts == [str(start + step) for step in range(len(rows))] for start in (0, 1))


def _without_later_comments(body: str, delimiter: str, width: int) -> str:
    if '"' in body or "\n#" not in body:  # A line of a quoted cell may start with the mark too.
        return body

    def unless_a_row(line: re.Match[str]) -> str:
        is_row = delimiter != SPACES and len(split_line(line[0], delimiter)) == width
        return line[0] if is_row or line.start() == 0 else ""

    return _LATER_COMMENT.sub(unless_a_row, body)
