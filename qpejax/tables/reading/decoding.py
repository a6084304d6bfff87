"""From the bytes of a text file to its characters."""

import codecs
import re

import charset_normalizer

from qpejax.tables.notes import Note, NoteKind

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What spreadsheets save in, likeliest first. A few letters cannot tell a hundred code pages apart.
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gb18030", "cp949", "big5", "cp1250", "cp1253")
_SAMPLE_BYTES = 2**16  # Bounds the time that it takes to recognise UTF-16.


def decode(content: bytes, encoding: str | None, notes: list[Note]) -> str:
    """Text with plain newlines. A guessed code page is added to `notes`."""
    chosen = encoding or _detect(content, notes)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ValueError(f"--encoding names {chosen!r}, which is not a text encoding") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not valid {chosen}; name the file's encoding with --encoding"
        ) from None
    # Old programs end a file with Ctrl-Z, and interrupted ones with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise ValueError(
            f"line {line} holds a zero byte, so the file is damaged or in a format that is not "
            "read; save it as CSV or Parquet"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _detect(content: bytes, notes: list[Note]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero in every other byte.
    head = content[:_SAMPLE_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if _decodes(content, "utf-8") or _is_damaged_utf8(content):
        return "utf-8"
    guess = _guess_code_page(content)
    notes.append(Note(NoteKind.GUESSED_ENCODING, encoding=guess))
    return guess


def _is_damaged_utf8(content: bytes) -> bool:
    """Whether nine in ten non-ASCII characters are valid UTF-8, which is rare in a code page."""
    text = content.decode("utf-8", "replace")
    return 10 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore"))


def _guess_code_page(content: bytes) -> str:
    non_ascii = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    # Western text has a few accents among plain letters, where other scripts have long runs.
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", non_ascii)]
    sparse = len(re.findall(rb"[\x80-\xff].[\x80-\xff]", non_ascii)) < len(runs) / 3
    if sparse and sum(runs) < 1.5 * len(runs) and _decodes(content, "cp1252"):
        return "cp1252"
    # The detector finds names amid numbers garbled in any code page, so its threshold is lifted.
    best = charset_normalizer.from_bytes(non_ascii, cp_isolation=[*_CODE_PAGES], threshold=9).best()
    return best.encoding if best and _decodes(content, best.encoding) else "latin-1"


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
