"""Every Python block of the docs runs, and prints the text block that follows it."""

import doctest
import os
import re
import subprocess
import sys
import sysconfig
from inspect import signature

import pytest
from samples import ROOT
from sklearn.ensemble import HistGradientBoostingRegressor

from fusion_encoder import FusedLevelEncoder

BLOCK = re.compile(r"```(python|sh)\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)
SCORE = re.compile(r"(?<=AUC )0\.\d{3}")  # it varies a little with the versions, and by chance
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
END = "\n<end of block>\n"


def blocks(page):
    """The code and the shown output of each Python block, and of each command that scores rows."""
    found = []
    for language, code, shown in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            found.append((code, shown))
        elif "mlflow models predict" in code:
            found.append((f"import subprocess; subprocess.check_call({code!r}, shell=True)\n", ""))
    return found


def printed_by(page, folder):
    """What each block prints. A page that links to the example data goes on from there."""
    data = "import numpy; numpy.random.seed(0)\n"  # for other libraries' estimators
    if "[example data](example-data.md)" in page.read_text("utf-8"):
        data += blocks(ROOT / "docs/example-data.md")[0][0]
    script = f"print({END!r}, end='')\n".join([data, *(code for code, _ in blocks(page))])
    (folder / "page.py").write_text(script, "utf-8")
    env = {key: value for key, value in os.environ.items() if not key.endswith(("_URI", "_ID"))}
    env["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), env["PATH"]])
    command = [sys.executable, "-W", "error:Column:UserWarning", "page.py"]
    return subprocess.check_output(command, cwd=folder, env=env, encoding="utf-8").split(END)[1:]


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page, tmp_path):
    takes_validation_rows = "X_val" in signature(HistGradientBoostingRegressor.fit).parameters
    if "X_val=" in page.read_text("utf-8") and not takes_validation_rows:
        pytest.skip("the page says that it needs scikit-learn 1.7")
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for (_, shown), printed in zip(blocks(page), printed_by(page, tmp_path), strict=True):
        texts = SCORE.sub("", shown), SCORE.sub("", printed)
        assert doctest.OutputChecker().check_output(*texts, flags), printed
        for expected, score in zip(SCORE.findall(shown), SCORE.findall(printed), strict=True):
            assert float(score) == pytest.approx(float(expected), abs=0.015)


def test_the_guide_sorts_every_argument():
    lines = (ROOT / "docs/arguments.md").read_text("utf-8").splitlines()
    tables = "\n".join(line for line in lines if line.startswith("|"))
    assert set(re.findall(r"`(\w+)`", tables)) == set(FusedLevelEncoder().get_params())
