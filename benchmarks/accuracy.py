"""LightGBM's test score after each encoder, paired over five splits."""

import warnings

import lightgbm
import numpy as np
import pandas as pd
from category_encoders import CatBoostEncoder
from data import count_panel, multiclass_panel, panel, parser, second_panel, show
from joblib import Parallel, delayed
from optbinning import BinningProcess
from sklearn.metrics import d2_tweedie_score, log_loss, r2_score, roc_auc_score
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split
from sklearn.preprocessing import TargetEncoder

from fusion_encoder import FusedLevelEncoder


def target_encoder(task):
    kind = "continuous" if task.kind == "count" else task.kind
    splitter = KFold if kind == "continuous" else StratifiedKFold
    return TargetEncoder(target_type=kind, cv=splitter(5, shuffle=True, random_state=0))


PEERS = {
    "TargetEncoder": target_encoder,
    "LightGBM native": None,
    "CatBoostEncoder": lambda task: CatBoostEncoder(cols=task.cols),
    "optbinning": lambda task: BinningProcess(task.cols, categorical_variables=task.cols),
}


def encode(peer, task, X, X_test, y):
    if peer is None:
        dtypes = {col: pd.CategoricalDtype(X[col].unique()) for col in task.cols}
        return X.astype(dtypes), X_test.astype(dtypes)
    encoder, (train, test) = peer(task), (Z[task.cols].astype(object) for Z in (X, X_test))
    if isinstance(encoder, BinningProcess) and task.kind == "continuous":
        y = y + 1e-6  # or it takes whole numbers for classes
    parts = (encoder.fit_transform(train, y), X), (encoder.transform(test), X_test)
    return [np.column_stack([codes, Z.drop(columns=task.cols)]) for codes, Z in parts]


def score(task, X, X_test, train, test):
    options = {"n_estimators": 200, "learning_rate": 0.05, "verbose": -1, "n_jobs": 1}
    y, y_test = task.y[train], task.y[test]
    if task.kind == "count":
        weight = task.exposure / task.exposure.mean()
        model = lightgbm.LGBMRegressor(objective="poisson", **options)
        rates = model.fit(X, y / y.mean(), weight[train]).predict(X_test) * y.mean()
        return d2_tweedie_score(y_test, rates, sample_weight=weight[test], power=1)
    if task.kind == "continuous":
        return r2_score(y_test, lightgbm.LGBMRegressor(**options).fit(X, y).predict(X_test))
    model = lightgbm.LGBMClassifier(**options).fit(X, y)
    if task.kind == "binary":
        return roc_auc_score(y_test, model.predict_proba(X_test)[:, 1])
    return log_loss(y_test, model.predict_proba(X_test), labels=model.classes_)


def one_split(task, seed, peers):
    warnings.simplefilter("ignore")
    train, test = train_test_split(np.arange(len(task.y)), test_size=0.3, random_state=seed)
    X, X_test, y = task.X.iloc[train], task.X.iloc[test], task.y[train]
    encoder = FusedLevelEncoder(target_type=task.kind)
    codes = encoder.fit_transform(X, y, task.exposure[train] if task.kind == "count" else None)
    result = {"ours": score(task, codes, encoder.transform(X_test), train, test)}
    for name in peers:
        result[name] = score(task, *encode(PEERS[name], task, X, X_test, y), train, test)
    table = encoder.mapping_.to_frame()
    return result | {"levels": len(table), "groups": table.groupby("column").group.nunique().sum()}


def report(tasks, peers):
    rows, gains = [], []
    for name, task in tasks:
        splits = pd.DataFrame(Parallel(-1)(delayed(one_split)(task, s, peers) for s in range(5)))
        mean = splits.mean()
        gains.append(mean.ours - mean.TargetEncoder)
        gain = (
            f"{gains[-1] / mean.TargetEncoder:+.1%}"
            if task.kind == "multiclass"
            else f"{gains[-1]:+.4f}"
        )
        sizes = {"levels": f"{mean.levels:,.0f}", "most groups": splits.groups.max()}
        rows.append({"set": name, **mean[["ours", *peers]], "ours − TargetEncoder": gain, **sizes})
    show(rows)
    print(f"mean difference {np.mean(gains):+.4f}")


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--only", choices=["first", "second", "multiclass", "count"])
    args = options.parse_args()
    panels = {
        "first": (panel(args.data), list(PEERS)),
        "second": (second_panel(), ["TargetEncoder", "LightGBM native"]),
        "multiclass": (multiclass_panel(), ["TargetEncoder"]),
        "count": (count_panel(), ["TargetEncoder", "LightGBM native"]),
    }
    for name in [args.only] if args.only else panels:
        report(*panels[name])


if __name__ == "__main__":
    main()
