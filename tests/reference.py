"""Slow, plain versions of what the library computes. They share no code with it."""

import itertools

import numpy as np
import pandas as pd
from scipy.special import xlogy


def partitions(n):
    """Every partition of n items, as labels."""
    if n == 0:
        yield ()
        return
    for rest in partitions(n - 1):
        for label in range(max(rest, default=-1) + 2):
            yield (*rest, label)


def patterns(n):
    """Every partition with every choice of zero group or none; -1 is zero."""
    for labels in map(np.array, partitions(n)):
        for zero in range(-1, labels.max() + 1):
            yield np.where(labels == zero, -1, labels)


def block_cost(weight, mean, labels, fusion, sparsity):
    """The cost of a single-column pattern at its best values; -1 is the zero group."""
    cost = fusion * len(set(labels)) + sparsity * (labels >= 0).sum()
    for group in set(labels):
        w, m = weight[labels == group], mean[labels == group]
        centre = w @ m / w.sum() if group >= 0 and w.sum() else 0.0
        cost += w @ (m - centre) ** 2
    return cost


def best_block_cost(weight, mean, fusion, sparsity):
    return min(block_cost(weight, mean, p, fusion, sparsity) for p in patterns(len(mean)))


def pattern_objective(codes, numeric, y, weight, chosen, fusion, sparsity, shrinkage):
    """The squared-loss objective of one pattern per column, by least squares."""
    columns, ridge = [np.ones(len(y)), *numeric], [0.0] * (1 + len(numeric))
    price = sparsity * len(numeric)
    for column, labels in zip(codes, chosen, strict=True):
        price += fusion * len(set(labels)) + sparsity * (labels >= 0).sum()
        for group in set(labels) - {-1}:
            columns.append(labels[column] == group)
            ridge.append(shrinkage * (labels == group).sum())
    A = np.vstack([np.array(columns).T * np.sqrt(weight)[:, None], np.diag(np.sqrt(ridge))])
    b = np.r_[y * np.sqrt(weight), np.zeros(len(ridge))]
    return ((A @ np.linalg.lstsq(A, b)[0] - b) ** 2).sum() / weight.sum() + price


def best_objective(X, y, weight, fusion, sparsity, shrinkage):
    """Brute force over all patterns of the text columns and all subsets of the float ones."""
    numeric = [X[name].to_numpy() for name in X if X[name].dtype == float]
    codes = [pd.factorize(X[name])[0] for name in X if X[name].dtype != float]
    subsets = [s for k in range(len(numeric) + 1) for s in itertools.combinations(numeric, k)]
    return min(
        pattern_objective(codes, subset, y, weight, chosen, fusion, sparsity, shrinkage)
        for chosen in itertools.product(*(patterns(column.max() + 1) for column in codes))
        for subset in subsets
    )


def reported_objective(model, X, y, weight):
    """A predictor's objective, from its predictions and its reported coefficients."""
    if hasattr(model, "classes_"):
        loss = -np.log(
            model.predict_proba(X)[np.arange(len(y)), np.searchsorted(model.classes_, y)]
        )
    elif model.target_type_ == "count":
        loss = xlogy(y, y / model.predict(X)) - y + model.predict(X)
    else:
        loss = (y - model.predict(X)) ** 2
    total = weight @ loss / weight.sum()
    total += model.lambda_sparsity_ * sum(np.any(v) for v in model.numeric_coef_.values())
    for name, table in model.mapping_.to_frame().groupby("column"):
        effects = np.array(table.effect.tolist()).reshape(len(table), -1)
        total += model.shrinkage_[name] * (effects**2).sum() / weight.sum()
        total += model.lambda_fusion_ * len(np.unique(effects, axis=0))
        total += model.lambda_sparsity_ * effects.any(axis=1).sum()
    return total
