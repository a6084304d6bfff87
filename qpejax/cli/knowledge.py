"""The file of `--knowledge`, which says what the flags of prior knowledge say."""

import argparse
import json
from typing import Any

from qpejax.tables.discovery.knowledge import checked_knowledge
from qpejax.tables.exports.files import KNOWLEDGE_VERSION


def with_knowledge(options: argparse.Namespace) -> argparse.Namespace:
    """The options, as if the file's content had been given as flags too."""
    if options.knowledge is None:
        return options
    try:
        known = checked_knowledge(_without_version(json.loads(options.knowledge.read_bytes())))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"--knowledge cannot read {str(options.knowledge)!r}: {error}") from None
    tiers = known.get("tiers", options.tier) or options.tier
    if options.tier not in ([], tiers):
        raise ValueError("--tier and --knowledge give different tiers; give them in one place")
    merged = {
        "require": options.require + known.get("required", []),
        "forbid": options.forbid + known.get("forbidden", []),
        "tier": tiers,
        "exogenous": options.exogenous + known.get("exogenous", []),
        "outcomes": options.outcomes + known.get("outcomes", []),
    }
    return argparse.Namespace(**vars(options) | merged)


def _without_version(record: Any) -> dict[str, Any]:
    version = record.get("format_version") if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise ValueError('it must be a JSON object with "format_version": 1, or 2 with lags')
    if version > KNOWLEDGE_VERSION:
        raise ValueError(
            f"it has format_version {version}, and this qpejax reads up to {KNOWLEDGE_VERSION}; "
            "upgrade qpejax"
        )
    return {key: value for key, value in record.items() if key != "format_version"}
