"""What was released keeps working: names, arguments, defaults, fields, flags and saved results.

`released.json` holds the interface of every release. `python tests/test_released.py` adds what
is new, and removes nothing.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

from qpejax import Discovery
from qpejax.cli.arguments import make_parser

PINNED = Path(__file__).with_name("released.json")
PACKAGES = "effects flows span scores graphs batching metrics datasets simulate theory tables plot"
REQUIRED = "required "


def shown(default):
    plain = default is None or isinstance(default, int | float | str | tuple | list)
    return repr(default) if plain else getattr(default, "__name__", type(default).__name__)


def arguments(function):
    """A fact for each parameter. A positional one's includes its place."""
    facts = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts.append(str(each).split(":")[0])
        elif each.name not in ("parent", "name") or not hasattr(function, "apply"):  # flax's own.
            name = each.name if each.kind is each.KEYWORD_ONLY else f"{place}:{each.name}"
            required = each.default is each.empty
            facts.append(REQUIRED + name if required else f"{name}={shown(each.default)}")
    return facts


def describe(name, member):
    """The facts about a public object, and about its methods."""
    if isinstance(member, enum.EnumType):
        return {name: [f"{each.name}={each.value}" for each in member]}
    if isinstance(member, tuple):
        return {name: list(member)}
    if inspect.isfunction(member):
        return {name: arguments(member)}
    if not inspect.isclass(member):
        return {name: []}
    if issubclass(member, BaseException):  # Users catch and filter these by their bases.
        return {name: [base.__name__ for base in member.__mro__[1:-1]]}
    is_record = dataclasses.is_dataclass(member) or hasattr(member, "_fields")
    found = {name: arguments(member) if is_record else []}
    for owner in member.__mro__:
        for attribute in vars(owner) if owner.__module__.startswith("qpejax") else ():
            value = getattr(member, attribute, None)
            if not attribute.startswith("_") and (
                inspect.isroutine(value) or type(value) is property
            ):
                found[f"{name}.{attribute}"] = arguments(value) if callable(value) else []
    return found


def flags(command):
    facts, place = [], 0
    for action in command._actions:
        names = action.option_strings or [f"{place}:{action.dest}"]
        place += not action.option_strings
        required = action.required and action.nargs not in ("?", "*")
        usage = (
            f"nargs={action.nargs} {type(action).__name__.strip('_')} default={action.default!r}"
        )
        facts += [f"{REQUIRED * required}{name} {usage}" for name in names]
    return facts


def surface():
    found = {}
    for path in ["qpejax", *(f"qpejax.{name}" for name in PACKAGES.split())]:
        module = importlib.import_module(path)
        for name in module.__all__:
            found |= describe(f"{path}.{name}", getattr(module, name))
    parser = make_parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    found["qpejax"] = flags(parser)
    return found | {f"qpejax {name}": flags(each) for name, each in commands.choices.items()}


def breaks(pinned, current):
    """What a user of `pinned` would miss in `current`, or would now have to supply."""
    found = [f"{name} is gone" for name in pinned if name not in current]
    for name in pinned.keys() & current.keys():
        optional = {REQUIRED + fact.split("=")[0] for fact in current[name]}
        found += [
            f"{name} lost {fact}"
            for fact in pinned[name]
            if fact not in {*current[name], *optional}
        ]
        added = [fact for fact in current[name] if fact not in pinned[name]]
        found += [f"{name} has a new {fact}" for fact in added if fact.startswith(REQUIRED)]
    return sorted(found)


def test_nothing_that_was_released_breaks():
    assert breaks(json.loads(PINNED.read_text("utf-8")), surface()) == []


@pytest.mark.parametrize(
    "name", ["result_v1.json", "result_v1_4282436.json", "result_v1_7e63e07.json"]
)
def test_a_saved_result_opens_whole(reference_folder, name):
    text = (reference_folder / name).read_text("utf-8")
    saved, opened = json.loads(text), Discovery.from_json(text)
    written = json.loads(opened.to_json())
    for edge, again in zip(saved.pop("edges"), written["edges"], strict=True):
        assert {key: again[key] for key in edge} == edge
        at = opened.names.index(edge.pop("cause")), opened.names.index(edge.pop("effect"))
        assert opened.adjacency[at]
        for key, value in edge.items():
            held = getattr(opened, "p_values" if key == "p_value" else key)[at]
            np.testing.assert_equal(held, np.nan if value is None else value)
    assert {key: written[key] for key in saved} == saved
    assert [opened.names[column] for column in opened.order] == saved["order"]
    assert opened.notes == tuple(saved["notes"])


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda x, y, *, ridge=1, new=0: 0, True),
        (lambda x, y=0, *, ridge=1: 0, True),
        (lambda y, x, *, ridge=1: 0, False),
        (lambda x, *, y, ridge=1: 0, False),
        (lambda x, y, *, ridge=2: 0, False),
        (lambda x, y, *, ridge=1, new: 0, False),
        (lambda x, y: 0, False),
    ],
)
def test_a_break_is_told_from_an_addition(later, compatible):
    released = describe("f", lambda x, y, *, ridge=1: 0)
    assert (breaks(released, describe("f", later)) == []) == compatible
    assert breaks(released, {}) == ["f is gone"]


if __name__ == "__main__":
    record = json.loads(PINNED.read_text("utf-8")) if PINNED.exists() else {}
    for name, facts in surface().items():
        record[name] = list(dict.fromkeys([*record.get(name, []), *facts]))
    lines = [f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(record.items())]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
