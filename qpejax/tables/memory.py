"""Refuse work that cannot fit in memory, before it is begun."""

import contextlib
import math
import os
import re
from pathlib import Path

_TRIFLE = 2**28  # Bytes. Less is not worth asking the system about.
_CONTAINER_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "rss"),
)


def require_memory(
    needed: float, job: str, remedy: str = "take a random sample of the rows"
) -> None:
    if needed > _TRIFLE and needed > (free := available_bytes()):
        raise ValueError(
            f"{job} would need about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB "
            f"is free; {remedy}"
        )


def available_bytes() -> float:
    """The least that the machine, its container and this process's own limit leave."""
    bounds = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        bounds.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        bounds.append(1024 * _number("/proc/meminfo", "MemAvailable:"))
    with contextlib.suppress(OSError, ValueError):
        mapped = 1024 * _number("/proc/self/status", "VmSize:")
        bounds.append(_number("/proc/self/limits", "Max address space") - mapped)
    for limit, usage, entry in _CONTAINER_FILES:
        with contextlib.suppress(OSError, ValueError):
            bounds.append(_number(limit, "") - _number(usage, entry))
    return max(min(bounds), 0)


def _number(path: str, label: str) -> int:
    """The word after the label. It raises a `ValueError` for one such as "unlimited"."""
    found = re.search(rf"^{label}\s*\b(\w+)", Path(path).read_text(), re.MULTILINE)
    return int(found[1] if found else "")
