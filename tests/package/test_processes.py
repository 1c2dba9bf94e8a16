import ast
import gc
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from samples import GOLDEN, HUNG, ROOT, crossed, policies, shop

import fusion_encoder
from fusion_encoder import FusedLevelEncoder
from fusion_encoder._support.extras import require
from fusion_encoder.solver.jit import kernel

FIT = """
import numpy as np
from fusion_encoder import FusedLevelEncoder
X = np.arange(600)[:, None] % 20
print(FusedLevelEncoder().fit_transform(X, X[:, 0] % 3 * 1.0).max())
"""


def python(script, *arguments, **options):
    return subprocess.check_output([sys.executable, "-c", script, *arguments], text=True, **options)


def test_a_new_process_serves_without_the_heavy_imports(fitted, tmp_path):
    encoder, X, _ = fitted
    encoder.mapping_.save(tmp_path / "m.json")
    script = """
import sys, pandas as pd
from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.mlflow import load_mapping
encoder = FusedLevelEncoder.from_mapping(load_mapping(sys.argv[1]))
print(encoder.transform(pd.read_csv(sys.stdin)).a.tolist())
assert not {"numba", "pyscipopt", "cvxpy", "mlflow", "fusion_encoder.solver"} & set(sys.modules)
"""
    served = python(script, tmp_path / "m.json", input=X.to_csv(index=False))
    assert json.loads(served) == encoder.transform(X).a.tolist()


def test_a_later_process_compiles_nothing():
    python(FIT)
    log = python(FIT, env=os.environ | {"NUMBA_DEBUG_CACHE": "1"})
    assert "data loaded" in log
    assert "data saved" not in log


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        assert kernel(lambda x: x + 1)(1) == 2
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_a_damaged_cache_is_compiled_again(tmp_path):
    damage = {"a": ("nbi", 0), "b": ("nbi", 0.5), "c": ("nbc", 0), "d": ("nbc", 0.5)}
    kernels = "".join(f"@kernel\ndef {name}(): return 1\nprint({name}())\n" for name in damage)
    (tmp_path / "sums.py").write_text(f"from fusion_encoder.solver.jit import kernel\n{kernels}")
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    python("import sums", **options)
    sizes = {}
    for name, (suffix, share) in damage.items():
        (file,) = tmp_path.rglob(f"sums.{name}_*.{suffix}")
        sizes[file] = file.stat().st_size
        os.truncate(file, int(share * sizes[file]))
    assert python("import sums", **options).split() == ["1"] * 4
    assert all(file.stat().st_size > 0.9 * size for file, size in sizes.items())


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files with setrlimit")
def test_a_full_disk_only_leaves_the_cache_empty(tmp_path):
    kernels = "@kernel\ndef inner(): return 1\n@kernel\ndef outer(): return 1 + inner()"
    (tmp_path / "sums.py").write_text(f"from fusion_encoder.solver.jit import kernel\n{kernels}")
    script = """
import resource, sums
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))  # a longer write fails, as on a full disk
print(sums.outer())
"""
    assert (
        python(script, cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) == "2\n"
    )
    assert not list(tmp_path.rglob("*.nbc"))


def test_fitting_needs_no_writable_cache(tmp_path):
    package = tmp_path / "fusion_encoder"
    shutil.copytree(
        Path(fusion_encoder.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    blocker = package / "solver" / "__pycache__"
    blocker.touch()  # a file in the folder's place stops even root
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker))
    script = FIT + "import fusion_encoder; print(fusion_encoder.__file__)"
    assert python(script, cwd=tmp_path, env=os.environ | folders).split() == [
        "2",
        str(package / "__init__.py"),
    ]
    assert not list(tmp_path.rglob("*.nbi"))


def groups_of_small_fits():
    def mapping(data, **arguments):
        return FusedLevelEncoder(lambda_fusion=0.01, **arguments).fit(*data).mapping_

    fits = {kind: mapping(shop(300, kind)) for kind in ("continuous", "binary", "multiclass")}
    fits["sparse"] = mapping(shop(300), lambda_sparsity=0.01)
    fits["ordered"] = mapping(policies(300), ordered="age")
    fits["monotone"] = mapping(policies(300), ordered="age", monotonic_cst={"age": -1})
    fits["pairs"] = mapping(crossed(300, (4, 4)), interactions="auto")
    fits["update"] = mapping(shop(300, seed=5), previous=fits["continuous"])
    return {
        case: {name: found.groups(name) for name in [*found.columns, *found.pairs]}
        for case, found in fits.items()
    }


def test_kernels_as_plain_python_find_the_same_groups():
    script = """
import inspect, sys, warnings
sys.path[:0] = sys.argv[1:]
from test_processes import groups_of_small_fits
from fusion_encoder.solver.block import group_means
assert inspect.isfunction(group_means)
warnings.simplefilter("error", RuntimeWarning)
print(ascii(groups_of_small_fits()))
"""
    folders = ROOT / "tests", Path(__file__).parent
    plain = python(script, *folders, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    compiled = groups_of_small_fits()
    assert ast.literal_eval(plain) == compiled
    assert ("a", "b") in compiled["pairs"]
    for columns in compiled.values():
        assert max(map(len, columns.values())) > 1


def fit(data):
    return FusedLevelEncoder(n_jobs=2).fit(*data).mapping_


def test_fitting_from_several_threads(fitted):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(fit, [fitted[1:]] * 4)) == [fitted[0].mapping_] * 4


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_fitting_after_a_fork(fitted):
    expected = fit(fitted[1:])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fit, [fitted[1:]]).get(HUNG) == expected


def test_a_broken_extra_is_not_reported_as_missing(tmp_path, monkeypatch):
    (tmp_path / "broken_solver.py").write_text("from math import removed_name")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"^cannot import name 'removed_name'"):
        require("broken_solver", "exact")


def test_a_missing_extra_gives_its_install_command():
    with pytest.raises(ImportError, match=r'pip install "fusion-encoder\[exact\]"'):
        require("no_such_solver", "exact")


def test_serving_a_mapping_imports_neither_scikit_learn_nor_scipy():
    code = f"""
import json, sys
import pandas as pd
from fusion_encoder import LevelMapping
for name in "v3", "v4-boosting", "v5":
    mapping = LevelMapping.load({str(GOLDEN)!r} + f"/{{name}}.json")
    records = json.load(open({str(GOLDEN)!r} + f"/records-{{name}}.json", "rb"))["in"]
    mapping.transform_record(records[0]), mapping.transform(pd.DataFrame(records))
assert not {{"sklearn", "scipy", "numba"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=HUNG)
