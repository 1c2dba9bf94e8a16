"""Every Python block of the docs runs, and prints the text block that follows it."""

import doctest
import os
import re
import subprocess
import sys

import pytest
from samples import ROOT

from fusion_encoder import FusedLevelEncoder

BLOCK = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
END = "\n<end of block>\n"


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def printed_by(page, folder):
    """What each block prints. The guide's pages go on from the tutorial's data."""
    data = blocks(ROOT / "docs/tutorial.md")[0][0] * (
        "tutorial.md#the-data" in page.read_text("utf-8")
    )
    script = f"print({END!r}, end='')\n".join([data, *(code for code, _ in blocks(page))])
    (folder / "page.py").write_text(script, "utf-8")
    env = {key: value for key, value in os.environ.items() if not key.endswith(("_URI", "_ID"))}
    command = [sys.executable, "-W", "error:Column:UserWarning", "page.py"]
    return subprocess.check_output(command, cwd=folder, env=env, encoding="utf-8").split(END)[1:]


@pytest.mark.parametrize("page", filter(blocks, PAGES), ids=lambda page: page.stem)
def test_a_page_prints_what_it_shows(page, tmp_path):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for (_, shown), printed in zip(blocks(page), printed_by(page, tmp_path), strict=True):
        assert doctest.OutputChecker().check_output(shown, printed, flags), printed


def test_the_guide_sorts_every_argument():
    text = (ROOT / "docs/fitting.md").read_text("utf-8")
    section = text.partition("## The arguments")[2].partition("\n## ")[0]
    assert set(re.findall(r"`(\w+)`", section)) == set(FusedLevelEncoder().get_params())
