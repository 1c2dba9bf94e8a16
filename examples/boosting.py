"""Groups as native categories for a booster.

To export this booster to ONNX, use output="ordinal": skl2onnx cannot convert its categories.
"""

from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import train_test_split

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.datasets import make_fused_regression

X, y, _ = make_fused_regression(20_000, q=3, qs=2, r1=200, r2=600, sigma=1, random_state=0)
X, X_test, y, y_test = train_test_split(X, y, random_state=0)

# 1,000 levels are more than the booster takes as categories; a few groups are not.
encoder = FusedLevelEncoder(cols=[0, 1, 2], output="category").set_output(transform="pandas")
booster = HistGradientBoostingRegressor().fit(encoder.fit_transform(X, y), y)
print(encoder.mapping_)
print(f"test R² {booster.score(encoder.transform(X_test), y_test):.2f}")
