"""The public face of learnt groups."""

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import ArrayLike

from ._groups import editing, json_format
from ._groups.codebook import Codebook
from ._reports import frames, listing, sheet
from ._reports import outputs as described
from ._serving import arrays, scoring
from ._serving.plan import Plan, compile_plan, export_plan
from ._serving.records import RecordEncoder
from ._support import files
from ._support.types import Floats, Level, Name, TableLike
from ._tables.table import Table

if TYPE_CHECKING:  # the methods import what needs SciPy or scikit-learn, so that serving is light
    from ._monitoring.report import Monitoring
    from ._reports.compare import MappingDiff

FilePath: TypeAlias = str | os.PathLike[str]
Titles: TypeAlias = Mapping[Any, Any] | None


class LevelMapping:
    """The groups of every encoded column: all that inference needs.

    Get one from a fitted estimator's ``mapping_`` or from :meth:`load`. It never changes, and
    threads can share it. Two mappings are equal if they save to the same bytes.

    Examples
    --------
    The methods' examples go on from here.

    >>> import pandas as pd
    >>> from fusion_encoder import FusedLevelEncoder
    >>> X = pd.DataFrame({"shop": ["a", "b", "c", "d"] * 25})
    >>> y = [1.0, 1.2, 5.0, 5.2] * 25
    >>> small = {"lambda_fusion": 0.1, "shrinkage": 0, "min_levels": 0}
    >>> mapping = FusedLevelEncoder(**small).fit(X, y).mapping_
    >>> mapping
    <LevelMapping: shop: 4 levels → 2 groups>
    """

    def __init__(self, codebook: Codebook) -> None:
        self._codebook, self._plan = codebook, compile_plan(codebook)

    @property
    def columns(self) -> list[Name]:
        """The encoded columns. Those of an array are called ``"x0"``, ``"x1"`` and so on."""
        return list(self._codebook.encoded)

    @property
    def pairs(self) -> list[tuple[Name, ...]]:
        """The pairs of columns whose cells are fused. ``(a, b)`` is known as ``"a_x_b"``."""
        return [column.factor.inputs for column in self._codebook.pairs]

    @property
    def outputs(self) -> dict[Name, described.OutputDescription]:
        """Each column that ``transform`` gives for the training table, in order.

        A value has the fields ``kind`` and ``sources``, which names the input columns. The kinds
        are "group", "integer_id", "pair", "name", "profile", "recent", "frequency", "time" (in
        bands), "cycle" and "passthrough".
        """
        return described.describe(self._plan)

    @cached_property
    def fingerprint(self) -> str:
        """Twelve characters that identify this mapping, for a sign-off to cite.

        Saving and loading keep them, and any edit or retraining changes them.
        """
        return json_format.digest(self._codebook)

    @cached_property
    def _json(self) -> str:
        return json_format.dumps(self._codebook)  # logging a model asks for it eight times

    @cached_property
    def _encode_record(self) -> RecordEncoder:
        return RecordEncoder(self._plan)

    def transform(self, X: TableLike) -> Any:
        """Encode a frame or an array. Any other columns that it has stay as and where they are.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
            A frame needs only the columns in :attr:`columns` and :attr:`pairs`.

        Returns
        -------
        DataFrame or ndarray
            Of the same library as ``X``, with any added outputs at the end.

        Examples
        --------
        >>> mapping.transform(pd.DataFrame({"shop": ["d", "a"], "id": [7, 8]}))
           shop  id
        0     1   7
        1     0   8
        """
        return arrays.transform(self._plan, Table(X), as_trained=False)

    def transform_record(self, record: Mapping[Any, Any]) -> dict[Any, Any]:
        """Encode one row.

        Parameters
        ----------
        record : dict from column name to value

        Returns
        -------
        dict
            A new one, which keeps any other keys.

        Examples
        --------
        >>> mapping.transform_record({"shop": "d", "id": 7})
        {'shop': 1, 'id': 7}
        """
        return self._encode_record(record)

    def predict(self, X: TableLike) -> Floats:
        """Score rows as the regressor or classifier that learnt this mapping does.

        An encoder's mapping, and one that an earlier release saved, raise ValueError.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            What a regressor's ``predict`` gives, or a classifier's ``predict_proba``.

        Examples
        --------
        >>> from fusion_encoder import FusedLevelRegressor
        >>> tariff = FusedLevelRegressor(lambda_fusion=0.1, shrinkage=0).fit(X, y).mapping_
        >>> tariff.predict(pd.DataFrame({"shop": ["a", "d"]})).round(2).tolist()
        [1.1, 5.1]
        """
        terms = scoring.terms_of(self._codebook)
        return scoring.scores(self._codebook, self._plan, terms, Table(X), "LevelMapping")

    def label(self, encoded: TableLike) -> Any:
        """Replace each group's code by a label with its largest levels, such as "3: DL, AA, +41".

        Parameters
        ----------
        encoded : DataFrame or array-like
            The result of ``transform`` or ``fit_transform``, in any ``output``. A frame may have
            only some of the columns.

        Returns
        -------
        DataFrame or ndarray
            A new table, in which all other columns are as they were.

        Examples
        --------
        >>> mapping.label(mapping.transform(X[1:3])).shop.tolist()
        ['0: a, b', '1: c, d']
        """
        return described.labelled(self._plan, self._codebook, Table(encoded))

    def groups(self, column: Name | tuple[Name, Name]) -> list[list[Level]]:
        """The levels of each group.

        Parameters
        ----------
        column : str, int or pair of these
            A column's name, its position in an array, one of :attr:`pairs`, or the name of one of
            the :attr:`outputs`.

        Returns
        -------
        list of lists
            Indexed by group code. None is the missing level. A pair's levels are tuples, in which
            a band is text such as ``"[20, 30)"``.

        Examples
        --------
        >>> mapping.groups("shop")
        [['a', 'b'], ['c', 'd']]
        """
        found = self._codebook.column(described.factor_of(self._plan, self._codebook, column))
        return [[found.levels[i] for i in members.tolist()] for members in found.members()]

    def move(self, column: Name | tuple[Name, Name], levels: Any, to: int) -> "LevelMapping":
        """A new mapping with some levels pinned to a group. No ``previous=`` fit moves them again.

        In every other output of the column, such as a pair or a frequency, they get the codes of
        the group's largest level that is not pinned. It warns if something else tells them apart.

        Parameters
        ----------
        column : str, int or pair of these
            As for :meth:`groups`.
        levels : level or list of levels
            They may be new, or None for missing. A band is its name or any value in it, and a
            pair's level is a tuple.
        to : int
            The group's code. No group's code or effect changes.

        Returns
        -------
        LevelMapping

        Examples
        --------
        >>> mapping.move("shop", ["b", "opens in May"], to=1).groups("shop")
        [['a'], ['b', 'c', 'd', 'opens in May']]
        """
        name = described.factor_of(self._plan, self._codebook, column)
        return LevelMapping(editing.move(self._codebook, name, levels, to))

    def to_frame(self, by: str = "level") -> Any:
        """The groups as a table.

        Parameters
        ----------
        by : {"level", "group"}, default="level"
            A row per level has the column, level, group, effect and count (the training weight). A
            row per group has the column, group, label, effect, count and number of levels, and then
            ``mean_y``, ``mean_y_low`` and ``mean_y_high``: the mean of y that new rows can expect,
            with its 95% interval. A mapping of an earlier release has NaN for those, and one more
            column, ``training_mean_y``.

        Returns
        -------
        DataFrame
            pandas if that is installed, or else polars. With a multiclass target, each effect and
            mean is a tuple with an entry per class, in sorted order.

        Examples
        --------
        >>> mapping.to_frame().tail(2)
          column level  group  effect  count
        2   shop     c      1     2.0   25.0
        3   shop     d      1     2.0   25.0
        >>> mapping.to_frame(by="group")[["label", "levels", "mean_y"]].round(1)
             label  levels  mean_y
        0  0: a, b       2     1.1
        1  1: c, d       2     5.1
        """
        return frames.mapping_frame(self._codebook, by)

    def summary(self) -> str:
        """List each column's groups, with effect, held-out mean of y, share and largest members.

        Returns
        -------
        str

        Examples
        --------
        >>> print(mapping.summary())  # doctest: +ELLIPSIS
        shop: 4 levels → 2 groups (unknown levels go to group ...)
          group  effect  mean of y  95% interval   rows  levels  largest
              0   -2.00       1.1... to ...  50.0%       2  a, b
              1   +2.00       5.1... to ...  50.0%       2  c, d
          Of the differences between levels in training, 100% showed again on held-out rows. ...
        """
        return listing.summary(self._codebook)

    def to_csv(self, path: FilePath, descriptions: Titles = None) -> None:
        """Write a sheet to review, with a row per level. :meth:`with_edits` reads it back.

        A row has the level's description, group, count and own mean of y, the group's effect and
        held-out mean, ``is_fallback``, ``pinned`` and the mapping's ``fingerprint``. A predictor's
        file ends with rows for its base and slopes. Text that a spreadsheet would take for a
        formula, a number or a date gets a leading apostrophe.

        Parameters
        ----------
        path : str or path
        descriptions : dict from column to a dict or Series from level to text, default=None
            Such as the titles of codes. They need not cover all levels, and may cover more.

        Examples
        --------
        >>> mapping.to_csv("levels.csv", {"shop": {"a": "bakery", "b": "butcher"}})
        >>> pd.read_csv("levels.csv")[["level", "description", "group", "level_mean_y"]].head(2)
          level description  group  level_mean_y
        0     a      bakery      0           1.0
        1     b     butcher      0           1.2
        """
        texts = listing.read_descriptions(self._codebook, descriptions)
        files.write_atomically(Path(path), sheet.write(self._codebook, self.fingerprint, texts))

    def with_edits(self, path: FilePath) -> "LevelMapping":
        """A new mapping with the groups that were changed in a sheet, as :meth:`move` gives it.

        An unknown level or group, or a row from another mapping's sheet, raises ValueError.

        Parameters
        ----------
        path : str or path
            This mapping's :meth:`to_csv`, saved in UTF-8 with commas, semicolons or tabs. It may
            be sorted and have rows left out. Of its columns, only ``column``, ``level``, ``group``
            and ``fingerprint`` are needed.

        Returns
        -------
        LevelMapping

        Examples
        --------
        >>> mapping.to_csv("levels.csv")
        >>> pd.read_csv("levels.csv").query("level == 'b'").assign(group=1).to_csv("edited.csv")
        >>> mapping.with_edits("edited.csv").groups("shop")
        [['a'], ['b', 'c', 'd']]
        """
        moves = sheet.read(self._codebook, self.fingerprint, Path(path))
        if not moves:
            return self
        return LevelMapping(editing.pin(self._codebook, self._codebook.columns, moves))

    def to_html(self, path: FilePath | None = None, descriptions: Titles = None) -> str:
        """A self-contained report with plots, the pinned levels and the :attr:`fingerprint`.

        Parameters
        ----------
        path : str or path, default=None
            Where to write it, if anywhere.
        descriptions : dict, default=None
            As for :meth:`to_csv`. They stand beside the levels, and the search finds them.

        Returns
        -------
        str

        Examples
        --------
        >>> "bakery" in mapping.to_html("report.html", {"shop": {"a": "bakery"}})
        True
        """
        from ._reports.page import page

        texts = listing.read_descriptions(self._codebook, descriptions)
        html = page(self._codebook, self.fingerprint, texts)
        if path is not None:
            files.write_atomically(Path(path), html.encode(errors="backslashreplace"))
        return html

    def diff(self, other: "LevelMapping") -> "MappingDiff":
        """What changed from this mapping to ``other``. It prints, and shows in a notebook.

        Codes are compared if one mapping descends from the other. Otherwise groups are paired so
        as to share the most levels, whatever their numbers.

        Parameters
        ----------
        other : LevelMapping

        Returns
        -------
        dict from column name to its change
            Each has the lists ``added``, ``gone`` and ``moved``, and ``agreement`` and
            ``rows_moved`` in [0, 1]. The dict's ``to_html`` gives the report as a page.

        Examples
        --------
        >>> later = FusedLevelEncoder(**small).fit(X.replace("d", "e"), y).mapping_
        >>> change = mapping.diff(later)["shop"]
        >>> change.added, change.gone, change.moved
        (['e'], ['d'], [])
        """
        from ._reports import compare

        return compare.diff(self._codebook, codebook_of(other, "diff"))

    def coverage(self, X: TableLike) -> dict[Name, dict[str, float]]:
        """How much of a batch the mapping knows. It neither warns nor raises about levels.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)

        Returns
        -------
        dict from column name to dict
            The shares of rows that are ``"unknown"`` and ``"missing"``. For a pair, these are
            unseen cells and rows that miss either side.

        Examples
        --------
        >>> mapping.coverage(pd.DataFrame({"shop": ["a", "b", "new", None]}))
        {'shop': {'unknown': 0.25, 'missing': 0.25}}
        """
        from ._monitoring import checking

        return checking.coverage(self._codebook, self._plan, Table(X))

    def monitor(
        self, X: TableLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
    ) -> "Monitoring":
        """Whether the mapping still fits today's data. It neither warns nor raises about levels.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), default=None
            With it, observed means are compared too. It may be missing where it is not known yet.
        sample_weight : array-like of shape (n_samples,), default=None
            Of the same kind as in training, such as the exposure.

        Returns
        -------
        Monitoring
            It prints, and shows in a notebook. ``cost`` is the share of y's variance that new and
            changed levels lose, and ``flags`` lists what has changed. ``psi``, ``unknown``,
            ``missing``, ``respelt`` and ``unknown_values`` are dicts by column, and ``levels``
            lists those whose mean of y has moved. ``to_frame()`` has a row per group, and
            ``to_html(path)`` gives a page with plots. If the fit had ``time``, ``age`` is how long
            after the last training row the batch ends.

        Examples
        --------
        >>> mapping.monitor(X, y).flags
        []
        >>> mapping.monitor(X.replace("c", "a").replace("d", "a")[:90]).psi["shop"] > 1
        True
        """
        from ._monitoring import checking

        return checking.monitor(self._codebook, self._plan, Table(X), y, sample_weight)

    def to_sql(
        self,
        table: str | Sequence[str],
        *,
        dialect: str = "duckdb",
        keep: Sequence[Name] | None = None,
        lookup: str | Sequence[str] | None = None,
        exact_names: bool = False,
        unseen_names: str = "error",
        predict: bool = False,
    ) -> str:
        """A SELECT that encodes ``table``. It needs the ``sql`` extra.

        Parameters
        ----------
        table : str or sequence of str
            A name, qualified with dots or given as its parts.
        dialect : str, default="duckdb"
            Any of sqlglot's, or "mariadb".
        keep : sequence of column names, default=None
            The columns to pass through. None is those of the training table.
        lookup : str or sequence of str, default=None
            The table that :meth:`to_sql_lookup` filled. The query then joins to it, and stays short
            however many levels there are. None writes every level into the query.
        exact_names : bool, default=False
            Snowflake and Oracle store ordinary names in upper case, so the query writes them so.
            Pass True for a table that was created with quoted names.
        unseen_names : {"error", "fallback"}, default="error"
            SQL cannot group an unseen level by its name, as ``similar_names`` does. "error" refuses
            such a mapping, and "fallback" gives those levels the fallback group.
        predict : bool, default=False
            For a predictor's mapping: give the kept columns as they are, and ``prediction``. For
            two classes that is the probability of the second; for more, each class has a column
            ``prediction_<class>``.

        Returns
        -------
        str

        Examples
        --------
        >>> import duckdb
        >>> query = mapping.to_sql("orders")
        >>> duckdb.sql(f"WITH orders AS (SELECT 'd' AS shop) {query}").fetchall()
        [(1,)]
        """
        from ._sql.dialects import dialect_for
        from ._sql.select import select

        engine = dialect_for(dialect, exact_names)
        plan = export_plan(self._codebook, unseen_names, "unseen_names='fallback'")
        terms = scoring.terms_of(self._codebook) if predict else None
        return select(self._codebook, plan, engine, table, keep, lookup, terms)

    def to_sql_lookup(
        self, lookup: str | Sequence[str], *, dialect: str = "duckdb", exact_names: bool = False
    ) -> list[str]:
        """The statements that create and fill the table for ``to_sql(lookup=...)``.

        Parameters
        ----------
        lookup : str or sequence of str
            The new table's name.
        dialect, exact_names
            As for :meth:`to_sql`.

        Returns
        -------
        list of str
            To be run in order.

        Examples
        --------
        >>> import duckdb
        >>> database = duckdb.connect().execute("CREATE TABLE orders AS SELECT 'd' AS shop")
        >>> for statement in mapping.to_sql_lookup("shop_groups"):
        ...     _ = database.execute(statement)
        >>> database.execute(mapping.to_sql("orders", lookup="shop_groups")).fetchall()
        [(1,)]
        """
        from ._sql.dialects import dialect_for
        from ._sql.select import fill_lookup

        plan = compile_plan(self._codebook, scores_names=False)
        return fill_lookup(self._codebook, plan, dialect_for(dialect, exact_names), lookup)

    def save(self, path: FilePath) -> None:
        """Write the mapping as JSON. If that fails, a file already at ``path`` stays whole.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> mapping.save("mapping.json")
        >>> LevelMapping.load("mapping.json") == mapping
        True
        """
        files.save(Path(path), self._json)

    @classmethod
    def load(cls, path: FilePath) -> "LevelMapping":
        """Read a file that any release saved. A damaged or newer one raises ValueError.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        LevelMapping

        Examples
        --------
        >>> mapping.save("mapping.json")
        >>> LevelMapping.load("mapping.json").columns
        ['shop']
        """
        try:
            return cls(json_format.loads(files.read(Path(path))))
        except ValueError as error:
            raise ValueError(f"Cannot load the mapping {os.fspath(path)!r}: {error}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LevelMapping) and self.__getstate__() == other.__getstate__()

    def __deepcopy__(self, memo: dict[int, Any]) -> "LevelMapping":
        return self  # it never changes, and ``clone`` copies an estimator's ``previous``

    def __getstate__(self) -> dict[str, str]:
        # Pickles and skops files hold the file's text, so they last as long as it does.
        return {"json": self._json}

    def __setstate__(self, state: dict[str, str]) -> None:
        self._codebook = json_format.loads(state["json"])
        self._plan = compile_plan(self._codebook)

    def __repr__(self) -> str:
        columns = "; ".join(map(listing.headline, self._codebook.columns.values()))
        return f"<LevelMapping: {columns or 'no columns'}>"

    def _repr_html_(self) -> str:
        from ._reports.page import fragment

        return fragment(self._codebook, self.fingerprint, {})


def codebook_of(mapping: LevelMapping, caller: str = "This") -> Codebook:
    """A mapping's insides, for the package's own use. ``caller`` names who needs them."""
    if not isinstance(mapping, LevelMapping):
        raise TypeError(
            f"{caller} takes a LevelMapping, not {type(mapping).__name__}. Get one from a fitted "
            "estimator's mapping_, or from a file with LevelMapping.load."
        )
    return mapping._codebook


def plan_of(mapping: LevelMapping) -> Plan:
    return mapping._plan
