"""Save a mapping at training time; load it and encode requests at inference."""

import pandas as pd

from fusion_encoder import FusedLevelEncoder, LevelMapping
from fusion_encoder.datasets import make_fused_regression

codes, y, _ = make_fused_regression(4000, q=1, qs=1, r1=20, r2=60, sigma=1, random_state=0)
X = pd.DataFrame({"zip": [f"02{code:03}" for code in codes[:, 0]]})
FusedLevelEncoder().fit(X, y).mapping_.save("mapping.json")

mapping = LevelMapping.load("mapping.json")  # this side needs no solver and no numba
print(mapping.transform_record({"zip": "02099", "order": 17}))
batch = pd.DataFrame({"zip": ["02001", "02099", "99999", None]})
print(mapping.transform(batch))
print(mapping.coverage(batch))
