"""A mapping as a SELECT statement."""

from collections.abc import Sequence

from .._groups.codebook import Codebook, LinearTerms
from .._serving.plan import AnyOutput, CycleOutput, Plan
from .._support.arguments import as_list
from .._support.types import Name
from .._support.warn import warn
from .calendar import band_start
from .cases import output_case
from .dialect import Dialect, TableName, table_name
from .lookup import LookupTable
from .prediction import linear_predictors, link_steps
from .reads import Inputs


def select(
    codebook: Codebook,
    plan: Plan,
    dialect: Dialect,
    table: TableName,
    keep: Sequence[Name] | None,
    lookup: TableName | None,
    terms: LinearTerms | None = None,
) -> str:
    """The kept columns, then any encoded ones that are not among them, then the added outputs.

    With ``terms``, the kept columns as they are, and then the prediction.
    """
    inputs = Inputs(plan, dialect)
    reads = inputs.reads
    joined = lookup and LookupTable(lookup, codebook, plan, reads, dialect)
    kept, alias = plan.inputs if keep is None else as_list(keep), dialect.identifier("t")

    def sql_of(output: AnyOutput) -> str:
        if isinstance(output, CycleOutput):
            return dialect.column(output.called({}))
        return joined.output(output) if joined else output_case(output, reads, dialect)

    def listed(fields: dict[Name, str]) -> str:
        _check_distinct(list(fields), dialect)
        return dialect.fields(fields)

    def source() -> str:
        """Call this last, when it is known which columns are converted."""
        rows = inputs.source(table_name(dialect, table), [*kept, *(terms.slopes if terms else ())])
        return " ".join([rows, alias, *(joined.joins() if joined else ())])

    raw: dict[Name, str] = {name: dialect.column(name) for name in kept}
    if terms:
        sums = linear_predictors(codebook, plan, terms, inputs, dialect, sql_of)
        etas: dict[Name, str] = {f"linear_predictor_{k}": sql for k, sql in enumerate(sums)}
        steps = link_steps(codebook, list(etas), dialect)
        if clash := raw.keys() & set(etas).union(*steps):
            raise ValueError(f"keep has {clash.pop()!r}, which is also an output's name.")
        fence = dialect.fence if len(steps) > 1 else ""
        query = f"SELECT {listed(raw | etas)} FROM {source()}"
        for step in steps:
            query = f"SELECT {listed(raw | step)} FROM ({query}{fence}) {alias}"
    else:
        outputs = plan.arrange((name, name) for name in dict.fromkeys([*kept, *plan.replacing]))
        for name in raw:
            if name in plan.conversions and name not in plan.replacing:
                raw[name] = inputs.number(name)
        if (bands := plan.time_bands) and bands.name in raw:
            raw[bands.name] = band_start(bands, inputs.number(bands.name), plan, dialect)
        fields = {name: sql_of(output) if output else raw[name] for name, output in outputs.items()}
        query = f"SELECT {listed(fields)} FROM {source()}"
    if not joined and (size := len(query.encode())) > dialect.most_bytes:
        warn(
            f"This query has {size:,} bytes, but {dialect.name} "
            f"{dialect.too_long.format(dialect.most_bytes)}. "
            "Pass lookup= to join to a table, which to_sql_lookup fills."
        )
    return query


def fill_lookup(codebook: Codebook, plan: Plan, dialect: Dialect, lookup: TableName) -> list[str]:
    reads = Inputs(plan, dialect).reads
    return LookupTable(lookup, codebook, plan, reads, dialect).statements()


def _check_distinct(names: list[Name], dialect: Dialect) -> None:
    seen: dict[str, Name] = {}
    for name in names:
        if (size := len(str(name).encode())) > dialect.most_name_bytes:
            raise ValueError(
                f"The name {name!r} has {size} bytes, but {dialect.name} cuts names at "
                f"{dialect.most_name_bytes}. Fit on columns with shorter names."
            )
        key = dialect.identifier(name)
        if (other := seen.setdefault(key.lower() if dialect.ignores_case else key, name)) != name:
            raise ValueError(f"{dialect.name} takes the names {other!r} and {name!r} for one.")
