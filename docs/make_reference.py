"""Write docs/api.md from the public names. Run as `python docs/make_reference.py`."""

import importlib
import inspect
from pathlib import Path

MODULES = ["effects", "flows", "span", "scores", "graphs", "batching", "metrics"]
MODULES += ["datasets", "simulate", "theory", "tables", "plot"]
INTRODUCTION = """# API reference

These names are the public API, and later releases keep them working. Anything else is internal.
`help(name)` gives the equation, the shapes and an example.
"""


def parameters(member):
    if not inspect.isfunction(member):
        return ""
    shown, starred = [], False
    for each in inspect.signature(member).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not starred:
            shown.append("*")
        starred |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        shown.append("*" * (each.kind is each.VAR_POSITIONAL) + each.name)
    return f"({', '.join(shown)})"


def summary(member):
    if not callable(member):
        return ", ".join(member)
    return " ".join(inspect.getdoc(member).split("\n\n")[0].split()).replace("|", "\\|")


def reference():
    lines, listed = [INTRODUCTION], set()
    for path in ["qpejax", *(f"qpejax.{name}" for name in MODULES)]:
        module = importlib.import_module(path)
        lines += [f"## `{path}`\n", "| name | what it is |", "| --- | --- |"]
        for name in module.__all__:
            member = getattr(module, name)
            if not inspect.ismodule(member) and id(member) not in listed:
                listed.add(id(member))
                lines.append(f"| `{name}{parameters(member)}` | {summary(member)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(reference(), "utf-8")
