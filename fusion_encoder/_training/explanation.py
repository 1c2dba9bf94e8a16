"""Write the text of an estimator's ``explain()``: what the fit decided, and why.

Each section has a generator, which yields its paragraphs.
"""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._groups.bands import cut_text
from .._groups.kinds import Kind
from .._reports.listing import calendar_note, counted, frequency_note, level_text, sizes, time_note
from .._support.sizes import FEW_LEVELS
from .._tables.date_text import FIRST_YEAR
from .._tables.measures import as_level
from .crossfit.exemption import INFLUENCE_LIMITS
from .derived.features import CandidateFeature
from .fit_result import FitResult
from .settings import Settings
from .tuning.candidates import noise_terms
from .wild_values import Limits

_WIDTH = 100  # the characters in a line of the text
_EXAMPLES = 4  # a list shows this many names and counts the rest, to stay short


def explain(fit: FitResult) -> str:
    """Return the explanation of ``fit``, as titled sections of wrapped text."""
    settings = fit.data.settings
    sections = {
        "Target": _target(fit),
        **({"Time": _time(fit)} if fit.codebook.time else {}),
        "Columns": _columns(fit, settings),
        "Pairs": _pairs(fit, settings),
        "Names, profiles and frequencies": _derived(fit, settings),
        "Penalties": _penalties(fit, settings),
        "Copies of rows": _copies(fit),
        "Cross-fitting": _cross_fitting(fit),
    }
    blocks = []
    for title, sentences in sections.items():
        wrapped = (
            textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")
            for text in sentences
        )
        blocks.append("\n".join([title, *wrapped]))
    return "\n\n".join(blocks)


def _names(names: list[Any], total: int = 0) -> str:
    """Return the first few ``names`` as text, followed by the number of those left out.

    ``total`` is the length of the whole list, if ``names`` is only the start of it.
    """
    rest = max(total, len(names)) - _EXAMPLES
    return ", ".join(map(level_text, names[:_EXAMPLES])) + f" and {rest:,} more" * (rest > 0)


def _target(fit: FitResult) -> Iterator[str]:
    """Say which type of target y was taken for, and how the sample weights were read."""
    target = fit.fit_problem.design.target
    problem = fit.fit_problem.problem
    yield f"y is taken as {target.kind}, because {target.reason}."
    rows = counted(int(problem.n_rows), "row")
    if problem.repeats:
        yield f"The weights count equal rows, so the {rows} stand for {problem.weight:,.0f}."
    else:
        yield f"Each of the {rows} is one observation, whatever its weight."
    if fit.clipped.y:
        yield _clipped("y", fit.clipped.y)
    if problem.summarised:
        yield (
            "The table looks summarised, with about a row per level. Overdispersion cannot be told "
            "from effect there, so the counts are taken as Poisson's."
        )


def _time(fit: FitResult) -> Iterator[str]:
    """Say whether the folds follow the time column, and which columns follow the calendar."""
    assert fit.codebook.time
    yield time_note(fit.codebook)
    folds = fit.data.folds
    if folds.follow_time:
        yield (
            f"The rows form {folds.n_blocks} blocks in time. A fold trains on the blocks "
            "before one of them, and all choices are validated on later blocks. A row without a "
            "time counts as the oldest."
        )
        if folds.n_hands > 1:
            yield f"Many groups span blocks, so each block is held out in {folds.n_hands} parts."
        if folds.arrivals:
            yield (
                "These columns get many new levels at once, which are then encoded from the other "
                f"rows of their block: {_names(list(folds.arrivals))}."
            )
    elif isinstance(fit.data.settings.cv, int):
        yield "Most or all rows have the same time, so the folds are random."
    else:
        yield "The folds are those of cv, whether or not they follow the time."
    if folds.delayed:
        yield "A fold trains only on rows whose y was known by its block, given label_delay."
    if note := calendar_note(fit.codebook):
        yield note
    if calendar := fit.codebook.time.calendar:
        yield f"The day decides these, so monitoring expects them to change: {_names(calendar)}."


def _clipped(name: str, limits: Limits) -> str:
    return (
        f"A few wild values hold {limits.removed:.0%} of the variance of {name}, so the fit "
        f"clipped it to [{limits.low:g}, {limits.high:g}]."
    )


def _columns(fit: FitResult, settings: Settings) -> Iterator[str]:
    """Say which input columns are encoded and why, which are linear terms, and which unused."""
    design = fit.fit_problem.design
    roles = design.roles
    for j, at in enumerate(roles.encoded):
        name = level_text(roles.inputs[at])
        beside = fit.codebook.group_suffix(fit.codebook.columns[roles.inputs[at]])
        encoded = f"encoded as {name}{beside}" if beside else "encoded"
        yield f"{name} is {encoded}, because {roles.reasons[at]}: {_outcome(fit, j, settings)}"
    if converted := [roles.inputs[at] for at in roles.conversions]:
        yield f"Read as plain numbers, with dates and durations in seconds: {_names(converted)}."
    for at, (kind, spelling, first_year, placeholders) in roles.conversions.items():
        if spelling not in ("iso", "unambiguous"):
            yield f"The dates in {_names([roles.inputs[at]])} are read as {spelling}."
        if first_year != FIRST_YEAR:
            years = f"{first_year} to {first_year + 99}"
            yield f"In {_names([roles.inputs[at]])}, a year of two digits is one of {years}."
        if listed := ", ".join(cut_text(as_level(time, kind)) for time in placeholders):
            yield f"In {_names([roles.inputs[at]])}, these times count as missing: {listed}."
    if numeric := [roles.inputs[at] for at in roles.numeric]:
        yield f"Not encoded, and fitted as linear terms beside the groups: {_names(numeric)}."
        if design.condenses:
            yield "They are many, so their slopes were fitted once, and then only scaled together."
    for at, limits in fit.clipped.columns.items():
        yield _clipped(level_text(roles.inputs[at]), limits) + " Its output is unchanged."
    if numeric and settings.integer_ids == "auto":
        yield (
            "The search for integer ids found none among those. To give a whole-number column "
            "groups anyway, list it in integer_ids."
        )
    used = {*roles.encoded, *roles.numeric}
    if others := [name for at, name in enumerate(roles.inputs) if at not in used]:
        yield f"Neither encoded nor fitted: {_names(others)}."


def _outcome(fit: FitResult, j: int, settings: Settings) -> str:
    """Return how many levels and groups term ``j`` of the design has, and what decided that."""
    design = fit.fit_problem.design
    problem = fit.fit_problem.problem
    term = design.terms[j]
    grouping = problem.groupings[j]
    column = fit.codebook.columns[term.factor.name]
    text = f"{sizes(column)}."
    if column.identifier:
        return (
            f"{text} With about one row a level it is an identifier, whose effects cannot be told "
            "from noise, so it takes nothing from the other columns. Its names may still count."
        )
    if term.earlier:
        return f"{text} These are the groups of previous."
    if term.factor.bands and term.factor.bands.fixed:
        return f"{text} Its cuts were given."
    if column.direction and column.n_groups == 1:
        way = "rise" if column.direction > 0 else "fall"
        return f"{text} Its effects may only {way}, and do not. Check the sign in monotonic_cst."
    if not grouping.fused:
        return f"{text} With fewer than min_levels={settings.min_levels} levels, it is not fused."
    noise = noise_terms(fit.fit_problem, fit.prior)[j] and not settings.shrinkage
    if noise and column.n_groups == 1:
        return f"{text} It shows no effect on y, so it was collapsed as noise."
    limit = " That is the most that it may have." * (column.n_groups == grouping.max_groups)
    return f"{text}{limit} Its shrinkage is {column.shrinkage:.3g}."


def _pairs(fit: FitResult, settings: Settings) -> Iterator[str]:
    """Describe the search for pairs, the jointly fitted pairs, and those added afterwards."""
    design = fit.fit_problem.design
    pairs = fit.codebook.grouped_pairs
    if settings.max_pairs:
        yield f"A search for up to {settings.interactions} found {len(pairs) or 'none'}."
    elif not pairs:
        yield "None were searched for" + (": previous has none." if settings.previous else ".")
    for j, term in enumerate(design.pairs, len(design.columns)):
        yield f"{level_text(term.factor.name, 80)}: {_outcome(fit, j, settings)}"
    yield from (_added(fit, f) for f in fit.features if f.kind == Kind.PAIR)


def _derived(fit: FitResult, settings: Settings) -> Iterator[str]:
    """Describe the name and profile outputs, and the frequencies."""
    features = [
        f for f in fit.features if f.kind.is_derived or (f.kind == Kind.FREQUENCY and f.gain)
    ]
    yield from (_added(fit, feature) for feature in features)
    if len(fit.codebook.counted) > sum(f.kind == Kind.FREQUENCY for f in features):
        yield frequency_note(fit.codebook)  # some were asked for, or kept from `previous`
    elif not features:
        searched = "auto" in (settings.similar_names, settings.profiles, settings.frequency)
        yield "None won validation." if searched else "None were chosen."


def _added(fit: FitResult, feature: CandidateFeature) -> str:
    """Return the sentence that says why the output ``feature`` was added."""
    column = feature.column
    problem = fit.fit_problem.problem
    previous = fit.data.settings.previous
    reason = "previous has it" if previous and column.name in previous.columns else "you listed it"
    if feature.gain is not None:
        share = feature.gain / (problem.scale * problem.weight)
        reason = f"it saves {share:.2%} of the loss of predicting the mean, on held-out rows"
    if feature.kind == Kind.FREQUENCY:
        name = fit.codebook.frequency_name(column)
        return f"{level_text(name, 80)} is added, because {reason}."
    against = f" It follows {_names(column.curves.partners)}." if column.curves else ""
    return f"{level_text(column.name, 80)} is added, because {reason}: {sizes(column)}.{against}"


def _penalties(fit: FitResult, settings: Settings) -> Iterator[str]:
    """Give the value of each penalty, and say how it was chosen."""
    penalty = fit.tuned.penalty
    n_folds = fit.tuned.scores.shape[1]
    best = f"had the least loss on {counted(n_folds, 'fold')}"

    def source(name: str, given: list[float] | None, automatic: str) -> str:
        """Return where a penalty came from. ``given`` has the candidates, unless it is "auto"."""
        if settings.previous and given == [getattr(settings.previous.fit, name, None)]:
            return "is that of previous"
        if given and len(given) == 1:
            return "was given"
        return automatic if n_folds else "is the safest candidate, as validation cannot tell here"

    fusion = best
    if not (settings.predicts or settings.fusion):
        fusion = "won validation clearly against finer groups"
        if penalty is fit.tuned.candidates[-1]:
            fusion = "follows from the noise in y; no coarser groups won clearly"
    reason = source("lambda_fusion", settings.fusion, fusion)
    yield f"lambda_fusion={penalty.fusion:.3g} {reason}."
    if settings.sparsity or settings.predicts:
        reason = source("lambda_sparsity", settings.sparsity, best)
        yield f"lambda_sparsity={penalty.sparsity:.3g} {reason}."
    if settings.shrinkage:
        reason = source("shrinkage", settings.shrinkage, best)
        yield f"shrinkage={penalty.shrinkage[0]:.3g} {reason}."
    else:
        yield "Each column's shrinkage was estimated, as noise variance over its effects' variance."


def _copies(fit: FitResult) -> Iterator[str]:
    """Say whether copies of rows were looked for, and what share of the rows they are."""
    if fit.data.folds.grouped:
        yield "Not looked for, since groups says which rows belong together."
    elif fit.data.settings.handle_copies == "ignore":
        yield "Not looked for, since handle_copies='ignore'."
    elif copies := fit.data.folds.copies:
        share = f"{copies.share:.0%}"
        yield f"About {share} of the rows copy another. Copies share a fold, and count once."
    else:
        yield "None were found."


def _cross_fitting(fit: FitResult) -> Iterator[str]:
    """Say for each factor which levels were exempt from cross-fitting."""
    if not (exempt := fit.training_codes.exempt):
        yield "None: it is done only by an encoder's fit_transform, with cross_fit=True."
        return
    follow_time = fit.data.folds.follow_time
    source = "in the earlier blocks" if follow_time else "without the row's own fold"
    yield (
        f"Each training row got the group that suits its level {source}. A level is exempt, and "
        "gets the same group as in serving, if one row accounts for at most "
        f"{max(INFLUENCE_LIMITS):.1%} of its effect's variance, if an order or a pin sets its "
        f"group, or if its column keeps a code for each of fewer than {FEW_LEVELS} levels. The "
        "exempt levels are:"
    )
    problem = fit.fit_problem.problem
    spans = {
        t.factor.name: span
        for t, span in zip(fit.fit_problem.design.terms, problem.layout.columns, strict=False)
    }
    for name, marked in exempt.items():
        factor = fit.codebook.columns[name].factor
        counts = problem.counts[spans[name]] if name in spans else fit.codebook.columns[name].count
        kept = np.flatnonzero(marked & (counts > 0))
        which = "all" if len(kept) else "none"
        if 0 < len(kept) < np.count_nonzero(counts):
            which = f"{counts[kept].sum() / problem.weight:.0%} of the rows"
            # The narrow bands of the fit have been merged since, so they cannot be named.
            if not factor.bands:
                largest = kept[np.argsort(-counts[kept], kind="stable")[:_EXAMPLES]]
                which += f", in {_names(factor.levels_at(largest), len(kept))}"
        yield f"{level_text(factor.name, 80)}: {which}."
