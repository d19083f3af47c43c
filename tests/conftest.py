import pytest
from helpers import PATTERN

import otgprel


@pytest.fixture
def code(tmp_path):
    """A code whose solver is a shell script, with x as $1. Each run adds a line to `runs`."""

    def build(script, outputs=None, **keywords):
        command = ["sh", "-c", f"echo $1 >> {tmp_path}/runs; {script}", "solver", "@x@"]
        keywords.setdefault("workDirectory", tmp_path / "work")
        return otgprel.ExternalCode(["x"], outputs or {"y": PATTERN}, command=command, **keywords)

    build.runs = lambda: len((tmp_path / "runs").read_text().splitlines())
    return build
