"""Collect the outputs that could be added, and choose among them."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.kinds import Kind
from ..._support.progress import stage
from ..._support.sizes import FEW_LEVELS
from ..._support.types import Name
from ..crossfit.fold_stats import FoldLevelStats
from ..design.terms import Term
from ..interactions.pairs import CandidatePair
from ..results.to_codebook import with_kept_frequencies
from .cells import pair_proposal, without_band_effects
from .features import CandidateFeature, ColumnFit
from .frequencies import frequency_feature, ungrouped_pair
from .fusing import Proposal, grouped_feature
from .profiles import profile_proposals
from .recent import recent_proposals
from .similar_names import name_proposal

# "auto" adds at most this many outputs, or so many for each encoded column of a wide table. More
# would slow a booster down, and drown the other outputs in noise.
_MOST_ADDED = 20
_MOST_ADDED_PER_COLUMN = 2


def select_features(fit: ColumnFit, pairs: list[CandidatePair]) -> list[CandidateFeature]:
    """Return the outputs to add: all that are required, then the winners that save the most loss.

    An output is required if the user asked for it by name, or if ``previous`` has it.
    """
    threads = fit.settings.threads
    columns = fit.data.design.columns
    with stage("added columns", fit.settings.verbose):
        of_columns = threads.map(lambda j: _of_column(fit, j, fit.stats[j]), range(len(columns)))
        candidates = [*chain(*of_columns), *_grouped(fit, recent_proposals(fit, _may_drift(fit)))]
        candidates += _of_pairs(fit, pairs)
    return _best(fit, candidates)


def _grouped(fit: ColumnFit, proposals: Iterable[Proposal | None]) -> list[CandidateFeature]:
    """Return the outputs of those ``proposals`` that win or are required."""
    features = (grouped_feature(fit, proposal) for proposal in proposals if proposal)
    return [feature for feature in features if feature]


def _best(fit: ColumnFit, candidates: list[CandidateFeature]) -> list[CandidateFeature]:
    """Apply the limits on the number of pairs, and on the number of all added outputs."""
    winners = []
    pairs_left = fit.settings.max_pairs
    optional = [feature for feature in candidates if feature.gain is not None]
    for feature in sorted(optional, key=lambda feature: -(feature.gain or 0)):
        is_pair = feature.kind == Kind.PAIR
        if pairs_left or not is_pair:
            winners.append(feature)
            pairs_left -= is_pair
    winners = winners[: max(_MOST_ADDED, _MOST_ADDED_PER_COLUMN * len(fit.data.design.columns))]

    # frequency=True counts every pair that has groups, so that output goes if its pair was cut.
    required = [feature for feature in candidates if feature.gain is None]
    paired = {feature.column.name for feature in required + winners if feature.kind == Kind.PAIR}
    return [f for f in required if f.column.kind != Kind.PAIR or f.column.name in paired] + winners


def _of_column(fit: ColumnFit, j: int, stats: FoldLevelStats) -> list[CandidateFeature]:
    """Return the name groups and the frequency of the column at position ``j`` of the design."""
    settings = fit.settings
    term = fit.data.design.columns[j]
    roles = fit.data.design.roles
    base = fit.codebook.columns[term.factor.name]
    features = []

    earlier = next(iter(_earlier(fit, base.name, Kind.NAME)), None)
    required = bool(earlier) or roles.inputs.index(base.name) in roles.similar_names
    if required or (settings.similar_names == "auto" and is_large(term) and _is_text_or_code(term)):
        names = name_proposal(fit, base, stats, fit.fits.noise_to_signal[j], earlier, required)
        features += _grouped(fit, [names])

    if settings.frequency == "auto" and is_large(term) and not base.identifier:
        features += frequency_feature(base, stats, fit.problem, required=False)
    return features


def _may_drift(fit: ColumnFit) -> dict[int, ColumnGroups | None]:
    """Return the columns that may get a recent effect, as ``recent_proposals`` takes them."""
    roles = fit.data.design.roles
    columns: dict[int, ColumnGroups | None] = {}
    for j, term in enumerate(fit.data.design.columns if fit.data.timeline else []):
        name = term.factor.name
        earlier = next(iter(_earlier(fit, name, Kind.RECENT)), None)
        is_listed = roles.encoded[j] in roles.profiles and not fit.settings.previous
        is_tried = (fit.settings.profiles == "auto" or is_listed) and is_large(term)
        if earlier or (is_tried and not fit.codebook.columns[name].identifier):
            columns[j] = earlier
    return columns


def _of_pairs(fit: ColumnFit, pairs: list[CandidatePair]) -> list[CandidateFeature]:
    """Return the profiles that draw on ``pairs``, then the pairs' own groups and frequencies."""
    columns, terms, all_stats = fit.paired.columns, fit.paired.pairs, fit.stats
    raw = all_stats[len(columns) :]
    stats = [
        without_band_effects(fit.problem, term, each) for term, each in zip(terms, raw, strict=True)
    ]
    features = []
    for column, column_stats in zip(columns, all_stats, strict=False):
        features += _grouped(fit, _profiles(fit, column, column_stats, terms, stats))

    def of_pair(k: int) -> list[CandidateFeature]:
        term = terms[k]
        if term.earlier and term.earlier.kind == Kind.FREQUENCY:
            return _pair_frequency(fit, term, ungrouped_pair(term.factor, raw[k].whole), raw[k])
        proposal = pair_proposal(fit.fits, term, stats[k])
        feature = grouped_feature(fit, replace(proposal, required=pairs[k].output == "required"))
        if feature is None:
            return []
        listed = proposal.stats.at(
            np.searchsorted(proposal.factor.keys, feature.column.factor.keys)
        )
        return [feature, *_pair_frequency(fit, term, feature.column, listed)]

    outputs = [k for k, pair in enumerate(pairs) if pair.output]
    return features + list(chain(*fit.settings.threads.map(of_pair, outputs)))


def _profiles(
    fit: ColumnFit,
    column: Term,
    column_stats: FoldLevelStats,
    pairs: list[Term],
    pair_stats: list[FoldLevelStats],
) -> list[Proposal]:
    """Return the result of ``profile_proposals`` if the column may have profiles, or else none."""
    roles = fit.data.design.roles
    base = fit.codebook.columns[column.factor.name]
    earlier = _earlier(fit, base.name, Kind.PROFILE)
    required = roles.inputs.index(base.name) in roles.profiles
    own = [
        (pair.factor, stats)
        for pair, stats in zip(pairs, pair_stats, strict=True)
        if column.factor.sides[0] in pair.factor.sides
    ]
    if not earlier:
        # A curve along time says nothing of later rows. That is left to the recent effect.
        timeless = [pair for pair in own if roles.time_name not in pair[0].inputs]
        own = own if required and not timeless else timeless
    if not (earlier or required or (fit.settings.profiles == "auto" and own and is_large(column))):
        return []
    if not own:
        raise ValueError(
            f"Column {base.name!r} is to have profiles, but X has no other column for it to "
            "respond to: no encoded one, number or date without a direction."
        )
    return profile_proposals(fit, base, column_stats, own, earlier, required)


def _pair_frequency(
    fit: ColumnFit, term: Term, column: ColumnGroups, stats: FoldLevelStats
) -> list[CandidateFeature]:
    """Return the pair's frequency, if ``frequency=True`` or ``previous`` asks for it."""
    if term.earlier:
        column = with_kept_frequencies(column, term.earlier, fit.settings, fit.problem)
    if column.row_weight or (fit.settings.frequency is True and not term.earlier):
        return frequency_feature(column, stats, fit.problem, required=True)
    return []


def _earlier(fit: ColumnFit, name: Name, kind: Kind) -> list[ColumnGroups]:
    """Return the outputs of one kind that the column ``name`` keeps from ``previous``."""
    kept = fit.data.design.roles.kept_derived
    return [c for c in kept if c.factor.inputs == (name,) and c.kind == kind]


def is_large(term: Term) -> bool:
    """Whether a column has too many levels to learn one by one, and no order to go by."""
    return term.rank is None and len(term.factor) >= FEW_LEVELS


def _is_text_or_code(term: Term) -> bool:
    """Whether the levels are text or whole numbers, whose characters may mean something."""
    levels = term.factor.levels[1:]  # the first may be missing
    return all(type(v) in (str, int) or (type(v) is float and v % 1 == 0) for v in levels)
