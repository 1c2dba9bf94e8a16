"""What a mapping says of its outputs, and a tariff that can be read off its files."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.exceptions import ConvergenceWarning

from fusion_encoder import FusedLevelEncoder, FusedLevelRegressor, FusionWarning
from fusion_encoder._support.convergence import FusionConvergenceWarning


@pytest.fixture(scope="module")
def flights():
    rng = np.random.default_rng(0)
    n = 6000
    carrier = rng.choice(["DL", "AA", "UA", "B6", "WN"], n, p=[0.4, 0.25, 0.15, 0.1, 0.1])
    flight = rng.choice(rng.choice(5000, 60, replace=False), n)
    X = pd.DataFrame({"carrier": carrier, "flight": flight, "miles": rng.normal(size=n)})
    X["gate"] = rng.integers(0, 40, n).astype(str)
    y = 3 * (carrier == "WN") + rng.normal(size=5000)[flight] + rng.normal(size=n)
    return X, y


def test_outputs_have_their_kinds_and_sources_and_name_their_groups(flights):
    X, y = flights
    encoder = FusedLevelEncoder(integer_ids="auto", frequency=True).fit(X, y)
    mapping = encoder.mapping_
    assert list(mapping.outputs) == list(encoder.transform(X))
    assert mapping.outputs["carrier"] == ("group", ("carrier",))
    assert mapping.outputs["miles"].kind == mapping.outputs["flight"].kind == "passthrough"
    assert mapping.outputs["flight_group"] == ("integer_id", ("flight",))
    assert mapping.outputs["gate_frequency"].sources == ("gate",)
    assert mapping.groups("flight_group") == mapping.groups("flight")
    with pytest.warns(FusionWarning, match="apart by their numbers, which pass through"):
        assert mapping.move("flight_group", 7, to=0) == mapping.move("flight", 7, to=0)
    assert "gate_frequency" in mapping.summary()
    with pytest.raises(KeyError, match="'gate_frequency' is a frequency, and has no groups"):
        mapping.groups("gate_frequency")


@pytest.mark.parametrize("output", ["ordinal", "category", "effect", "onehot"])
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_labels_name_the_largest_levels_of_each_rows_group(flights, output, library):
    X, y = flights
    encoder = FusedLevelEncoder(output=output, lambda_fusion=0.05, min_levels=2)
    encoded = encoder.fit_transform(library(X), y)
    labelled = encoder.mapping_.label(encoded)
    assert type(labelled) is type(encoded)
    assert list(labelled["miles"]) == X.miles.tolist()
    name, other = ("carrier_0", "not 0: DL, AA, +2") if output == "onehot" else ("carrier", "1: WN")
    assert list(labelled[name]) == np.where(X.carrier == "WN", other, "0: DL, AA, +2").tolist()


def test_label_takes_an_array_and_refuses_what_is_not_encoded(flights):
    X, y = flights
    encoder = FusedLevelEncoder(lambda_fusion=0.05, min_levels=2).fit(X, y)
    encoded = encoder.transform(X)
    label = encoder.mapping_.label
    assert (label(encoded.to_numpy()) == label(encoded).to_numpy()).all()
    with pytest.raises(ValueError, match=r"'carrier' has the value .* takes the result of transf"):
        encoder.mapping_.label(X)


def test_one_filter_silences_all_our_warnings(flights):
    X, y = flights
    encoder = FusedLevelEncoder().fit(X, y)
    unknown = X.assign(carrier="new")
    with pytest.warns(FusionWarning):
        encoder.transform(unknown)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", FusionWarning)
        encoder.transform(unknown)
    assert {FusionWarning, ConvergenceWarning, UserWarning} < set(FusionConvergenceWarning.__mro__)


@pytest.fixture(scope="module")
def policies():
    rng = np.random.default_rng(0)
    n = 30_000
    X = pd.DataFrame({"region": rng.choice(list("abcdefgh"), n), "age": rng.uniform(18, 80, n)})
    X["malus"] = np.where(rng.random(n) < 0.7, 50, rng.integers(51, 150, n))
    exposure = rng.uniform(0.1, 1, n)
    rate = np.exp(0.5 * (X.region < "d") - 0.01 * X.age + 0.02 * (X.malus - 50) - 1)
    model = FusedLevelRegressor(target_type="count", ordered=["malus"])
    return model.fit(X, rng.poisson(rate * exposure) / exposure, exposure), X, exposure


def test_ten_policies_are_priced_from_the_csv_file_alone(policies, tmp_path):
    model, X, _ = policies
    ten = X[:10].copy()
    ten.loc[0, "region"], ten.loc[1, "age"], ten.loc[2, "malus"] = "new", np.nan, np.nan
    model.mapping_.to_csv(tmp_path / "tariff.csv")
    tariff = pd.read_csv(tmp_path / "tariff.csv")

    def has(level, value):
        if isinstance(value, str):
            return level == value
        cuts = list(map(float, re.findall(r"[\d.]+", level)))
        low, high = {"<": [-np.inf, *cuts], "≥": [*cuts, np.inf]}.get(level[0], cuts)
        return low <= value < high

    def price(policy):
        (base,) = tariff[tariff.term == "base"].itertuples()
        assert base.link == "log"
        total = base.effect
        for name, rows in tariff.groupby("column"):
            value, effect = policy[name], rows.groupby("term").effect.first()
            if "slope" in effect:
                total += effect["missing"] if np.isnan(value) else effect["slope"] * value
            else:
                own = rows[[has(level, value) for level in rows.level]]
                total += (own if len(own) else rows[rows.is_fallback == 1]).effect.iloc[0]
        return np.exp(total)

    assert ten.apply(price, axis=1).tolist() == pytest.approx(model.predict(ten), rel=1e-12)


def test_a_tariff_shows_its_base_and_slopes_and_calls_exposure_by_its_name(policies):
    model, X, _ = policies
    older = X[:1].assign(age=X.age[0] + 1)
    factor = (model.predict(older) / model.predict(X[:1]))[0]
    for text in model.mapping_.summary(), model.mapping_.to_html():
        assert f"{factor:.6g}" in text
        assert "base" in text
        assert "exposure" in text


def test_a_missing_number_is_priced_as_the_band_nearest_to_the_average_row(policies):
    model, X, exposure = policies
    groups = model.mapping_.to_frame(by="group").query("column == 'malus'")
    average = np.average(groups.effect, weights=groups["count"])
    nearest = groups.effect.iloc[abs(groups.effect - average).argmin()]
    shift = np.log(model.predict(X.assign(malus=np.nan)) / model.predict(X))
    assert np.average(shift, weights=exposure) == pytest.approx(nearest - average)


@pytest.mark.parametrize("seed", range(4))
def test_a_cap_holds_for_every_output_and_shortens_the_table(seed):
    rng = np.random.default_rng(seed)
    model = rng.integers(0, 300, 8000)
    size = rng.integers(0, 30, 300)[model]
    X = pd.DataFrame({"model": model, "size": size}).astype(str)
    y = rng.normal(size=300)[model] + (size > 15) + rng.normal(size=8000)
    for make in FusedLevelEncoder, FusedLevelEncoder.for_boosting:
        free, capped = (
            make(**cap).fit(X, y).mapping_.to_frame(by="group").groupby("column").size()
            for cap in ({}, {"max_groups": 8})
        )
        assert free["model"] > 8
        assert capped.max() <= 8
        assert capped[list(X)].sum() < free[list(X)].sum()
