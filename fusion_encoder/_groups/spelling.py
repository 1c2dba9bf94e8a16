"""The ways in which one value can be written: as text, in other forms, or wrongly decoded."""

import contextlib
import datetime as dt
import re
import unicodedata

import numpy as np

from .._support.types import Level

_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,300}(\.[0-9]*)?|(\.[0-9]+))([eE][+-]?[0-9]{1,3})?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_TIME = re.compile(r"[0-9]{2}:[0-9]{2}:[0-9]{2}")
_WORDS = {"true": True, "false": False, "inf": float("inf"), "-inf": float("-inf")}
# What CSV readers take for a missing value, and what str() makes of one; case folded.
MISSING_TEXT = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "none", "null"})
_INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
_TYPOGRAPHY = str.maketrans("‘’ʼ′´“”„‐‑‒–—−", "'''''\"\"\"------", _INVISIBLE)
# Windows-1252 as browsers read it: the five bytes that it lacks are taken as Latin-1.
_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
_FROM_WINDOWS = {ord(character): byte for byte, character in _WINDOWS.items()}


def normalise(text: str) -> str:
    """What is left of ``text`` without its case, spacing, typography and Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))
        text = unicodedata.normalize("NFKC", text.casefold())
    return " ".join(text.lower().split())


def misdecodings(text: str) -> list[str]:
    """What ``text`` was if UTF-8 was misread as a Western code page, and what it would become."""
    if text.isascii():
        return []
    misread = text.encode(errors="replace").decode("latin-1")
    options = [misread, misread.translate(_WINDOWS)]
    with contextlib.suppress(UnicodeError):
        options.append(text.translate(_FROM_WINDOWS).encode("latin-1").decode())
    return list(dict.fromkeys(options))


def parse(text: str) -> Level:
    """The number, boolean, date or time that a CSV reader could see in ``text``, or None."""
    if number := _NUMBER.fullmatch(text):
        return float(text) if number.lastindex else int(text)
    try:
        if _DATE.match(text):
            return dt.datetime.fromisoformat(text)
        if _TIME.match(text):
            return dt.time.fromisoformat(text)
    except ValueError:
        return None
    return _WORDS.get(text.lower())


def is_plain(text: str, value: Level) -> bool:
    """Whether ``text`` is how a program writes ``value``: no padding zeros or plus sign."""
    if type(value) is int or (type(value) is float and np.isfinite(value)):
        return text == repr(value)
    return True
