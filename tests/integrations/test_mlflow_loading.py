"""Loading a model leaves the process, and its workers, with the installed library."""

import io
import itertools
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import mlflow
import pandas as pd
import pytest
from samples import GOLDEN, HUNG

import fusion_encoder
from fusion_encoder import Bands, FusedLevelRegressor
from fusion_encoder.integrations.mlflow import _bundle, log_pipeline

pytestmark = pytest.mark.xdist_group("mlflow")

# Each story runs in a fork of a process that has imported the slow libraries, but not ours.
PRELUDE = """
import json, multiprocessing, os, sys, warnings
import joblib, mlflow.pyfunc, mlflow.sklearn, numpy as np, pandas as pd, pytest, skops.io

EXPECTED = json.load(open("expected.json"))

def load(name, flavor="pyfunc"):
    quick = {"suppress_warnings": True} if flavor == "pyfunc" else {}
    model = getattr(mlflow, flavor).load_model(os.path.abspath(name), **quick)
    np.testing.assert_allclose(model.predict(pd.DataFrame(EXPECTED["rows"])), EXPECTED[name])
    return model

def load_release(folder, flavor):
    expected = json.load(open(f"{folder}/expected.json"))
    rows = pd.DataFrame(expected.pop("rows"))
    for name, answer in expected.items():
        model = getattr(mlflow, flavor).load_model(os.path.abspath(f"{folder}/{name}"))
        method = answer["method"] if flavor == "sklearn" else "predict"
        np.testing.assert_allclose(getattr(model, method)(rows), answer["result"])

def here():
    import fusion_encoder
    return os.path.realpath(fusion_encoder.__path__[0])

def in_workers():
    return set(joblib.Parallel(2)([joblib.delayed(here)()]))

def in_a_worker():
    # What an import finds with the path that workers inherit, without the wait for a new process.
    for name in [name for name in sys.modules if "fusion_encoder" in name]:
        del sys.modules[name]
    return here()

def uninstall():
    sys.path.remove(os.environ["PYTHONPATH"])
    sys.path[:] = [p for p in sys.path if not os.path.isdir(os.path.join(p, "fusion_encoder"))]
    sys.meta_path[:] = [f for f in sys.meta_path if "fusion_encoder" not in repr(f)]
    with pytest.raises(ImportError):
        here()

def tell(story):
    os.dup2(2, 1)  # the standard output is for the exit codes
    exec(story)
    joblib.externals.loky.get_reusable_executor().shutdown()

INSTALLED = os.path.join(os.environ["PYTHONPATH"], "fusion_encoder")
for line in sys.stdin:
    process = multiprocessing.get_context("fork").Process(target=tell, args=[json.loads(line)])
    process.start()
    process.join(int(sys.argv[1]))
    process.kill()
    print(process.exitcode, flush=True)
"""


def copy_as_older_release(folder):
    """Like release 0.1, this library cannot read the newest mappings."""
    zipfile.ZipFile(io.BytesIO(_bundle.archive())).extractall(folder)
    (folder / "fusion_encoder/__init__.py").write_text(
        "from ._mapping import LevelMapping, json_format\n"
        "__version__, json_format.SCHEMA_VERSION = '0.1.0', 2\n"
    )


@pytest.fixture(scope="module")
def tell(store, tmp_path_factory):
    """Runs stories beside the models: "v1", "v2" and those in "v3" of the releases, and "new".

    The golden "v2" is kept without its ``code``, which held the whole library. Those in "v3" and
    "v4-time" are whole, in archives. "v4" and those in "v5" lack only their copy of the library.
    """
    folder = tmp_path_factory.mktemp("models")
    shutil.copytree(GOLDEN / "mlflow", folder, dirs_exist_ok=True)
    for name in "v3", "v4", "v4-time", "v5":
        shutil.unpack_archive(GOLDEN / f"mlflow-{name}.tar.xz", folder / name, filter="data")
    copy_as_older_release(folder / "v2/code")
    copy_as_older_release(folder / "older")
    shutil.copytree(folder / "v2", folder / "own")
    (folder / "own/code/users_module.py").touch()

    expected = json.loads((folder / "expected.json").read_bytes())
    expected["v4"] = json.loads((folder / "v4/expected.json").read_bytes())
    X = pd.DataFrame(expected["rows"])
    model = FusedLevelRegressor(ordered={"age": Bands(special=[20.0])})
    model.fit(pd.concat([X] * 20), [0, 2, 4, 5.5] * 20)
    mlflow.set_tracking_uri(store)
    mlflow.set_experiment("tests")
    for name, source in ("new", "scikit-learn"), ("bare", "fusion-encoder @ file:///library"):
        uri = log_pipeline(model, X, pip_requirements=["scikit-learn", source]).model_uri
        mlflow.artifacts.download_artifacts(uri, dst_path=str(folder / name))
        expected[name] = model.predict(X).tolist()
    shutil.copytree(folder / "new", folder / "next")
    expected |= {"own": expected["v2"], "next": expected["new"]}
    (folder / "expected.json").write_text(json.dumps(expected))
    env = os.environ | {"PYTHONPATH": str(Path(fusion_encoder.__file__).resolve().parents[1])}
    command, pipe = [sys.executable, "-c", PRELUDE, str(HUNG)], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, env=env, stdin=pipe, stdout=pipe, text=True) as host:

        def tell(*stories):
            for story in stories:
                print(json.dumps(story), file=host.stdin, flush=True)
                assert host.stdout.readline() == "0\n", story

        yield tell


def test_models_of_every_release_load_in_any_order(tell):
    end = "assert here() == in_a_worker() == INSTALLED"
    tell(
        *(
            f"for name in {order}: load(name)\n{end}"
            for order in itertools.permutations(["v1", "v4", "new"])
        ),
        f"load('new', 'sklearn'), load('v4', 'sklearn'), load('v1', 'sklearn')\n{end}",
        f"load('v4', 'sklearn'), load('bare')\n{end}",
        "load('v4'), load('new')\nassert in_workers() == {INSTALLED}",
    )


def test_a_model_with_a_plain_copy_of_the_library_uses_the_one_that_is_imported(tell):
    tell(
        "here(), load('v2'), load('v2', 'sklearn'), load('bare')\nassert here() == INSTALLED",
        "load('new'), load('v2'), load('next')\nassert here() == in_a_worker() == INSTALLED",
        "here(), load('own'), __import__('users_module')\nassert here() == INSTALLED",
        "load('v2'), load('v1')",
    )


def test_without_the_library_or_with_an_older_one(tell):
    end = "assert here() == in_a_worker() and here().startswith(os.path.realpath('new'))"
    tell(
        f"uninstall(), load('new', 'sklearn'), load('v2'), load('v1'), load('next')\n{end}",
        f"uninstall(), load('new'), load('v4'), load('bare')\n{end}",
        """
sys.path.insert(0, "older")
with pytest.raises(ImportError, match=r"needs fusion-encoder .* uses 0.1.0, from .*older"):
    load("new")
""",
    )


def test_a_loaded_model_of_the_last_release_pickles_and_gives_its_mapping(tell):
    tell(
        """
import pickle
from fusion_encoder.integrations.mlflow._encoders import find_encoders
expected = json.load(open("v5/expected.json"))
model = mlflow.pyfunc.load_model(os.path.abspath("v5/pipeline"), suppress_warnings=True)
again = pickle.loads(pickle.dumps(model))
np.testing.assert_allclose(again.predict(expected["rows"]), expected["pipeline"]["result"])
for each in model, again:
    assert list(find_encoders(each.get_raw_model())) == ["fusedlevelencoder"]"""
    )


def test_a_model_of_the_last_release_refuses_what_csv_changed(tell):
    tell(
        f"""
import pathlib
sys.path.append({str(Path(__file__).parent)!r})
from ways_in import outcome, refusal, ways
uri = os.path.abspath("v5/countries")
model = mlflow.pyfunc.load_model(uri, suppress_warnings=True)
rows = [("NA", "7"), ("DE", "07"), (None, "7")]
records = [dict(country=country, code=code) for country, code in rows]
for way, send in ways(model, uri, pathlib.Path()).items():
    if way in ("CSV", "command"):
        for record in records:
            assert "CSV" in refusal(send, [record])
    else:
        assert outcome(send, records)[0] == pytest.approx([101, 52, 11])
        assert outcome(send, records[2:])[0] == pytest.approx([11])"""
    )


def test_a_releases_added_outputs_bands_and_dates_answer_as_they_did(tell):
    installed = [
        f"load_release({release!r}, {flavor!r})\nassert here() == INSTALLED"
        for release in ("v3", "v4-time", "v5")
        for flavor in ("pyfunc", "sklearn")
    ]
    alone = [
        f"uninstall(), load_release({release!r}, 'pyfunc')\nassert here() != INSTALLED"
        for release in ("v3", "v4-time")
    ]
    tell(*installed, *alone)


def test_threads_load_models_at_once(tell):
    story = """
{start}
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(4) as pool:
    list(pool.map(load, ["new", "next", "new", "next"], [{flavor!r}] * 4))
assert (here() == INSTALLED) == ({start!r} == "pass")"""
    cases = itertools.product(["pass", "uninstall()"], ["pyfunc", "sklearn"] * 2)
    tell(*(story.format(start=start, flavor=flavor) for start, flavor in cases))


def test_the_copy_in_a_model_can_log_again_and_mixes_with_the_third_releases(tell):
    tell(
        "uninstall(), load('new'), load_release('v3', 'pyfunc'), load_release('v3', 'sklearn')",
        "load_release('v3', 'pyfunc'), load('new')\nassert here() == INSTALLED",
        """
uninstall(), load("new")
import io, zipfile
from fusion_encoder.integrations.mlflow import _bundle
again = zipfile.ZipFile(io.BytesIO(_bundle.archive()))
assert again.namelist() == zipfile.ZipFile("new/code/fusion_encoder.zip").namelist()""",
    )
