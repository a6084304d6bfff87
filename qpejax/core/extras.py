"""Optional dependencies, and how to get them."""

import importlib
import sys

_PACKAGES = {"plot": "matplotlib", "files": "pyarrow python-calamine"}


def require(module: str, extra: str, purpose: str) -> None:
    try:
        importlib.import_module(module)
    except ModuleNotFoundError:
        # Name the packages themselves: pip cannot resolve `qpejax[extra]` from an index.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        raise ModuleNotFoundError(
            f"{purpose} needs the `{extra}` extra; install it with: "
            f"{python} -m pip install {_PACKAGES[extra]}",
            name=module,
        ) from None
