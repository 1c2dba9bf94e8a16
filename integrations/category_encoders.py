"""Export to category_encoders. Needs the ``category-encoders`` extra."""

from functools import partial
from typing import Any

from fusion_encoder import LevelMapping
from fusion_encoder._mapping import codebook_of, plan_of
from fusion_encoder._serving.plan import Match
from fusion_encoder._serving.reading import match_value
from fusion_encoder._support.extras import require

__all__ = ["to_ordinal_encoder"]

ce, pd = require("category_encoders", "category-encoders"), require("pandas", "pandas")


class OrdinalEncoder(ce.OrdinalEncoder):  # type: ignore[misc, name-defined]
    """category_encoders joins a callback's answers by index, which fails where that repeats."""

    def transform(self, X: Any, override_return_df: bool = False) -> Any:
        if not isinstance(X, pd.DataFrame | pd.Series):
            return super().transform(X, override_return_df)
        out = super().transform(X.reset_index(drop=True), override_return_df)
        return out.set_axis(X.index) if isinstance(out, pd.DataFrame) else out


def to_ordinal_encoder(mapping: LevelMapping) -> Any:
    """A fitted ``category_encoders.OrdinalEncoder`` that gives the mapping's group codes.

    Values that its table lacks (unknown, missing or inexact) are looked up in ``mapping`` through
    the ``handle_unknown`` callback, since it has no other way to give each column its own fallback.

    Parameters
    ----------
    mapping : LevelMapping

    Returns
    -------
    category_encoders.OrdinalEncoder

    Examples
    --------
    >>> import pandas as pd
    >>> from fusion_encoder import FusedLevelEncoder
    >>> X = pd.DataFrame({"shop": list("abc") * 20})
    >>> mapping = FusedLevelEncoder(min_levels=0).fit(X, [1, 1, 5.5] * 20).mapping_
    >>> to_ordinal_encoder(mapping).transform(X[:3]).shop.tolist()
    [0, 0, 1]
    """
    codebook = codebook_of(mapping, "to_ordinal_encoder")
    plan = plan_of(mapping)
    if (
        plan.added
        or plan.conversions
        or plan.time_bands
        or not all(isinstance(step, Match) for step in plan.reads)
    ):
        raise ValueError(
            "An OrdinalEncoder recodes each column's levels, so it cannot add this mapping's "
            "pairs, bands or other added columns, nor convert its dates. Use "
            "FusedLevelEncoder.from_mapping instead."
        )
    labels = {name: name if codebook.named else i for i, name in enumerate(codebook.inputs)}
    tables, row = [], dict.fromkeys(labels.values())
    for name, column in codebook.columns.items():
        # A null in the index would turn long ids into floats, and pandas takes True for 1.
        awkward = (None, 0, 1) if bool in map(type, column.levels) else (None,)
        plain = [i for i, level in enumerate(column.levels) if level not in awkward]
        index = pd.Index([column.levels[i] for i in plain], dtype=object)
        codes = pd.Series(column.group[plain], index, name=name)
        tables.append({"col": labels[name], "mapping": codes})
        row[labels[name]] = column.levels[-1]
    encoder = OrdinalEncoder(
        cols=[table["col"] for table in tables],
        mapping=tables,
        handle_unknown=partial(_look_up, mapping),
    )
    return encoder.fit(pd.DataFrame([row], dtype=object))


def _look_up(mapping: LevelMapping, value: Any, codes: Any) -> int:
    take = plan_of(mapping).replacing[codes.name][0].take
    assert isinstance(take.source, Match)
    return int(take.codes[match_value(take.source, value)])
