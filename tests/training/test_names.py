"""``similar_names``: what a level's name says."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import target
from sklearn.linear_model import Ridge
from sklearn.model_selection import TimeSeriesSplit

from fusion_encoder import FusedLevelEncoder
from fusion_encoder._groups.names import NameModel
from fusion_encoder._groups.tokens import name_text, tokens_of
from fusion_encoder._training.derived import token_ridge
from fusion_encoder.solver.level_stats import LevelStats

pytestmark = pytest.mark.filterwarnings("error")
RANKS = {"senior": 2.0, "junior": -2.0, "": 0.0}
JOBS = {"engineer": 1.0, "nurse": 0.0, "cashier": -1.0}
ODD = [
    "",
    " ",
    "a",
    "É-cole",
    "東京都渋谷区",
    "ผู้จัดการ",
    "x" * 5000,
    "^ ^",
    "\ud800",
    "😀",
    "a\0b",
    7,
]


def titles(n=3000, seed=0):
    """Nearly every title is new, for the team's name at its end."""
    rng = np.random.default_rng(seed)
    rank, job = rng.choice(list(RANKS), n), rng.choice(list(JOBS), n)
    teams = ["".join(rng.choice(list("bdfkqvwxz"), 4)) for _ in range(n)]
    X = pd.DataFrame({"title": list(map(" ".join, zip(rank, job, teams, strict=True)))})
    return X, np.array([RANKS[r] + JOBS[j] for r, j in zip(rank, job, strict=True)])


@pytest.fixture(scope="module")
def named():
    X, signal = titles()
    return FusedLevelEncoder(similar_names="auto").fit(X, target(signal))


@pytest.mark.parametrize("kind", ["continuous", "binary", "count", "amount", "multiclass"])
def test_unseen_titles_get_fitting_groups_and_so_do_training_rows(kind):
    (X, signal), (new, truth) = titles(), titles(500, 1)
    encoder = FusedLevelEncoder(similar_names="auto", target_type=kind, output="effect")
    weight = np.random.default_rng(0).gamma(8, 1 / 8, len(X))
    encoded = encoder.fit_transform(X, target(signal, kind), weight, groups=X.index // 10)
    name = "title_p" if kind == "multiclass" else "title"
    assert np.corrcoef(encoded[name], signal)[0, 1] > 0.9
    assert np.corrcoef(encoder.transform(new)[name], truth)[0, 1] > 0.9


@pytest.mark.parametrize("form", ["{:05}".format, int, float])
def test_the_first_two_digits_of_a_code_carry_over(form):
    rng = np.random.default_rng(0)
    effects, codes = rng.normal(size=100), rng.integers(0, 100_000, 12_000)
    X, truth = pd.DataFrame({"zip": list(map(form, codes.tolist()))}), effects[codes // 1000]
    encoder = FusedLevelEncoder(["zip"], similar_names="auto")
    encoder.fit(X[:10_000], target(truth)[:10_000])
    unseen = ~X.zip.isin(X.zip[:10_000])
    groups = encoder.transform(X[unseen]).zip
    assert np.corrcoef(groups, truth[unseen])[0, 1] > 0.9
    as_text = pd.DataFrame({"zip": [*(f"{code:05}" for code in codes[unseen]), X.zip[0]]})
    assert encoder.transform(as_text).zip[:-1].tolist() == groups.tolist()


@pytest.mark.parametrize("cv", [5, TimeSeriesSplit(3)])
@pytest.mark.parametrize("seed", range(3))
def test_random_names_are_not_used_and_leak_nothing(cv, seed):
    rng = np.random.default_rng(seed)
    ids = rng.integers(0, 16**8, 2000)[rng.integers(0, 2000, 6000)]
    X, noise = pd.DataFrame({"id": [f"{k:08x}" for k in ids]}), rng.normal(size=6000)
    for y in noise, noise + rng.normal(size=2000)[pd.factorize(ids)[0]]:
        with_names, without = (FusedLevelEncoder(similar_names=n, cv=cv) for n in ("auto", None))
        assert with_names.fit(X, y).mapping_ == without.fit(X, y).mapping_

    def leak(**arguments):
        encoder = FusedLevelEncoder(similar_names=["id"], cv=cv, **arguments)
        codes = encoder.fit_transform(X, noise).id
        return abs(np.corrcoef(codes, noise)[0, 1]) * np.sqrt(6000) if codes.std() else 0

    assert leak() < 3.5 < leak(cross_fit=False)


def test_a_rare_code_sits_with_its_siblings():
    rng = np.random.default_rng(0)
    sector = rng.integers(10, 40, 1500)
    codes = 10_000 * sector + rng.integers(0, 10_000, 1500)
    truth = rng.normal(size=40)[sector] + rng.normal(0, 0.2, 1500)
    level = rng.zipf(1.3, 8000) % 1500
    X, y = pd.DataFrame({"code": codes[level].astype(str)}), target(truth[level] / 2)
    rare = np.bincount(level)[level] <= 2

    def agreement(**arguments):
        encoded = FusedLevelEncoder(**arguments).fit(X, y).transform(X)
        assert list(encoded) == ["code"]
        return np.corrcoef(encoded.code[rare], truth[level][rare])[0, 1]

    assert agreement() < 0.65
    assert agreement(similar_names="auto") > 0.9


def test_an_unseen_name_has_a_group_by_its_name_and_a_frequency_of_zero():
    X, signal = titles()
    mapping = FusedLevelEncoder(similar_names="auto", frequency=True).fit(X, signal).mapping_
    new = pd.DataFrame({"title": ["senior engineer of old", "JUNIOR CASHIER", X.title[0]]})
    out = mapping.transform(new)
    assert out.title[0] > out.title[1]
    assert out.title_frequency.tolist() == [0, 0, 1]
    assert mapping.transform_record({"title": new.title[0]}) == out.iloc[0].to_dict()


def test_a_level_with_many_rows_overrules_its_name():
    X, signal = titles()
    X.loc[:199, "title"], signal[:200] = "senior engineer", -3
    encoder = FusedLevelEncoder(similar_names="auto", output="effect").fit(X, target(signal))
    known, new = (
        encoder.mapping_.transform_record({"title": title})["title"]
        for title in ("senior engineer", "Senior Engineer, ops")
    )
    assert known < -2
    assert new > 1.5


def test_accents_case_and_scripts_without_spaces():
    rng = np.random.default_rng(0)
    places = {"東京都": 2, "大阪府": -2, "Café ": 1, "École ": -1}
    first, rest = rng.choice(list(places), 2000), rng.choice(list("山川田中本村北南"), (2000, 4))
    X = pd.DataFrame({"c": [a + "".join(b) for a, b in zip(first, rest, strict=True)]})
    y = target(np.array([places[place] for place in first]))
    encoder = FusedLevelEncoder(similar_names="auto", output="effect").fit(X, y)
    new = pd.DataFrame({"c": ["大阪府北区", "ECOLE 山川西", "cafe\u0301 山川西", "東京都港区"]})
    assert encoder.transform(new).c.tolist() == pytest.approx([-2, -1, 1, 2], abs=0.6)


def test_many_names_at_once_are_scored_as_one_by_one():
    rng = np.random.default_rng(0)
    levels = [*ODD, *("".join(rng.choice(list("ab c東"), k % 12)) for k in range(4500))]
    tokens = sorted({token for level in levels[::2] for token in tokens_of(name_text(level, 3))})
    names = NameModel(tokens, rng.integers(-99, 99, (len(tokens), 2)), 0.1, np.ones(2), 3)
    np.testing.assert_array_equal(names.effects(levels), list(map(names.effect, levels)))


def test_odd_names_can_be_fitted_saved_and_served(named):
    X, signal = titles(600)
    X = X.astype(object)
    X.loc[: len(ODD), "title"] = [*ODD, None]
    for encoder in named, FusedLevelEncoder(similar_names="title").fit(X, target(signal)):
        mapping = pickle.loads(pickle.dumps(encoder.mapping_))
        records = [mapping.transform_record({"title": title}) for title in X.title if title != 7]
        assert records == encoder.transform(X[X.title != 7]).to_dict("records")


@pytest.mark.parametrize("levels", [["a"], ["a", "b"], [None, ""], [True, False]])
def test_names_without_tokens_to_share(levels):
    X = pd.DataFrame({"c": pd.Series(levels * 6, dtype=object)})
    encoder = FusedLevelEncoder(similar_names=["c"])
    assert list(encoder.fit_transform(X, np.arange(len(X)) ** 2.0)) == ["c"]
    assert pickle.loads(pickle.dumps(encoder.mapping_)).to_html() == encoder.mapping_.to_html()


def test_the_tokens_are_fitted_as_scikit_learn_would(monkeypatch):
    monkeypatch.setattr(token_ridge, "ROUGH", 1e-20)
    monkeypatch.setattr(token_ridge, "_DROPPED", 0)
    X, signal = titles(300)
    rows, y = np.random.default_rng(0).integers(1, 9, 300) * 1.0, target(signal)
    tokens = token_ridge.TokenRidge.of(X.title.tolist(), 0)
    fit = tokens.fit(LevelStats(rows[None], rows[None] * y, rows, rows), shrinkage=3, ridge=0.5)
    weight = rows * 3 / (rows + 3)
    peer = Ridge(0.5 * weight.mean(), fit_intercept=False)
    peer.fit(tokens.matrix.toarray(), y - fit.offset, weight)
    np.testing.assert_allclose(fit.slopes[0], peer.coef_, atol=1e-7)
    served = tokens.model(fit, np.zeros(1)).effects(X.title.tolist())
    np.testing.assert_allclose(served.T, fit.effects, atol=0.01)


def test_people_can_read_the_words(named):
    summary = named.mapping_.summary()
    words = [line.split() for line in summary.partition("example\n")[2].splitlines()]
    assert words[0][0] == "senior"
    assert {word[0] for word in words[-2:]} == {"junior", "cashier"}
    assert all(word[0].rstrip("…") in " ".join(word[2:]) for word in words)
    assert "<td>senior</td>" in named.mapping_.to_html()
    assert "Grouped by their rows and their names together: title." in named.explain()


def test_the_file_drops_tokens_that_say_nothing(named):
    X, _ = titles()
    tokens = {token for title in X.title for token in tokens_of(name_text(title, 0))}
    assert len(named.mapping_._codebook.columns["title"].names.tokens) < len(tokens) / 5


def test_sql_refuses_unless_the_fallback_is_chosen(named):
    with pytest.raises(ValueError, match=r"'title' groups unseen.*unseen_names='fallback'"):
        named.mapping_.to_sql("t")
    rows = pl.DataFrame({"title": [titles()[0].title[0], "senior new", None]})
    query = named.mapping_.to_sql("rows", unseen_names="fallback")
    known, unseen, missing = duckdb.sql(query).fetchall()
    assert [known, missing] == named.transform(rows[[0, 2]]).rows()
    assert unseen == missing


def test_retraining_keeps_the_codes_and_learns_new_words(named):
    X, signal = titles(seed=1)
    X.loc[:499, "title"], signal[:500] = "chief " + X.title[:500], 3
    later = FusedLevelEncoder(previous=named.mapping_)
    encoded = later.fit_transform(X, target(signal))
    changes = named.mapping_.diff(later.mapping_)["title"]
    assert changes.groups[0] == changes.groups[1]
    assert changes.agreement > 0.95
    new, _ = titles(500, 2)
    before, after = named.transform(new).title, later.transform(new).title
    assert np.corrcoef(before, after)[0, 1] > 0.95
    assert abs(before.mean() - after.mean()) < 0.1 * changes.groups[0]
    assert encoded.title[:500].mean() > 0.8 * changes.groups[0]


def test_a_new_level_can_be_moved_from_the_group_of_its_name(named):
    record = {"title": "senior engineer of old"}
    moved = pickle.loads(pickle.dumps(named.mapping_.move("title", record["title"], 0)))
    assert named.mapping_.transform_record(record)["title"] > 0
    assert moved.transform_record(record) == {"title": 0}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"similar_names": ["x"]}, "similar_names has the column 'x', which must be encoded"),
        ({"similar_names": ["x"], "ordered": "x"}, "cannot have an order"),
        ({"similar_names": ["y"]}, "'y', which is not among"),
        ({"similar_names": True}, "similar_names must be"),
    ],
)
def test_an_impossible_demand_is_named(arguments, message):
    X, signal = titles(100)
    with pytest.raises(ValueError, match=message):
        FusedLevelEncoder(**arguments).fit(X.assign(x=1.5), signal)
