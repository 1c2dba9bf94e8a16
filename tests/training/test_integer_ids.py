"""``integer_ids``: whole numbers that are ids get groups beside their numbers."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import customers, planted, target
from sklearn.model_selection import GroupKFold, KFold

from fusion_encoder import FusedLevelEncoder

pytestmark = pytest.mark.filterwarnings("error")


def orders(n=12_000, seed=0):
    """A customer's number has an effect. The others act by steps, curves and a special value."""
    (X, signal), rng = planted(n, (12,), seed=seed), np.random.default_rng(seed + 1)
    customer = rng.integers(0, 300, n)
    effects, ages = np.random.default_rng(0).normal(size=300), np.arange(300) * 7 % 60 + 18
    X["customer"], X["age"] = 10_000 + 13 * customer, ages[customer]
    X["items"], X["price"] = rng.poisson(8, n), np.rint(rng.lognormal(5, 1, n))
    X["score"], X["row"] = np.where(rng.random(n) < 0.1, -1, rng.integers(0, 40, n)), np.arange(n)
    smooth = (X.age >= 40) + np.sqrt(X["items"]) - np.log(X.price) + np.sin(X.score / 5)
    return X, signal / 2 + effects[customer] + smooth.to_numpy() + 2.0 * (X.score < 0).to_numpy()


def effect_of(X):
    return np.random.default_rng(0).normal(size=300)[((X.customer - 10_000) // 13).astype(int)]


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "amount", "multiclass"])
def test_the_id_gets_groups_and_the_ages_counts_and_prices_none(kind):
    X, signal = orders()
    encoder = FusedLevelEncoder(integer_ids="auto", target_type=kind)
    out = encoder.fit_transform(X, target(signal - signal.mean(), kind, 5))
    assert list(out) == [*X, "customer_group"] == encoder.get_feature_names_out().tolist()
    assert out.drop(columns=["a", "customer_group"]).equals(X.drop(columns="a"))
    assert abs(np.corrcoef(out.customer_group, effect_of(X))[0, 1]) > 0.7
    assert "Encoded, because its numbers are ids: customer (" in encoder.explain()


@pytest.mark.parametrize("n", [2000, 200_000])
def test_sharp_steps_are_smooth_uses_however_many_rows_show_them(n):
    X, signal = orders(n)
    X, y = (
        X.drop(columns=["customer", "age"]),
        target(signal - effect_of(X) - (X.age >= 40), seed=3),
    )
    X["age"] = np.random.default_rng(8).integers(18, 90, n)
    y = y + 3 * (X.age >= 25) - 2 * (X.age >= 65)
    assert list(FusedLevelEncoder(integer_ids="auto").fit_transform(X, y)) == list(X)


def test_floats_with_gaps_and_a_table_without_text():
    X, signal = orders()
    X = X.drop(columns="a").assign(customer=X.customer.where(X.index % 20 > 0), x=X.price / 7)
    encoder = FusedLevelEncoder.for_boosting().fit(X, target(signal, seed=5))
    assert encoder.mapping_.columns == ["customer"]
    out = encoder.transform(X)
    assert out[list(X)].equals(X)
    whole = pl.from_pandas(X).cast({"customer": pl.Int64})
    assert encoder.transform(whole)["customer_group"].to_list() == out.customer_group.tolist()


def test_an_id_takes_part_in_pairs_profiles_and_names():
    rng = np.random.default_rng(0)
    shop, month = rng.integers(0, 60, 12_000), rng.integers(0, 36, 12_000)
    zips = rng.integers(10_000, 30_000, 3000)[rng.integers(0, 3000, 12_000)]
    y = rng.normal(size=60)[shop] * (1 + (month - 17.5) / 10) + rng.normal(size=30)[zips // 1000]
    X = pd.DataFrame({"shop": shop, "month": month, "zip": zips})
    y = target(y + 1.5 * rng.normal(size=30_000)[zips], seed=5)
    encoder = FusedLevelEncoder.for_boosting(interactions=[("shop", "month")])
    added = {"shop_group", "zip_group", "shop_profile_1", "shop_x_month"}
    assert added <= set(encoder.fit_transform(X, y))
    assert "names together: zip." in encoder.explain()
    assert "month" not in encoder.mapping_.columns


def test_a_listed_id_is_saved_edited_and_retrained():
    X, signal = orders(3000)
    X["age_group"] = 0.5
    first = FusedLevelEncoder(integer_ids=["age"]).fit(X, target(signal)).mapping_
    with pytest.warns(UserWarning, match="their numbers, which pass through"):
        mapping = pickle.loads(pickle.dumps(first.move("age", 18, to=0)))
    record = X.iloc[0].to_dict() | {"age": 18}
    assert mapping.transform_record(record).items() >= {"age": 18, "age_group_": 0}.items()
    for encoder in FusedLevelEncoder(previous=mapping), FusedLevelEncoder.from_mapping(mapping):
        assert list(encoder.fit_transform(X, target(signal))) == [*X, "age_group_"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"integer_ids": ["x"]}, "'x', which does not hold whole numbers"),
        ({"integer_ids": ["a"]}, "'a', but its groups are to replace it"),
        ({"integer_ids": ["age"], "ordered": ["age"]}, "'age', but .* because it is ordered"),
        ({"integer_ids": ["other"]}, "'other', which is not among"),
    ],
)
def test_a_column_that_cannot_be_an_id_is_named(arguments, message):
    X, signal = orders(100)
    with pytest.raises(ValueError, match=f"integer_ids has.*{message}"):
        FusedLevelEncoder(**arguments).fit(X.assign(x=0.5), signal)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("cv", [5, GroupKFold(4)])
def test_a_customers_age_is_no_id_if_customers_are_the_groups(cv, seed):
    X, y, customer = customers(seed)
    encoder = FusedLevelEncoder.for_boosting(cv=cv)
    assert "age_group" not in encoder.fit_transform(X, y, groups=customer)
    assert "age_group" in encoder.set_params(cv=5).fit_transform(X, y)


def test_a_generator_as_cv_serves_the_search_and_the_fit_of_a_wide_table():
    X, signal = orders(6000)
    wide = X.join(pd.DataFrame(np.random.default_rng(5).normal(size=(6000, 25))).add_prefix("x"))
    once, listed = (
        FusedLevelEncoder(integer_ids="auto", cv=cv).fit_transform(wide, target(signal, seed=5))
        for cv in (KFold(4).split(X), list(KFold(4).split(X)))
    )
    assert "customer_group" in once
    assert once.equals(listed)


@pytest.mark.parametrize("time", [None, "day"])
def test_a_zip_code_is_an_id_beside_its_state_and_a_list_price_is_none(time):
    """As at car auctions, the few cars of one type share a price, and a little of their risk."""
    rng = np.random.default_rng(0)
    zip_code, car_type = rng.integers(0, 150, 40_000), rng.integers(0, 8000, 40_000)
    X = pd.DataFrame({"state": (zip_code // 4).astype(str), "zip": 10_000 + 571 * zip_code})
    X["price"], X["day"] = 3000 + car_type, rng.integers(0, 700, 40_000) + 0.5
    y = 0.1 * rng.normal(size=150)[zip_code] + 0.14 * rng.normal(size=8000)[car_type]
    encoder = FusedLevelEncoder(integer_ids="auto", time=time).fit(X, target(y, seed=5))
    assert encoder.mapping_.columns == ["state", "zip"]


@pytest.mark.parametrize("product_type", [int, str])
def test_the_weight_of_a_product_is_no_id_because_the_product_is_one(product_type):
    rng = np.random.default_rng(0)
    grams, product = rng.integers(100, 140, 600), rng.integers(0, 600, 20_000)
    X = pd.DataFrame({"product": product.astype(product_type), "grams": grams[product], "c": "c"})
    y = target(rng.normal(size=600)[product], seed=5)
    assert FusedLevelEncoder(integer_ids="auto").fit(X, y).mapping_.columns == ["product", "c"]
