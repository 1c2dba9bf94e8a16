"""The public face of learnt groups."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from . import _compare, _file, _format, _listing
from ._contents import Contents
from ._table import Table
from ._types import Level, Name


class LevelMapping:
    """The groups of every encoded column: all that inference needs.

    Get one from a fitted estimator's ``mapping_`` or from :meth:`load`. It never changes, and
    threads can share it. Two mappings are equal if they save to the same bytes.
    """

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @property
    def columns(self) -> list[Name]:
        """The encoded columns. Those of an array are called ``"x0"``, ``"x1"`` and so on."""
        return list(self._contents.columns)

    def transform(self, X: Any) -> Any:
        """Encode a frame or an array. Any other columns that it has stay as and where they are."""
        return self._contents.transform(Table(X), as_trained=False)

    def transform_record(self, record: Mapping[Any, Any]) -> dict[Any, Any]:
        """Encode one row, given as a dict, into a new dict. Other keys are kept."""
        return self._contents.transform_record(record)

    def groups(self, column: Name) -> list[list[Level]]:
        """The levels of each group, indexed by group code. None is the missing level."""
        found = self._contents.column(column)
        return [[found.levels[i] for i in members.tolist()] for members in found.members()]

    def to_frame(self) -> Any:
        """A row per level: column, level, group, effect and count (the training weight).

        The frame is pandas if that is installed, or else polars. With a multiclass target, each
        effect is a tuple with an entry per class, in sorted order.
        """
        return _listing.level_frame(self._contents)

    def summary(self) -> str:
        """Text that lists each column's groups, with effect, share of rows and largest members."""
        return _listing.summary(self._contents)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write :meth:`to_frame`'s table for a spreadsheet, with text guarded against formulas."""
        _file.write_atomically(Path(path), _listing.spreadsheet(self._contents))

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """A self-contained report with plots, also written to ``path`` if that is given."""
        from ._report import page

        html = page(self._contents)
        if path is not None:
            _file.write_atomically(Path(path), html.encode())
        return html

    def diff(self, other: "LevelMapping") -> dict[Name, _compare.ColumnDiff]:
        """What changed from this mapping to ``other``, per column, whatever the groups' numbers.

        Each value has the lists ``added``, ``gone`` and ``moved``, and ``agreement`` in [0, 1].
        """
        if not isinstance(other, LevelMapping):
            raise TypeError(f"diff takes a LevelMapping, not {type(other).__name__}.")
        return _compare.diff(self._contents, other._contents)

    def coverage(self, X: Any) -> dict[Name, dict[str, float]]:
        """Per column, the shares of X's rows that are ``"unknown"`` and ``"missing"``.

        It is meant for monitoring, so it neither warns nor raises about levels.
        """
        return _compare.coverage(self._contents, Table(X))

    def to_sql(
        self,
        table: str | Sequence[str],
        *,
        dialect: str = "duckdb",
        keep: Sequence[Name] | None = None,
    ) -> str:
        """A SELECT that encodes ``table`` by exact match. It needs the ``sql`` extra.

        ``table`` is a name, qualified with dots or given as a list of parts. ``dialect`` is any of
        sqlglot's. ``keep`` lists the columns to pass through; by default, the training table's.
        """
        from .integrations._sql import select

        return select(self._contents, table, dialect, keep)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the mapping as JSON. If that fails, a file already at ``path`` stays whole."""
        _file.save(Path(path), _format.dumps(self._contents))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LevelMapping":
        """Read a file that any release saved. A damaged or newer one raises ValueError."""
        try:
            return cls(_format.loads(_file.read(Path(path))))
        except ValueError as error:
            raise ValueError(f"Cannot load the mapping {os.fspath(path)!r}: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LevelMapping) and self.__getstate__() == other.__getstate__()

    def __getstate__(self) -> dict[str, str]:
        # Pickles and skops files hold the file's text, so they last as long as it does.
        return {"json": _format.dumps(self._contents)}

    def __setstate__(self, state: dict[str, str]) -> None:
        self._contents = _format.loads(state["json"])

    def __repr__(self) -> str:
        return (
            f"<LevelMapping: {'; '.join(map(_listing.headline, self._contents.columns.values()))}>"
        )

    def _repr_html_(self) -> str:
        from ._report import fragment

        return fragment(self._contents)
