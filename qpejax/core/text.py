"""Text that is safe to show."""

import sys


def printable(text: str) -> str:
    """One line, with no control character that a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)


def for_stdout(text: str) -> str:
    """Text that can be printed even if the code page lacks an arrow, or some letter of a name."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not all(sign.encode(encoding, "ignore") for sign in "→—"):
        # Both change together, so that the columns after them stay aligned.
        text = text.replace("→", "->").replace("—", "--")
    return text.encode(encoding, "backslashreplace").decode(encoding)
