"""`nash --mixed`, for a script and in a sweep."""

from pathlib import Path

import pytest

import tiebout
from tiebout import InputError
from tiebout.cli import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "footloose_base.py"
# With a minimum m, the hider draws m or 1 with equal chances, and the seeker stands between.
SCRIPT = """
from tiebout import Game, Model, same, total
m = Model("hiding")
i = m.set("region", ["hider", "seeker"])
tax = m.instrument("tax", i, bounds=(0, 1))
square = m.define("square", tax**2)
distance = m.define("distance", (tax["hider"] - tax["seeker"]) ** 2)
m.report(headline=square)
game = Game(m, players=i, controls=tax, payoff=(2 * same(i, "hider") - 1) * distance)
"""


@pytest.fixture
def script(tmp_path):
    (path := tmp_path / "hiding.py").write_text(SCRIPT)
    return str(path)


@pytest.mark.slow
def test_a_band_is_measured_in_expectation_from_the_mixed_equilibrium(script, tmp_path):
    assert main(["nash", script, "--mixed", "--min", "20%", "--out", str(tmp_path / "out")]) == 0
    result = tiebout.open_result(tmp_path / "out")
    hider = result.table.loc["hider"]
    assert hider[["tax", "tax_before"]].tolist() == pytest.approx([0.6, 0.5])
    assert hider["square"] == pytest.approx((0.04 + 1) / 2)  # and not the square of the mean
    assert hider["payoff_difference"] == pytest.approx(0.16 - 0.25)
    assert result.aggregates["distance"] == pytest.approx(0.16)
    assert result.aggregates["total_square"] == pytest.approx(0.52 + 0.36)
    assert result.tables["strategies"].loc["hider", "tax"].tolist() == pytest.approx([0.2, 1])
    assert "hider: the distribution of its tax" in result.to_html()
    with pytest.raises(InputError, match="has mixed strategies"):
        tiebout.load(script).measured_from(result)


@pytest.mark.slow
def test_a_sweep_mixes_and_does_not_resume_a_pure_one(script, tmp_path):
    asked = {"over": {"minimum": [0.2, 0.4]}, "workers": 1, "out": tmp_path / "out"}
    result = tiebout.sweep(script, mixed=True, **asked)
    assert result.tables["sweep"]["distance"].tolist() == pytest.approx([0.16, 0.09])
    assert "strategies that may be mixed" in result.to_html()
    with pytest.raises(InputError, match="another kind of strategy"):
        tiebout.sweep(script, **asked)


@pytest.mark.slow
def test_a_minimum_that_only_moves_the_draws_makes_no_winner():
    """While North may still keep to its captives, both payoffs stay exactly as they were."""
    study = tiebout.load(EXAMPLE)
    result = study.nash(minimum="14%", mixed=True)
    assert (result.table["payoff_difference"] == 0).all()
    assert result.aggregates["share_better_off"] == 0
    assert "strategy_tax_north" in result.figures()
    pure = study.nash(minimum="20%", mixed=True)
    assert pure.aggregates["governments_that_mix"] == 0
    assert pure.table.loc["north", "payoff_difference"] == pytest.approx(0.176 - 0.15, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--mixed", "--starts", "3"], "do not go with several starts"),
        (["--gain-tolerance", "0.1"], "is for mixed strategies"),
    ],
)
def test_flags_that_do_not_go_together(flags, said, capsys):
    assert main(["nash", str(EXAMPLE), *flags]) == 2
    assert said in capsys.readouterr().err
