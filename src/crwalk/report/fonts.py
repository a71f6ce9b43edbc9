"""Give a figure's texts the fonts that their characters need."""

from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.text import Text

from crwalk.runtime.console import warn_once

BOXES = "Last Resort"  # matplotlib's font of placeholders, which has every character


def add_fonts(figure: Figure) -> str:
    """Returns a sentence on the characters that no installed font has, or nothing."""
    lacking = set()
    for text in figure.findobj(Text):
        own = _characters(findfont(text.get_fontproperties()))
        needed = sorted({c for c in text.get_text() if ord(c) not in own and not c.isspace()})
        lacking |= {c for c in needed if not _family_with(c)}
        if more := dict.fromkeys(filter(None, map(_family_with, needed))):
            text.set_fontfamily([*text.get_fontfamily(), *more])
    if not lacking:
        return ""
    codes = ", ".join(f"U+{ord(character):04X}" for character in sorted(lacking))
    warn_once(sentence := f"No installed font has {codes}, so a box stands for each.")
    return sentence


@cache
def _family_with(character: str) -> str | None:
    fonts = sorted(fontManager.ttflist, key=lambda font: font.name)
    upright = (f for f in fonts if f.style == "normal" and not f.name.startswith(BOXES))
    return next((f.name for f in upright if ord(character) in _characters(f.fname)), None)


@cache
def _characters(file: str) -> frozenset[int]:
    return frozenset(get_font(file).get_charmap())
