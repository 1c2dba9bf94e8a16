"""One step of descent on one block of the current quadratic expansion."""

import numpy as np

from .._support.types import Floats, Ints
from .block import ROUNDING, group_means
from .groupings import Block
from .jit import kernel
from .problem import Model, Penalty, Problem


def column_step(
    problem: Problem,
    model: Model,
    j: int,
    curvature: Floats,
    ridge: Floats,
    penalty: Penalty,
    exact: bool,
) -> tuple[float, bool]:
    """Regroup column ``j`` in place. Returns the change in loss, and whether groups changed."""
    span = problem.layout.blocks[j]
    labels, fused, grouping = model.labels[span], problem.fused[j], problem.groupings[j]
    fusion = 0.0
    if fused and not grouping.fixed_groups:
        fusion = penalty.group_penalty(grouping) * problem.weight
    sparsity = penalty.sparsity * problem.weight if fused and grouping.sparse else 0.0
    residual = problem.rows.residuals(j)
    weight, mean, potential = _block(curvature, ridge, model.coef, span.start, residual, sparsity)
    noise = problem.noise + ROUNDING * potential
    if fused and grouping.merges:
        fusion = max(fusion, 2 * noise)  # so that even at λ = 0, equal levels share a group
    idle = fused and model.n_groups[j] == 1 and potential <= fusion and not labels[0]
    if idle and grouping.sparse:
        return 0.0, False  # no split could pay for itself
    values, sizes, n_groups, cost = group_means(weight, mean, labels, fusion, sparsity)
    changed = False
    if fused:
        block = Block(weight, mean, problem.counts[span], fusion, sparsity)
        proposal = grouping.propose(block, labels, exact)
        rival = group_means(weight, mean, proposal, fusion, sparsity)
        gain = cost + grouping.penalty(labels) - rival[3] - grouping.penalty(proposal)
        changed = gain > noise + ROUNDING * abs(cost) or n_groups > grouping.max_groups
        if not changed and grouping.constrained and not np.array_equal(labels, proposal):
            changed = not grouping.allows(labels, values[:, labels], block.size)
        if changed:
            labels[:] = proposal
            values, sizes, n_groups, _ = rival
    model.n_groups[j] = grouping.fixed_groups or n_groups
    step, change = _move(curvature, model.coef, span.start, residual, labels, values)
    problem.shift(j, step)
    may_zero = bool(fused and grouping.sparse and (sparsity > 0 or n_groups == 1))
    rezeroed = _recentre(ridge, problem.counts, model.coef, span.start, labels, values, sizes,
                         sparsity, may_zero)  # fmt: skip
    return change, changed or rezeroed


def slope_step(
    problem: Problem, model: Model, j: int, curvature: Floats, sparsity: float
) -> tuple[float, bool]:
    """Update a numeric column, or the intercept. Returns what ``column_step`` does."""
    residual = problem.rows.residuals(j)
    at = problem.layout.blocks[j].start
    step, change, changed = _slope(curvature, model.coef, at, residual, sparsity * problem.weight)
    if change:
        problem.shift(j, step)
    return change, changed


@kernel
def _block(
    curvature: Floats, ridge: Floats, coef: Floats, first: int, residual: Floats, sparsity: float
) -> tuple[Floats, Floats, float]:
    """A column's weights and means (outputs, levels), and the most that leaving zero can gain."""
    weight, mean = np.empty(residual.shape), np.empty(residual.shape)
    gain = np.zeros(residual.shape[1])
    for k in range(len(residual)):
        h, s, beta, r = curvature[k, first:], ridge[first:], coef[k, first:], residual[k]
        w, m = weight[k], mean[k]
        for i in range(len(r)):
            w[i] = h[i] + s[i]
            m[i] = (r[i] + h[i] * beta[i]) / max(w[i], 1e-300)
            gain[i] += w[i] * m[i] * m[i]
    potential = 0.0
    for g in gain:
        potential += max(g - sparsity, 0.0)
    return weight, mean, potential


@kernel
def _move(
    curvature: Floats, coef: Floats, first: int, residual: Floats, labels: Ints, values: Floats
) -> tuple[Floats, float]:
    """Set a column to its groups' ``values``; return the step and the change in loss."""
    step, change = np.zeros(residual.shape), 0.0
    for k in range(len(residual)):
        h, beta = curvature[k, first:], coef[k, first:]
        for i in range(len(labels)):
            value = values[k, labels[i]]
            move = value - beta[i]
            step[k, i], beta[i] = move, value
            change += (h[i] * move - 2 * residual[k, i]) * move
    return step, change


@kernel
def _recentre(
    ridge: Floats,
    counts: Floats,
    coef: Floats,
    first: int,
    labels: Ints,
    values: Floats,
    sizes: Floats,
    sparsity: float,
    may_zero: bool,
) -> bool:
    """Trade a constant between a column and the intercept, to pay the least penalty.

    Zero goes to the best group, or else to the mean level (the mean row, without shrinkage, when
    nothing else fixes it). No prediction changes. Returns whether the zero group did.
    """
    stiffness = rows = 0.0
    for i in range(first, first + len(labels)):
        stiffness += ridge[i]
        rows += counts[i]
    middle, share = np.zeros(len(values)), ridge if stiffness else counts
    for k in range(len(values)):
        total = 0.0
        for i in range(first, first + len(labels)):
            total += coef[k, i] * share[i]
        middle[k] = total / (stiffness or rows)

    zero, best = len(sizes) - 1, 0.0  # the spare label stands for "no zero group"
    for g in range(len(sizes) if may_zero else 0):
        cost = -sparsity * sizes[g]
        for k in range(len(values)):
            cost += stiffness * (values[k, g] - middle[k]) ** 2
        if sizes[g] == len(labels) or (sizes[g] and cost < best * (1 + 1e-12)):
            zero, best = g, cost
    for k in range(len(values)):
        offset = values[k, zero] if sizes[zero] else middle[k]
        coef[k, -1] += offset
        for i in range(first, first + len(labels)):
            coef[k, i] -= offset
    for i in range(len(labels)):
        if labels[i] == 0 or labels[i] == zero:
            labels[i] = zero - labels[i]  # swap the two labels
    return zero > 0 and sizes[0] + sizes[zero] > 0


@kernel
def _slope(
    curvature: Floats, coef: Floats, at: int, residual: Floats, sparsity: float
) -> tuple[Floats, float, bool]:
    """Hard-threshold one coefficient; return the step, the change in loss, and if it switched."""
    step, gain, change, was_active = np.zeros(residual.shape), 0.0, 0.0, False
    for k in range(len(coef)):
        was_active |= coef[k, at] != 0
        if curvature[k, at] > 0:
            step[k, 0] = residual[k, 0] / curvature[k, at]
            gain += curvature[k, at] * (coef[k, at] + step[k, 0]) ** 2
    active = gain > sparsity
    for k in range(len(coef)):
        if not active:
            step[k, 0] = -coef[k, at]
        coef[k, at] += step[k, 0]
        change += (curvature[k, at] * step[k, 0] - 2 * residual[k, 0]) * step[k, 0]
    return step, change, sparsity > 0 and active != was_active
