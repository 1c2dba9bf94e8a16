"""Whether the gains of ``for_boosting`` survive unseen levels, and other boosters."""

import warnings

import numpy as np
from boosters import Split, boost, native, target_encoder
from data import described, panel, time_panel
from measuring import parser, show
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GroupShuffleSplit
from xgboost import XGBRegressor

from fusion_encoder import FusedLevelEncoder

HELD_OUT = {
    "countrypops": "country_name",
    "benefits": "countyid",
    "avocado": "region",
    "movielens": "movieId",
}
BOOSTERS = {
    "HistGradientBoosting": lambda: HistGradientBoostingRegressor(max_iter=500, random_state=0),
    "XGBoost": lambda: XGBRegressor(n_estimators=300, learning_rate=0.05, n_jobs=1),
}


def encodings(split):
    for label, make in (
        ("plain", FusedLevelEncoder),
        ("for_boosting", FusedLevelEncoder.for_boosting),
    ):
        encoder = make()
        encoded = encoder.fit_transform(split.X, split.raw_y)
        yield label, encoded, encoder.transform(split.X_test)


def scores(split):
    ours = {label: boost(split, *both) for label, *both in encodings(split)}
    return ours | {"TargetEncoder": target_encoder(split), "LightGBM native": native(split)}


def main():
    folder = parser(__doc__, data=True).parse_args().data
    warnings.filterwarnings("ignore", "Column")
    tasks = dict([*time_panel(), *panel(folder), ("avocado", described(folder, "avocado"))])
    unseen_levels, others = [], []
    for name, column in HELD_OUT.items():
        task = tasks[name]

        # A fifth of the levels are in the test rows alone, beside a fifth of the other rows.
        seen, unseen = next(
            GroupShuffleSplit(1, test_size=0.2, random_state=0).split(task.X, groups=task.X[column])
        )
        tested = np.random.default_rng(0).random(len(seen)) < 0.2
        by_level = Split(task, 0, (seen[~tested], np.r_[seen[tested], unseen]))
        unseen_levels.append({"table": name, **scores(by_level)})

        split, row = Split(task, 0), {"table": name}
        for label, train, test in encodings(split):
            for booster, make in BOOSTERS.items():
                row[f"{booster}, {label}"] = split.score(make().fit(train, split.y).predict(test))
        others.append(
            {key: row[key] for key in sorted(row, key=lambda key: (key != "table", key[0]))}
        )
    show(unseen_levels)
    show(others)


if __name__ == "__main__":
    main()
