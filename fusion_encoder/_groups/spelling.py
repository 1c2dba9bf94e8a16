"""The ways in which one value can be written: as text, in other Unicode forms, or misdecoded."""

import contextlib
import datetime as dt
import math
import re
import unicodedata

import numpy as np

from .._support.types import Level

# The forms that ``parse`` reads. A number is an integer if none of its pattern's groups matches.
_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,300}(\.[0-9]*)?|(\.[0-9]+))([eE][+-]?[0-9]{1,3})?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_TIME = re.compile(r"[0-9]{2}:[0-9]{2}:[0-9]{2}")
_WORDS = {"true": True, "false": False, "inf": float("inf"), "-inf": float("-inf")}
# The soft hyphen, zero-width characters and marks of text direction, which a reader cannot see.
_INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
# Replaces typographic quotes and dashes by their ASCII forms, and deletes invisible characters.
_TYPOGRAPHY = str.maketrans("‘’ʼ′´“”„‐‑‒–—−", "'''''\"\"\"------", _INVISIBLE)
# Windows-1252 as browsers read it: the five bytes that it lacks are taken as Latin-1.
_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
_FROM_WINDOWS = {ord(character): byte for byte, character in _WINDOWS.items()}


def normalise(text: str) -> str:
    """Return ``text`` in a form that ignores case, extra spaces, typography and Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))
        text = unicodedata.normalize("NFKC", text.casefold())
        text = text.replace("i\u0307", "i").replace("ı", "i")  # the cases of Turkish İ and ı vary
    return " ".join(text.lower().split())


def misdecodings(text: str) -> list[str]:
    """Return the texts that differ from ``text`` by UTF-8 being read as Latin-1 or Windows-1252.

    Both directions are covered: what ``text`` would become by that mistake, and what it was
    originally if it is itself the result of that mistake.
    """
    if text.isascii():
        return []
    misread = text.encode(errors="replace").decode("latin-1")
    options = [misread, misread.translate(_WINDOWS)]
    with contextlib.suppress(UnicodeError):
        options.append(text.translate(_FROM_WINDOWS).encode("latin-1").decode())
    return list(dict.fromkeys(options))


def parse(text: str) -> Level:
    """Return the number, boolean, date or time that a CSV reader could see in ``text``, or None."""
    if number := _NUMBER.fullmatch(text):
        if not number.lastindex:
            return int(text)
        # Beyond the range of floats, all would be 0 or infinite. Such text is an id like 9731e489.
        value = float(text)
        overflows = number[3] and int(number[3][1:]) and not 0 < abs(value) < math.inf
        return None if overflows else value
    try:
        if _DATE.match(text):
            return dt.datetime.fromisoformat(text)
        if _TIME.match(text):
            return dt.time.fromisoformat(text)
    except ValueError:
        return None
    return _WORDS.get(text.lower())


def is_plain(text: str, value: Level) -> bool:
    """Return whether ``text`` is how a program writes ``value``, with no padding or plus sign.

    Only finite numbers are checked. For any other value the result is True.
    """
    if type(value) is int or (type(value) is float and np.isfinite(value)):
        return text == repr(value)
    return True
