import csv
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from samples import one_group_each, policies, shop

from fusion_encoder import FusedLevelEncoder

HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "@SUM(A1)",
    "-2+3",
    "\t=1",
    "02108",
    '"><img src=x>',
]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        assert not {"src", "href"} & dict(attributes).keys()

    def handle_data(self, data):
        self.text += data


def test_the_frame_and_the_summary(fitted):
    encoder, X, _ = fitted
    table = encoder.mapping_.to_frame()
    assert list(table) == ["column", "level", "group", "effect", "count"]
    assert (
        table.query("column == 'a'").set_index("level")["count"].to_dict()
        == X.a.value_counts().to_dict()
    )
    summary = encoder.mapping_.summary()
    assert "a: 30 levels → 3 groups (unknown levels go to group 1)" in summary
    assert f"{X.b.isin(['b0', 'b3', 'b6', 'b9']).mean():.1%}" in summary
    assert one_group_each([2**60 + 1, None, 0.5]).mapping_.to_frame().level.tolist() == [
        2**60 + 1,
        None,
        0.5,
    ]


def test_text_stays_text_in_the_report():
    mapping = one_group_each(HOSTILE, name="<i>name</i>").mapping_
    for html in mapping.to_html(), mapping._repr_html_():
        page = Page(html)
        assert not {"img", "i"} & set(page.tags)
        assert page.tags.count("script") == (2 if "fusion-search" in html else 0)  # our own
        assert all(text in page.text for text in (HOSTILE[0], "=1+1", "<i>name</i>"))


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    one_group_each([*HOSTILE, "plain", -5], name="=name").mapping_.to_csv(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    guarded = [HOSTILE[0], *("'" + level for level in HOSTILE[1:-1]), HOSTILE[-1], "plain", "-5"]
    assert [row["level"] for row in rows] == guarded
    assert {row["column"] for row in rows} == {"'=name"}


def test_the_report_stays_small_with_many_levels():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 10_000, (60_000, 1))
    html = (
        FusedLevelEncoder()
        .fit(X, rng.normal(size=10_000)[X[:, 0]] + rng.normal(size=len(X)))
        .mapping_.to_html()
    )
    assert Page(html).tags.count("svg") == 2
    assert len(html) < 200_000  # a third of it is the list that the search box reads


@pytest.mark.parametrize("kind", ["binary", "count", "multiclass"])
def test_the_report_gives_the_effects_units(kind):
    mapping = FusedLevelEncoder(target_type=kind).fit(*shop(300, kind)).mapping_
    text = Page(mapping.to_html()).text
    assert ("log rate" in text, "log odds" in text) == (kind == "count", kind != "count")


def mapping_of(effects, name="c"):
    X, y = pd.DataFrame({name: list(effects)}), list(effects.values())
    return (
        FusedLevelEncoder(lambda_fusion=1e-3, shrinkage=0, target_type="continuous")
        .fit(X, y)
        .mapping_
    )


def test_diff_ignores_the_groups_numbers():
    old = mapping_of({"a": 0, "b": 0, "c": 0, "d": 1, "e": 1, "f": 1})
    new = mapping_of({"a": 9, "b": 9, "c": 2, "d": 2, "e": 2, "g": -5})
    change = old.diff(new)["c"]
    assert (change.added, change.gone, change.moved, change.agreement) == (["g"], ["f"], ["c"], 0.8)
    assert old.diff(old)["c"].agreement == 1
    renamed = old.diff(mapping_of({"a": 0}, "other"))
    assert (len(renamed["c"].gone), renamed["other"].added, renamed["c"].agreement) == (6, ["a"], 0)


@pytest.mark.filterwarnings("error", "ignore:X does not have valid feature names")
def test_coverage(container):
    mapping = one_group_each("abc", handle_unknown="error").mapping_
    batch = container(pd.DataFrame({"c": ["a", " A", "x", "y", None]}))
    assert mapping.coverage(batch) == {"c": {"unknown": 0.4, "missing": 0.2}}


def test_diff_sees_through_a_change_of_type():
    change = mapping_of({1: 0, 2: 5}).diff(mapping_of({"1": 0, "2": 5, "3": 5}))["c"]
    assert (change.added, change.gone, change.agreement) == (["3"], [], 1)


def test_a_reviewer_sees_importance_observed_means_and_factors():
    X, y = policies(kind="count")
    X = X.assign(noise=list("pq") * 2000)[["noise", "age", "a"]]
    weight = np.random.default_rng(0).uniform(0.5, 2, len(y))
    encoder = FusedLevelEncoder(target_type="count", ordered="age").fit(X, y, weight)
    html = pickle.loads(pickle.dumps(encoder.mapping_)).to_html()
    assert re.findall("<b><bdi>(.*?)</bdi>", html) == ["a", "age", "noise"]
    young = (X.age < 25).to_numpy()
    factor = np.exp(encoder.mapping_.to_frame().set_index("level").effect["< 25"])
    mean = np.average(y[young], weights=weight[young])
    shown = re.search(f"<td>{factor:.3f}</td><td>(.*?)</td>", html)[1]
    assert float(shown) == pytest.approx(mean, abs=0.01)


@pytest.mark.parametrize(("n_levels", "n_plots"), [(2, 0), (9, 0), (60, 1)])
def test_only_a_large_column_gets_a_plot_and_all_groups_are_listed(n_levels, n_plots):
    html = one_group_each([f"level {k}" for k in range(n_levels)]).mapping_.to_html()
    assert Page(html).tags.count("svg") == n_plots
    assert html.count('<bdi class="level">level') == n_levels


def test_pairs_without_groups_do_not_dilute_the_share_of_rows_moved():
    rng = np.random.default_rng(0)
    cell_shares = rng.lognormal(0, 1.5, 3600)
    cell = rng.choice(3600, 8000, p=cell_shares / cell_shares.sum())
    X = pd.DataFrame({"a": cell // 60, "b": cell % 60}).astype(str)
    y = np.log(np.bincount(cell)[cell]) / 8 + (cell // 60 % 2) + rng.normal(size=8000)
    options = {"interactions": 1, "frequency": "auto"}
    X["c"] = rng.integers(0, 10, 8000).astype(str)
    y = y + 3 * ((X.c < "5") == (X.a < "3"))
    old = FusedLevelEncoder(**options).fit(X, y).mapping_
    assert "a_x_b: " in repr(old).partition("for their frequency")[0]
    changes = old.diff(old.move("a", "0", to=len(old.groups("a")) - 1))
    assert len(changes) == 5  # three columns, a pair with groups, and one without
    assert changes.rows_moved == pytest.approx((X.a == "0").mean() / 4)
    assert "a_x_b" not in str(changes)
