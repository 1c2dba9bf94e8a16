import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile

from samples import ROOT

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
