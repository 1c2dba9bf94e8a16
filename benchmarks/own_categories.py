"""Each booster after ``for_boosting(time=...)``, against the same booster with its own categories.

The tables, splits and scores are those of ``scoreboard``. Every booster has a learning rate of 0.1
and otherwise its defaults. The newest fifth of the training rows chooses its rounds, and it is then
fitted on all. The last column is the time of the encoder and LightGBM over that of CatBoost alone.
"""

import time
import warnings
from itertools import chain

import catboost
import lightgbm
import numpy as np
import pandas as pd
import xgboost
from boosters import split_by_time, with_calendar
from joblib import Parallel, delayed
from measuring import parser, show, show_leads
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits
from timed_tables import folder_tables, fresh_tables

from fusion_encoder import FusedLevelEncoder

ROUNDS, PATIENCE, RATE = 1000, 30, 0.1
MOST_CATEGORIES = 255  # that scikit-learn's booster takes; rarer levels become missing for it


def light(binary, X, y, stop):
    make = lightgbm.LGBMClassifier if binary else lightgbm.LGBMRegressor
    options = {"learning_rate": RATE, "n_jobs": 1, "verbose": -1}
    trial = make(n_estimators=ROUNDS, early_stopping_rounds=PATIENCE, **options)
    trial.fit(X[~stop], y[~stop], eval_X=X[stop], eval_y=y[stop])
    return make(n_estimators=trial.best_iteration_, **options).fit(X, y)


def extreme(binary, X, y, stop):
    make = xgboost.XGBClassifier if binary else xgboost.XGBRegressor
    options = {"learning_rate": RATE, "n_jobs": 1, "enable_categorical": True}
    trial = make(n_estimators=ROUNDS, early_stopping_rounds=PATIENCE, **options)
    trial.fit(X[~stop], y[~stop], eval_set=[(X[stop], y[stop])], verbose=False)
    return make(n_estimators=trial.best_iteration + 1, **options).fit(X, y)


def histogram(binary, X, y, stop):
    make = HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor
    trial = make(max_iter=ROUNDS, early_stopping=True, n_iter_no_change=PATIENCE)
    trial.fit(X[~stop], y[~stop], X_val=X[stop], y_val=y[stop])
    rounds = max(int(np.argmax(trial.validation_score_)), 1)
    return make(max_iter=rounds, early_stopping=False).fit(X, y)


def cat(binary, X, y, stop):
    make = catboost.CatBoostClassifier if binary else catboost.CatBoostRegressor
    options = {"learning_rate": RATE, "thread_count": 1, "verbose": 0, "allow_writing_files": False}
    options["cat_features"] = list(X.select_dtypes(exclude="number"))
    trial = make(iterations=ROUNDS, early_stopping_rounds=PATIENCE, **options)
    trial.fit(X[~stop], y[~stop], eval_set=(X[stop], y[stop]))
    return make(iterations=trial.best_iteration_ + 1, **options).fit(X, y)


BOOSTERS = {
    "LightGBM": light,
    "XGBoost": extreme,
    "HistGradientBoosting": histogram,
    "CatBoost": cat,
}


def with_categories(split, most=None):
    known = {col: split.X[col].value_counts().index[:most] for col in split.cols}
    return [
        X.assign(**{c: pd.Categorical(X[c].where(X[c].isin(k)), k) for c, k in known.items()})
        for X in (split.X, split.X_test)
    ]


def score(booster, split, train, test):
    binary = split.kind == "binary"
    model = BOOSTERS[booster](binary, train, split.y, split.stop)
    return split.score(model.predict_proba(test)[:, 1] if binary else model.predict(test))


def leads(name, table):
    """For each booster, the score after the encoder minus that with its own categories."""
    split, plain = (split_by_time(each, 0) for each in (table, with_calendar(table)))
    encoder = FusedLevelEncoder.for_boosting(time="time")
    own = dict.fromkeys(BOOSTERS, with_categories(plain))
    own["HistGradientBoosting"] = with_categories(plain, MOST_CATEGORIES)
    own["CatBoost"] = plain.X, plain.X_test
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        encoder.fit(split.X, split.y)  # loads the kernels, off the clock
        train, encoding = timed(encoder.fit_transform, split.X, split.y)
        ours = {b: timed(score, b, split, train, encoder.transform(split.X_test)) for b in BOOSTERS}
        theirs = {b: timed(score, b, plain, *own[b]) for b in BOOSTERS}
    found = {b: ours[b][0] - theirs[b][0] for b in BOOSTERS}
    return {
        "table": name,
        **found,
        "time": (encoding + ours["LightGBM"][1]) / theirs["CatBoost"][1],
    }


def timed(call, *arguments):
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def main():
    tables = chain(
        folder_tables(parser(__doc__, data=True).parse_args().data, "later"), fresh_tables()
    )
    runs = pd.DataFrame(Parallel(-1)(delayed(leads)(*each) for each in tables))
    show(runs.to_dict("records"))
    show_leads(runs[list(BOOSTERS)])
    print(f"\nthe pipeline's time over CatBoost's, at the median: {runs.time.median():.2f}")


if __name__ == "__main__":
    main()
