"""A level's name as tokens: its prefixes, its words and its triples of characters.

"Sr. Cook" is read as "^ sr cook ", and every token is a piece of that: "^ sr", " cook ", "coo".
One name gives its tokens as text. Many names give them as 64-bit hashes, through numpy alone.
"""

import re
import string
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support.types import Ints, Level
from .._tables.levels import level_key

Hashes = NDArray[np.uint64]

START = "^ "
_LONGEST_PREFIX = 4  # characters: longer ones are mostly words
_LONGEST_NAME = 200  # characters that are read: more is prose, not a name
_BATCH = 2000  # names at a time, so that their arrays stay in the processor's cache
_MULTIPLIER = 0x9E3779B97F4A7C15  # odd, so it has an inverse among 64-bit integers
_ASCII = bytes(
    ord(chr(byte).lower()) if chr(byte) in string.ascii_letters + string.digits else ord(" ")
    for byte in range(256)
)
_ACCENTS = re.compile("[\u0300-\u036f]")


class Spans(NamedTuple):
    """Tokens of some names: which name each is in, its hash, and where it is in ``text``."""

    name: Ints
    hashes: Hashes
    start: Ints
    stop: Ints
    text: str


def name_text(level: Level, width: int) -> str:
    """Lower case, without accents or punctuation. A whole number gets zeros up to ``width``."""
    if type(level) is not str:
        whole = type(level) in (float, Decimal) and abs(level) < 1e300 and level % 1 == 0
        level = "" if level is None else str(int(level) if whole else level_key(level))
    text = level[:_LONGEST_NAME]
    if text.isascii():
        text = text.encode().translate(_ASCII).decode()
    else:
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold())
        text = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in text)
        text = unicodedata.normalize("NFC", text)
    text = " ".join(text.split())
    return text.zfill(width) if width and text.isdigit() else text


def tokens_of(text: str) -> list[str]:
    whole = f"{START}{text} "
    prefixes = [whole[: 3 + k] for k in range(min(len(text), _LONGEST_PREFIX))]
    words = [f" {word} " for word in text.split()]
    return prefixes + words + [whole[at : at + 3] for at in range(1, len(text) + 1)]


def token_batches(texts: Sequence[str]) -> Iterator[Spans]:
    """The tokens that ``tokens_of`` gives. ``name`` counts from the start of each batch."""
    for first in range(0, len(texts), _BATCH):
        some = texts[first : first + _BATCH]
        joined = START + f" {START}".join(some) + " "
        characters = _characters(joined)
        length = np.fromiter(map(len, some), np.intp, len(some))
        begin = np.cumsum(length + 3) - (length + 3)
        name_at = np.repeat(np.arange(len(some)), length + 3)

        prefixed, extra = np.nonzero(length[:, None] > np.arange(_LONGEST_PREFIX))
        spaces = np.flatnonzero(characters == ord(" "))
        is_word = (np.diff(spaces) > 1) & (characters[spaces[:-1] + 1] != ord("^"))
        middle = np.ones(len(characters), bool)  # of a triple: any character of the name itself
        middle[np.r_[begin, begin + 1, begin + length + 2]] = False
        middles = np.flatnonzero(middle)
        start = np.concatenate([begin[prefixed], spaces[:-1][is_word], middles - 1])
        stop = np.concatenate([begin[prefixed] + 3 + extra, spaces[1:][is_word] + 1, middles + 2])
        yield Spans(name_at[start], _hashes(characters, start, stop), start, stop, joined)


def hashes_of(tokens: Sequence[str]) -> Hashes:
    length = np.fromiter(map(len, tokens), np.intp, len(tokens))
    return _hashes(_characters("".join(tokens)), length.cumsum() - length, length.cumsum())


def _characters(text: str) -> Ints:
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def _hashes(characters: Ints, start: Ints, stop: Ints) -> Hashes:
    """A polynomial in each piece's characters, from one running sum over all of them."""
    size = len(characters) + 1
    powers = np.full(size, _MULTIPLIER, np.uint64).cumprod()
    inverses = np.full(size, pow(_MULTIPLIER, -1, 2**64), np.uint64).cumprod()
    running = np.zeros(size, np.uint64)
    np.cumsum(powers[1:] * characters.astype(np.uint64), out=running[1:])
    hashes: Hashes = (running[stop] - running[start]) * inverses[start]
    return hashes


class HashIndex:
    """Where hashes are among some distinct ones. A table answers most; a search, the rest."""

    def __init__(self, known: Hashes) -> None:
        self._order = np.argsort(known)
        self._known, self._sorted = np.append(known, np.uint64(0)), known[self._order]
        bits = (16 * len(known) + 1).bit_length()
        self._shift = np.uint64(64 - bits)
        slots = (known >> self._shift).astype(np.intp)
        self._table = np.full(2**bits, -1, np.int32)
        self._table[slots] = np.where(np.bincount(slots)[slots] > 1, -2, np.arange(len(known)))

    def find(self, hashes: Hashes) -> Ints:
        """-1 for a hash that is not known."""
        at = self._table.take((hashes >> self._shift).view(np.int64))
        shared = np.flatnonzero(at == -2)
        at[shared] = self._order[np.searchsorted(self._sorted[:-1], hashes[shared])]
        return np.where(self._known.take(at) == hashes, at, -1)
