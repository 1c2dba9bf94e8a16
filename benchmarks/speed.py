"""Fitting speed on one thread: the paper's grid, and the default fit on mid-sized tables."""

from functools import partial

import numpy as np
from data import panel
from measuring import best_time, in_turn, parser, show
from sklearn.linear_model import lasso_path
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import OneHotEncoder, TargetEncoder
from threadpoolctl import threadpool_limits

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor
from fusion_encoder.datasets import make_fused_regression


def paper_grid(q, n=2000):
    grid, ours, theirs = np.geomspace(1e-5, 10, 10), 0, 0
    split = [(np.arange(n), np.arange(n, 2 * n))]
    model = FusedLevelRegressor(lambda_fusion=grid, lambda_sparsity=grid, shrinkage=0, cv=split)
    for seed in range(3):
        X, y, _ = make_fused_regression(2 * n, q=q, qs=2, r1=2, r2=550, sigma=1, random_state=seed)
        dummies, alphas = OneHotEncoder().fit_transform(X[:n]).tocsc(), np.geomspace(10, 1e-5, 100)
        ours += best_time(model.fit, X, y) / 3
        theirs += best_time(lasso_path, dummies, y[:n], alphas=alphas) / 3
    return {
        "q": q,
        "fit, s": ours,
        "lasso_path, s": theirs,
        "ratio": ours / theirs,
    }


def default_fit(name, task):
    X, _, y, _ = train_test_split(task.X, task.y, test_size=0.3, random_state=0)
    peer = TargetEncoder(target_type=task.kind)
    ours, theirs = in_turn(
        partial(FusedLevelEncoder().fit_transform, X, y),
        partial(peer.fit_transform, X[task.cols], y),
        rounds=10,
    )
    return {"set": name, "ours, s": ours, "TargetEncoder, s": theirs, "ratio": ours / theirs}


def main():
    args = parser(__doc__, data=True).parse_args()
    with threadpool_limits(1):
        show([paper_grid(q) for q in (3, 10, 25)])
        rows = [default_fit(name, task) for name, task in panel(args.data)]
    show(rows)
    print(f"geometric mean: {np.exp(np.mean([np.log(r['ratio']) for r in rows])):.2f}")


if __name__ == "__main__":
    main()
