"""A predictor's scores as SQL: its linear predictor, then its link."""

from collections.abc import Callable

from .._groups.codebook import Codebook, LinearTerms
from .._serving.plan import Output, Plan
from .._support.types import Name
from .._tables.table import HUGE
from .dialect import Dialect, case, exp
from .reads import Inputs

_LARGEST_EXPONENT = 700  # beyond, some engines raise rather than give 0 or infinity
_MOST_PARTS = 32  # of one sum or function; SQLite takes 127 arguments, and a depth of 1,000
_SHARED = "linear_predictor_shared"  # a softmax's largest predictor, and later its denominator
_GAPS = "nan", "inf", "-inf", "infinity", "-infinity"  # the words that Python reads as floats


def linear_predictors(
    codebook: Codebook,
    plan: Plan,
    terms: LinearTerms,
    inputs: Inputs,
    dialect: Dialect,
    sql_of: Callable[[Output], str],
) -> list[str]:
    """One expression for each output."""
    number, numeric = dialect.operand, {}
    for name, fill in terms.fills.items():
        if seconds := inputs.seconds(name):
            numeric[name] = case([(seconds.missing, number(fill))], seconds.value)
            continue
        source, x = dialect.column(name), inputs.number(name)
        branches = [(f"ABS({x}) < {number(HUGE)}", x)]
        if dialect.is_lax:
            is_gap = f"{source} IS NULL OR {dialect.is_word(source, _GAPS)}"
            branches[:0] = [(is_gap, number(fill)), (dialect.unreadable(source), "NULL")]
        numeric[name] = case(branches, number(fill))
    sums = []
    for k, intercept in enumerate(terms.intercept):
        parts = [number(intercept)]
        for take in plan.takes:
            column = codebook.columns[take.name[0]]
            parts.append(sql_of(Output(take, column.kind, (), values=column.effect[:, k])))
        parts += [f"{number(slope[k])} * {numeric[name]}" for name, slope in terms.slopes.items()]
        sums.append(_nested(parts, " + ".join))
    return sums


def link_steps(codebook: Codebook, etas: list[Name], dialect: Dialect) -> list[dict[Name, str]]:
    """Return the columns of each further SELECT, which reads those of the one before as ``t``.

    The first reads the linear predictors ``etas``, and the last gives the prediction. A softmax
    takes several steps, so that what all classes share is written once.
    """

    def power(x: str) -> str:
        low, high = f"{x} < -{_LARGEST_EXPONENT}", f"{x} > {_LARGEST_EXPONENT}"
        return f"EXP({case([(low, f'-{_LARGEST_EXPONENT}'), (high, f'{_LARGEST_EXPONENT}')], x)})"

    def greatest(values: list[str]) -> str:
        first, *rest = map(exp.var, values)
        call = exp.Greatest(this=first, expressions=rest, ignore_nulls=False)
        return dialect.sql(call) if rest else values[0]

    columns = list(map(dialect.column, etas))
    match codebook.fit.link:
        case "identity":
            return [{"prediction": columns[0]}]
        case "log":
            return [{"prediction": power(columns[0])}]
        case "logit":
            return [{"prediction": f"1 / (1 + {power(f'(-{columns[0]})')})"}]
    unchanged = dict(zip(etas, columns, strict=True))
    shared = dialect.column(_SHARED)
    names = [f"prediction_{name}" for name in codebook.fit.class_names]
    return [
        unchanged | {_SHARED: _nested(columns, greatest)},
        {eta: power(f"({each} - {shared})") for eta, each in unchanged.items()},
        unchanged | {_SHARED: _nested(columns, " + ".join)},
        {name: f"{each} / {shared}" for name, each in zip(names, columns, strict=True)},
    ]


def _nested(parts: list[str], combine: Callable[[list[str]], str]) -> str:
    """Combine a few ``parts`` at a time, as engines limit an expression's depth and width."""
    if len(parts) <= _MOST_PARTS:
        return combine(parts)
    starts = range(0, len(parts), _MOST_PARTS)
    return _nested([f"({combine(parts[k : k + _MOST_PARTS])})" for k in starts], combine)
