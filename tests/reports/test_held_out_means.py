"""The means that are shown for groups hold on new rows."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit, softmax

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor, LevelMapping

N_LEVELS = 600


def sample(kind, seed, n=6000, spread=0.3):
    """Return X, y, the weights, and each level's true mean of y. The levels are equally common."""
    rng = np.random.default_rng(seed)
    effect = rng.normal(0, spread, (N_LEVELS, 3))
    level = rng.integers(0, N_LEVELS, n)
    weight = None
    if kind == "continuous":
        truth = 100 + effect[:, 0]
        y = rng.normal(truth[level])
    elif kind == "binary":
        truth = expit(2 * effect[:, 0] - 1)
        y = rng.binomial(1, truth[level])
    elif kind == "count":
        truth, weight = np.exp(effect[:, 0] * 1.5 - 0.5), rng.uniform(0.2, 1, n)
        y = rng.poisson(truth[level] * weight) / weight
    elif kind == "amount":
        truth = 1000 * np.exp(effect[:, 0])
        y = rng.gamma(1.5, truth[level] / 1.5)
    else:
        truth = softmax(2 * effect, axis=1)
        y = (rng.random(n)[:, None] > truth[level].cumsum(axis=1)).sum(axis=1)
    return pd.DataFrame({"shop": level.astype(str)}), y, weight, truth.reshape(N_LEVELS, -1)


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "amount", "multiclass"])
def test_intervals_cover_the_true_means_and_would_not_around_the_training_means(kind):
    covered, control = [], []
    for seed in range(12):
        X, y, weight, truth = sample(kind, seed)
        encoder = FusedLevelEncoder(target_type=kind).fit(X, y, weight)
        shown = encoder.mapping_.to_frame(by="group")
        mean, low, high = (np.vstack(shown[c]) for c in ["mean_y", "mean_y_low", "mean_y_high"])
        all_levels = pd.DataFrame({"shop": np.arange(N_LEVELS).astype(str)})
        true = pd.DataFrame(truth).groupby(encoder.transform(all_levels).shop).mean().to_numpy()
        observed = np.eye(3)[y] if kind == "multiclass" else y[:, None]
        weight = np.ones(len(y)) if weight is None else weight
        sums = pd.DataFrame(observed * weight[:, None]).groupby(encoder.transform(X).shop).sum()
        shift = sums.to_numpy() / shown[["count"]].to_numpy() - mean
        covered += list(((low <= true) & (true <= high)).ravel())
        control += list(((low + shift <= true) & (true <= high + shift)).ravel())
    assert np.mean(control) < 0.91 < np.mean(covered) < 0.99


def test_a_small_column_has_its_plain_means_and_standard_errors():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"size": rng.choice(["s", "m", "l"], 3000)})
    y = X["size"].map({"s": 0, "m": 2, "l": 5}) + rng.normal(size=3000)
    shown = FusedLevelEncoder().fit(X, y).mapping_.to_frame(by="group")
    expected = y.groupby(X["size"]).agg(["mean", "sem"]).loc[["s", "m", "l"]]
    assert shown.mean_y.tolist() == pytest.approx(expected["mean"].tolist(), abs=0.01)
    assert (shown.mean_y_high - shown.mean_y).tolist() == pytest.approx(
        1.96 * expected["sem"], 0.05
    )


def test_intervals_are_wider_where_rows_come_in_groups():
    rng = np.random.default_rng(0)
    customer = np.repeat(np.arange(400), 25)
    region = rng.integers(0, 8, 400)[customer]
    y = region + rng.normal(size=400)[customer] + rng.normal(0, 0.1, len(customer))
    X = pd.DataFrame({"region": region.astype(str)})
    shown = FusedLevelEncoder().fit(X, y, groups=customer).mapping_.to_frame(by="group")
    assert (shown.mean_y_high - shown.mean_y).mean() == pytest.approx(1.96 / 50**0.5, 0.3)


def test_fit_and_fit_transform_show_the_same_figures_and_the_file_keeps_them(tmp_path):
    X, y, _, _ = sample("binary", 0)
    fitted, transformed = FusedLevelEncoder.for_boosting(), FusedLevelEncoder.for_boosting()
    transformed.fit_transform(X, y)
    transformed.mapping_.save(tmp_path / "m.json")
    shown = fitted.fit(X, y).mapping_.to_frame(by="group")
    assert " ".join(shown) == "column group label effect count levels mean_y mean_y_low mean_y_high"
    assert shown.equals(LevelMapping.load(tmp_path / "m.json").to_frame(by="group"))
    fitted.mapping_.to_csv(tmp_path / "m.csv")
    in_file = pd.read_csv(tmp_path / "m.csv").groupby(["column", "group"]).mean_y_low.first()
    assert in_file["shop"].tolist() == shown[shown.column == "shop"].mean_y_low.tolist()
    for text in fitted.mapping_.summary(), fitted.mapping_.to_html():
        assert f"{shown.mean_y_low[0]:.3f} to {shown.mean_y_high[0]:.3f}" in text


@pytest.mark.parametrize(("spread", "verdict"), [(0.2, "mostly chance"), (2, "much the same")])
def test_the_report_says_how_much_would_repeat(spread, verdict):
    X, y, _, _ = sample("continuous", 0, spread=spread)
    mapping = FusedLevelEncoder().fit(X, y).mapping_
    shown = int(re.search(r"(\d+)% showed again", mapping.summary())[1]) / 100
    rows_in_a_level = 10
    assert shown == pytest.approx(spread**2 / (spread**2 + 1 / rows_in_a_level), abs=0.08)
    assert verdict in mapping.to_html()
    assert verdict in " ".join(mapping.summary().split())


def test_a_few_levels_of_noise_are_not_said_to_hold():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 6, (2000, 20))).astype(str)
    summary = FusedLevelEncoder().fit(X, rng.normal(size=2000)).mapping_.summary()
    shares = np.array(re.findall(r"(\d+)% showed again", summary), int)
    assert len(shares) == 20
    assert shares.mean() < 25


def test_a_mapping_without_such_figures_calls_its_means_those_of_training(tmp_path):
    X, y, _, _ = sample("continuous", 0)
    encoder, file = FusedLevelEncoder().fit(X, y), tmp_path / "m.json"
    encoder.mapping_.save(file)
    document = json.loads(file.read_text("utf-8"))
    del document["columns"][0]["held_out"]
    file.write_text(json.dumps(document), "utf-8")
    mapping = LevelMapping.load(file)
    shown = mapping.to_frame(by="group")
    assert shown.mean_y.isna().all()
    expected = pd.Series(y).groupby(encoder.transform(X).shop).mean()
    assert shown.training_mean_y.tolist() == pytest.approx(expected.tolist())
    for text in mapping.summary(), mapping.to_html().replace("&nbsp;", " "):
        assert "training mean" in text
        assert " to 1" not in text


def test_a_move_shifts_the_means_of_the_groups_that_it_changes():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"shop": rng.choice(list("abcd"), 4000)})
    y = X.shop.map({"a": 0, "b": 0, "c": 4, "d": 8}) + rng.normal(size=4000)
    mapping = FusedLevelRegressor().fit(X, y).mapping_
    before, after = (m.to_frame(by="group") for m in (mapping, mapping.move("shop", "b", to=1)))
    assert after.mean_y[1] == pytest.approx(y[X.shop.isin(["b", "c"])].mean(), abs=0.05)
    assert after.iloc[2].equals(before.iloc[2])
    assert np.isnan(mapping.move("shop", "d", to=0).to_frame(by="group").mean_y[2])


def test_with_time_the_report_says_where_y_has_moved(tmp_path):
    day, shop = np.arange(3200) // 20, np.arange(3200) % 20
    X = pd.DataFrame({"shop": shop.astype(str), "day": day})
    y = shop % 2 + 16 * (day >= 150)
    mapping = FusedLevelEncoder(time="day", target_type="continuous").fit(X, y).mapping_
    mapping.to_html(tmp_path / "report.html")
    for text in mapping.summary(), (tmp_path / "report.html").read_text("utf-8"):
        assert "It averaged 1.5 there, and 16.5 in the newest rows." in " ".join(text.split())


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "amount"])
def test_a_fall_that_all_rows_share_leaves_the_means_at_the_level_of_training(kind):
    """The true means are those of a day on which y averages what it did in training."""
    rng = np.random.default_rng(0)
    shop, day = rng.integers(0, 60, 20_000), rng.integers(0, 100, 20_000)
    effect = rng.normal(0, 0.7, 60)[shop]
    mean_of = {"continuous": np.positive, "binary": expit}.get(kind, np.exp)
    truth = mean_of(effect + np.where(day < 25, 1.5, -1.0))
    usual = brentq(lambda shift: np.mean(mean_of(effect + shift) - truth), -1, 1.5)
    draw = {
        "continuous": rng.normal,
        "binary": lambda mean: rng.binomial(1, mean),
        "count": rng.poisson,
        "amount": rng.exponential,
    }
    X = pd.DataFrame({"shop": shop.astype(str), "day": day})
    encoder = FusedLevelEncoder(time="day", target_type=kind, max_groups=5)
    shown = encoder.fit(X, draw[kind](truth)).mapping_.to_frame(by="group")
    expected = pd.Series(mean_of(effect + usual)).groupby(encoder.transform(X).shop).mean()
    assert (abs(shown.mean_y - expected) < 0.15 * truth.std()).all()
    assert (shown.mean_y_high - shown.mean_y_low < truth.std()).all()


def test_a_column_that_nearly_decides_a_falling_y_keeps_narrow_intervals():
    rng = np.random.default_rng(0)
    shop, day = rng.integers(0, 60, 20_000), rng.integers(0, 100, 20_000)
    y = rng.binomial(1, expit(rng.normal(0, 6, 60)[shop] + 2.5 * (day < 25)))
    X = pd.DataFrame({"shop": shop.astype(str), "day": day})
    shown = FusedLevelEncoder(time="day").fit(X, y).mapping_.to_frame(by="group")
    assert (shown.mean_y_high - shown.mean_y_low < 0.3).all()
    assert np.average(shown.mean_y, weights=shown["count"]) == pytest.approx(y.mean(), abs=0.01)
