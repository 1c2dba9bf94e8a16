"""The words and prefixes that raise and lower a name's effect most."""

import numpy as np

from .._groups.column import ColumnGroups
from .._groups.tokens import START, name_text, tokens_of
from .._support.types import Level


def telling_words(column: ColumnGroups, output: int, most: int) -> list[tuple[str, float, Level]]:
    """Up to ``most`` that raise the effect and as many that lower it, from high to low.

    Each comes with what it adds, letters included, to the name of an example, and that example.
    """
    names = column.names
    assert names
    totals = {}
    for token in names.tokens:
        if token.startswith(START):
            pieces = [piece for piece in tokens_of(token[2:]) if piece in token]
        elif token[0] == token[-1] == " ":
            pieces = [piece for piece in tokens_of(token[1:-1]) if piece[0] != "^"]
        else:
            continue
        totals[token] = float(names.total(pieces)[output])
    ranked = sorted(totals, key=totals.__getitem__, reverse=True)
    raising = _unrelated([token for token in ranked if totals[token] > 0], most)
    lowering = _unrelated([token for token in ranked[::-1] if totals[token] < 0], most)

    wanted, found = {*raising, *lowering}, []
    for i in np.argsort(-column.count, kind="stable").tolist():
        tokens = tokens_of(name_text(column.levels[i], names.width))
        for token in sorted(wanted.intersection(tokens)):
            wanted.remove(token)
            text = f"{token[2:]}…" if token.startswith(START) else token.strip()
            effect = names.step * totals[token] / len(tokens) ** 0.5
            found.append((text, effect, column.levels[i]))
        if not wanted:
            break
    return sorted(found, key=lambda word: -word[1])


def _unrelated(tokens: list[str], most: int) -> list[str]:
    """The first ones, less any that only repeats the start of another. A word beats its prefix."""
    kept: list[str] = []
    for token in tokens:
        text = token.strip("^ ")
        texts = [other.strip("^ ") for other in kept]
        related = [k for k, t in enumerate(texts) if text.startswith(t) or t.startswith(text)]
        if not related and len(kept) == most:
            break
        if not related:
            kept.append(token)
        elif kept[related[0]].startswith(START) and not token.startswith(START) and text.isalpha():
            kept[related[0]] = token
    return kept
