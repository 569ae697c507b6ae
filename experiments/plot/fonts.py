"""Finds fonts for the letters that matplotlib's own lacks, such as Chinese ones."""

import unicodedata
import warnings
from collections.abc import Iterable

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font


class MissingFontWarning(UserWarning):
    """Some letters will be drawn as boxes."""


def lacking(file: str, letters: set[str]) -> set[str]:
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):
        return letters
    return {c for c in letters if not (font.scalable and font.get_char_index(ord(c)))}


def use_fonts_for(texts: Iterable[str]) -> None:
    """Adds installed fonts to fall back on. It warns once of the letters that none of them has."""
    letters = {c for text in texts for c in text if unicodedata.category(c)[0] not in "CZ"}
    missing = lacking(font_manager.findfont("DejaVu Sans"), letters)
    families = ["DejaVu Sans"]
    # The folders are searched anew, since matplotlib's list may be older than the font.
    files = font_manager.findSystemFonts() if missing else []
    for file in sorted(files, key=lambda f: ("Sans" not in f, "Regular" not in f, f)):
        if missing and (left := lacking(file, missing)) != missing:
            font_manager.fontManager.addfont(file)
            families.append(FT2Font(file).family_name)
            missing = left
    rcParams["font.family"] = families
    if missing:
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from", UserWarning)
        warnings.warn(
            f"no installed font has the letters {''.join(sorted(missing))[:20]}, so they are drawn "
            "as boxes. Install one, such as Debian's fonts-noto-cjk, and draw the figure again",
            MissingFontWarning,
            stacklevel=2,
        )
