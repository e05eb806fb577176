"""Every example script runs, and so does the Python in the README and the general docs."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import tiebout
from tiebout.cli.parser import build_parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
QUICK = ("own_game", "pyomo_cournot", "mobile_firms")


def marked(path, quick):
    return pytest.param(path, id=path.stem, marks=() if quick else pytest.mark.slow)


@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
@pytest.mark.parametrize(
    "script", [marked(p, p.stem in QUICK) for p in sorted((ROOT / "examples").glob("*.py"))]
)
def test_example_scripts(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
@pytest.mark.parametrize(
    "page",
    [
        marked(p, p.stem in ("tutorial", "pyomo", "solvers"))
        for p in PAGES
        if "```python\n" in p.read_text()
    ],
)
def test_python_in_the_docs(page, tmp_path, monkeypatch):
    """A page's blocks run in order. One marked `python title=sketch` needs the reader's files."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M):
        exec(compile(block, str(page), "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_and_links_in_the_docs(page):
    text = page.read_text()
    for command in re.findall(r"^ *tiebout ([a-z]+ [^\n]*)$", text.replace("\\\n", " "), re.M):
        if "MODEL" not in command:
            assert build_parser().parse_args(shlex.split(command, comments=True)).command
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)", text):
        assert (page.parent / target).exists(), target


def test_the_api_page_covers_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    for name in tiebout.__all__:
        assert getattr(tiebout, name).__doc__
        assert re.search(rf"`{name}\b", page), name
