"""A motor tariff: a frequency and a severity table, whose factors multiply to the premium."""

import numpy as np
import pandas as pd

from fusion_encoder import FusedLevelRegressor

rng, n = np.random.default_rng(0), 60_000
district = rng.integers(0, 120, n)
policies = pd.DataFrame(
    {
        "district": [f"D{k:03}" for k in district],
        "age": rng.integers(18, 85, n),
        "value": rng.lognormal(9.7, 0.6, n).round(),
        "cover": rng.choice(["basic", "plus", "full"], n),
    }
)
years = rng.uniform(0.2, 1, n)
rate = 0.2 * 1.6 ** (district % 3 - 1) * np.where(policies.age < 25, 2.2, 1)
claims = rng.poisson(rate * years)
size = 1500 * np.where(policies.value < 20_000, 1, 1.6) * np.where(policies.cover == "full", 1.4, 1)
claimed = claims > 0
mean_claim = rng.gamma(2 * claims[claimed], size[claimed] / (2 * claims[claimed]))

shared = {
    "ordered": {"age": None, "value": None, "cover": ["basic", "plus", "full"]},
    "baseline": {"age": 40, "value": 15_000, "cover": "basic"},
    "min_group_size": 0.02,
}
frequency = FusedLevelRegressor(target_type="count", monotonic_cst={"age": -1}, **shared)
frequency.fit(policies, claims / years, sample_weight=years)
severity = FusedLevelRegressor(target_type="amount", monotonic_cst={"value": 1}, **shared)
severity.fit(policies[claimed], mean_claim, sample_weight=claims[claimed])

for name, model in ("frequency", frequency), ("severity", severity):
    table = model.mapping_.to_frame().query("column != 'district'")
    print(f"\n{name}: base {np.exp(model.intercept_):,.3f}, {model.mapping_}")
    print(table.assign(factor=np.exp(table.effect).round(2))[["column", "level", "factor"]])
    model.mapping_.to_html(f"{name}.html")
premium = frequency.predict(policies) * severity.predict(policies)
print(f"premiums over claims: {premium @ years / (mean_claim @ claims[claimed]):.1f}")
