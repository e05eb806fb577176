"""Gains from leaving an agreement, and the discount factors that deter it."""

import numpy as np
import pandas as pd
import pytest

import tiebout
from tiebout import Band, Game, InputError, Model, cli, total


def duopoly(conduct="general", costs=0.0):
    """Cournot with price 1 - total: Nash is 1/3 each, and the cartel 1/4."""
    m = Model("duopoly")
    i = m.set("firm", ["a", "b"])
    q = m.instrument("q", i, value=0.1, bounds=(0, 1))
    cost = m.parameter("cost", i, value=costs)
    return Game(m, players=i, controls=q, payoff=q * (1 - cost - total(q, i)), conduct=conduct)


@pytest.mark.parametrize("conduct", ["general", "local"])
def test_a_cartel_needs_nine_seventeenths_however_it_is_stated(conduct):
    game = duopoly(conduct)
    given = tiebout.solve(game.model, {"q": 0.25})
    for terms in (0.25, Band(maximum=0.25), [Band(maximum=0.25)], {"q": 0.25}, given):
        found = game.agreement(terms)
        assert found.table.loc["a"].tolist() == pytest.approx(
            [1 / 8, 9 / 64, 1 / 9, 1 / 64, 1 / 72, 9 / 17]
        )
        assert found.rates["leaving"].tolist() == pytest.approx([3 / 8, 3 / 8])
    assert found.holds(0.53)
    assert not found.holds(0.52)
    assert found.status.startswith(f"Under {conduct} conduct, the agreement holds at a discount")


def test_a_player_that_prefers_nash_is_never_deterred():
    found = duopoly().agreement({"q": [0.375, 0.25]})
    # a is at its best reply and ahead of Nash. b earns 3/32, below its 1/9.
    assert found.table["discount_factor"].tolist() == [0, np.inf]
    assert found.undeterred == ["b"]
    assert not found.holds(0.999)


def test_nash_holds_by_itself_and_lasting_bands_bind_those_who_leave():
    game = duopoly()
    assert game.agreement(game.nash()).discount_factor == 0
    capped = game.agreement(0.25, Band(maximum=0.3))
    assert capped.table.loc["a", ["leaving", "nash"]].tolist() == pytest.approx([0.135, 0.12])
    frozen = game.agreement(0.25, Band(frozen=["b"]))
    assert frozen.rates.loc["b", ["agreed", "leaving", "nash"]].tolist() == [0.1, 0.1, 0.1]


def test_the_parameters_of_an_agreed_solution_hold_at_nash_too():
    game = duopoly()
    found = game.agreement(tiebout.solve(game.model, {"q": 0.125, "cost": 0.5}))
    assert found.discount_factor == pytest.approx(9 / 17)
    assert found.nash.rates.tolist() == pytest.approx([1 / 6, 1 / 6])


def test_terms_that_cannot_be_read_are_refused():
    game = duopoly()
    with pytest.raises(InputError, match="An agreement is"):
        game.agreement("cartel")
    with pytest.raises(InputError, match="another model"):
        game.agreement(duopoly().nash())
    with pytest.raises(InputError, match="discount factor"):
        game.agreement(0.25).holds(95)


@pytest.mark.slow
def test_the_command_line_saves_an_agreement(tmp_path, capsys):
    call = ["optimize", "mobile-firms", "--as-agreement", "--quiet", "--out", str(tmp_path)]
    assert cli.main(call) == 0
    assert "the agreement" in capsys.readouterr().out
    study, saved = tiebout.load("mobile-firms"), tiebout.open_result(tmp_path)
    direct = study.game.agreement(study.optimize().solution).table.replace(np.inf, np.nan)
    for table in (saved.table, saved.tables["agreement"]):
        for name in ("gain_from_leaving", "discount_factor"):
            pd.testing.assert_series_equal(table[name], direct[name], check_index=False)
    assert saved.aggregates["players_tempted"] == (direct["gain_from_leaving"] > 0).sum() > 0
    with pytest.raises(InputError, match="reopened"):
        study.agreement(saved)
