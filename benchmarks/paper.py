"""The paper's experiments: tuned on a validation set, and fitted on the training rows."""

import warnings

import numpy as np
import pandas as pd
from data import amazon, bike, described
from joblib import Parallel, delayed
from measuring import parser, show
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from fusion_encoder import FusedLevelClassifier, FusedLevelRegressor
from fusion_encoder.datasets import make_fused_regression
from fusion_encoder.metrics import purity

GRID = np.geomspace(1e-5, 10, 10)


def methods(n):
    """The authors' code adds 0.01 Σβ² to the mean loss: on ``n`` rows, a shrinkage of 0.01 n."""
    grid = {"lambda_fusion": GRID, "lambda_sparsity": GRID}
    return {
        "paper's estimator": grid | {"shrinkage": 0},
        "authors' code": grid | {"shrinkage": 0.01 * n},
        "defaults": {},
    }


def fused(X, y, cols, n, binary, arguments):
    """Tune on the rows after the first n, then fit on those n alone (`fit` would use both)."""
    model = (FusedLevelClassifier if binary else FusedLevelRegressor)(cols, **arguments)
    search = clone(model).set_params(cv=[(np.arange(n), np.arange(n, len(y)))]).fit(X, y)
    model.set_params(lambda_fusion=search.lambda_fusion_, lambda_sparsity=search.lambda_sparsity_)
    model.fit(X[:n], y[:n])
    if binary:
        loss = log_loss(y[n:], model.predict_proba(X[n:]))
    else:
        loss = mean_squared_error(y[n:], model.predict(X[n:]))
    model.excess = loss / search.cv_results_["mean_test_loss"].min() - 1
    return model.predict, sum(len(model.mapping_.groups(col)) for col in cols), model


def elastic_net(X, y, cols, n, binary):
    design = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), cols), remainder=StandardScaler()
    ).fit(X[:n])
    train, valid, best = design.transform(X[:n]), design.transform(X[n:]), (np.inf,)
    model = LogisticRegression(solver="saga", tol=1e-2) if binary else ElasticNet(tol=1e-3)
    for l2 in GRID:
        for l1 in GRID[::-1]:
            strength = {"C": 1 / (n * (l1 + l2))} if binary else {"alpha": l1 + l2}
            fit = clone(model).set_params(l1_ratio=l1 / (l1 + l2), **strength).fit(train, y[:n])
            if binary:
                loss = log_loss(y[n:], fit.predict_proba(valid))
            else:
                loss = mean_squared_error(y[n:], fit.predict(valid))
            best = min(best, (loss, fit), key=lambda pair: pair[0])
    sizes = np.cumsum([len(c) for c in design.named_transformers_["onehotencoder"].categories_])
    groups = sum(len(set(part)) for part in np.split(best[1].coef_.ravel(), sizes)[:-1])
    return lambda Z: best[1].predict(design.transform(Z)), groups, None


def compare(X, y, cols, n, n_valid, test, effects=None):
    """Score, groups and purity of every method on one draw."""
    warnings.simplefilter("ignore")
    binary, known = len(set(y)) == 2, (X[: n + n_valid], y[: n + n_valid], cols, n)
    fits = {name: fused(*known, binary, arguments) for name, arguments in methods(n).items()}
    fits["Elastic Net"] = elastic_net(*known, binary)
    results = {}
    for name, (predict, groups, model) in fits.items():
        error = predict(X[test]) - y[test]
        r2 = 1 - np.mean(error**2) / np.mean((y[test] - y[:n].mean()) ** 2)
        pure = np.nan
        if effects is not None and model is not None:
            levels = pd.DataFrame(dict.fromkeys(cols, np.arange(effects.shape[1])))
            pure = purity(effects, model.mapping_.transform(levels).to_numpy().T)
        results[name] = (
            np.mean(error == 0) if binary else r2,
            groups,
            pure,
            getattr(model, "excess", np.nan),
        )
    return results


def synthetic(seed, n, **setting):
    X, y, effects = make_fused_regression(3 * n, random_state=seed, **setting)
    X = pd.DataFrame(X).add_prefix("c")
    return compare(X, y, list(X), n, n, np.arange(3 * n) >= 2 * n, effects)


def bike_draw(seed, task):
    order = np.random.default_rng(seed).permutation(len(task.y))
    X, y = task.X.iloc[order], task.y[order]
    y = y / y[:100].std()  # or even the largest λ of the paper's grid would fuse nothing
    return compare(X, y, task.cols, 100, 100, np.arange(len(y)) >= 200)


def flare_draw(seed, task):
    order = np.random.default_rng(seed).permutation(len(task.y))
    X, y = task.X.iloc[order], task.y[order]
    return compare(X, y, task.cols, 250, 250, np.arange(len(y)) >= 500)


def amazon_draw(seed, task):
    """Balanced classes. As in the paper, held-out rows with an unseen level are dropped."""
    rng = np.random.default_rng(seed)
    denied = np.flatnonzero(task.y == 0)
    granted = rng.choice(np.flatnonzero(task.y == 1), len(denied), replace=False)
    order = rng.permutation(np.r_[denied, granted])
    X, y = task.X.iloc[order], task.y[order]
    seen = np.all([X[col].isin(X[col][:1000]) for col in task.cols], axis=0)
    n_valid = seen[1000:2000].sum()
    return compare(X[seen], y[seen], task.cols, 1000, n_valid, np.flatnonzero(seen) >= 2000)


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--draws", type=int, default=100)
    args = options.parse_args()
    experiments = [
        ("r1=4, n=200", "0.415", synthetic, {"n": 200}),
        ("r1=4, n=400", "0.567", synthetic, {"n": 400}),
        ("r1=10, n=500", "0.761", synthetic, {"n": 500, "r1": 10, "r2": 10, "qs": 5}),
        ("bike", "0.532, 17.2 groups", bike_draw, {"task": bike(args.data)}),
        ("amazon", "0.784, 115.5 groups", amazon_draw, {"task": amazon(args.data)}),
        (
            "solar flare",
            "0.108, 18 groups",
            flare_draw,
            {"task": described(args.data, "solar_flare")},
        ),
    ]
    rows = []
    for name, published, draw, arguments in experiments:
        draws = Parallel(-1)(delayed(draw)(seed, **arguments) for seed in range(args.draws))
        for method in draws[0]:
            score, groups, pure, excess = np.transpose([d[method] for d in draws])
            rows.append(
                {
                    "experiment": name,
                    "authors": published,
                    "method": method,
                    "score": f"{score.mean():.3f} ± {score.std() / len(score) ** 0.5:.3f}",
                    "groups": f"{groups.mean():.1f}",
                    "purity": "" if np.isnan(pure[0]) else pure.mean(),
                    "returned / validated loss": ""
                    if np.isnan(excess[0])
                    else f"{excess.mean():+.1%}",
                }
            )
    show(rows)


if __name__ == "__main__":
    main()
