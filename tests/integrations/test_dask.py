import os
import signal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from samples import HUNG, crossed, dated, parity, policies, shop, target
from sklearn.base import clone

from fusion_encoder import Bands, FusedLevelEncoder
from fusion_encoder._training.data.folding import with_folds
from fusion_encoder.integrations.dask import _read, _rows, fit, fit_transform, transform

pytestmark = pytest.mark.xdist_group("dask")

FIXED = FusedLevelEncoder(lambda_fusion=2e-4, lambda_sparsity=0)


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    limits = "comm.timeouts.connect", "comm.timeouts.tcp", "scheduler.worker-ttl"
    with (
        dask.config.set({f"distributed.{limit}": f"{HUNG}s" for limit in limits}),
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def table(kind):
    X, y = shop(3000, kind)
    X.loc[::13, "x"], X.loc[2900:, "a"] = np.nan, None
    return X.assign(y=y, w=np.arange(len(y)) % 3).sort_values("a").reset_index(drop=True)


def assert_same_as_local(encoder, frame):
    local = clone(encoder).fit(frame[["a", "x", "b"]], frame.y, frame.w)
    assert len(local.mapping_.groups("a")) > 2
    assert all(encoder.mapping_.groups(name) == local.mapping_.groups(name) for name in "ab")
    assert encoder.objective_ == pytest.approx(local.objective_, rel=1e-9)


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "multiclass"])
def test_the_same_groups_as_a_local_fit(kind):
    frame = table(kind)
    parts = dd.from_pandas(frame, npartitions=3)
    parts = dd.concat([parts, dd.from_pandas(frame[:0], npartitions=1)])
    assert_same_as_local(fit(clone(FIXED).set_params(target_type=kind), parts, "y", "w"), frame)


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_the_same_again_when_a_worker_is_killed(kind, client, monkeypatch):
    shift, calls = _rows.RemoteRows.shift, []

    def shift_and_kill(rows, *arguments):
        calls.append(None)
        if len(calls) == 6:
            holder = client.who_has(rows._shards[0])[rows._shards[0].key][0]
            os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
        shift(rows, *arguments)

    client.wait_for_workers(2)
    monkeypatch.setattr(_rows.RemoteRows, "shift", shift_and_kill)
    frame = table(kind)
    assert_same_as_local(fit(clone(FIXED), dd.from_pandas(frame, npartitions=4), "y", "w"), frame)
    assert len(calls) > 6


def test_tuning_and_lazy_transforms():
    X, y = shop(3000)
    parts = dd.from_pandas(X.assign(y=y), npartitions=2)
    encoder = FusedLevelEncoder(cv=2, output="category")
    trained = fit_transform(encoder, parts, "y", keep=["y"])
    assert trained.compute().y.tolist() == y.tolist()
    assert trained.divisions == parts.divisions
    assert len(encoder.mapping_.groups("a")) == 3
    pd.testing.assert_frame_equal(transform(encoder, parts).compute(), encoder.transform(X))
    assert (trained.compute().a == encoder.transform(X).a).mean() > 0.99


def test_training_rows_are_cross_fitted():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"id": rng.permutation(6000) // 3, "y": rng.normal(size=6000)})
    parts = dd.from_pandas(frame, npartitions=2)
    encoder = FusedLevelEncoder(lambda_fusion=1e-4, shrinkage=1, cv=2)
    assert abs(fit_transform(encoder, parts, "y").compute().id.corr(frame.y)) < 0.05
    assert transform(encoder, parts).compute().id.corr(frame.y) > 0.4
    with pytest.warns(UserWarning, match="Column 'id': no level occurs in two folds"):
        assert fit_transform(encoder, parts, "y", groups=parts.id).compute().id.nunique() == 1


def test_folds_are_stratified():
    frame = pd.DataFrame({"a": list("pq") * 250, "y": np.arange(500) % 50 == 0})
    training = _read(FusedLevelEncoder(), dd.from_pandas(frame, npartitions=2), (), "y", None, None)
    training = with_folds(training)
    rows_and_events = [training.test_rows(k).totals()[[1, -1]].tolist() for k in range(5)]
    assert rows_and_events == [[100, 2]] * 5


def test_few_groups_get_a_fold_each():
    frame = pd.DataFrame(
        {"a": "p", "y": np.arange(150.0), "g": np.repeat(list("vwxyz"), [50, 40, 30, 20, 10])}
    )
    parts = dd.from_pandas(frame, npartitions=4)
    training = with_folds(_read(FusedLevelEncoder(), parts, (), "y", None, "g"))
    assert [training.test_rows(k).totals()[1] for k in range(5)] == [50, 40, 30, 20, 10]


def test_narrow_reads_of_parquet_and_kept_columns_stay_with_their_rows(tmp_path):
    X, y = shop(600)
    frame = X.assign(y=y, id=np.arange(600), **dict.fromkeys("stuvw", 0.5))
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path, write_index=False)
    read = dd.read_parquet(tmp_path)  # its index restarts in every partition
    parts, encoder = read[["a", "id"]], FusedLevelEncoder(lambda_fusion=0.05, cross_fit=False)
    trained = fit_transform(encoder, parts, read.y, keep=["id"])
    expected = clone(encoder).fit_transform(X[["a"]], y).assign(id=frame.id)
    for result in trained, transform(encoder, read, keep="id"):
        pd.testing.assert_frame_equal(result.compute().reset_index(drop=True), expected)
    with pytest.raises(ValueError, match="keep has 'a', which the output holds"):
        transform(encoder, read, keep=["a"])
    with pytest.raises(ValueError, match=r"keep has \['z'\], which X lacks"):
        fit_transform(encoder, read, "y", keep=["z"])


def test_categories_keep_the_values_that_they_had_in_training():
    X, y = shop(300)
    parts = dd.from_pandas(X.assign(y=y), npartitions=1)
    encoder = clone(FIXED).set_params(output="category").fit(pl.from_pandas(X), y)
    pd.testing.assert_frame_equal(transform(encoder, parts).compute(), encoder.transform(X))
    fit(encoder, parts, "y")
    assert encoder.transform(pl.from_pandas(X))["a"].to_list() == encoder.transform(X).a.tolist()
    assert encoder.transform(X).a.cat.categories.dtype == int


def test_errors_reach_the_client():
    parts = dd.from_pandas(pd.DataFrame({"a": ["p", "q"], "y": [1.0, np.nan]}), npartitions=2)
    with pytest.raises(ValueError, match="y has NaN"):
        fit(FusedLevelEncoder(), parts, "y")
    with pytest.raises(ValueError, match="still holds the target 'y'"):
        fit(FusedLevelEncoder(), parts, parts.y)
    with pytest.raises(ValueError, match="y must name a column"):
        fit(FusedLevelEncoder(), parts, "z")
    with pytest.raises(ValueError, match="solver='bcd'"):
        fit(FusedLevelEncoder(solver="scip"), parts, "y")


def test_pairs_and_frequencies_equal_a_local_fits():
    X, y = crossed(3000, (12, 6))
    y = y + parity(X.a) * np.sign(X.x.to_numpy())
    parts = dd.from_pandas(X.assign(y=y).sort_values("a").reset_index(drop=True), npartitions=2)
    encoder = clone(FIXED).set_params(interactions="auto", frequency=True, cv=2, max_groups=2)
    trained, local = fit_transform(encoder, parts, "y").compute(), clone(encoder).fit(X, y)
    assert encoder.mapping_.pairs == [("a", "b"), ("a", "x")]
    pd.testing.assert_frame_equal(encoder.transform(X), local.transform(X))
    served = transform(encoder, parts).compute()
    assert list(trained) == list(served)
    assert trained.a_x_b.corr(served.a_x_b) > 0.9


@pytest.mark.parametrize("ignore_index", [False, True])
def test_series_stay_with_their_rows_through_a_shuffle(ignore_index):
    frame = table("continuous")
    parts = dd.from_pandas(frame, npartitions=4)
    parts = parts.shuffle("b", shuffle_method="disk", ignore_index=ignore_index)
    assert_same_as_local(fit(clone(FIXED), parts[["a", "x", "b"]], parts.y, parts.w), frame)


def test_a_series_in_another_order_is_aligned_or_refused():
    frame = table("continuous")
    parts = dd.from_pandas(frame, npartitions=2)
    X, backwards = parts[["a", "x", "b"]], parts.map_partitions(lambda part: part[::-1])
    assert_same_as_local(fit(clone(FIXED), X, backwards.y, backwards.w), frame)
    with pytest.raises(ValueError, match="partition of groups has another index"):
        fit(clone(FIXED), X, parts.y, groups=parts.w.reset_index(drop=True))


def test_copies_in_different_partitions_share_a_fold():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, 2)), columns=["x", "y"])
    frame["id"] = rng.integers(0, 800, len(frame))
    parts = dd.from_pandas(pd.concat([frame, frame], ignore_index=True), npartitions=2)
    encoder = FusedLevelEncoder("id", lambda_fusion=1e-4, shrinkage=1, cv=2)
    out = fit_transform(encoder, parts, "y", keep="y").compute()
    assert abs(out.id.corr(out.y)) < 0.08


def test_a_tariff_and_its_update_equal_the_local_ones():
    X, y = policies(2000, "amount")
    parts = dd.from_pandas(X.assign(y=y).sort_values("age").reset_index(drop=True), npartitions=2)
    limits = {"ordered": "age", "monotonic_cst": {"age": -1}, "min_group_size": 0.1}
    encoder = FusedLevelEncoder(target_type="amount", lambda_fusion=3e-3, cv=2, **limits)
    for previous in None, clone(encoder).fit(X[:900], y[:900]).mapping_:
        encoded = fit_transform(encoder.set_params(previous=previous), parts, "y").compute()
        local = clone(encoder).fit(X, y)
        assert all(encoder.mapping_.groups(c) == local.mapping_.groups(c) for c in ("a", "age"))
        assert encoded.age.tolist() == sorted(local.transform(X).age)


def test_names_and_given_bands():
    rng = np.random.default_rng(0)
    effects, codes = rng.normal(size=100), rng.integers(0, 100_000, 6000)
    frame = pd.DataFrame({"zip": [f"{code:05}" for code in codes], "x": rng.integers(-1, 9, 6000)})
    frame["y"] = effects[codes // 1000] + rng.normal(size=6000)
    bands = Bands(cuts=[4], special=[-1])
    encoder = FusedLevelEncoder(similar_names="auto", ordered={"x": bands}, cv=3)
    encoded = fit_transform(encoder, dd.from_pandas(frame[:5000], npartitions=2), "y").compute()
    served = transform(encoder, dd.from_pandas(frame[5000:], npartitions=2)).compute()
    for groups, rows in (encoded, slice(5000)), (served, slice(5000, None)):
        assert np.corrcoef(groups.zip, effects[codes[rows] // 1000])[0, 1] > 0.9
    assert encoder.mapping_.groups("x") == [["< 4"], ["≥ 4"], [-1]]


def test_for_boosting_finds_trends():
    rng = np.random.default_rng(0)
    shop, month, slopes = rng.integers(0, 60, 6000), rng.integers(0, 24, 6000), rng.normal(size=60)
    frame = pd.DataFrame({"shop": shop.astype(str), "month": month})
    frame["y"] = slopes[shop] * (month - 11.5) / 6 + rng.normal(size=6000)
    encoder = FusedLevelEncoder.for_boosting(cv=3, interactions=[("shop", "month")])
    encoded = fit_transform(encoder, dd.from_pandas(frame, npartitions=2), "y").compute()
    assert abs(np.corrcoef(encoded.shop_profile_1, slopes[shop])[0, 1]) > 0.9
    assert np.corrcoef(encoded.shop_x_month, frame.y)[0, 1] > 0.6


def test_a_raw_table_equals_the_local_fit():
    """Only the last partition shows that the day comes first. The first has the wild values."""
    rng, n = np.random.default_rng(0), 4000
    store, till = rng.integers(0, 30, (2, n))
    day = pd.Timestamp("2024-03-01") + pd.to_timedelta(np.arange(n) * 14 // n, "D")
    X = pd.DataFrame({"store": [f"s{k}" for k in store], "till": till, "size": rng.normal(size=n)})
    X["day"], X["row"] = day.strftime("%d/%m/%Y"), [f"r{k}" for k in range(n)]
    y = store % 3 + 2 * rng.permutation(np.arange(30) % 2)[till] + X["size"] + rng.normal(size=n)
    y[0], X.loc[1, "size"] = 999_999, 1e9
    encoder = FusedLevelEncoder(integer_ids="auto", dates="numbers", cv=2)
    local = clone(encoder).fit(X, y)
    parts = dd.from_pandas(X.assign(y=y), npartitions=3)
    trained = fit_transform(encoder, parts, "y").compute()
    assert list(trained) == [*X, "till_group"]
    assert trained.day.tolist() == [each.timestamp() for each in day]
    assert [len(encoder.mapping_.groups(name)) for name in ("store", "till", "row")] == [3, 2, 1]
    assert encoder.explain().count("wild values") == 2
    pd.testing.assert_frame_equal(transform(encoder, parts).compute(), local.transform(X))


def test_many_numeric_columns_adjust_the_effects_as_in_a_local_fit():
    X, y = shop(3000)
    X = X.join(pd.DataFrame(np.random.default_rng(0).normal(size=(3000, 30))).add_prefix("n"))
    y = y + 3 * X.n0
    encoder = FusedLevelEncoder(cv=2, output="effect")
    trained = fit_transform(encoder, dd.from_pandas(X.assign(y=y), npartitions=2), "y").compute()
    local = clone(encoder).fit(X, y)
    assert trained.a.corr(local.transform(X).a) > 0.99  # the folds differ, so the groups may


@pytest.mark.parametrize(("kind", "grouped"), [("continuous", False), ("binary", True)])
def test_time_gives_the_codes_of_a_local_fit(kind, grouped):
    X, signal, _ = dated(3000, days=5, drift=400)
    X["day"], y = X.day.astype(str), target(signal, kind)
    groups = (X.shop + X.day).to_numpy() if grouped else None
    local = FusedLevelEncoder(time="day", profiles="auto", frequency=True, cv=2)
    expected = local.fit_transform(X, y, groups=groups)
    assert "shop_recent" in expected
    parts = dd.from_pandas(X.assign(y=y, **({"g": groups} if grouped else {})), npartitions=2)
    encoder = clone(local)
    encoded = fit_transform(encoder, parts, "y", groups="g" if grouped else None).compute()
    later = (X.day > X.day.min()) | grouped  # each partition deals out its rows of the first day
    pd.testing.assert_frame_equal(encoded[later], expected[later])
    assert encoder.mapping_.summary() == local.mapping_.summary()


def test_the_calendar_a_delay_and_a_far_time_equal_those_of_a_local_fit():
    X, signal, _ = dated(3000, days=60)
    y = target(signal + (X.day.dt.day_of_week > 4))
    X.loc[0, "day"] = pd.Timestamp("1970-01-01")
    local = FusedLevelEncoder(time="day", calendar="auto", label_delay="5D", cv=2)
    encoder, parts = clone(local), dd.from_pandas(X.assign(y=y), npartitions=2)
    with pytest.warns(UserWarning, match="has times far outside"):
        expected = local.fit_transform(X, y)
    with pytest.warns(UserWarning, match="has times far outside"):
        encoded = fit_transform(encoder, parts, "y").compute()
    assert "day_weekday" in expected
    pd.testing.assert_frame_equal(encoded, expected)


def test_a_pair_with_the_weekday_of_a_zone_equals_that_of_a_local_fit():
    X, signal, _ = dated(3000, days=60, shops=6)
    X["day"] = X.day.dt.tz_localize("Asia/Tokyo")
    y = target(signal + 3 * (X.day.dt.day_of_week > 4) * (X.shop > "s2"))
    local = FusedLevelEncoder(time="day", calendar="auto", interactions="auto", cv=2)
    encoded = fit_transform(clone(local), dd.from_pandas(X.assign(y=y), npartitions=2), "y")
    expected = local.fit_transform(X, y)
    assert "shop_x_day_weekday" in expected
    assert expected.day_weekday.tolist() == X.day.dt.day_of_week.tolist()
    pd.testing.assert_frame_equal(encoded.compute(), expected)
