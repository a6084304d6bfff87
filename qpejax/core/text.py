"""Names that are safe to show."""


def printable(text: str) -> str:
    """One line, with no control character that a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)
