"""Names in scripts that the figures' font lacks, drawn as numbers with a key."""

import re
from functools import cache
from typing import Any


@cache
def _glyphs() -> frozenset[int]:
    from matplotlib.font_manager import FontProperties, findfont, get_font

    return frozenset(get_font(findfont(FontProperties())).get_charmap())


def _drawable(text: str) -> bool:
    return text.isascii() or all(ord(one) in _glyphs() or one.isspace() for one in text)


def number_undrawable(figure: Any) -> str:
    """Put [1], [2], ... for words that would be empty boxes. Returns the key, for the caption."""
    from matplotlib.text import Text
    from matplotlib.ticker import FuncFormatter

    key: dict[str, str] = {}

    def legible(text: str) -> str:
        odd = "".join(sorted({re.escape(one) for one in text if not _drawable(one)}))
        phrase = rf"[^\s(),:]*[{odd}][^\s(),:]*"
        return (
            re.sub(
                rf"{phrase}( {phrase})*", lambda m: key.setdefault(m[0], f"[{len(key) + 1}]"), text
            )
            if odd
            else text
        )

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        # Tick labels are written anew at each drawing, so their formatter has to change.
        labels = axis.get_major_formatter().format_ticks(places := axis.get_majorticklocs())
        if not all(map(_drawable, labels)):
            shown = dict(zip(places, map(legible, labels)))
            axis.set_major_formatter(FuncFormatter(lambda x, _, shown=shown: shown.get(x, "")))
    for text in figure.findobj(Text):
        if not _drawable(text.get_text()):
            text.set_text(legible(text.get_text()))
    entries = ", ".join(f"{number} {name}" for name, number in key.items())
    return f" The figure's font lacks some letters, so numbers stand for: {entries}." * bool(key)
