"""A predictor's scores as SQL: its linear predictor, then its link."""

from collections.abc import Callable

from .._groups.codebook import Codebook, LinearTerms
from .._serving.plan import Output, Plan
from .._support.types import Name
from .._tables.table import HUGE
from .dialect import Dialect, exp
from .reads import as_number, case

_LARGEST_EXPONENT = 700  # beyond, some engines raise rather than give 0 or infinity
_GAPS = "nan", "inf", "-inf", "infinity", "-infinity"  # the words that Python reads as floats


def linear_predictors(
    codebook: Codebook,
    plan: Plan,
    terms: LinearTerms,
    dialect: Dialect,
    sql_of: Callable[[Output], str],
) -> list[str]:
    """One expression for each output."""

    def number(value: float) -> str:
        return f"({dialect.number(float(value), 'float')})"

    numeric = {}
    for name, fill in terms.fills.items():
        source = f"{dialect.identifier('t')}.{dialect.identifier(name)}"
        x = f"CAST({dialect.key(source, 'float')} AS {dialect.type_name('DOUBLE')})"
        conversion = plan.conversions.get(name)
        is_date = conversion is not None and conversion.gives_seconds
        if conversion and is_date:
            x = as_number(name, conversion, dialect)
        branches = [(f"ABS({x}) < {number(HUGE)}", x)]
        if dialect.lax_text and not is_date:
            is_gap = f"{source} IS NULL OR {dialect.is_word(source, _GAPS)}"
            branches[:0] = [(is_gap, number(fill)), (dialect.unreadable(source, "float"), "NULL")]
        numeric[name] = case(branches, number(fill))
    sums = []
    for k, intercept in enumerate(terms.intercept):
        parts = [number(intercept)]
        for take in plan.takes:
            parts.append(
                sql_of(Output(take, (), values=codebook.columns[take.name[0]].effect[:, k]))
            )
        parts += [f"{number(slope[k])} * {numeric[name]}" for name, slope in terms.slopes.items()]
        sums.append(" + ".join(parts))
    return sums


def linked(codebook: Codebook, etas: list[str], dialect: Dialect) -> dict[Name, str]:
    """The prediction's columns, from the names of the linear predictors."""

    def power(x: str) -> str:
        low, high = f"{x} < -{_LARGEST_EXPONENT}", f"{x} > {_LARGEST_EXPONENT}"
        return f"EXP({case([(low, f'-{_LARGEST_EXPONENT}'), (high, f'{_LARGEST_EXPONENT}')], x)})"

    match codebook.fit.link:
        case "identity":
            return {"prediction": etas[0]}
        case "log":
            return {"prediction": power(etas[0])}
        case "logit":
            return {"prediction": f"1 / (1 + {power(f'(-{etas[0]})')})"}
    first, *rest = map(exp.var, etas)
    greatest = dialect.sql(exp.Greatest(this=first, expressions=rest, ignore_nulls=False))
    powers = [power(f"({eta} - {greatest})") for eta in etas]
    total = " + ".join(powers)
    names = codebook.fit.class_names
    return {f"prediction_{name}": f"{p} / ({total})" for name, p in zip(names, powers, strict=True)}
