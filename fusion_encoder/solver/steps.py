"""The update of one block of coefficients, on the current quadratic expansion of the loss.

The functions here share these arguments:

- ``coef`` (outputs, coefficients) holds all coefficients, and is updated in place.
- ``curvature`` (outputs, coefficients) is the result of ``Rows.curvature``.
- ``ridge`` (coefficients,) is each coefficient's ridge penalty.
- ``residual`` (outputs, block size) holds the block's residual sums, from ``Rows.residuals``.
- ``first`` is the position of the block's first coefficient.

The kernels take penalties on the scale of the summed loss: λ and λ0 times the total weight.
"""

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
    """Update the groups and effects of categorical column ``j``, in ``model`` and the residuals.

    The column's grouping proposes new groups. They are accepted if they lower the objective by more
    than rounding error, or if the current groups break a constraint. Return the change in the
    expansion of the summed loss, and whether the groups changed.
    """
    span = problem.layout.blocks[j]
    labels = model.labels[span]  # a view, so writing to it changes the model
    fused = problem.fused[j]
    grouping = problem.groupings[j]
    fusion = 0.0
    if fused and not grouping.fixed_groups:
        fusion = penalty.fusion * problem.weight
    sparsity = penalty.sparsity * problem.weight if fused and grouping.sparse else 0.0

    residual = problem.rows.residuals(j)
    weight, mean, most_gain = _weights_and_means(
        curvature, ridge, model.coef, span.start, residual, sparsity
    )
    noise = problem.noise + ROUNDING * most_gain
    if fused:
        fusion = max(fusion, 2 * noise)  # so that even at λ = 0, equal levels share a group
    all_zero = fused and model.n_groups[j] == 1 and not labels[0]
    if all_zero and most_gain <= fusion and grouping.sparse:
        return 0.0, False  # no split could gain more than the penalty of a second group

    values, sizes, n_groups, cost = group_means(weight, mean, labels, fusion, sparsity)
    changed = False
    if fused:
        block = Block(weight, mean, problem.counts[span], fusion, sparsity)
        proposal = grouping.propose(block, labels, exact)
        new_values, new_sizes, new_n_groups, new_cost = group_means(
            weight, mean, proposal, fusion, sparsity
        )
        gain = cost - new_cost
        changed = gain > noise + ROUNDING * abs(cost) or n_groups > grouping.max_groups
        if not changed and grouping.constrained and not np.array_equal(labels, proposal):
            changed = not grouping.allows(labels, values[:, labels], block.size)
        if changed:
            labels[:] = proposal
            values = new_values
            sizes = new_sizes
            n_groups = new_n_groups
    model.n_groups[j] = grouping.fixed_groups or n_groups

    step, loss_change = _set_effects(curvature, model.coef, span.start, residual, labels, values)
    problem.shift(j, step)
    may_zero = bool(fused and grouping.sparse and (sparsity > 0 or n_groups == 1))
    zero_group_changed = _recentre(
        ridge, problem.counts, model.coef, span.start, labels, values, sizes, sparsity, may_zero
    )
    return loss_change, changed or zero_group_changed


def slope_step(
    problem: Problem, model: Model, j: int, curvature: Floats, sparsity: float
) -> tuple[float, bool]:
    """Update block ``j``, which is a slope or the intercept, under the penalty λ0 = ``sparsity``.

    It becomes its Newton estimate β, or zero if Σ h β² over the outputs is within the penalty.
    Return the change in the expansion of the summed loss, and whether the penalty has set the
    coefficient to zero or released it from zero.
    """
    residual = problem.rows.residuals(j)
    block = problem.layout.blocks[j]
    coef = model.coef[:, block]  # a view, so writing to it changes the model
    hessian = curvature[:, block]
    was_active = bool(coef.any())
    step = residual / np.where(hessian > 0, hessian, np.inf)
    estimate = coef + step
    active = bool(np.vdot(hessian * estimate, estimate) > sparsity * problem.weight)
    if not active:
        step = -coef
    coef += step
    loss_change = float(np.vdot(hessian * step - 2 * residual, step))
    if loss_change:
        problem.shift(j, step)
    return loss_change, sparsity > 0 and active != was_active


@kernel
def _weights_and_means(
    curvature: Floats, ridge: Floats, coef: Floats, first: int, residual: Floats, sparsity: float
) -> tuple[Floats, Floats, float]:
    """Reduce one column's update to the weighted least-squares problem of ``block``.

    A level with curvature h, ridge penalty s, effect β and residual sum r gets the weight w = h + s
    and the mean m = (r + h β) / w, which is its ridge estimate. Return w and m (outputs, levels),
    and Σ max(w m² − sparsity, 0): the most that any effects can gain over effects of zero.
    """
    weight = np.zeros(residual.shape)
    mean = np.zeros(residual.shape)
    gain = np.zeros(residual.shape[1])
    for k in range(len(residual)):
        h = curvature[k, first:]
        s = ridge[first:]
        beta = coef[k, first:]
        r = residual[k]
        w = weight[k]
        m = mean[k]
        for i in range(len(r)):
            w[i] = h[i] + s[i]
            m[i] = (r[i] + h[i] * beta[i]) / max(w[i], 1e-300)
            gain[i] += w[i] * m[i] * m[i]
    most_gain = 0.0
    for level_gain in gain:
        most_gain += max(level_gain - sparsity, 0.0)
    return weight, mean, most_gain


@kernel
def _set_effects(
    curvature: Floats, coef: Floats, first: int, residual: Floats, labels: Ints, values: Floats
) -> tuple[Floats, float]:
    """Set each level's effect to the entry of ``values`` (outputs, labels) for its label.

    Return the step δ (outputs, levels), and the change in the summed loss, Σ (h δ² − 2 r δ).
    """
    step = np.zeros(residual.shape)
    loss_change = 0.0
    for k in range(len(residual)):
        h = curvature[k, first:]
        beta = coef[k, first:]
        for i in range(len(labels)):
            value = values[k, labels[i]]
            delta = value - beta[i]
            step[k, i] = delta
            beta[i] = value
            loss_change += (h[i] * delta - 2 * residual[k, i]) * delta
    return step, loss_change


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
    """Move a constant from a column's effects to the intercept, so as to minimise the penalties.

    No prediction changes. The ridge term is smallest if the effects are centred on their mean over
    the levels. Without shrinkage nothing fixes the constant, and the mean over the rows is used.
    With ``may_zero``, one group is set to zero instead if that saves more of the ``sparsity``
    penalty than it adds to the ridge term, or if it is the column's only group.

    ``counts`` (levels of all columns,) holds the levels' sample weights. ``values`` and ``sizes``
    are the results of ``group_means`` for the column's ``labels``, which are updated in place.
    Return whether the set of levels that are held at zero has changed.
    """
    total_ridge = total_count = 0.0
    for i in range(first, first + len(labels)):
        total_ridge += ridge[i]
        total_count += counts[i]
    centre = np.zeros(len(values))
    level_weight = ridge if total_ridge else counts
    for k in range(len(values)):
        total = 0.0
        for i in range(first, first + len(labels)):
            total += coef[k, i] * level_weight[i]
        centre[k] = total / (total_ridge or total_count)

    zero_group = len(sizes) - 1  # no level has this last label, so it stands for "no zero group"
    best = 0.0
    for g in range(len(sizes) if may_zero else 0):
        cost = -sparsity * sizes[g]
        for k in range(len(values)):
            cost += total_ridge * (values[k, g] - centre[k]) ** 2
        if sizes[g] == len(labels) or (sizes[g] and cost < best * (1 + 1e-12)):
            zero_group = g
            best = cost
    for k in range(len(values)):
        offset = values[k, zero_group] if sizes[zero_group] else centre[k]
        coef[k, -1] += offset
        for i in range(first, first + len(labels)):
            coef[k, i] -= offset
    for i in range(len(labels)):
        if labels[i] == 0 or labels[i] == zero_group:
            labels[i] = zero_group - labels[i]  # swap the two labels
    return zero_group > 0 and sizes[0] + sizes[zero_group] > 0
