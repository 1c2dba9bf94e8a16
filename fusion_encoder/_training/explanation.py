"""Write the text of an estimator's ``explain()``: a summary of what the fit decided, and why.

Each section has a generator, which yields its paragraphs.
"""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from .._groups.bands import cut_text
from .._groups.kinds import Kind
from .._reports.listing import calendar_note, counted, level_text, sizes, time_note
from .._tables.date_text import FIRST_YEAR
from .._tables.measures import as_level
from .fit_result import FitResult
from .tuning.candidates import noise_terms
from .wild_values import Limits

_LISTED = 8  # a list shows so many entries and counts the rest. The report has them all


def explain(fit: FitResult) -> str:
    """Return the explanation of ``fit``, as titled sections of wrapped text."""
    sections = {
        "Target": _target,
        "Columns": _columns,
        "Added outputs": _added,
        "Penalties": _penalties,
        "Folds": _folds,
    }
    blocks = []
    for title, section in sections.items():
        paragraphs = [textwrap.fill(text, 98, subsequent_indent="  ") for text in section(fit)]
        if paragraphs:
            blocks.append(title + "\n" + textwrap.indent("\n".join(paragraphs), "  "))
    return "\n\n".join(blocks)


def _listed(entries: list[str]) -> str:
    rest = len(entries) - _LISTED
    return ", ".join(entries[:_LISTED]) + f" and {rest:,} more" * (rest > 0)


def _names(names: Iterable[Any]) -> str:
    return _listed([level_text(name, 80) for name in names])


def _clipped(name: str, limits: Limits) -> str:
    return (
        f"A few wild values hold {limits.removed:.0%} of the variance of {name}, so the fit "
        f"clipped it to [{limits.low:g}, {limits.high:g}]. Outputs and means keep the data."
    )


def _target(fit: FitResult) -> Iterator[str]:
    target, problem = fit.data.design.target, fit.fit_problem.problem
    yield f"y is taken as {target.kind}, because {target.reason}."
    rows = counted(int(problem.n_rows), "row")
    if problem.repeats:
        yield f"The weights count equal rows, so the {rows} stand for {problem.weight:,.0f}."
    else:
        yield f"Each of the {rows} is one observation, whatever its weight."
    if problem.n_rows < fit.data.table.n_rows:
        yield "A row of zero weight is left out, and so is a first or last row of totals."
    if fit.clipped.y:
        yield _clipped("y", fit.clipped.y)
    if problem.summarised:
        yield "The table looks summarised, with a row a level, so its counts are taken as Poisson."


def _columns(fit: FitResult) -> Iterator[str]:
    """Say what became of each input. Columns that share a reason share a sentence."""
    design = fit.fit_problem.design
    roles = design.roles
    said: dict[str, list[str]] = defaultdict(list)
    for at in roles.encoded:
        column = fit.codebook.columns[roles.inputs[at]]
        entry = f"{level_text(column.name)} ({sizes(column)})"
        said[f"Encoded, because {roles.reasons[at]}"].append(entry)
    for j, term in enumerate(design.terms):
        if outcome := _outcome(fit, j):
            said[outcome].append(level_text(term.factor.name, 80))
    for at, name in enumerate(map(level_text, roles.inputs)):
        if at in roles.conversions:
            said["Read as plain numbers, with dates and durations in seconds"].append(name)
        if at in roles.numeric:
            said["Not encoded, and fitted as linear terms beside the groups"].append(name)
        elif at not in roles.encoded:
            said["Neither encoded nor fitted"].append(name)
    yield from (f"{sentence}: {_listed(entries)}." for sentence, entries in said.items())

    for at, limits in fit.clipped.columns.items():
        yield _clipped(level_text(roles.inputs[at]), limits)
    for at, (kind, spelling, first_year, placeholders) in roles.conversions.items():
        name = level_text(roles.inputs[at])
        if spelling not in ("iso", "unambiguous"):
            yield f"The dates in {name} are read as {spelling}."
        if first_year != FIRST_YEAR:
            yield f"In {name}, a year of two digits is one of {first_year} to {first_year + 99}."
        if listed := ", ".join(cut_text(as_level(time, kind)) for time in placeholders):
            yield f"In {name}, these times count as missing: {listed}."


def _outcome(fit: FitResult, j: int) -> str | None:
    """Say what decided the groups of term ``j``, if that was not only the penalties."""
    term, settings = fit.fit_problem.design.terms[j], fit.data.settings
    column = fit.codebook.columns[term.factor.name]
    if column.names:
        return "Grouped by their rows and their names together"
    if column.identifier:
        return "Identifiers, whose effects cannot be told from noise with about one row a level"
    if term.earlier or term.fixed:
        return "Kept in the groups of previous" if term.earlier else "Cut as given"
    if column.direction and column.n_groups == 1:
        return "Flat, since y does not move as monotonic_cst says. Check its sign"
    if not fit.fit_problem.problem.fused[j]:
        return f"Not fused, with fewer than min_levels={settings.min_levels} levels"
    if column.n_groups == 1 and noise_terms(fit.fit_problem, fit.prior)[j]:
        return "Collapsed as noise, since they show no effect on y"
    return "Held to max_groups" if column.n_groups == settings.max_groups else None


def _added(fit: FitResult) -> Iterator[str]:
    """Name the outputs beside the columns' own, and those that won with their gains."""
    codebook, problem = fit.codebook, fit.fit_problem.problem
    names = [column.name for column in (*codebook.grouped_pairs, *codebook.derived)]
    names += map(codebook.frequency_name, codebook.counted)
    won = {}
    for feature in fit.features:
        if feature.gain:
            is_count = feature.kind == Kind.FREQUENCY
            name = codebook.frequency_name(feature.column) if is_count else feature.column.name
            won[name] = feature.gain.saved / (problem.scale * problem.weight)
    if won:
        shares = [f"{level_text(name, 80)} {share:.2%}" for name, share in won.items()]
        yield f"These save a share of a constant's loss on held-out rows: {_listed(shares)}."
    if others := [name for name in names if name not in won]:
        yield f"The arguments or previous gave these: {_names(others)}."
    if note := calendar_note(codebook):
        yield note


def _penalties(fit: FitResult) -> Iterator[str]:
    penalty, tuned = fit.tuned.penalty, fit.tuned
    values = f"lambda_fusion={penalty.fusion:.3g}, lambda_sparsity={penalty.sparsity:.3g}"
    if tuned.scores.size:
        n_candidates, n_folds, _ = tuned.scores.shape
        values += f", of {n_candidates} candidates that were compared on {counted(n_folds, 'fold')}"
    yield values + "."
    if not fit.data.settings.shrinkage:
        yield "Each column's shrinkage was estimated, as noise variance over its effects' variance."


def _folds(fit: FitResult) -> Iterator[str]:
    folds, time = fit.data.folds, fit.codebook.time
    if time:
        yield time_note(fit.codebook)
    if time and time.calendar:
        yield f"The day decides these, so monitor expects them to change: {_names(time.calendar)}."
    if folds.follow_time:
        rows = "rows whose y was known, given label_delay" if folds.delayed else "earlier rows"
        yield f"The rows form {folds.n_blocks} blocks in time. Each is encoded from {rows}."
    else:
        yield "The folds are random." if isinstance(fit.data.settings.cv, int) else "They are cv's."
    if folds.arrivals:
        yield f"These get many new levels at once, learnt in their block: {_names(folds.arrivals)}."
    if folds.copies:
        yield f"About {folds.copies.share:.0%} of the rows copy another, and share its fold."
    if fit.training_codes.folds:
        yield "Training codes are cross-fitted, but for levels whose code one row can hardly move."
