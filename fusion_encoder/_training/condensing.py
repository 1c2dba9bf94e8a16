"""Many numeric columns as a few: the encoder needs them only to adjust the levels' effects.

One rough fit of everything gives the slopes. From then on their sum is a single column, with a
slope of its own, and a pass over the rows no longer reads the whole table.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._support.progress import progress
from .._support.types import Floats
from .._tables.table import Table
from ..solver.groupings import Grouping
from ..solver.local import LocalRows
from ..solver.problem import Problem
from ..solver.refit import conjugate_gradients
from ..solver.rows import Layout
from ..solver.shrinkage import shrinkage_alone
from .data.base import Data

_STEPS = 40  # of conjugate gradients, at most; only numbers that follow the levels need many
_TOLERANCE = 1e-6  # of the first gradient's square
_DIRECTIONS = 3  # for many classes


def condensed(data: Data) -> Data:
    design = data.design
    if not design.condenses:
        return data
    with progress("numeric columns", _STEPS, data.settings.verbose) as advance:
        problem = Problem(data.rows, [Grouping(1)] * len(design.terms))
        ridge = problem.ridge_weights(shrinkage_alone(problem))
        curvature, gradient = (
            problem.expand(problem.null_model().coef)[1],
            data.rows.residuals(None),
        )

        def product(direction: Floats) -> Floats:
            advance(1)
            return data.rows.product(direction) + ridge * direction

        step = conjugate_gradients(product, gradient, curvature + ridge, 0.0, _TOLERANCE, _STEPS)
    slopes = step[:, problem.layout.total_levels : -1] * np.sqrt(curvature[:, -1:])
    directions = np.linalg.svd(slopes, full_matrices=False)[2][:_DIRECTIONS]
    design = replace(design, centre=np.zeros(len(directions)), scale=np.ones(len(directions)))
    return data.recoded(design, partial(_projected, design.layout, directions))


def _projected(layout: Layout, directions: Floats, table: Table, rows: LocalRows) -> LocalRows:
    """Column by column, so that equal rows get equal values wherever they are."""
    numeric = np.zeros((len(directions), len(rows.y)), rows.numeric.dtype)
    for x, slopes in zip(rows.numeric, directions.T.astype(numeric.dtype), strict=True):
        numeric += slopes[:, None] * x
    return rows.with_numeric(numeric.astype(float))
