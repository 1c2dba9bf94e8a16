import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
from importlib.metadata import distribution

import numpy as np
import pandas as pd
from samples import ROOT

from fusion_encoder import FusedLevelEncoder

PAGE = ROOT / "docs/examples.md"


def run(*command, cwd):
    env = {name: value for name, value in os.environ.items() if "_URI" not in name}
    env.pop("MLFLOW_EXPERIMENT_ID", None)
    return subprocess.check_output(command, cwd=cwd, env=env, encoding="utf-8")


def test_the_site_runs_and_checks_every_example():
    listed = re.findall(
        r"^Source: .*/(\w+\.py)\), which prints `.+`", PAGE.read_text("utf-8"), re.M
    )
    assert sorted(listed) == sorted(path.name for path in (ROOT / "examples").glob("*.py"))


def install(source, folder):
    options = "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile"
    run(sys.executable, "-m", "pip", "install", *options, "--target", folder, source, cwd=None)
    files = (path for path in folder.rglob("*") if path.is_file() and "dist-info" not in str(path))
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_the_readme_example_runs_when_installed_from_a_wheel_or_git(tmp_path):
    clone, env = tmp_path / "clone", tmp_path / "env"
    for folder in "fusion_encoder", "integrations", "tests":
        shutil.copytree(ROOT / folder, clone / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in "pyproject.toml", "MANIFEST.in", "README.md":
        shutil.copy(ROOT / file, clone)
    author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for command in ("init",), ("add", "."), (*author, "commit", "-m."):
        run("git", *command, cwd=clone)
    run(sys.executable, "-m", "build", "--no-isolation", cwd=clone)
    with tarfile.open(next((clone / "dist").glob("*.tar.gz"))) as sdist:
        packed = {name.partition("/")[2] for name in sdist.getnames()}
    assert {path.relative_to(clone).as_posix() for path in clone.glob("tests/**/*")} <= packed
    (wheel,) = (clone / "dist").glob("*.whl")
    assert install(wheel, env) == install(f"git+{clone.as_uri()}", tmp_path / "from_git")
    assert not (env / "integrations").exists()

    # -S leaves out the editable install's hook; the dependencies' folder is added by hand.
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    script = f"import sys; sys.path[:0] = {[str(env), sysconfig.get_path('purelib')]}\n{example}"
    script += "\nimport fusion_encoder.integrations.mlflow as module; print(module.__file__)"
    output = run(sys.executable, "-S", "-c", script, cwd=tmp_path)
    assert "zip: 300 levels → 3 groups" in output
    assert str(env) in output


def test_the_small_install_of_the_recipes_serves_a_mapping(tmp_path):
    rng = np.random.default_rng(0)
    shop, day = rng.integers(0, 40, 2000), rng.integers(0, 60, 2000)
    days = pd.date_range("2024-01-01", periods=60).astype(str)
    X = pd.DataFrame({"shop": [f"shop {k}" for k in shop], "day": days[day]})
    encoder = FusedLevelEncoder.for_boosting(time="day", similar_names=["shop"])
    mapping = encoder.fit(X, shop % 3 + rng.normal(size=2000)).mapping_
    mapping.save(tmp_path / "mapping.json")
    records = [{"shop": name, "day": "2024-03-05"} for name in ("shop 1", "shop 2", "shop 99")]

    # -S hides every installed package, so the process has only what is linked into its folder.
    recipes = (ROOT / "docs/recipes.md").read_text("utf-8")
    names = re.search(r"pip install (.*)\npip install --no-deps", recipes)[1].split()
    for package in map(distribution, names):
        for folder in {file.parts[0] for file in package.files} - {".."}:
            (tmp_path / folder).symlink_to(package.locate_file(folder))
    (tmp_path / "fusion_encoder").symlink_to(ROOT / "fusion_encoder")
    script = f"""
import json
from importlib.util import find_spec
from fusion_encoder import LevelMapping
assert not find_spec("sklearn") and not find_spec("scipy")
print(json.dumps([*map(LevelMapping.load("mapping.json").transform_record, {records})]))
"""
    served = json.loads(run(sys.executable, "-S", "-c", script, cwd=tmp_path))
    assert served == mapping.transform(pd.DataFrame(records)).to_dict("records")
