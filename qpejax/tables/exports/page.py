"""One HTML file from a result's JSON record. Its parts are in `assets/`."""

import base64
import hashlib
import html
import json
import re
from importlib import resources
from string import Template
from typing import Any

from qpejax.tables.exports.files import KNOWLEDGE_VERSION

Record = dict[str, Any]

_SCRIPTS = {
    "discovery": "elements charts links viewport graph details table saving discovery",
    "response": "elements charts response",
}


def discovery_page(record: Record, text: str) -> str:
    """`text` is what a browser without scripts shows."""
    from qpejax.tables.exports.picture import picture_of

    data = {"record": record, "picture": picture_of(record), "knowledge_version": KNOWLEDGE_VERSION}
    return _page("discovery", "Causal graph", data, text)


def response_page(record: Record, text: str) -> str:
    """`text` is the printed result, whose sentences the page shows. Its tables are indented."""
    paragraphs = (
        [line for line in paragraph.split("\n") if not line.startswith(" ")]
        for paragraph in text.split("\n\n")
    )
    answer, *others = paragraphs
    data = {"record": record, "answer": answer, "basis": [line for p in others for line in p]}
    return _page("response", "What if", data, text)


def _page(kind: str, title: str, data: dict[str, Any], text: str) -> str:
    style = _asset("page.css") + _asset(f"{kind}.css")
    script = '"use strict";\n' + "".join(_asset(f"{name}.js") for name in _SCRIPTS[kind].split())
    return Template(_asset("page.html")).substitute(
        # The browser then runs nothing else and fetches nothing, whatever a name holds.
        policy=f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}",
        title=title,
        style=style,
        text=_escaped(text),
        body=_asset(f"{kind}.html"),
        # A name such as "</script>" must not end the element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath("assets", name).read_text("utf-8")


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"


def _escaped(text: str) -> str:
    """Right-to-left words are isolated, or an arrow between two would point the other way."""
    letter = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc]"
    return re.sub(rf"{letter}(?:[ \d_]*{letter})*", r"<bdi>\g<0></bdi>", html.escape(text))


def preformatted(text: str) -> str:
    # The class keeps a notebook from typesetting what stands between two dollar signs.
    return f'<pre class="tex2jax_ignore mathjax_ignore">{_escaped(text)}</pre>'


def in_notebook(page: str, fallback: str) -> str:
    """A frame that takes the fallback's place, but only where its `onload` is allowed to run."""
    return Template(_asset("notebook.html")).substitute(fallback=fallback, page=html.escape(page))
