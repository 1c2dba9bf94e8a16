"""Turn pages that read well in the repository into pages of the site.

The home page gets the README, and each example its code, what it prints and the pages it writes.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPT_LINK = re.compile(r"\(\.\./examples/(\w+)\.py\)")
SCRIPT_LINE = re.compile(
    r"^Source: \[.*\]\(\.\./examples/(\w+)\.py\), which prints `(.+)`.*$", re.M
)
QUIET = {
    "OMP_NUM_THREADS": "1",  # the examples run side by side
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
}


def run_example(name, expected, site):
    """The Markdown that shows one script. A failure or a wrong output fails the build."""
    script = ROOT / "examples" / f"{name}.py"
    env = {key: value for key, value in os.environ.items() if not key.startswith("MLFLOW_")}
    env |= QUIET
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        printed = subprocess.check_output(
            [sys.executable, script], cwd=folder, env=env, encoding="utf-8"
        )
        if expected not in printed:
            raise ValueError(f"{script.name} should print {expected!r}, but printed:\n{printed}")
        parts = [f"```python\n{script.read_text('utf-8')}```"]
        parts += ["It prints:", f"```text\n{printed.replace(f'{folder}{os.sep}', '')}```"]
        for page in sorted([*folder.glob("*.html"), *folder.glob("*-output/*.html")]):
            copy = f"examples-{name}-{page.name}"
            shutil.copy(page, site / copy)
            frame = f'<iframe src="{copy}" title="{page.name}" loading="lazy"></iframe>'
            parts += [f"It writes `{page.name}`:", frame]
    return "\n\n".join(parts)


def with_examples(text, site):
    site.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = {
            name: pool.submit(run_example, name, expected, site)
            for name, expected in SCRIPT_LINE.findall(text)
        }
    return SCRIPT_LINE.sub(lambda line: runs[line[1]].result(), text)


def prepare(app, page, source):
    if page == "index":
        readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
        source[0] = readme + source[0][source[0].index("```{toctree}") :]
    elif page == "examples":
        source[0] = with_examples(source[0], Path(app.outdir))
    source[0] = SCRIPT_LINK.sub(r"(examples.md#\1)", source[0])


def setup(app):
    app.connect("source-read", prepare)
