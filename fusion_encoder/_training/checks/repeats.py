"""Notice whole-number weights that were taken for repeated rows, to the fit's harm."""

import numpy as np

from ..._support.warn import warn
from ...solver.problem import Model, Problem
from ...solver.shrinkage import Prior, shrinkage_upper_bounds
from ..design.terms import Design


def warn_of_false_repeats(problem: Problem, design: Design, prior: Prior, model: Model) -> None:
    """Warn if validation has fused a column into one group although its rows show an effect.

    Repeats that are none make noise look like signal to the prior. Fine groups then overfit, and
    validation prefers a penalty that takes the real effects away with the false ones.
    """
    if not problem.repeats or problem.weight == problem.n_rows:
        return
    has_effect = np.isfinite(shrinkage_upper_bounds(problem, prior))  # with each row counted once
    lost = has_effect & (model.n_groups == 1)
    if lost.any():
        terms = zip(design.terms, lost, strict=True)
        warn(
            f"The columns {[term.factor.name for term, is_lost in terms if is_lost]} have an "
            "effect, but got a single group. The likely cause is that sample_weight holds whole "
            "numbers, so each row counted as that many identical rows. If the weights mean "
            "something else, such as class weights or dollars, divide them by their mean."
        )
