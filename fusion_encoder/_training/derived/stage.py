"""Which columns get derived ones."""

from dataclasses import replace

from ..._groups.codebook import Codebook
from ..._groups.factor import NAME_SUFFIX
from ..._serving.plan import GROUP
from ..._support.progress import progress
from ...solver.problem import FEW_LEVELS
from ...solver.shrinkage import Prior
from ..crossfit.held_out import CrossFit, LevelCodes
from ..data.base import CrossFolds
from ..design.terms import Term
from ..posing import Posed
from ..solving.solve import Solution
from ..tuning.search import Tuned
from .evidence import gather_evidence
from .fusing import Derived, Fuser
from .similar_names import name_column


def derive_columns(
    codebook: Codebook,
    cross_fit: CrossFit,
    posed: Posed,
    prior: Prior,
    tuned: Tuned,
    solution: Solution,
    folds: CrossFolds | None,
) -> list[Derived]:
    """Those that were asked for or that ``previous`` has, and any that win validation."""
    settings, design = posed.data.settings, posed.design
    earlier = settings.previous.columns if settings.previous else {}
    asked = {design.roles.encoded.index(at) for at in design.roles.similar_names}
    searches = settings.similar_names == "auto" and not settings.previous

    def is_wanted(j: int, term: Term) -> bool:
        name = f"{term.factor.name}{NAME_SUFFIX}"
        if j in asked or (name in earlier and earlier[name].names):
            return True
        return searches and name not in design.roles.inputs and _may_have_names(term)

    wanted = [j for j, term in enumerate(design.columns) if is_wanted(j, term)]
    if not wanted:
        return []
    evidence, fuser = gather_evidence(posed, prior, tuned, solution, folds), Fuser(posed, prior)
    with progress("names", len(wanted), settings.verbose) as advance:

        def derive(j: int) -> Derived | None:
            base = codebook.columns[design.columns[j].factor.name]
            steady = cross_fit.steady[base.name] & ~base.pins if cross_fit.steady else base.pins
            own, old = (
                evidence.at(posed.problem.layout.columns[j]),
                earlier.get(f"{base.name}{NAME_SUFFIX}"),
            )
            found = name_column(base, j, own, fuser, steady, old, j in asked)
            advance(1)
            return found

        return [found for found in settings.threads.map(derive, wanted) if found]


def _may_have_names(term: Term) -> bool:
    """Text or whole numbers, in no order, and too many to learn one by one."""
    if term.rank is not None or len(term.factor) < FEW_LEVELS:
        return False
    return all(
        type(v) in (str, int) or (type(v) is float and v % 1 == 0) for v in term.factor.levels[1:]
    )


def with_derived(
    codebook: Codebook, cross_fit: CrossFit, derived: list[Derived]
) -> tuple[Codebook, CrossFit]:
    columns, codes = dict(codebook.columns), dict(cross_fit.codes)
    for each in derived:
        columns[each.column.name] = each.column
        codes[each.column.name, GROUP] = LevelCodes(
            each.term, each.column.group_table, each.by_fold
        )
    return replace(codebook, columns=columns), replace(cross_fit, codes=codes)
