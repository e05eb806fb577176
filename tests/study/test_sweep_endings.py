"""How a sweep ends."""

import os
import subprocess
import sys

import pytest

from tiebout.cli import main

SCRIPT = """
from tiebout import Model
model = Model("roots")
square = model.parameter("square", value=1.0)
x = model.variable("x", start=1)
model.condition(x, x**2 == square)
"""
CRASHES = """
import os
from tiebout import Model
from tiebout.study import Parameter, Study

class Roots(Study):
    name = title = "roots"
    settings = {"square": Parameter(1.0, "what is rooted")}

    def build(self):
        if self.parameters["square"] == 13:
            os._exit(1)
        self.model = Model("roots")
        self.regions = self.model.set("region", ["a"])
        x = self.model.variable("x", start=self.parameters["square"] ** 0.5)
        self.model.condition(x, x**2 == self.parameters["square"])
"""


def test_it_exits_with_2_if_every_scenario_is_bad_input(capsys):
    assert (
        main(["sweep", "mobile-firms", "--min", "50%,60%", "--max", "10%", "--workers", "1"]) == 2
    )
    assert "Every scenario is bad input" in capsys.readouterr().err


@pytest.mark.slow
def test_it_exits_with_1_if_they_have_no_solution(tmp_path):
    (script := tmp_path / "roots.py").write_text(SCRIPT)
    assert main(["sweep", str(script), "--over", "square=-1,-2", "--workers", "1"]) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("squares", "solved"), [([4, 9], 2), ([4, 13], 1)], ids=["done", "crash"])
def test_it_ends_quietly_without_psutil_or_pgrep(tmp_path, squares, solved):
    (tmp_path / "roots.py").write_text(CRASHES)
    code = f"""
import sys
sys.modules["psutil"] = None
import tiebout
swept = tiebout.sweep("roots.py", over={{"square": {squares}}}, command="solve", workers=2)
print(swept.aggregates["solved"])
"""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (done.stdout, done.stderr) == (f"{solved}\n", "")
