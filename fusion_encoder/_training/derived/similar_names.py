"""Group a column's levels by what their names say, together with their own rows.

This is a hierarchical model, as in Fay and Herriot's small-area estimates. A regression on the
tokens of the names gives each level a prior mean, and the level's rows move it away from there.
"""

from dataclasses import replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.kinds import Kind
from ..._support.types import Level
from ...solver.shrinkage import noise_unit
from ..alignment import Alignment
from .features import ColumnFit
from .fusing import Proposal
from .token_ridge import TokenFit, TokenRidge
from .validation import HeldOutGain, search_shrinkage

# The candidates for the tokens' ridge penalty, as the number of levels that halve its pull.
_RIDGES = 3.0, 0.5


def name_proposal(
    fit: ColumnFit, j: int, earlier: ColumnGroups | None, required: bool
) -> Proposal | None:
    """Score the levels of column ``j`` with their names, unless those are optional and useless.

    To win, they must predict better than the levels' own rows do alone. A name only adds to what is
    known of a level, so one row has no more influence here than in the column.
    """
    base, stats = fit.column(j), fit.stats[j]
    if not (required or _is_text_or_code(base.levels)):
        return None
    width = earlier.names.width if earlier and earlier.names else code_width(base.levels)
    tokens = TokenRidge.of(base.levels, width)
    without_names = search_shrinkage(stats, fit.problem)[0]
    own_rows = stats.ridge_estimates(without_names)
    few_folds = replace(stats, train=stats.train[:3], test=stats.test[:2])  # the optimum is flat

    def trial(ridge: float) -> tuple[float, float, float]:
        # Names explain part of the effects, so less is left to each level.
        means = [tokens.fit(each, 4 * without_names, ridge).effects for each in few_folds.train]
        shrinkage = search_shrinkage(few_folds, fit.problem, means)[0]
        effects = few_folds.ridge_estimates(shrinkage, means)
        return HeldOutGain.of(few_folds, effects, own_rows).saved, ridge, shrinkage

    saved, ridge, shrinkage = max(map(trial, _RIDGES))
    if not (required or saved > 0):
        return None
    shrinkage = base.shrinkage if fit.settings.shrinkage else shrinkage
    fits = [tokens.fit(each, shrinkage, ridge) for each in stats.train]
    scores = stats.ridge_estimates(shrinkage, [each.effects for each in fits])
    gain = HeldOutGain.of(stats, scores, own_rows, clustered=fit.data.folds.follow_time)
    shift = -np.average(scores[0], axis=1, weights=base.count)[:, None]
    scores = [each + shift for each in scores]

    def with_names(column: ColumnGroups, aligned: Alignment) -> ColumnGroups:
        stretched = TokenFit(*(aligned.stretch * part for part in fits[0]))
        names = tokens.model(stretched, aligned(shift)[:, 0])
        return replace(column, names=names)

    factor, kind = base.factor, base.kind
    if earlier and earlier.kind == Kind.NAME:
        factor, kind = fit.derived_factor(base, Kind.NAME, earlier), Kind.NAME
    penalty = fit.penalty.fusion / noise_unit(fit.problem, fit.fits.prior)
    own = shrinkage, fit.fits.noise_to_signal[j], earlier, required, with_names, penalty
    return Proposal(factor, kind, stats, scores, gain, *own)


def _is_text_or_code(levels: list[Level]) -> bool:
    """Whether the levels, but for the missing one, have characters that may mean something."""
    return all(type(v) in (str, int) or (type(v) is float and v % 1 == 0) for v in levels[1:])


def code_width(levels: list[Level]) -> int:
    """Return the number of digits in a column of numeric codes, or 0 if it holds anything else.

    Shorter numbers are padded to this width, since 2108 may be the ZIP code 02108. Text keeps its
    leading zeros, so it counts as codes only if all levels have the same length.
    """
    present = [level for level in levels if level is not None]
    if all(type(v) in (int, float) and 0 <= v < 1e18 and v % 1 == 0 for v in present):
        return len(str(int(max(present, default=0))))
    widths = {len(level) if type(level) is str and level.isdecimal() else 0 for level in present}
    return min(widths.pop(), 100) if len(widths) == 1 else 0
