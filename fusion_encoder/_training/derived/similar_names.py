"""Group a column's levels by what their names say, together with their own rows.

The name gives each level a prior mean, and its rows move it from there.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import NAME_SUFFIX
from ..._support.types import Bools, Floats, Level
from .evidence import Evidence, Sums
from .fusing import Derived, Fuser, fold_codes
from .token_ridge import TokenFit, TokenRidge

_RIDGES = 27.0 / 3.0 ** np.arange(7)  # in levels: the data that a token needs to be half believed
_SHRINKAGES = 2.0 ** np.arange(-6, 11)  # in rows, of a level's own part
_SEARCHED_FOLDS = 2  # both optima are flat
# What names must save on held-out rows to be worth a column: in noise units, which rules out
# chance, and as a share of the loss, below which a booster gains less than its noise costs.
_LEAST_GAIN, _LEAST_SHARE = 25.0, 0.01


@dataclass(frozen=True)
class _Fitter:
    tokens: TokenRidge
    shrinkage: float
    ridge: float

    def fit(self, sums: Sums) -> tuple[TokenFit, Floats]:
        """The tokens' fit, and each level's effect."""
        fit = self.tokens.fit(sums, self.shrinkage, self.ridge)
        return fit, sums.shrunk(self.shrinkage, fit.effects)


def name_column(
    base: ColumnGroups,
    term: int,
    evidence: Evidence,
    fuser: Fuser,
    steady: Bools,
    earlier: ColumnGroups | None,
    asked: bool,
) -> Derived | None:
    """None if the column was neither ``asked`` for nor in ``previous``, and does not win."""
    width = earlier.names.width if earlier and earlier.names else code_width(base.levels)
    tokens = TokenRidge.of(base.levels, width)
    problem, dispersion = fuser.posed.problem, fuser.prior.dispersion
    shrinkages = _SHRINKAGES * problem.null_curvature / problem.n_observations
    fitter = _tuned(tokens, evidence, float(fuser.prior.shrinkage[term]), shrinkages)

    reason = "previous has it" if earlier else "similar_names asks for it"
    trains = [train for train, _ in evidence.validation]
    fitted: list[Floats] = []
    if not (asked or earlier):
        tests = [test for _, test in evidence.validation]
        fitted = [fitter.fit(train)[1] for train in trains]
        plain = min(
            sum(t.loss(s.shrunk(each)) for s, t in evidence.validation) for each in shrinkages
        )
        gain = (plain - sum(map(Sums.loss, tests, fitted))) / dispersion
        share = gain * dispersion / (problem.scale * problem.weight)
        if gain < _LEAST_GAIN or share < _LEAST_SHARE:
            return None
        reason = f"names explain a further {share:.1%} of the loss on held-out rows"

    column = _fused(base, evidence.whole, fitter, fuser, earlier)
    if not evidence.cross_is_validation or not fitted:
        by_fold = [fitter.fit(train)[1] if train else None for train in evidence.cross]
    else:
        by_fold = list(fitted)
    aligned = [
        _aligned(scores, train, column)
        for scores, train in zip(by_fold, evidence.cross, strict=True)
    ]
    return Derived(column, term, fold_codes(column, aligned, steady), reason)


def code_width(levels: list[Level]) -> int:
    """The digits of the longest level, if all are whole numbers: 2108 may be the ZIP code 02108.

    Text keeps its zeros, so there it must have one length throughout.
    """
    present = [level for level in levels if level is not None]
    if all(
        type(level) in (int, float) and 0 <= level < 1e18 and level % 1 == 0 for level in present
    ):
        return len(str(int(max(present, default=0))))
    widths = {len(level) if type(level) is str and level.isdecimal() else 0 for level in present}
    return min(widths.pop(), 100) if len(widths) == 1 else 0


def _tuned(tokens: TokenRidge, evidence: Evidence, alone: float, shrinkages: Floats) -> _Fitter:
    """First the ridge, for as long as less of it helps; then the levels' own shrinkage."""
    folds = evidence.validation[:_SEARCHED_FOLDS]
    # Names explain part of the levels' effects, which leaves less for their own part.
    start = float(np.clip(4 * alone, shrinkages[0], shrinkages[-1]))
    best, least = _Fitter(tokens, start, 1.0), np.inf
    for ridge in _RIDGES if folds else ():
        priors = [tokens.fit(train, start, ridge).effects for train, _ in folds]
        losses = [
            sum(
                test.loss(train.shrunk(s, prior))
                for (train, test), prior in zip(folds, priors, strict=True)
            )
            for s in shrinkages
        ]
        if min(losses) >= least:
            break
        # Of equal ones the largest: where no level recurs, its own row is no evidence.
        shrinkage = shrinkages[::-1][np.argmin(losses[::-1])]
        best, least = _Fitter(tokens, float(shrinkage), float(ridge)), min(losses)
    return best


def _fused(
    base: ColumnGroups, sums: Sums, fitter: _Fitter, fuser: Fuser, earlier: ColumnGroups | None
) -> ColumnGroups:
    fit, scores = fitter.fit(sums)
    if earlier:
        factor = replace(base.factor, suffix=NAME_SUFFIX)
        old, known = earlier.on(factor), earlier.factor.positions_of(factor) >= 0
        weight = sums.weight * known + 1e-300
        shift = np.average(old.effect[old.group].T - scores, axis=1, weights=weight)
        shift *= (weight > 1e-300).any()
        certainty = (sums.weight + fitter.shrinkage) * (base.count > 0)
        group = fuser.keep(old, known, scores + shift[:, None], certainty)
        effect, fallback = earlier.effect, earlier.fallback
    else:
        shift = -np.average(scores, axis=1, weights=sums.weight)
        group, effect = fuser.fuse(scores + shift[:, None], sums.weight, base.count)
        fallback = int(((effect - fit.offset - shift) ** 2).sum(axis=1).argmin())
    names = fitter.tokens.model(fit, shift)
    return base.regrouped(NAME_SUFFIX, group, effect, fallback, fitter.shrinkage, names)


def _aligned(scores: Floats | None, train: Sums | None, column: ColumnGroups) -> Floats | None:
    """A fold's scores, with the offset of the final groups."""
    if scores is None or train is None:
        return None
    difference = column.effect[column.group].T - scores
    return scores + np.average(difference, axis=1, weights=train.weight)[:, None]
