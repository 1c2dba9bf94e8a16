"""Whether the gains of ``for_boosting`` survive harder splits, and other boosters."""

import warnings

import numpy as np
from boosters import Split, boost, native, target_encoder
from data import described, panel, parser, show, time_panel
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GroupShuffleSplit, TimeSeriesSplit
from xgboost import XGBRegressor

from fusion_encoder import FusedLevelEncoder

# Each table's time, and the column whose levels are held out.
COLUMNS = {
    "countrypops": ("year", "country_name"),
    "benefits": ("year", "countyid"),
    "avocado": ("year", "region"),
    "movielens": ("year", "movieId"),
}
BOOSTERS = {
    "HistGradientBoosting": lambda: HistGradientBoostingRegressor(max_iter=500, random_state=0),
    "XGBoost": lambda: XGBRegressor(n_estimators=300, learning_rate=0.05, n_jobs=1),
}


def encodings(split, groups=None, **arguments):
    for label, make in (
        ("plain", FusedLevelEncoder),
        ("for_boosting", FusedLevelEncoder.for_boosting),
    ):
        encoder = make(**arguments)
        encoded = encoder.fit_transform(split.X, split.raw_y, groups=groups)
        yield label, encoded, encoder.transform(split.X_test)


def scores(split, **arguments):
    ours = {label: boost(split, *both) for label, *both in encodings(split, **arguments)}
    return ours | {"TargetEncoder": target_encoder(split), "LightGBM native": native(split)}


def main():
    folder = parser(__doc__, data=True).parse_args().data
    warnings.filterwarnings("ignore", "Column")
    tasks = dict([*time_panel(), *panel(folder), ("avocado", described(folder, "avocado"))])
    harder, others = [], []
    for name, (time, column) in COLUMNS.items():
        task = tasks[name]
        order = np.argsort(task.X[time].to_numpy(), kind="stable")
        by_time = Split(task, 0, np.split(order, [int(0.85 * len(order))]))
        harder.append({"table": name, "split": "time", **scores(by_time)})
        ordered = scores(by_time, cv=TimeSeriesSplit(5))
        harder.append({"table": name, "split": "time, cv=TimeSeriesSplit", **ordered})

        # A fifth of the levels are in the test rows alone, beside a fifth of the other rows.
        seen, unseen = next(
            GroupShuffleSplit(1, test_size=0.2, random_state=0).split(task.X, groups=task.X[column])
        )
        tested = np.random.default_rng(0).random(len(seen)) < 0.2
        by_level = Split(task, 0, (seen[~tested], np.r_[seen[tested], unseen]))
        harder.append({"table": name, "split": "unseen levels", **scores(by_level)})

        split, row = Split(task, 0), {"table": name}
        for label, train, test in encodings(split):
            for booster, make in BOOSTERS.items():
                row[f"{booster}, {label}"] = split.score(make().fit(train, split.y).predict(test))
        others.append(
            {key: row[key] for key in sorted(row, key=lambda key: (key != "table", key[0]))}
        )
    show(harder)
    show(others)


if __name__ == "__main__":
    main()
