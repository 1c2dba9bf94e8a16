"""The encoder inside a ColumnTransformer, tuned together with the model after it."""

import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.datasets import make_fused_regression

codes, amount, _ = make_fused_regression(4000, q=2, qs=2, r1=20, r2=60, sigma=1, random_state=0)
X, y = pd.DataFrame(codes, columns=["merchant_id", "zip"]), amount > 0

prepare = make_column_transformer((FusedLevelEncoder(output="onehot"), ["merchant_id", "zip"]))
pipeline = Pipeline([("prepare", prepare), ("model", LogisticRegression())])
search = GridSearchCV(pipeline, {"prepare__fusedlevelencoder__max_groups": [2, 5]}, cv=3).fit(X, y)
print(search.best_params_, f"accuracy {search.best_score_:.2f}")
print(search.best_estimator_["prepare"].get_feature_names_out())
