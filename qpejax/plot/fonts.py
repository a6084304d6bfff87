"""Find fonts for names in scripts that the default font lacks."""

import contextlib
import functools
import warnings
from collections.abc import Iterable

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def drawable(texts: list[str]) -> list[str]:
    """Replace each letter that no font has by its code, since empty boxes all look alike."""
    lost = {letter for letter in _foreign("".join(texts)) if _family_with(letter) is None}
    if lost:
        warnings.warn(
            f"no installed font has {min(lost)!r}, so the picture spells such letters as codes; "
            "install a font such as Noto Sans CJK",
            stacklevel=2,
        )
    codes = {ord(letter): ascii(letter)[1:-1] for letter in lost}
    return [text.translate(codes) for text in texts]


def families(text: str) -> list[str]:
    """The default families, and then any that the text needs."""
    needed = {_family_with(letter) or "" for letter in _foreign(text)} - {""}
    return [*matplotlib.rcParams["font.family"], *sorted(needed)]


def with_fonts(ax: Axes) -> Axes:
    for text in ax.findobj(Text):
        if _foreign(text.get_text()):
            text.set_fontfamily(families(text.get_text()))
    return ax


def _foreign(letters: Iterable[str]) -> set[str]:
    unusual = {letter for letter in letters if not letter.isascii()}
    default = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return {letter for letter in unusual if not default.get_char_index(ord(letter))}


@functools.cache
def _family_with(letter: str) -> str | None:
    for entry in font_manager.fontManager.ttflist:
        # That font has a box for every letter.
        if entry.style == "normal" and not entry.name.startswith("Last Resort"):
            with contextlib.suppress(OSError, RuntimeError):  # It was removed, or is damaged.
                if FT2Font(entry.fname).get_char_index(ord(letter)):
                    return entry.name
    return None
