import datetime as dt
import hashlib
import json
import os
import random
import signal
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from samples import GOLDEN, one_group_each, policies, shop

from fusion_encoder import (
    FusedLevelClassifier,
    FusedLevelEncoder,
    FusedLevelRegressor,
    LevelMapping,
)
from fusion_encoder._groups import json_format
from fusion_encoder._mapping import codebook_of
from fusion_encoder._support import files

EVERY_TYPE = [
    "02108", "", 'é "\\\n😀', "\ud800", 7, 2**70 + 1, 8.0, 0.1, float("-inf"), True, None,
    Decimal("1.25"), dt.date(2020, 1, 2), dt.datetime(2020, 1, 3), dt.time(1, 2, 3),
    dt.datetime(2020, 1, 3, 4, tzinfo=dt.UTC), np.datetime64("2020-01-01T00:00:00.000000001"),
    dt.timedelta(days=-1, microseconds=3), b"\xff",
]  # fmt: skip


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mapping.json"


def test_levels_keep_their_types_and_values(path):
    mapping = one_group_each(EVERY_TYPE).mapping_
    mapping.save(path)
    json.loads(path.read_bytes(), parse_constant=pytest.fail)
    loaded = LevelMapping.load(path)
    assert [(type(v), v) for (v,) in loaded.groups("c")] == [(type(v), v) for v in EVERY_TYPE]
    assert loaded == mapping


def test_the_same_mapping_gives_the_same_bytes(fitted, path):
    encoder, X, y = fitted
    encoder.mapping_.save(path)
    first = path.read_bytes()
    for again in LevelMapping.load(path), FusedLevelEncoder().fit(X, y).mapping_:
        again.save(path)
        assert path.read_bytes() == first


def test_every_schema_version_has_a_golden_file():
    for version in range(1, json_format.SCHEMA_VERSION + 1):
        assert json.loads((GOLDEN / f"v{version}.json").read_bytes())["schema_version"] == version


def test_the_golden_files_open_whole(path):
    mapping = LevelMapping.load(GOLDEN / "v1.json")
    assert [(type(v), v) for (v,) in mapping.groups("c")] == [(type(v), v) for v in EVERY_TYPE]
    assert [mapping.transform_record({"c": v})["c"] for v in [*EVERY_TYPE, "?"]] == [*range(19), 9]
    several = LevelMapping.load(GOLDEN / "v1-multiclass.json")
    assert list(several.transform_record({"a": "a0", "b": "b0"})) == [
        f"{c}_{k}" for c in "ab" for k in "pqr"
    ]


@pytest.mark.parametrize("file", sorted(GOLDEN.glob("v*.json")), ids=lambda file: file.stem)
def test_a_golden_file_is_saved_in_the_current_version_with_all_its_fields_and_its_hash(file, path):
    text = file.read_bytes().replace(b"\r\n", b"\n")
    mapping, expected = LevelMapping.load(file), json.loads(text)
    if (first := expected["schema_version"]) < json_format.SCHEMA_VERSION:
        expected |= {"schema_version": json_format.SCHEMA_VERSION, "first_version": first}
    mapping.save(path)
    assert json.loads(path.read_bytes()) == expected
    assert LevelMapping.load(path) == mapping
    for each in mapping, LevelMapping.load(path):
        assert json_format.digest(codebook_of(each)) == hashlib.sha256(text).hexdigest()[:12]


@pytest.mark.parametrize(
    "name",
    [
        "v2",
        "v2-tariff",
        "v2-retrained",
        "v3",
        "v3-boosting",
        "v3-counts",
        "v3-retrained",
        "v4",
        "v4-time",
        "v4-boosting",
        "v4-retrained",
        "v5",
        "v5-boosting",
        "v5-retrained",
        "v5-plain",
        "v5-plain-retrained",
        "v6",
    ],
)
def test_the_golden_files_encode_as_they_did(name):
    name += ".json"
    expected = json.loads((GOLDEN / f"records-{name}").read_bytes())
    mapping = LevelMapping.load(GOLDEN / name)
    assert [mapping.transform_record(record) for record in expected["in"]] == expected["out"]


@pytest.mark.parametrize(
    "names", [("v5-boosting", "v5-retrained"), ("v5-plain", "v5-plain-retrained")]
)
def test_a_golden_mapping_shares_its_codes_with_its_retraining_also_when_saved_again(names, path):
    first, later = (LevelMapping.load(GOLDEN / f"{name}.json") for name in names)
    first.save(path)
    assert first.diff(later).same_codes
    assert LevelMapping.load(path).diff(later).same_codes


def test_the_golden_summary_is_still_judged_by_its_events():
    mapping = LevelMapping.load(GOLDEN / "v1-summarised.json")
    X = pd.DataFrame({"region": [f"r{k:02}" for k in range(12)]})
    rate = 0.05 * (1 + np.arange(12) % 2) * np.where(X.region == "r04", 2, 1)
    report = mapping.monitor(X, rate, np.full(12, 4000.5))
    assert [each.level for each in report.levels] == ["r04"]


def test_the_golden_model_predicts_as_it_did():
    expected = json.loads((GOLDEN / "records-v3-model.json").read_bytes())
    predicted = LevelMapping.load(GOLDEN / "v3-model.json").predict(pd.DataFrame(expected["in"]))
    assert predicted == pytest.approx(expected["out"], rel=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_that_an_editor_saved_again(encoding, path):
    text = json.dumps(json.loads((GOLDEN / "v1.json").read_bytes()), indent="\t", sort_keys=True)
    path.write_bytes(text.replace("\n", "\r\n").replace("\\u00e9", "é").encode(encoding))
    assert LevelMapping.load(path) == LevelMapping.load(GOLDEN / "v1.json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda b: b[:200], "truncated"),
        (lambda b: b"", "truncated"),
        (lambda b: b"[" * 1_000_000, "nested too deeply"),
        (lambda b: b"{}", "not a mapping file"),
        (lambda b: b.replace("é".encode(), b"\xe9"), "legacy code page"),
        (
            lambda b: b.replace(b'"schema_version": 1', b'"schema_version": 99'),
            "99, newer.*Upgrade",
        ),
        (lambda b: b.replace(b"[7]", b'["02108"]'), "column 'c'.*a level occurs twice"),
        (lambda b: b.replace(b"[7]", b"[NaN]"), "NaN is not valid"),
        (lambda b: b.replace(b"[7]", b"[7, 70]"), '"counts"'),
        (lambda b: b.replace(b'"fallback": 9', b'"fallback": 19'), "fallback 19"),
        (lambda b: b.replace(b'"fallback": 9', b'"fallback": 9, "fallback": 1'), "repeats a key"),
        (lambda b: b.replace(b'"ordinal"', b'"other"'), '"output"'),
    ],
)
def test_a_damaged_file_is_refused(damage, message, path):
    path.write_bytes(damage((GOLDEN / "v1.json").read_bytes()))
    with pytest.raises(ValueError, match=f"mapping.json.*{message}"):
        LevelMapping.load(path)


def test_a_repeated_slope_and_a_lost_class_are_refused(path):
    X, y = shop(300, "binary")
    FusedLevelClassifier(lambda_sparsity=0).fit(X, y).mapping_.save(path)
    whole = json.loads(path.read_bytes())
    twice = whole["model"] | {"numeric": 2 * whole["model"]["numeric"]}
    for damage, message in ({"model": twice}, "term is repeated"), ({"classes": [0]}, "not a pair"):
        path.write_text(json.dumps(whole | damage))
        with pytest.raises(ValueError, match=message):
            LevelMapping.load(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["auto", "continuous", "binary", "multiclass", "count", "amount"])
@pytest.mark.parametrize(("n_rows", "n_values"), [(1, 1), (2, 2), (40, 1), (40, 2)])
@pytest.mark.parametrize("cls", [FusedLevelEncoder, FusedLevelClassifier, FusedLevelRegressor])
def test_whatever_a_fit_takes_can_be_loaded(cls, n_rows, n_values, kind, path):
    X, y = shop(40)[0][:n_rows], 1 + np.arange(n_rows) % n_values
    try:
        mapping = cls(target_type=kind).fit(X, y).mapping_
    except ValueError:
        assert cls is not FusedLevelEncoder or n_values == 1 or n_rows < 40
        return
    mapping.save(path)
    assert LevelMapping.load(path) == mapping


def test_the_size_limit_holds_both_ways(fitted, path, monkeypatch):
    path.touch()
    os.truncate(path, 2**30 + 1)
    with pytest.raises(ValueError, match="1024 MiB"):
        LevelMapping.load(path)
    monkeypatch.setattr(files, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="too large"):
        fitted[0].mapping_.save(path)


def mutate(node, rng):
    junk = [None, True, -1, 0, 10**400, 1e308, "", "x", [], {}, [[]], {"int": "x"}, {"date": 1}]
    key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
    if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.85:
        mutate(node[key], rng)
    elif rng.random() < 0.2:
        del node[key]
    else:
        node[key] = rng.choice(junk)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["v1.json", "v1-multiclass.json", "v2.json", "v2-tariff.json"])
def test_a_fuzzed_file_is_refused_or_works(name, path):
    rng, original, refused = random.Random(0), (GOLDEN / name).read_bytes(), 0
    for _ in range(1500):
        document, data = json.loads(original), bytearray(original)
        mutate(document, rng)
        data[rng.randrange(len(data))] = rng.randrange(256)
        path.write_bytes(json.dumps(document).encode() if rng.random() < 0.7 else data)
        try:
            mapping = LevelMapping.load(path)
        except ValueError:
            refused += 1
            continue
        gaps = dict.fromkeys(name for pair in mapping.pairs for name in pair)
        row = pd.DataFrame([gaps | dict.fromkeys(mapping.columns, "7")])
        out = mapping.transform(row).drop(columns=gaps.keys() - set(mapping.columns))
        assert np.isfinite(out.to_numpy()).all()
        summary = mapping.summary()
        assert all(f"{column}: " in summary for column in mapping.columns)
    assert 750 < refused < 1500


@pytest.mark.skipif(sys.platform == "win32", reason="needs file size limits")
@pytest.mark.parametrize("killed", [False, True])
def test_a_failed_or_killed_save_leaves_the_old_file(fitted, path, killed):
    fitted[0].mapping_.save(path)
    before = path.read_bytes()
    script = f"""
import resource, signal, sys
from fusion_encoder import LevelMapping
mapping = LevelMapping.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.{"SIG_DFL" if killed else "SIG_IGN"})
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
mapping.save(sys.argv[2])
"""
    run = subprocess.run(
        [sys.executable, "-c", script, GOLDEN / "v1.json", path], capture_output=True
    )
    assert run.returncode == (-signal.SIGXFSZ if killed else 1)
    assert path.read_bytes() == before
    assert killed or (b"too large" in run.stderr and list(path.parent.iterdir()) == [path])


@pytest.mark.parametrize("name", ["v1.json", "v1-multiclass.json", "v2.json", "v2-tariff.json"])
def test_a_store_that_writes_whole_numbers_as_floats(name, path):
    path.write_text(json.dumps(json.loads((GOLDEN / name).read_bytes(), parse_int=float)))
    assert LevelMapping.load(path) == LevelMapping.load(GOLDEN / name)


def test_a_first_release_mapping_keeps_its_raw_names_and_its_twin_levels(path):
    text = (GOLDEN / "v1-multiclass.json").read_text("utf-8").replace('"p"', '"(0, 9]"')
    path.write_text(text, "utf-8")
    assert "a_(0, 9]" in LevelMapping.load(path).transform_record({"a": "a0", "b": "b0"})
    path.write_bytes((GOLDEN / "v1.json").read_bytes().replace(b'"02108"', b'"7"'))
    assert [LevelMapping.load(path).transform_record({"c": v})["c"] for v in ("7", 7)] == [0, 4]


def without(key, document, where):
    for entry in where(document):
        entry.pop(key, None)
    return json.dumps(document)


@pytest.mark.parametrize(
    ("key", "where", "cause"),
    [
        ("sides", lambda d: d["columns"][1:2], 'column .age., .*lacks "sides"'),
        ("ordered", lambda d: d["columns"], 'column .age., .*lacks "ordered"'),
        ("row_weight", lambda d: d["columns"], 'column .a., .*no "row_weight"'),
        ("frequencies", lambda d: d["columns"][0]["groups"], 'column .a., .*no "frequencies"'),
        ("frequencies", lambda d: d["columns"][0]["groups"][:1], '"frequencies" is absent'),
        ("level_means", lambda d: d["columns"][0]["groups"][:1], '"level_means" is absent'),
    ],
)
def test_a_lost_field_is_refused_and_named(key, where, cause, path):
    X, y = policies()
    old = FusedLevelEncoder(ordered="age", frequency=True).fit(X, y).mapping_
    rest = (X.a != "a3").to_numpy()
    FusedLevelEncoder(previous=old).fit(X[rest], y[rest]).mapping_.save(path)
    path.write_text(without(key, json.loads(path.read_bytes()), where))
    with pytest.raises(ValueError, match=cause):
        LevelMapping.load(path)


def test_the_current_version_is_written(fitted, path):
    fitted[0].mapping_.save(path)
    document = json.loads(path.read_bytes())
    assert document["schema_version"] == json_format.SCHEMA_VERSION
    assert "first_version" not in document
