"""Every code block of the manual and the README is run, or is marked as a fragment."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/methods/*.md")),
]
BLOCK = re.compile(r"(<!-- fragment -->\n)?^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def script_of(page):
    """The page's Python as one program, in the place of its first block; and its commands."""
    found = BLOCK.findall(page.read_text())
    blocks = [(kind, code) for mark, kind, code in found if not (mark or "# Fragment" in code)]
    program, lines = "".join(code for kind, code in blocks if kind == "python"), []
    for kind, code in blocks:
        if kind == "sh":
            lines.append(code)
        elif program:
            lines.append(f"python - << 'PAGE'\n{program}PAGE\n")
            program = ""
    return "".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(script_of, PAGES)), ids=lambda page: page.stem)
def test_a_page_runs(page, tmp_path):
    if page.stem == "tutorial":
        if not shutil.which("ccx"):
            pytest.skip("CalculiX is not installed")
        shutil.copytree(ROOT / "examples/tutorial", tmp_path, dirs_exist_ok=True)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    command = ["bash", "-e", "-c", script_of(page)]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    if page.stem == "tutorial":
        first, changed = map(float, re.findall(r"  Probability +(\d\S+)", done.stdout))
        assert (first, changed) == pytest.approx((2.65e-5, 8.6e-5), rel=0.12)
        calls = int(re.search(r"Model calls +(\d+)", done.stdout)[1])
        assert "interrupted" in done.stdout and len(list(tmp_path.glob("calls/*/lock"))) == calls
        assert len((tmp_path / "runs.csv").read_text().splitlines()) == calls + 1


def test_the_manual_is_short_and_its_pages_are_all_listed():
    assert sum(len(page.read_text().split()) for page in PAGES) < 22_000
    listed = (ROOT / "docs/index.md").read_text().split()
    names = (str(page.relative_to(ROOT / "docs").with_suffix("")) for page in PAGES[1:])
    assert {name for name in names if name not in listed} == {"index"}
