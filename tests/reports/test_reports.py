import json
import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from samples import GOLDEN, HOSTILE, crossed, one_group_each, policies, shop

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor, LevelMapping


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
    titles = {"<i>name</i>": dict(zip(HOSTILE, HOSTILE[::-1], strict=True))}
    for html in mapping.to_html(), mapping.to_html(descriptions=titles), mapping._repr_html_():
        page = Page(html)
        assert not {"img", "i"} & set(page.tags)
        assert page.tags.count("script") == (2 if "fusion-search" in html else 0)  # our own
        assert all(text in page.text for text in (HOSTILE[0], "=1+1", "<i>name</i>"))


def test_the_report_stays_small_with_many_levels():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 10_000, (60_000, 1))
    html = (
        FusedLevelEncoder([0])
        .fit(X, rng.normal(size=10_000)[X[:, 0]] + rng.normal(size=len(X)))
        .mapping_.to_html()
    )
    assert Page(html).tags.count("svg") == 1
    assert len(html) < 200_000  # most of it is the list that the search box reads


@pytest.mark.parametrize("kind", ["binary", "count", "multiclass"])
def test_the_report_gives_the_effects_units(kind):
    mapping = FusedLevelEncoder(target_type=kind).fit(*shop(300, kind)).mapping_
    text = Page(mapping.to_html()).text
    assert ("log rate" in text, "log odds" in text) == (kind == "count", kind != "count")


def mapping_of(effects, name="c"):
    X, y = pd.DataFrame({name: list(effects)}), list(effects.values())
    return (
        FusedLevelEncoder(lambda_fusion=1e-3, shrinkage=0, target_type="continuous", min_levels=0)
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


def test_pairs_without_groups_do_not_dilute_the_share_of_rows_moved(tmp_path):
    """Earlier releases could give a pair a frequency alone."""
    X, y = crossed(1000, (12, 12))
    encoder = FusedLevelEncoder(interactions=[("a", "b"), ("b", "x")], frequency=True)
    encoder.fit(X, y + 3 * (X.a < "a3")).mapping_.save(tmp_path / "m.json")
    document = json.loads((tmp_path / "m.json").read_bytes())
    document["columns"][2]["frequency_only"] = True
    (tmp_path / "m.json").write_text(json.dumps(document))
    old = LevelMapping.load(tmp_path / "m.json")
    assert "a_x_b: " in repr(old).partition("for their frequency")[0]
    changes = old.diff(old.move("a", "a0", to=0))
    assert len(changes) == 4  # two columns, a pair with groups, and one without
    assert changes.rows_moved == pytest.approx((X.a == "a0").mean() / 3)
    assert "a_x_b" not in str(changes).partition("largest movers")[0]


def overview(mapping):
    """The first table of the report, by column."""
    table = re.search("<table>(.*?)</table>", mapping.to_html())[1]
    head, *rows = (re.findall("<t[dh]>(.*?)</t[dh]>", row) for row in table.split("</tr>")[:-1])
    return pd.DataFrame(rows, columns=head).set_index("column")


@pytest.fixture(scope="module")
def loans():
    """A code with its title and its sector, a small real effect, and many levels of noise."""
    rng = np.random.default_rng(0)
    code, clerk, region = rng.integers(0, [150, 1500, 4], (6000, 3)).T
    y = rng.normal(size=150)[code] + 0.25 * (region % 2) + rng.normal(size=6000)
    X = pd.DataFrame({"clerk": clerk, "region": region, "sector": code // 30}).astype(str)
    X["code"], X["title"] = 621000.0 + code, [f"trade {k * 7 % 150}" for k in code]
    return FusedLevelEncoder(list(X)).fit(X, y).mapping_, X, y


def test_columns_that_overlap_each_hold_by_themselves_and_name_each_other(loans):
    mapping = pickle.loads(pickle.dumps(loans[0]))
    table = overview(mapping)
    assert table["overlaps with"].to_dict() == {
        "code": "sector, title",
        "title": "sector, code",
        "sector": "code, title",
        "region": "–",
        "clerk": "–",
    }
    assert set(table.index[:2]) == {"code", "title"}
    assert (table.holds[:2].str.rstrip("%").astype(int) > 90).all()
    assert "It overlaps with sector, title" in " ".join(mapping.summary().split())


def test_rows_that_are_sorted_or_repeated_do_not_make_columns_overlap(loans):
    _, X, y = loans
    order = np.argsort(X.region.to_numpy(), kind="stable")
    X = X.assign(pair=(X.index % 3).astype(str))[["region", "pair", "clerk"]].iloc[order]
    assert "overlaps" not in FusedLevelEncoder().fit(X, y[order]).mapping_.summary()
    copies = np.tile(np.arange(300), 8)
    X = X.assign(amount=np.sqrt(X.index)).iloc[copies * 20]
    encoder = FusedLevelEncoder(handle_copies="group").fit(X, y[copies])
    assert "overlaps" not in encoder.mapping_.summary()


def test_columns_are_ranked_by_what_holds():
    rng = np.random.default_rng(0)
    aircraft, carrier = rng.integers(0, [1500, 4], (6000, 2)).T
    X = pd.DataFrame({"aircraft": aircraft, "carrier": carrier}).astype(str)
    y = 0.4 * (carrier % 2) + rng.normal(size=6000)
    mapping = FusedLevelEncoder(lambda_fusion=1e-3, shrinkage=1).fit(X, y).mapping_
    spread = mapping.to_frame().groupby("column").effect.std()
    assert spread["aircraft"] > spread["carrier"]
    table = overview(mapping)
    assert table.index.tolist() == ["carrier", "aircraft"]
    errors = 3 / 6000**0.5  # of a difference between two halves of the rows, halved
    assert float(table.importance["carrier"]) == pytest.approx(0.2, abs=errors)
    assert int(table.holds["aircraft"].rstrip("%")) < 10


def test_the_report_has_titles_whole_codes_pins_and_the_fingerprint(loans):
    with pytest.warns(UserWarning, match="apart by the column 'sector' and by the column 'title'"):
        mapping = loans[0].move("code", 621007, to=0)
    titles = pd.Series(
        {"621007": "Offices of dentists", "621149": "Rare", "9": "?", "621003": None}
    )
    html = mapping.to_html(descriptions={"code": titles})
    text = Page(html).text
    assert "621007 (pinned) Offices of dentists" in text
    assert '["621149","Rare"]' in html  # for the search
    assert '["621003",""]' in html
    assert not re.search(r"621\d\d\d\.0", html + mapping.summary())
    assert overview(mapping).pinned.to_dict() == dict.fromkeys(loans[1], "0") | {"code": "1"}
    assert "can still tell the pinned levels apart by the column 'sector'" in text
    assert mapping.fingerprint in text
    assert loans[0].fingerprint not in text
    assert pickle.loads(pickle.dumps(mapping)).fingerprint == mapping.fingerprint
    with pytest.raises(KeyError, match="'cod' is not encoded"):
        mapping.to_html(descriptions={"cod": titles})


def test_added_outputs_stand_under_their_column():
    X, y = crossed(2000, (12, 12))
    encoder = FusedLevelEncoder(interactions=[("a", "b"), ("x", "day")], frequency=True)
    html = encoder.fit(X, y + 2 * (X.b < "b3")).mapping_.to_html()
    nesting = re.findall("(</details>)|<b><bdi>(.*?)</bdi>", html)
    assert " ".join(name or ")" for _, name in nesting) == "b a_x_b ) ) a ) x_x_day ) )"
    assert "A cell&#x27;s effect adds" in html
    assert html.index("b_frequency") < html.index("<bdi>a</bdi>") < html.index("a_frequency")


def test_a_column_with_names_of_its_own_shows_its_words(tmp_path):
    document = json.loads((GOLDEN / "v3-boosting.json").read_bytes())
    (named,) = (column for column in document["columns"] if "tokens" in column)
    own = next(column for column in document["columns"] if column["name"] == named["of"])
    own |= {key: named[key] for key in ("tokens", "weights", "step", "offset", "width")}
    document["columns"].remove(named)
    (tmp_path / "m.json").write_text(json.dumps(document))
    mapping = pickle.loads(pickle.dumps(LevelMapping.load(tmp_path / "m.json")))
    for text in mapping.summary(), mapping.to_html():
        assert "word or prefix" in text
        assert "unknown levels are grouped by their names" in text


@pytest.mark.parametrize("estimator", [FusedLevelEncoder, FusedLevelRegressor])
def test_a_mapping_without_columns(estimator, tmp_path):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["u", "v"])
    mapping = estimator().fit(X, X.u + X.v**2).mapping_
    assert (mapping.columns, repr(mapping)) == ([], "<LevelMapping: no columns>")
    assert "No column is grouped." in mapping.summary()
    assert "No column is grouped." in mapping.to_html()
    assert FusedLevelEncoder.from_mapping(mapping).transform(X).equals(X)
    assert mapping.to_frame().level.empty
    assert mapping.to_frame(by="group").mean_y_low.empty
    mapping.to_csv(tmp_path / "m.csv")
    assert mapping.with_edits(tmp_path / "m.csv") == mapping
    mapping.save(tmp_path / "m.json")
    changes = mapping.diff(LevelMapping.load(tmp_path / "m.json"))
    assert (changes, changes.same_codes) == ({}, True)
    assert "0.0% of rows changed" in str(changes)
    assert "0.0% of rows changed" in changes.to_html()
