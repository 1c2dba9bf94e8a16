"""A booster whose risk can only rise with debt, where debt is often unknown or coded as -1."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

from fusion_encoder import Bands, FusedLevelEncoder

rng, n = np.random.default_rng(0), 20_000
branch, debt = rng.integers(0, 200, n), rng.uniform(0, 100, n).round()
unknown, never_borrowed = rng.random(n) < 0.1, rng.random(n) < 0.1
risk = np.select([unknown, never_borrowed], [0.5, 3.0], debt // 34) + branch % 2 - 2
y = rng.logistic(size=n) < risk
debt = np.select([unknown, never_borrowed], [np.nan, -1], debt)
X = pd.DataFrame({"branch": branch.astype(str), "debt": debt})

encoder = FusedLevelEncoder(ordered={"debt": Bands(special=[-1])}, monotonic_cst={"debt": 1})
encoded = encoder.fit_transform(X, y)
booster = HistGradientBoostingClassifier(monotonic_cst=encoder.monotonic_cst_).fit(encoded, y)
print("groups of debt, by code:", encoder.mapping_.groups("debt"))

applicants = pd.DataFrame({"branch": "7", "debt": np.arange(0, 101, 10)})
probability = booster.predict_proba(encoder.transform(applicants))[:, 1]
print(probability.round(2), "never falls:", bool((np.diff(probability) >= 0).all()))
