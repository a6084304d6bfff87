"""Find a benchmark's files in the user's folder, or download them into the cache."""

import contextlib
import functools
import logging
import os
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from zipfile import BadZipFile

_HOST = "https://raw.githubusercontent.com"
# A file's name is its repository's name, then its path in that repository.
_COMMITS = {
    "loci": "AlexImmer/loci/35933b2b38470c817f114c1d31308f41f39e4a99",
    "CDCI": "baosws/CDCI/41fcaef2fd0d8602122b104aeafe233f13ef25a0",
    "GraN-DAG": "kurowasan/GraN-DAG/d86ab59325730d742d67b4a1c964bde5145a9b9c",
}
_PARALLEL_DOWNLOADS = 8


def require_known(name: str, known: Collection[str]) -> None:
    if not isinstance(name, str) or name not in known:
        raise ValueError(f"`name` must be one of {', '.join(known)}, not {name!r}")


@functools.cache
def known_hashes() -> dict[str, str]:
    """SHA-256 digests by file name."""
    lines = resources.files(__package__).joinpath("registry.txt").read_text("ascii").splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def locate(names: Sequence[str]) -> list[Path]:
    """Local paths of the named files."""
    if folder := os.environ.get("QPEJAX_DATA"):
        return [_existing(Path(folder).expanduser(), name) for name in names]
    with _quiet_pooch(), ThreadPoolExecutor(_PARALLEL_DOWNLOADS) as pool:
        return list(pool.map(_downloaded, names))


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in whatever error its contents cause."""
    try:
        yield
    except (ValueError, LookupError, EOFError, BadZipFile) as error:
        raise ValueError(f"{path} is damaged or in another format: {error}") from error


def _url(name: str) -> str:
    repository, path = name.split("/", 1)
    return f"{_HOST}/{_COMMITS[repository]}/{path}"


def _existing(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        raise FileNotFoundError(
            f"QPEJAX_DATA is set, but {folder / name} is missing. Save {_url(name)} there, "
            "or unset QPEJAX_DATA to let qpejax download it."
        )
    return folder / name


def _downloaded(name: str) -> Path:
    import pooch

    path, url = Path(pooch.os_cache("qpejax")) / name, _url(name)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        pooch.retrieve(url, known_hashes().get(name), fname=path.name, path=path.parent)
    except OSError as error:
        raise FileNotFoundError(
            f"{name} is missing and could not be downloaded ({type(error).__name__}). "
            f"Save {url} as {path}, or set QPEJAX_DATA to a folder that holds {name}."
        ) from error
    return path


@contextlib.contextmanager
def _quiet_pooch() -> Iterator[None]:
    """Pooch logs a line a file, and a set has a hundred files."""
    import pooch

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
