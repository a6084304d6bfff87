"""Let `flax.serialization` save and restore results, without the cost of importing flax.

flax keeps a registry of types. They are entered there at once if it is loaded, and else when it is.
"""

import dataclasses
import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

FORMAT_VERSION = 1
_MODULE = "flax.serialization"
_types: list[type] = []


def register(cls: type) -> None:
    _types.append(cls)
    if hasattr(sys.modules.get(_MODULE), "register_serialization_state"):
        _enter(sys.modules[_MODULE], cls)
    elif _OnImport not in sys.meta_path:
        sys.meta_path.insert(0, _OnImport)


class _OnImport:
    """Finds flax's module as Python would, and enters the types once it has run."""

    @staticmethod
    def find_spec(name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec: Any = PathFinder.find_spec(name, path) if name == _MODULE else None
        if spec is not None:
            run = spec.loader.exec_module

            def run_and_enter(module: ModuleType) -> None:
                run(module)
                for cls in _types:
                    _enter(module, cls)

            spec.loader.exec_module = run_and_enter
        return spec


def _enter(flax: Any, cls: type) -> None:
    names = [field.name for field in dataclasses.fields(cls) if not field.metadata.get("static")]

    def save(result: Any) -> dict[str, Any]:
        fields = {name: flax.to_state_dict(getattr(result, name)) for name in names}
        return {"format_version": FORMAT_VERSION, **fields}

    def restore(like: Any, state: dict[str, Any]) -> Any:
        if state.get("format_version") != FORMAT_VERSION:
            raise ValueError(
                f"the saved {cls.__name__} has format_version {state.get('format_version')}, and "
                f"this qpejax reads {FORMAT_VERSION}"
            )
        if (saved := state.keys() - {"format_version"}) != set(names):
            raise ValueError(f"a {cls.__name__} has the fields {names}, not {sorted(saved)}")
        fields = {
            name: flax.from_state_dict(getattr(like, name), state[name], name) for name in names
        }
        return dataclasses.replace(like, **fields)

    flax.register_serialization_state(cls, save, restore, override=True)
