"""Collect the outputs that could be added, and choose among them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._groups.column import ColumnGroups
from ..._groups.kinds import Kind
from ..._support.progress import stage
from ..._support.sizes import FEW_LEVELS
from ..._support.types import Floats, Name
from ..crossfit.fold_stats import FoldLevelStats
from ..crossfit.scores import LevelScores
from ..data.sample import at_random
from ..options import MOST_ADDED
from ..results.to_codebook import with_kept_frequencies
from ..thresholds import CHECKED_ROWS
from .cells import pair_proposal, without_band_effects
from .features import CandidateFeature, ColumnFit
from .frequencies import frequency_feature, ungrouped_pair
from .fusing import Proposal, grouped_feature
from .profiles import profile_proposals
from .recent import recent_proposal
from .similar_names import name_proposal

# An added output is one more thing to review, and to serve. It must save this share of the loss
# that the columns leave, however certain a smaller gain is.
_LEAST_SHARE = 3e-3


def select_features(fit: ColumnFit, listed: list[bool | None]) -> list[CandidateFeature]:
    """Return the columns that their names regroup, and the outputs to add.

    An output is required if the user asked for it by name, or if ``previous`` has it. ``listed``
    says for each pair whether it is, or has None if the pair serves only to estimate profiles.
    """
    threads, n_columns = fit.settings.threads, len(fit.paired.columns)
    with stage("added columns", fit.settings.verbose):
        pairs = zip(fit.paired.pairs, fit.stats[n_columns:], strict=False)
        cells = [without_band_effects(fit.problem, term, stats) for term, stats in pairs]
        found = threads.map(lambda j: list(_of_column(fit, j, cells)), range(n_columns))
        outputs = [k for k, required in enumerate(listed) if required is not None]
        found += threads.map(lambda k: _of_pair(fit, k, cells[k], bool(listed[k])), outputs)
    candidates = list(chain(*found))
    winners = _forward_selection(fit, [each for each in candidates if each.gain])

    # frequency=True counts every pair that has groups, so that output goes if its pair was cut.
    chosen = [each for each in candidates if not each.gain] + winners
    paired = {each.column.name for each in chosen if each.kind == Kind.PAIR}
    return [each for each in chosen if each.column.kind != Kind.PAIR or each.column.name in paired]


def _forward_selection(
    fit: ColumnFit, candidates: list[CandidateFeature]
) -> list[CandidateFeature]:
    """Take the ``candidates`` in the order of their gains, each judged beside those before it.

    Overlapping columns, such as a town and its ZIP code, have much the same frequencies, profiles
    and recent effects. Such an output gets credit only for the part of its values that the chosen
    ones of its kind do not explain. The search for pairs has already done the like for those.
    """
    codes = fit.data.sample(at_random, CHECKED_ROWS // 10).codes if candidates else ()
    rows = dict(zip((term.factor.name for term in fit.paired.columns), codes, strict=False))
    least = _LEAST_SHARE * fit.fits.prior.unexplained * fit.problem.scale * fit.problem.weight
    chosen: list[CandidateFeature] = []
    bases: dict[Kind, list[Floats]] = {kind: [] for kind in Kind}
    refused = set()  # a later profile of a refused one's column would leave a gap in their numbers
    for feature in sorted(candidates, key=lambda each: -(each.gain.saved if each.gain else 0)):
        assert feature.gain
        kind, inputs = feature.kind, feature.column.factor.inputs
        if kind == Kind.PAIR:
            new = np.array([sum(each.kind == kind for each in chosen) < fit.settings.max_pairs])
        else:
            new = _unexplained(_values(feature)[:, rows[inputs[0]]], bases[kind])
        gain = feature.gain.part(float(np.vdot(new, new)))
        if gain.wins and gain.saved > least and (kind, inputs) not in refused:
            chosen.append(replace(feature, gain=gain))
            bases[kind].append(new / np.linalg.norm(new))
        else:
            refused.add((kind, inputs))
    return chosen[: max(MOST_ADDED, fit.settings.max_pairs)]


def _values(feature: CandidateFeature) -> Floats:
    """Return what an output says of each level, with the shape (outputs, levels)."""
    if isinstance(feature.source, LevelScores):
        return feature.source.scores[0]
    return np.log1p(feature.column.frequency_table[None], dtype=float)


def _unexplained(values: Floats, basis: list[Floats]) -> Floats:
    """Centre ``values``, scale them to length 1, and take out the orthonormal ``basis``."""
    values = values - values.mean(axis=1, keepdims=True)
    values /= np.linalg.norm(values) or 1
    return np.asarray(values - sum(np.vdot(values, each) * each for each in basis))


def _of_column(fit: ColumnFit, j: int, cells: list[FoldLevelStats]) -> Iterator[CandidateFeature]:
    """Yield the candidates that are made from column ``j`` alone."""
    settings, roles, base = fit.settings, fit.paired.roles, fit.column(j)
    term, at = fit.paired.columns[j], roles.encoded[j]
    is_large = term.rank is None and len(term.factor) >= FEW_LEVELS

    # A mapping of release 0.4 or earlier may have the names' groups as an output of their own.
    earlier = next(iter(_earlier(fit, base.name, Kind.NAME)), term.earlier)
    required = bool(earlier and earlier.names) or at in roles.similar_names
    is_tried = required or (settings.similar_names == "auto" and is_large and not settings.is_exact)
    if is_tried and (fit.problem.fused[j] or (earlier and earlier.names)):
        yield from _grouped(fit, [name_proposal(fit, j, earlier, required)])
    if settings.frequency == "auto" and is_large and not base.identifier:
        yield from frequency_feature(base, fit.stats[j], fit.problem, required=False)

    kept = _earlier(fit, base.name, Kind.RECENT)
    is_tried = settings.profiles == "auto" or (at in roles.profiles and not settings.previous)
    if fit.data.timeline and (kept or (is_tried and is_large and not base.identifier)):
        yield from _grouped(fit, [recent_proposal(fit, j, next(iter(kept), None))])

    # A curve along time says nothing of later rows. That is left to the recent effect.
    kept, required = _earlier(fit, base.name, Kind.PROFILE), at in roles.profiles
    pairs = zip((pair.factor for pair in fit.paired.pairs), cells, strict=True)
    own = [pair for pair in pairs if term.factor.sides[0] in pair[0].sides]
    timeless = [pair for pair in own if roles.time_name not in pair[0].inputs]
    own = own if kept or (required and not timeless) else timeless
    if own and (kept or required or (settings.profiles == "auto" and is_large)):
        yield from _grouped(fit, profile_proposals(fit, j, own, kept, required))
    elif required and not kept:
        raise ValueError(
            f"Column {base.name!r} is to have profiles, but X has no other column for it to "
            "respond to: no encoded one, number or date without a direction."
        )


def _of_pair(
    fit: ColumnFit, k: int, cells: FoldLevelStats, required: bool
) -> list[CandidateFeature]:
    """Return the groups of pair ``k``, and its frequency if that is asked for."""
    term, stats = fit.paired.pairs[k], fit.stats[len(fit.paired.columns) + k]
    if term.earlier and term.earlier.kind == Kind.FREQUENCY:
        features, column = [], ungrouped_pair(term.factor, stats.whole)
    else:
        proposal = replace(pair_proposal(fit.fits, term, cells), required=required)
        if not (features := _grouped(fit, [proposal])):
            return []
        column = features[0].column
        stats = proposal.stats.at(np.searchsorted(proposal.factor.keys, column.factor.keys))
    if term.earlier:
        column = with_kept_frequencies(column, term.earlier, fit.settings, fit.problem)
    if column.row_weight or (fit.settings.frequency is True and not term.earlier):
        features += frequency_feature(column, stats, fit.problem, required=True)
    return features


def _grouped(fit: ColumnFit, proposals: Iterable[Proposal | None]) -> list[CandidateFeature]:
    """Return the outputs of those ``proposals`` that win or are required."""
    features = (grouped_feature(fit, proposal) for proposal in proposals if proposal)
    return [feature for feature in features if feature]


def _earlier(fit: ColumnFit, name: Name, kind: Kind) -> list[ColumnGroups]:
    """Return the outputs of one kind that the column ``name`` has in ``previous``."""
    kept = fit.settings.inherited.derived
    return [c for c in kept if c.factor.inputs == (name,) and c.kind == kind]
