"""Get the bytes of a table out of a stream, a compressed file or an archive, up to a limit."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from qpejax.tables.notes import listed
from qpejax.tables.reading.source import failing_as

ZIP_MARK = b"PK\x03\x04"
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[io.BytesIO], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("bzip2", bz2.open),
    rb"\xfd7zXZ\x00": ("xz", lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
# What macOS adds to an archive, and what publishers put beside the data.
_NO_TABLE = re.compile(r"\.|(readme|licen[cs]e)(\.\w+)?$", re.IGNORECASE)
_MOST_LAYERS = 3  # An archive can be made to hold itself.
_CHUNK_BYTES = 2**20


def read_at_most(stream: Any, limit: int) -> bytes:
    """A stream's bytes. It stops just past the limit, since a pipe does not tell its size."""
    content = io.BytesIO()
    while chunk := stream.read(min(_CHUNK_BYTES, limit + 1 - content.tell())):
        content.write(chunk)
    return content.getvalue()


def require_size(size: int, limit: int, subject: str = "the file") -> None:
    if size > limit:
        raise ValueError(
            f"{subject} is larger than the limit of {limit / 1e9:g} GB; "
            "take a random sample of its rows"
        )


def unpack(content: bytes, limit: int) -> bytes:
    """The one file inside, or the content itself if it is not packed."""
    for _ in range(_MOST_LAYERS + 1):
        inner = _unpack_once(content, limit)
        if inner is None:
            return content
        require_size(len(inner), limit, "the unpacked file")
        content = inner
    raise ValueError(f"the file is packed more than {_MOST_LAYERS} times over; unpack it first")


def _unpack_once(content: bytes, limit: int) -> bytes | None:
    for mark, (name, open_stream) in _COMPRESSIONS.items():
        if re.match(mark, content):
            with failing_as(f"cannot unpack the {name} file"):
                size = _size_up_to(open_stream(io.BytesIO(content)), limit)
            require_size(size, limit, "the unpacked file")
            return read_at_most(open_stream(io.BytesIO(content)), limit)
    if content.startswith(ZIP_MARK):
        return _from_zip(content, limit)
    if content.startswith((b"ustar\x00", b"ustar  \x00"), 257):
        return _from_tar(content, limit)
    return None


def _size_up_to(stream: Any, limit: int) -> int:
    """Nothing is kept, so that a file which is too large costs no memory."""
    size = 0
    while size <= limit and (chunk := stream.read(_CHUNK_BYTES)):
        size += len(chunk)
    return size


def _from_zip(content: bytes, limit: int) -> bytes | None:
    """None for a workbook, which is a zip archive too."""
    with failing_as("cannot read the file as a workbook or a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    sizes = {each.filename: each.file_size for each in archive.infolist() if not each.is_dir()}
    if _WORKBOOK_PARTS & sizes.keys():
        require_size(sum(sizes.values()), limit, "the unpacked workbook")
        return None
    name = _only_table(list(sizes))
    require_size(sizes[name], limit, "the unpacked file")
    with failing_as("cannot unpack the zip archive"):
        return read_at_most(archive.open(name), limit)


def _from_tar(content: bytes, limit: int) -> bytes:
    with failing_as("cannot unpack the tar archive"):
        archive = tarfile.TarFile(fileobj=io.BytesIO(content))
        names = [each.name for each in archive if each.isfile()]
    name = _only_table(names)
    with failing_as("cannot unpack the tar archive"):
        return read_at_most(archive.extractfile(name), limit)


def _only_table(names: list[str]) -> str:
    tables = [name for name in names if not _NO_TABLE.match(PurePosixPath(name).name)]
    if not tables:
        raise ValueError("the archive holds no table")
    if len(tables) > 1:
        raise ValueError(
            f"the archive holds {len(tables):,} files, {listed(tables)}; unpack the one to read"
        )
    return tables[0]
