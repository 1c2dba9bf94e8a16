"""The other spellings of a column's levels, as a query sees them.

A query can fold a value: trim it, and put it into lower case. But engines differ on the case of
letters outside ASCII. So this lists all that their folds make of a level in any usual case, and
keeps what Python's matcher would take for that level.
"""

import string

from .._groups.matching import Matcher
from .._groups.spelling import normalise, parse
from .._tables.levels import MISSING_TEXT, level_key

SPACES = " \t\n\r\xa0"
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def folded_levels(matcher: Matcher) -> dict[int, list[str]]:
    """Return the folded texts that mean each position. A column without text has none."""
    texts = [level.strip(SPACES) for level in matcher.levels if type(level) is str]
    spellings: dict[int, list[str]] = {}
    for folded in sorted(MISSING_TEXT.union(*map(_folds, texts)) if texts else ()):
        if len(levels := matcher.spelt_like(folded)) == 1:
            spellings.setdefault(matcher.exact[level_key(levels[0])], []).append(folded)
    return spellings


def _folds(text: str) -> set[str]:
    folds = {text.lower(), normalise(text)}
    if type(number := parse(text)) in (int, float) and abs(number) < 2**53:
        folds |= {str(number), str(float(number))}  # as a numeric column prints it
    for cased in () if text.isascii() else (text, text.upper(), text.title(), text.capitalize()):
        folds |= {cased.translate(_ASCII_LOWER), cased.lower(), "".join(map(str.lower, cased))}
    return folds
