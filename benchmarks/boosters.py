"""The models that the accuracy benchmark compares. Each is fitted on one split, on one thread."""

import catboost
import lightgbm
import numpy as np
import pandas as pd
from measuring import cached
from sklearn.metrics import d2_tweedie_score, log_loss, r2_score, roc_auc_score
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split
from sklearn.preprocessing import TargetEncoder
from skrub import StringEncoder, TableVectorizer

OBJECTIVES = {
    "continuous": "regression",
    "binary": "binary",
    "count": "poisson",
    "multiclass": "multiclass",
}


class Split:
    """70% of a task's rows to train on, and 30% to test on, unless ``sides`` gives others.

    ``stop`` marks the training rows that choose the booster's rounds, if not a random fifth.
    """

    def __init__(self, task, seed, sides=None, stop=None):
        self.stop = stop
        rows = np.arange(len(task.y))
        train, test = sides or train_test_split(rows, test_size=0.3, random_state=seed)
        self.kind, self.cols = task.kind, task.cols
        self.X, self.X_test = task.X.iloc[train], task.X.iloc[test]
        y, self.weight, self.weight_test = task.y, None, None
        if self.kind == "count":  # both boosters start from a rate near 1
            y = y / np.average(y[train], weights=task.exposure[train])
            weight = task.exposure / task.exposure[train].mean()
            self.weight, self.weight_test = weight[train], weight[test]
        if self.kind == "multiclass":
            y = np.unique(y, return_inverse=True)[1]
        self.y, self.y_test, self.n_classes = y[train], y[test], int(y.max()) + 1
        self.raw_y = task.y[train]
        self.exposure = task.exposure[train] if self.kind == "count" else None

    def score(self, predicted):
        """AUC, R², the share of Poisson deviance explained, or log loss for several classes."""
        if self.kind == "count":
            return d2_tweedie_score(self.y_test, predicted, sample_weight=self.weight_test, power=1)
        if self.kind == "multiclass":
            return log_loss(self.y_test, predicted, labels=range(self.n_classes))
        return (roc_auc_score if self.kind == "binary" else r2_score)(self.y_test, predicted)


def boost(split, X, X_test, refit=True):
    """LightGBM's score. A fifth of the rows choose the rounds; then it is fitted on all."""
    options = {"objective": OBJECTIVES[split.kind], "learning_rate": 0.05}
    options |= {"verbose": -1, "num_threads": 1, "force_col_wise": True}
    if split.kind == "multiclass":
        options["num_class"] = split.n_classes
    rows = lightgbm.Dataset(X, split.y, weight=split.weight, params=options, free_raw_data=False)
    sides = train_test_split(np.arange(len(split.y)), test_size=0.2, random_state=0)
    if split.stop is not None:
        sides = np.flatnonzero(~split.stop), np.flatnonzero(split.stop)
    fit, stop = (rows.subset(sorted(side)) for side in sides)
    patience = lightgbm.early_stopping(50, verbose=False)
    model = lightgbm.train(options, fit, 2000, [stop], callbacks=[patience])
    if refit:
        model = lightgbm.train(options, rows, model.best_iteration)
    return split.score(model.predict(X_test, num_threads=1))


def target_encoded(split):
    kind = "continuous" if split.kind == "count" else split.kind
    splitter = KFold if kind == "continuous" else StratifiedKFold
    encoder = TargetEncoder(target_type=kind, cv=splitter(5, shuffle=True, random_state=0))
    train, test = (X[split.cols].astype(object) for X in (split.X, split.X_test))
    return encoder.fit_transform(train, split.y), encoder.transform(test)


def target_encoder(split):
    parts = zip(target_encoded(split), (split.X, split.X_test), strict=True)
    return boost(split, *(np.column_stack([z, X.drop(columns=split.cols)]) for z, X in parts))


def with_skrub(split):
    vectorizer = TableVectorizer(high_cardinality=StringEncoder(random_state=0))
    vectors = vectorizer.fit_transform(split.X), vectorizer.transform(split.X_test)
    return boost(split, *map(np.column_stack, zip(target_encoded(split), vectors, strict=True)))


def native(split):
    dtypes = {col: pd.CategoricalDtype(split.X[col].unique()) for col in split.cols}
    known = {col: split.X_test[col].where(split.X_test[col].isin(split.X[col])) for col in dtypes}
    return boost(split, split.X.astype(dtypes), split.X_test.assign(**known).astype(dtypes))


def default_catboost(split):
    options = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
    if split.kind == "binary":
        model = catboost.CatBoostClassifier(**options).fit(split.X, split.y, split.cols)
        return split.score(model.predict_proba(split.X_test, thread_count=1)[:, 1])
    loss = "Poisson" if split.kind == "count" else "RMSE"
    model = catboost.CatBoostRegressor(loss_function=loss, **options)
    model.fit(split.X, split.y, split.cols, sample_weight=split.weight)
    return split.score(model.predict(split.X_test, thread_count=1))


PEERS = {"TargetEncoder": target_encoder, "LightGBM native": native, "CatBoost": default_catboost}
NAME_PEERS = {"TargetEncoder + skrub": with_skrub}


def cached_peer(cache, table, seed, name, split):
    return cached(cache, f"{table} {seed} {name}", lambda: (PEERS | NAME_PEERS)[name](split))
