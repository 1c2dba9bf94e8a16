"""A predictor's scores, from its codebook and its linear terms."""

import numpy as np

from .._groups.codebook import Codebook, LinearTerms
from .._support.types import Floats
from .._tables.table import Table
from . import arrays
from .plan import GROUP, Plan


def terms_of(codebook: Codebook) -> LinearTerms:
    if codebook.terms:
        return codebook.terms
    if codebook.fit.legacy:
        raise ValueError(
            "This mapping cannot predict: an earlier release saved it, without an intercept or "
            "slopes. If it was a predictor's, fit that again with previous= this mapping."
        )
    raise ValueError(
        "This mapping cannot predict: it is an encoder's, which has groups for the next model but "
        "no intercept. Fit a FusedLevelRegressor or a FusedLevelClassifier for one that can."
    )


def scores(codebook: Codebook, plan: Plan, terms: LinearTerms, table: Table, owner: str) -> Floats:
    """Means (rows,), or probabilities (rows, classes)."""
    from scipy.special import expit, softmax  # late, since encoding does without SciPy

    located = arrays.locate(plan, table, [*plan.needed, *terms.slopes], owner)
    table = arrays.with_conversions(plan, table, quiet=False)
    arrays.warn_of_times(plan, table)
    codes = arrays.row_codes(plan, table, located)
    eta = np.tile(terms.intercept, (table.n_rows, 1))
    for name, column in codebook.columns.items():
        eta += column.effect[codes[name, GROUP]]
    for name, slope in terms.slopes.items():
        x = table.numeric(located[name])
        eta += np.where(np.isnan(x), terms.fills[name], x)[:, None] * slope
    match codebook.fit.link:
        case "softmax":
            return np.asarray(softmax(eta, axis=1))
        case "logit":
            return np.asarray(expit(np.hstack([-eta, eta])))
        case "log":
            return np.exp(eta[:, 0])
    return eta[:, 0]
