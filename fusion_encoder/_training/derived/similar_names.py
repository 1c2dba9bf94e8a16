"""Group a column's levels by what their names say, together with their own rows.

The name gives each level a prior mean, and its rows move it from there.
"""

from dataclasses import replace

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.factor import NAME_SUFFIX
from ..._support.types import Bools, Level
from .evidence import FoldLevelStats
from .fusing import CandidateFeature, Fuser, nearest_to_zero
from .token_ridge import TokenFit, TokenRidge

_RIDGES = 9.0 / 3.0 ** np.arange(6)  # in levels: the data that a token needs to be half believed
_SEARCHED_FOLDS = 2  # both optima are flat
# Of the loss that the columns leave. Names that save less cost a booster more, in noise.
_LEAST_SHARE = 0.02


def offer_names(
    base: ColumnGroups,
    evidence: FoldLevelStats,
    fuser: Fuser,
    steady: Bools,
    earlier: ColumnGroups | None,
    required: bool,
) -> CandidateFeature | None:
    """None if the column is not ``required``, and does not win validation."""
    width = earlier.names.width if earlier and earlier.names else code_width(base.levels)
    tokens, alone = TokenRidge.of(base.levels, width), fuser.best_shrinkage(evidence)
    shrinkage, ridge, first_gain = _tuned(tokens, evidence, fuser, alone)
    if not required and first_gain <= 0:
        return None
    fits = [tokens.fit(sums, shrinkage, ridge) for sums in evidence.fits]
    scores = [
        sums.shrunk(shrinkage, fit.effects) for sums, fit in zip(evidence.fits, fits, strict=True)
    ]
    gain = evidence.gain(scores) - evidence.gain([sums.shrunk(alone) for sums in evidence.fits])
    if not (required or fuser.wins(gain, _LEAST_SHARE)):
        return None

    weight, count = evidence.whole.weight, base.count
    if earlier:
        factor = replace(base.factor, suffix=NAME_SUFFIX)
        kept = fuser.keep(earlier, factor, scores[0], weight + shrinkage, count)
        group, shift, scores = kept.group, kept.shift, kept.aligned(scores)
        fits[0] = TokenFit(*(kept.stretch * part for part in fits[0]))
        effect, fallback = earlier.effect, earlier.fallback
    else:
        shift = -np.average(scores[0], axis=1, weights=count)[:, None]
        group, effect = fuser.fuse(scores[0] + shift, weight, count)
        fallback = nearest_to_zero(effect - fits[0].offset - shift.T)
    names = tokens.model(fits[0], shift[:, 0])
    column = replace(base.regrouped(NAME_SUFFIX, group, effect, fallback, shrinkage), names=names)
    return fuser.offer(column, scores, evidence, steady, None if required else gain)


def code_width(levels: list[Level]) -> int:
    """The digits of the longest level, if all are whole numbers: 2108 may be the ZIP code 02108.

    Text keeps its zeros, so there it must have one length throughout.
    """
    present = [level for level in levels if level is not None]
    if all(type(v) in (int, float) and 0 <= v < 1e18 and v % 1 == 0 for v in present):
        return len(str(int(max(present, default=0))))
    widths = {len(level) if type(level) is str and level.isdecimal() else 0 for level in present}
    return min(widths.pop(), 100) if len(widths) == 1 else 0


def _tuned(
    tokens: TokenRidge, evidence: FoldLevelStats, fuser: Fuser, alone: float
) -> tuple[float, float, float]:
    """The shrinkage of a level's own part, the tokens' ridge, and their gain on the first folds.

    The ridge falls for as long as that helps.
    """
    folds = evidence.validation[:_SEARCHED_FOLDS]
    start = 4 * alone  # names explain part of the effects, which leaves less for a level's own
    without = sum(test.gain(train.shrunk(alone)) for train, test in folds)
    best = start, 1.0, -np.inf
    for ridge in _RIDGES.tolist() if folds else ():
        gains = np.full(len(fuser.shrinkages), -without)
        for train, test in folds:
            tested = np.flatnonzero(test.rows)
            prior = tokens.fit(train, start, ridge).effects[:, tested]
            train, test = train.at(tested), test.at(tested)
            gains += [test.gain(train.shrunk(s, prior)) for s in fuser.shrinkages]
        if gains.max() <= best[2]:
            break
        best = float(fuser.shrinkages[gains.argmax()]), ridge, float(gains.max())
    return best
