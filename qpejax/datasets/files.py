"""Find a benchmark's files in the user's folder, or download them into the cache."""

import contextlib
import functools
import logging
import os
import time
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
    "CausalBench": "ravivanpong/CausalBench/d5188c754e7b2540710a44cdda1fcc4d2248bd2c",
    "causallib": "BiomedSciAI/causallib/803a4d34eaf09980258b498631d6af15017528dc",
    "DMLonGitHub": "VC2015/DMLonGitHub/b91cbf96c01eccd73367fbd6601ecdd7aa78403b",
    "SRU_for_GCI": "sakhanna/SRU_for_GCI/7fe4b24880a947056d7753cf51f69d5e4f0ee5fb",
    "TCDF": "M-Nauta/TCDF/82422321492effdf5666c7f7f1ca14196c41ed3d",
    "Rdatasets": "vincentarelbundock/Rdatasets/1dcc2bf5f955cc1224a3e1307256e1fe86b68dae",
    "example-causal-datasets": (
        "cmu-phil/example-causal-datasets/a23adc349a23fc34d258193b45c60522ca6355b4"
    ),
}
_PARALLEL_DOWNLOADS = 8
_BUSY_STATUSES = frozenset({408, 429, 500, 502, 503, 504})
_PAUSES = (1.0, 3.0, 9.0)  # Seconds before each further try.
_LONGEST_PAUSE = 60.0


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
        _retrieve(url, known_hashes().get(name), path)
    except OSError as error:
        status = _http_status(error)
        cause = f"HTTP {status}" if status else type(error).__name__
        raise FileNotFoundError(
            f"{name} is missing and could not be downloaded ({cause}). "
            f"Save {url} as {path}, or set QPEJAX_DATA to a folder that holds {name}."
        ) from error
    return path


def _retrieve(url: str, digest: str | None, path: Path) -> None:
    """Pooch's own retries cannot tell a busy host from a missing file or no network."""
    import pooch

    for pause in (*_PAUSES, None):
        try:
            pooch.retrieve(url, digest, fname=path.name, path=path.parent)
            return
        except OSError as error:
            if pause is None or _http_status(error) not in _BUSY_STATUSES:
                raise
            asked = error.response.headers.get("Retry-After", "")  # type: ignore[attr-defined]
            time.sleep(min(float(asked), _LONGEST_PAUSE) if asked.isdecimal() else pause)


def _http_status(error: OSError) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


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
