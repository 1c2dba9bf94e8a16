"""Split a level's name into tokens: its prefixes, its words and its character trigrams.

The name "Sr. Cook" is normalised and marked as "^ sr cook ". Every token is a substring of that,
such as the prefix "^ sr", the word " cook " and the trigram "coo".

``tokens_of`` returns the tokens of one name as text. For many names, ``token_batches`` returns the
same tokens as 64-bit hashes, which numpy computes without a Python loop over the tokens.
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

START = "^ "  # marks the start of a name, so that a prefix differs from the same letters elsewhere
_LONGEST_PREFIX = 4  # in characters; longer prefixes would mostly repeat the first word
_LONGEST_NAME = 200  # only this many characters are read, since longer text is prose, not a name
_BATCH = 2000  # names hashed at a time, so that their arrays stay in the processor's cache
_MULTIPLIER = 0x9E3779B97F4A7C15  # the hash's base, which is odd so as to be invertible mod 2⁶⁴
# A table for bytes.translate: ASCII letters become lower case, digits stay, the rest become spaces.
_ASCII = bytes(
    ord(chr(byte).lower()) if chr(byte) in string.ascii_letters + string.digits else ord(" ")
    for byte in range(256)
)
_ACCENTS = re.compile("[\u0300-\u036f]")  # Unicode's combining diacritical marks


class Spans(NamedTuple):
    """The tokens of a batch of names. Each array has one entry per occurrence of a token."""

    name: Ints  # the index, within the batch, of the name that has the token
    hashes: Hashes
    start: Ints  # the token is text[start:stop]
    stop: Ints
    text: str  # all names of the batch, each with START before it and a space after it


def name_text(level: Level, width: int) -> str:
    """Return a level's name in lower case, without accents or punctuation.

    A name of only digits is padded with leading zeros to ``width`` characters.
    """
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
    """Return the prefixes, words and trigrams of ``text``, which is a result of ``name_text``."""
    whole = f"{START}{text} "
    prefixes = [whole[: 3 + k] for k in range(min(len(text), _LONGEST_PREFIX))]
    words = [f" {word} " for word in text.split()]
    return prefixes + words + [whole[at : at + 3] for at in range(1, len(text) + 1)]


def token_batches(texts: Sequence[str]) -> Iterator[Spans]:
    """Yield the hashed tokens of ``texts``, a batch of names at a time.

    The tokens are the same as those that ``tokens_of`` returns for each text.
    """
    for first in range(0, len(texts), _BATCH):
        some = texts[first : first + _BATCH]
        joined = START + f" {START}".join(some) + " "
        characters = _characters(joined)
        length = np.fromiter(map(len, some), np.intp, len(some))
        # With START and the closing space, each name takes three more characters than its length.
        begin = np.cumsum(length + 3) - (length + 3)
        name_at = np.repeat(np.arange(len(some)), length + 3)

        prefixed, extra = np.nonzero(length[:, None] > np.arange(_LONGEST_PREFIX))
        spaces = np.flatnonzero(characters == ord(" "))
        is_word = (np.diff(spaces) > 1) & (characters[spaces[:-1] + 1] != ord("^"))
        # Every character of the name itself is the middle of one trigram.
        middle = np.ones(len(characters), bool)
        middle[np.r_[begin, begin + 1, begin + length + 2]] = False
        middles = np.flatnonzero(middle)
        start = np.concatenate([begin[prefixed], spaces[:-1][is_word], middles - 1])
        stop = np.concatenate([begin[prefixed] + 3 + extra, spaces[1:][is_word] + 1, middles + 2])
        yield Spans(name_at[start], _hashes(characters, start, stop), start, stop, joined)


def hashes_of(tokens: Sequence[str]) -> Hashes:
    """Return each token's hash, as ``token_batches`` would compute it."""
    length = np.fromiter(map(len, tokens), np.intp, len(tokens))
    return _hashes(_characters("".join(tokens)), length.cumsum() - length, length.cumsum())


def _characters(text: str) -> Ints:
    """Return the Unicode code points of ``text`` as an array."""
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)


def _hashes(characters: Ints, start: Ints, stop: Ints) -> Hashes:
    """Return the polynomial hash of each substring ``characters[start[i]:stop[i]]``.

    With M as the multiplier, the characters c₁, c₂, ... hash to Σ cₖ · Mᵏ modulo 2⁶⁴. As in the
    Rabin-Karp algorithm, the substrings share their work: each hash is a difference of two entries
    of one cumulative sum, times the inverse power of M that moves the substring to the start.
    """
    size = len(characters) + 1
    powers = np.full(size, _MULTIPLIER, np.uint64).cumprod()
    inverses = np.full(size, pow(_MULTIPLIER, -1, 2**64), np.uint64).cumprod()
    running = np.zeros(size, np.uint64)
    np.cumsum(powers[1:] * characters.astype(np.uint64), out=running[1:])
    hashes: Hashes = (running[stop] - running[start]) * inverses[start]
    return hashes


class HashIndex:
    """A hash table that finds many hashes at once in the array ``known`` of distinct hashes.

    A hash's leading bits select a slot. The slot holds the index of the only known hash with those
    bits, or -1 if there is none, or -2 if there are several. Only in that last, rare case is a
    binary search needed.
    """

    def __init__(self, known: Hashes) -> None:
        self._order = np.argsort(known)
        self._known = np.append(known, np.uint64(0))  # so that the index -1 is always valid
        self._sorted = known[self._order]
        bits = (16 * len(known) + 1).bit_length()
        self._shift = np.uint64(64 - bits)
        slots = (known >> self._shift).astype(np.intp)
        self._table = np.full(2**bits, -1, np.int32)
        self._table[slots] = np.where(np.bincount(slots)[slots] > 1, -2, np.arange(len(known)))

    def find(self, hashes: Hashes) -> Ints:
        """Return the index in ``known`` of each of ``hashes``, or -1 for one that is not there."""
        at = self._table.take((hashes >> self._shift).view(np.int64))
        shared = np.flatnonzero(at == -2)
        at[shared] = self._order[np.searchsorted(self._sorted[:-1], hashes[shared])]
        return np.where(self._known.take(at) == hashes, at, -1)
