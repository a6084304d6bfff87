"""Tell one version of qpejax from another, also between two releases."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
