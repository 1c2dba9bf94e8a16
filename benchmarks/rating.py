"""Whole rating tables, beside an additive EBM, glum with splines and optbinning's bins."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from data import rating_panel
from measuring import best_time, cached, parser, show
from sklearn.linear_model import GammaRegressor, LogisticRegression, PoissonRegressor, Ridge
from sklearn.metrics import d2_tweedie_score, r2_score, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import SplineTransformer
from threadpoolctl import threadpool_limits

from fusion_encoder import FusedLevelClassifier, FusedLevelEncoder, FusedLevelRegressor


def numeric(task):
    return [name for name in task.X if name not in task.cols]


def predict(model, X):
    return model.predict_proba(X)[:, 1] if hasattr(model, "predict_proba") else model.predict(X)


def ours(task, X, y, weight, X_test):
    cls = FusedLevelClassifier if task.kind == "binary" else FusedLevelRegressor
    model = cls(target_type=task.kind, ordered=numeric(task)).fit(X, y, weight)
    return predict(model, X_test), sum(len(model.mapping_.groups(name)) for name in X)


def ebm(task, X, y, weight, X_test):
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    types = ["nominal" if name in task.cols else "continuous" for name in X]
    options = {"interactions": 0, "n_jobs": 1, "feature_types": types}
    losses = {"count": "poisson_deviance", "amount": "gamma_deviance", "continuous": "rmse"}
    if task.kind == "binary":
        model = ExplainableBoostingClassifier(**options)
    else:
        model = ExplainableBoostingRegressor(objective=losses[task.kind], **options)
    model.fit(X.astype(object), y, weight)
    steps = sum(len(np.unique(scores[1:-1])) for scores in model.term_scores_)
    return predict(model, X_test.astype(object)), steps


def glum(task, X, y, weight, X_test):
    from glum import GeneralizedLinearRegressorCV

    splines = SplineTransformer(n_knots=6, knots="quantile", handle_missing="zeros").fit(
        X[numeric(task)]
    )
    dtypes = {name: pd.CategoricalDtype(task.X[name].unique()) for name in task.cols}

    def design(Z):
        basis = pd.DataFrame(splines.transform(Z[numeric(task)]), index=Z.index).add_prefix("s")
        return pd.concat([Z[task.cols].astype(dtypes), basis], axis=1)

    family = {"count": "poisson", "amount": "gamma", "binary": "binomial", "continuous": "normal"}
    alphas = np.geomspace(1, 1e-6, 10)
    model = GeneralizedLinearRegressorCV(family=family[task.kind], l1_ratio=0, alphas=alphas, cv=3)
    model.fit(design(X), y, weight)
    return model.predict(design(X_test)), len(model.coef_)


def optbinning(task, X, y, weight, X_test):
    """Each column's optimal bins, as dummies in a nearly unpenalised linear model."""
    from optbinning import ContinuousOptimalBinning, OptimalBinning

    cls = OptimalBinning if task.kind == "binary" else ContinuousOptimalBinning
    both, bins = pd.concat([X, X_test]), {}
    for name in X:
        kind, dtype = ("categorical", object) if name in task.cols else ("numerical", float)
        binning = cls(dtype=kind).fit(X[name].to_numpy(dtype), y, sample_weight=weight)
        bins[name] = binning.transform(both[name].to_numpy(dtype), metric="indices")
    dummies = pd.get_dummies(pd.DataFrame(bins).astype("category"), dtype=float).to_numpy()
    options = {"alpha": 1e-4, "solver": "newton-cholesky"}
    model = {
        "count": PoissonRegressor(**options),
        "amount": GammaRegressor(**options),
        "binary": LogisticRegression(solver="newton-cholesky"),
        "continuous": Ridge(),
    }[task.kind].fit(dummies[: len(X)], y, weight)
    return predict(model, dummies[len(X) :]), dummies.shape[1]


def the_mean(task, X, y, weight, X_test):
    return np.full(len(X_test), np.average(y, weights=weight)), 1


PEERS = {"EBM": ebm, "glum": glum, "optbinning": optbinning, "the mean": the_mean}


def run(method, task, seed):
    """The test score, the number of steps and the processor seconds."""
    train, test = train_test_split(np.arange(len(task.y)), test_size=0.3, random_state=seed)
    weight = np.ones(len(task.y)) if task.exposure is None else task.exposure
    start = time.process_time()
    given = None if task.exposure is None else weight[train]
    predicted, steps = method(task, task.X.iloc[train], task.y[train], given, task.X.iloc[test])
    metric = {
        "count": partial(d2_tweedie_score, power=1),
        "amount": partial(d2_tweedie_score, power=2),
        "binary": roc_auc_score,
        "continuous": r2_score,
    }[task.kind]
    seconds = time.process_time() - start
    return metric(task.y[test], predicted, sample_weight=weight[test]), int(steps), seconds


def distinct_values(n=1_000_000):
    rng = np.random.default_rng(0)
    x, levels = rng.normal(size=n), rng.integers(0, 10_000, n)
    y = np.sin(x) + rng.normal(size=10_000)[levels] + rng.normal(size=n)
    banded = best_time(FusedLevelEncoder(ordered="x").fit_transform, pd.DataFrame({"x": x}), y)
    plain = best_time(FusedLevelEncoder().fit_transform, pd.DataFrame({"c": levels}), y)
    print(f"{n:,} distinct values: {banded:.2f} s, sort included; 10,000 levels: {plain:.2f} s")


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--cache", help="a folder in which to keep the peers' scores and times")
    args = options.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    rows = []
    with threadpool_limits(1):
        for name, task in rating_panel(args.data):
            run(ours, task, 0)  # loads the kernels, off the clock
            mean = {"ours": np.mean([run(ours, task, seed) for seed in range(3)], axis=0)}
            for peer, method in PEERS.items():
                runs = [
                    cached(args.cache, f"rating {name} {s} {peer}", partial(run, method, task, s))
                    for s in range(3)
                ]
                mean[peer] = np.mean(runs, axis=0)
            scores = {who: figures[0] for who, figures in mean.items()}
            steps = f"{mean['ours'][1]:.0f} / {mean['EBM'][1]:.0f}"
            seconds = mean["ours"][2] / mean["EBM"][2]
            rows.append({"table": name, **scores, "steps / EBM's": steps, "time / EBM's": seconds})
        show(rows, 4)
        distinct_values()


if __name__ == "__main__":
    main()
