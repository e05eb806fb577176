"""Tables, exhibits and equations share one escaper."""

import shutil
import subprocess

import pandas as pd
import pytest

import tiebout
from tiebout.exhibits import Table
from tiebout.exhibits.latex import tabular
from tiebout.latex import latex_math, latex_text

GREEK = "".join(map(chr, [*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)]))
AWKWARD = f"{GREEK} ϵϑϕµ CO₂ ≥ 10⁻⁴ € & 5% [a]_b^c\\d~ Sa\u0303o\u2009Paulo"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Tax τ on capital", r"Tax $\tau$ on capital"),
        ("Ω ≥ 5%", r"$\Omega$ $\ge$ 5\%"),
        ("CO₂", "CO${}_{2}$"),
        ("-1.5", "$-$1.5"),
        ("Sa\u0303o\u2009Paulo", "São Paulo"),
    ],
)
def test_text_is_escaped(text, expected):
    assert latex_text(text) == expected


def test_every_greek_letter_has_a_command():
    assert latex_text(GREEK).isascii()
    assert latex_math(GREEK).isascii()


def written_everywhere(words):
    m = tiebout.Model("taxes")
    i = m.set("region", ["north", words])
    tax = m.instrument("τ", i, bounds=(0, 1), value=0.1, label=words, unit="%")
    base = m.variable("base", i, start=1)
    m.condition(base, base == 1 - tax + tax[words] / 9)
    game = tiebout.Game(m, players=i, controls=tax, payoff=m.define("revenue", tax * base))
    result = tiebout.load(game).solve()
    exhibit = Table(pd.DataFrame({words: [1.0]}, [words]))
    return [
        result.to_latex("regions", ["τ"]),
        tabular(exhibit),
        m._repr_latex_().replace("$$", "$"),
    ]


def test_tables_exhibits_and_equations_write_greek_alike():
    for text in written_everywhere("Rate ζ"):
        assert r"\zeta" in text
        assert text.isascii()


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not on the path")
def test_pdflatex_reads_them(tmp_path):
    start = r"\documentclass{article}\usepackage{amsmath,booktabs}\begin{document}"
    source = "\n\n".join([start, *written_everywhere(AWKWARD), r"\end{document}"])
    (tmp_path / "all.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-800:]
