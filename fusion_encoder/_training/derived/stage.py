"""Collect the offers of more outputs, and take the best."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, combinations

from ..._groups.codebook import Codebook
from ..._groups.column import ColumnGroups
from ..._groups.factor import NAME_SUFFIX, PROFILE_SUFFIX, Factor, factor_name
from ..._serving.plan import FREQUENCY, GROUP
from ..._support.progress import progress
from ..._support.types import Name
from ...solver.problem import FEW_LEVELS
from ..crossfit.held_out import CrossFit, LevelCodes
from ..data.base import Data, TrainingData
from ..design.terms import Term
from ..interactions.pairs import CandidatePair, with_pairs, with_terms
from ..results.to_codebook import with_kept_frequencies
from .cells import LEAST_SHARE, cell_effects, offer_pair, without_band_effects
from .evidence import FoldFits, FoldLevelStats
from .frequencies import counts_only, offer_frequency
from .fusing import CandidateFeature, Fuser
from .profiles import offer_profiles
from .similar_names import offer_names

# The outputs that "auto" may add: more slow a booster down, and drown the others in noise.
_MOST_ADDED, _MOST_ADDED_PER_COLUMN = 20, 2
_COUNTED_COLUMNS = 8  # the largest, whose pairs are tried for their frequencies alone
_BATCH_CELLS = 4_000_000  # that are looked at together, at about 400 bytes each


@dataclass(frozen=True)
class Deriver:
    """``data`` has no pairs, and ``codebook`` and ``cross_fit`` are those of the fit so far."""

    data: TrainingData
    codebook: Codebook
    cross_fit: CrossFit
    fits: FoldFits
    fuser: Fuser

    def best_offers(self, candidates: list[CandidatePair]) -> list[CandidateFeature]:
        """All that were asked for or that ``previous`` has, and the winners that gain most."""
        settings = self.data.settings
        with progress("added columns", 4, settings.verbose) as advance:
            crossed = with_pairs(self.data, candidates, whole_grids=True)
            evidence = self._by_term(crossed)
            advance(1)
            columns = list(zip(self.data.design.columns, evidence, strict=False))
            offers = list(chain(*settings.threads.map(self._of_column, columns)))
            advance(1)
            offers += self._of_pairs(candidates, crossed.design.pairs, evidence[len(columns) :])
            advance(1)
            offers += self._of_counts_alone({frozenset(c.inputs) for c in candidates if c.output})
            advance(1)
        encoded = len(self.data.design.columns)
        most = max(_MOST_ADDED, _MOST_ADDED_PER_COLUMN * encoded)
        chosen = sorted((o for o in offers if o.gain is not None), key=lambda o: -(o.gain or 0))
        pairs = [o for o in chosen if o.role == GROUP and o.column.factor.is_pair]
        surplus = pairs[settings.interactions :] if isinstance(settings.interactions, int) else []
        taken = [o for o in chosen if not any(o is other for other in surplus)][:most]
        return [o for o in offers if o.gain is None] + taken

    def _by_term(self, data: TrainingData) -> list[FoldLevelStats]:
        evidence = self.fits.evidence(data)
        return [evidence.at(span) for span in data.design.layout.columns]

    def _earlier(self, name: Name, suffix: str) -> list[ColumnGroups]:
        previous = self.data.settings.previous
        derived = previous.derived if previous else []
        return [c for c in derived if c.factor.inputs == (name,) and suffix in c.factor.suffix]

    def _is_free(self, name: Name) -> bool:
        """Whether "auto" may add an output of this name."""
        return name not in self.data.design.roles.inputs and not self.data.settings.previous

    def _of_column(self, column: tuple[Term, FoldLevelStats]) -> list[CandidateFeature]:
        (term, evidence), settings, roles = column, self.data.settings, self.data.design.roles
        base, offers = self.codebook.columns[term.factor.name], []
        earlier = next(iter(self._earlier(base.name, NAME_SUFFIX)), None)
        required = bool(earlier) or roles.inputs.index(base.name) in roles.similar_names
        searched = settings.similar_names == "auto" and self._is_free(f"{base.name}{NAME_SUFFIX}")
        if required or (searched and is_large(term) and _is_text_or_code(term)):
            steady = (
                self.cross_fit.steady[base.name] & ~base.pins
                if self.cross_fit.steady
                else base.pins
            )
            offers.append(offer_names(base, evidence, self.fuser, steady, earlier, required))
        if (
            settings.frequency == "auto"
            and is_large(term)
            and self._is_free(f"{base.name}_frequency")
        ):
            shrinkage = self.fuser.best_shrinkage(evidence)
            left = evidence.less([sums.shrunk(shrinkage) for sums in evidence.fits])
            offers.append(offer_frequency(base, left, self.fuser, required=False))
        return [offer for offer in offers if offer]

    def _of_pairs(
        self, candidates: list[CandidatePair], terms: list[Term], raw: list[FoldLevelStats]
    ) -> list[CandidateFeature]:
        """Profiles first. A pair that was not asked for must then save more than they do."""
        settings, fuser = self.data.settings, self.fuser
        evidence = [
            without_band_effects(t.factor, e, fuser) for t, e in zip(terms, raw, strict=True)
        ]
        offers, saved = [], dict[frozenset[Name], float]()
        for term in self.data.design.columns:
            pairs = [(t.factor, e) for t, e in zip(terms, evidence, strict=True)]
            profiles, by_partner = self._profiles(term, pairs)
            offers += profiles
            for partner, gain in by_partner.items():
                key = frozenset([term.factor.name, partner])
                saved[key] = max(saved.get(key, 0), gain)

        def of_pair(k: int) -> list[CandidateFeature]:
            term, required = terms[k], candidates[k].output == "required"
            cells = cell_effects(term, evidence[k], fuser)
            gain = cells.gain - saved.get(frozenset(term.factor.inputs), 0)
            found, column, on_cells = [], None, raw[k]
            if term.earlier and not term.earlier.gives_groups:
                column = counts_only(term.factor, on_cells)
            elif required or fuser.wins(gain, LEAST_SHARE):
                offer, on_cells = offer_pair(cells, fuser, term.earlier, None if required else gain)
                found, column = [offer], offer.column
            return found + self._frequency_of(term, column, on_cells)

        outputs = [k for k, candidate in enumerate(candidates) if candidate.output]
        return offers + list(chain(*settings.threads.map(of_pair, outputs)))

    def _profiles(
        self, term: Term, pairs: list[tuple[Factor, FoldLevelStats]]
    ) -> tuple[list[CandidateFeature], dict[Name, float]]:
        roles, base = self.data.design.roles, self.codebook.columns[term.factor.name]
        earlier = self._earlier(base.name, PROFILE_SUFFIX)
        required = roles.inputs.index(base.name) in roles.profiles
        names = (f"{base.name}{PROFILE_SUFFIX}{k}" for k in range(1, 10))
        searched = self.data.settings.profiles == "auto" and all(map(self._is_free, names))
        own = [pair for pair in pairs if term.factor.sides[0] in pair[0].sides]
        if not (earlier or required or (searched and own and is_large(term))):
            return [], {}
        if not own:
            raise ValueError(
                f"Column {base.name!r} is to have profiles, but X has no other column for it to "
                "respond to: no encoded one, number or date without a direction."
            )
        return offer_profiles(base, own, self.fuser, earlier, required)

    def _frequency_of(
        self, term: Term, column: ColumnGroups | None, evidence: FoldLevelStats
    ) -> list[CandidateFeature]:
        """``column`` is None if the pair's groups did not win."""
        settings = self.data.settings
        if column and term.earlier:
            column = with_kept_frequencies(column, term.earlier, settings, self.fuser.problem)
        if column and (column.row_weight or (settings.frequency is True and not term.earlier)):
            offer = offer_frequency(column, evidence, self.fuser, required=True)
        elif (
            settings.frequency == "auto" and term.factor.band_axis is None and not settings.previous
        ):
            column = counts_only(term.factor, evidence)
            offer = offer_frequency(column, evidence, self.fuser, required=False)
        else:
            offer = None
        return [offer] if offer else []

    def _of_counts_alone(self, tried: set[frozenset[Name]]) -> Iterator[CandidateFeature]:
        """How common a combination is can matter, even where its cells show no effect."""
        settings, columns = self.data.settings, self.data.design.columns
        if settings.frequency != "auto" or not settings.searches_pairs or self.codebook.pairs:
            return
        largest = sorted(filter(is_large, columns), key=lambda t: -len(t.factor))[:_COUNTED_COLUMNS]
        sides = [term.factor.sides[0] for term in columns if term in largest]
        pairs = [CandidatePair(both) for both in combinations(sides, 2)]
        pairs = [p for p in pairs if frozenset(p.inputs) not in tried]
        pairs = [
            p
            for p in pairs
            if self._is_free(factor_name(p.inputs))
            and self._is_free(factor_name(p.inputs, "_frequency"))
        ]
        size = max(_BATCH_CELLS // self.data.n_rows, 1)
        for first in range(0, len(pairs), size):
            crossed = with_pairs(self.data, pairs[first : first + size])
            evidence = self._by_term(crossed)[len(columns) :]
            for term, cells in zip(crossed.design.pairs, evidence, strict=True):
                yield from self._frequency_of(term, None, cells)


def is_large(term: Term) -> bool:
    """Whether it has too many levels to learn one by one, and no order to go by."""
    return term.rank is None and len(term.factor) >= FEW_LEVELS


def _is_text_or_code(term: Term) -> bool:
    levels = term.factor.levels[1:]  # the first may be missing
    return all(type(v) in (str, int) or (type(v) is float and v % 1 == 0) for v in levels)


def with_offers(
    data: Data, codebook: Codebook, cross_fit: CrossFit, offers: list[CandidateFeature]
) -> tuple[Data, Codebook, CrossFit]:
    """The data gets the new pairs' cells, so that the training rows can be encoded."""
    columns = codebook.columns | {o.column.name: o.column for o in offers if o.role == GROUP}
    offers = [
        o
        for o in offers
        if o.gain is not None or not o.column.gives_groups or o.column.name in columns
    ]
    for offer in offers:
        if offer.role == FREQUENCY:
            counted = offer.column
            column = columns.get(counted.name, counted)
            columns[counted.name] = replace(
                column, row_weight=counted.row_weight, kept=counted.kept
            )
    new_pairs = [
        Term(c.factor)
        for name, c in columns.items()
        if c.factor.is_pair and name not in codebook.columns
    ]
    if new_pairs:
        data = with_terms(data, new_pairs)
    term_of = {term.factor.inputs: j for j, term in enumerate(data.design.terms)}
    codes, steady = dict(cross_fit.codes), cross_fit.steady and dict(cross_fit.steady)
    for offer in offers:
        column = columns[offer.column.name]
        final = column.group_table if offer.role == GROUP else column.frequency_table
        codes[column.name, offer.role] = LevelCodes(
            term_of[column.factor.inputs], final, offer.by_fold
        )
        if steady and offer.steady is not None:
            steady[column.name] = offer.steady
    derived = sorted(
        (c for c in columns.values() if c.factor.suffix), key=lambda c: _place(c, codebook)
    )
    columns = {c.name: c for c in columns.values() if not c.factor.suffix} | {
        c.name: c for c in derived
    }
    fit = replace(codebook.fit, pairs_follow=bool(new_pairs))
    return data, replace(codebook, columns=columns, fit=fit), CrossFit(codes, steady)


def _place(column: ColumnGroups, codebook: Codebook) -> tuple[bool, int, str]:
    """Names come before profiles, each in the order of the table's columns."""
    suffix = column.factor.suffix
    return suffix != NAME_SUFFIX, codebook.inputs.index(column.factor.inputs[0]), suffix
