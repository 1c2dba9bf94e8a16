"""The splits, and the models that are compared on them. Each runs on one thread."""

from dataclasses import replace

import catboost
import lightgbm
import numpy as np
import pandas as pd
from sklearn.metrics import d2_log_loss_score, d2_tweedie_score, r2_score, roc_auc_score
from sklearn.model_selection import KFold, StratifiedKFold, train_test_split
from sklearn.preprocessing import TargetEncoder

OBJECTIVES = {
    "continuous": "regression",
    "binary": "binary",
    "count": "poisson",
    "amount": "gamma",
    "multiclass": "multiclass",
}


class Split:
    """70% of a task's rows to train on, and 30% to test on, unless ``sides`` gives others.

    ``stop`` marks the training rows that choose the booster's rounds, if not a random fifth.
    """

    def __init__(self, task, seed, sides=None, stop=None):
        rows = np.arange(len(task.y))
        train, test = sides or train_test_split(rows, test_size=0.3, random_state=seed)
        self.stop = np.random.default_rng(0).random(len(train)) < 0.2 if stop is None else stop
        self.kind, self.cols = task.kind, task.cols
        self.X, self.X_test = task.X.iloc[train], task.X.iloc[test]
        y, self.weight, self.weight_test = task.y, None, None
        if task.exposure is not None:  # both boosters start from a rate near 1
            y = y / np.average(y[train], weights=task.exposure[train])
            weight = task.exposure / task.exposure[train].mean()
            self.weight, self.weight_test = weight[train], weight[test]
        if self.kind == "multiclass":
            y = np.unique(y, return_inverse=True)[1]
        self.y, self.y_test, self.n_classes = y[train], y[test], int(y.max()) + 1
        self.raw_y = task.y[train]
        self.exposure = None if task.exposure is None else task.exposure[train]

    def score(self, predicted):
        """AUC for a binary y, and otherwise the share of the deviance explained, such as R²."""
        if self.kind == "binary":
            return roc_auc_score(self.y_test, predicted)
        if self.kind == "continuous":
            return r2_score(self.y_test, predicted)
        if self.kind == "multiclass":
            return d2_log_loss_score(self.y_test, predicted, labels=range(self.n_classes))
        power = 1 if self.kind == "count" else 2
        return d2_tweedie_score(self.y_test, predicted, sample_weight=self.weight_test, power=power)


def _cut(times, share):
    """The time up to which there is most nearly this ``share`` of the rows."""
    values, counts = np.unique(times, return_counts=True)
    return values[np.abs(np.cumsum(counts)[:-1] / len(times) - share).argmin()]


def split_by_time(task, number):
    """Test on the last fifth in time, or on the fifth that lies ``number`` fifths before that.

    The newest fifth of the training rows chooses the booster's rounds.
    """
    times = task.X.time.to_numpy()
    end = _cut(times, 1 - number / 5) if number else times.max()
    last = _cut(times[times <= end], 1 - 1 / (5 - number))
    train, test = np.flatnonzero(times <= last), np.flatnonzero((times > last) & (times <= end))
    return Split(task, 0, (train, test), stop=times[train] > _cut(times[train], 0.8))


def with_calendar(task):
    """The table as the peers get it: dates in seconds, with their hour, weekday and season."""
    if "time" not in task.X or task.X.time.dtype.kind != "M":
        return task
    time = task.X.time
    cycles = {"time_hour": time.dt.hour, "time_weekday": time.dt.weekday}
    cycles["time_day_of_year"] = time.dt.dayofyear
    return replace(task, X=task.X.assign(time=time.astype("M8[s]").astype(np.int64), **cycles))


def boost(split, X, X_test):
    """LightGBM's score. A fifth of the rows choose the rounds; then it is fitted on all."""
    options = {"objective": OBJECTIVES[split.kind], "learning_rate": 0.05}
    options |= {"verbose": -1, "num_threads": 1, "force_col_wise": True}
    if split.kind == "multiclass":
        options["num_class"] = split.n_classes
    rows = lightgbm.Dataset(X, split.y, weight=split.weight, params=options, free_raw_data=False)
    fit, stop = (rows.subset(np.flatnonzero(side)) for side in (~split.stop, split.stop))
    patience = lightgbm.early_stopping(50, verbose=False)
    rounds = lightgbm.train(options, fit, 2000, [stop], callbacks=[patience]).best_iteration
    return split.score(lightgbm.train(options, rows, rounds).predict(X_test, num_threads=1))


def target_encoded(split):
    kind = "continuous" if split.weight is not None else split.kind
    splitter = KFold if kind == "continuous" else StratifiedKFold
    encoder = TargetEncoder(target_type=kind, cv=splitter(5, shuffle=True, random_state=0))
    train, test = (X[split.cols].astype(object) for X in (split.X, split.X_test))
    return encoder.fit_transform(train, split.y), encoder.transform(test)


def target_encoder(split):
    parts = zip(target_encoded(split), (split.X, split.X_test), strict=True)
    return boost(split, *(np.column_stack([z, X.drop(columns=split.cols)]) for z, X in parts))


def native(split):
    dtypes = {col: pd.CategoricalDtype(split.X[col].unique()) for col in split.cols}
    known = {col: split.X_test[col].where(split.X_test[col].isin(split.X[col])) for col in dtypes}
    return boost(split, split.X.astype(dtypes), split.X_test.assign(**known).astype(dtypes))


def stopped_catboost(split):
    """CatBoost's score, with its rounds chosen as LightGBM's are."""
    loss = {
        "continuous": "RMSE",
        "binary": "Logloss",
        "multiclass": "MultiClass",
        "count": "Poisson",
        "amount": "Tweedie:variance_power=1.99",  # it has no Gamma loss
    }[split.kind]
    options = {"loss_function": loss, "learning_rate": 0.1, "thread_count": 1, "verbose": 0}
    options["allow_writing_files"] = False
    rows = catboost.Pool(split.X, split.y, split.cols, weight=split.weight, thread_count=1)
    fit, stop = (rows.slice(np.flatnonzero(side)) for side in (~split.stop, split.stop))
    trial = catboost.train(fit, options, eval_set=stop, early_stopping_rounds=30)
    model = catboost.train(rows, options, iterations=trial.get_best_iteration() + 1)
    scale = {"continuous": "RawFormulaVal", "count": "Exponent", "amount": "Exponent"}
    predicted = model.predict(split.X_test, scale.get(split.kind, "Probability"), thread_count=1)
    return split.score(predicted[:, 1] if split.kind == "binary" else predicted)


PEERS = {"TargetEncoder": target_encoder, "LightGBM": native, "CatBoost": stopped_catboost}
