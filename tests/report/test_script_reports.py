"""A script's results keep its units, weights and names, and have a baseline that serves."""

import numpy as np
import pytest

from tiebout import (
    Game,
    InputError,
    Model,
    ModelError,
    Study,
    TieboutWarning,
    compare,
    load,
    log,
    solve,
    sweep,
    total,
    where,
)

SIZE, PEOPLE = np.array([40.0, 60.0, 100.0]), np.array([1, 1, 8])


def towns(value=2, low=1, **words):
    """Each town's best levy is half its size, whatever the others do."""
    m = Model("towns")
    i = m.set("town", ["a", "b", "c"])
    size = m.parameter("size", i, value=SIZE)
    levy = m.instrument("levy", i, value=value, bounds=(low, 55), **words)
    base = m.variable("base", i)
    m.condition(base, base == size - levy)
    return m, i, levy, m.define("revenue", levy * base)


def test_a_rate_that_is_no_fraction_is_asked_about_in_its_own_unit():
    m, i, levy, revenue = towns(unit="€ a night")
    study = load(Game(m, players=i, controls=levy, payoff=revenue))
    assert study.nash(maximum=25).summary["question"].endswith("a maximum of €25 a night")
    assert study.harmonize(10).summary["question"].endswith("at €10 a night")
    assert load(towns()[0]).harmonize(10).summary["question"].endswith("at 10")


def test_population_weights_rates_over_time_and_a_headline_of_rates_is_a_mean():
    m = Model()
    t, i = m.set("year", [1, 2]), m.set("town", ["a", "b", "c"])
    rates = np.array([[0.1, 0.2, 0.3], [0.2, 0.4, 0.9]])
    tax = m.instrument("tax", t, i, value=rates)
    idle = m.variable("idle", t, i, unit="%", where=m.subset("late", t, i, value=rates > 0))
    m.condition(idle, idle == tax / 2)
    m.report(regions=i, population=dict(zip("abc", PEOPLE, strict=True)), headline=idle)
    result = load(m).solve()
    assert result.aggregates["mean_tax"] == pytest.approx(rates.mean(0) @ PEOPLE / 10)
    assert result.aggregates["mean_idle"] == pytest.approx(rates.mean(0) @ PEOPLE / 20)
    assert all(name.startswith(("by_year_town", "region_")) for name in result.tables)


@pytest.mark.parametrize(
    ("outcome", "column"),
    [
        (lambda revenue: revenue - 300, "net_difference"),
        (lambda revenue: 2 * (revenue - 300), "net_change"),  # negative only at the given rates
        (lambda revenue: 2 * (300 - revenue), "net_difference"),  # and only at Nash
    ],
)
def test_the_outcome_is_judged_at_the_baseline_that_is_used(outcome, column):
    m, i, levy, revenue = towns()
    m.report(outcome=m.define("net", outcome(revenue)))
    result = load(Game(m, players=i, controls=levy, payoff=revenue)).nash(maximum=25)
    rates = np.minimum(SIZE / 2, 25)
    new, old = outcome(rates * (SIZE - rates)), outcome(SIZE**2 / 4)
    expected = new - old if column == "net_difference" else new / old - 1
    assert result.summary["outcome"] == column
    assert result.table[column].tolist() == pytest.approx(expected, abs=1e-7)
    assert result.aggregates["share_better_off"] == pytest.approx(np.mean(new > old))


def test_a_rate_with_no_value_leaves_nash_as_the_only_baseline():
    m, i, levy, revenue = towns(value=None)
    game = Game(m, players=i, controls=levy, payoff=revenue)
    result = load(game).harmonize(10)
    assert "Nash" in result.summary["baseline"]
    assert result.table["payoff_difference"].tolist() == pytest.approx(-((SIZE / 2 - 10) ** 2))
    with pytest.raises(InputError, match="no given rates"):
        load(game).measured_from("given")
    assert load(game.replace(model=m.copy({levy: 3}))).baseline[levy].tolist() == [3, 3, 3]
    with pytest.raises(InputError, match="needs a `value`"):
        m.instrument("fee", bounds=(0, None))


def test_nash_replaces_given_rates_at_which_a_payoff_has_no_value():
    m, i, levy, revenue = towns(value=0)
    with pytest.warns(TieboutWarning, match="takes their place"):
        study = load(Game(m, players=i, controls=levy, payoff=log(revenue)))
    assert study.nash().table["levy_before"].tolist() == pytest.approx(SIZE / 2)


def test_symbols_are_not_mistaken_for_a_results_own_columns():
    m, i, levy, revenue = towns()
    for name in ("region", "name", "payoff", "treated", "revenue_change"):
        m.define(name, 2 * levy)
    m.define("residual", total(levy, i))
    result = load(Game(m, players=i, controls=levy, payoff=revenue)).nash(maximum=25)
    table = result.table
    for name in ("region", "name", "payoff", "treated", "revenue_change"):
        assert table[f"model_{name}"].tolist() == pytest.approx([40, 50, 50])
    assert table["treated"].tolist() == [False, True, True]
    assert table["revenue_change"].tolist() == pytest.approx([0, -1 / 36, -1 / 4], abs=1e-8)
    assert result.aggregates["model_residual"] == pytest.approx(70)


def test_a_subset_names_a_group_to_shock():
    m, i, _, _ = towns()
    m.subset("coast", i, value=["a", "c"])
    assert load(m).shocked({"levy[coast]+": 1}).solve().table["levy"].tolist() == [3, 2, 3]


def test_compare_says_what_differs():
    m = towns()[0]
    result = compare(solve(m, {"size": 50}), solve(m))
    assert result.summary["baseline"] == "the equilibrium before the change in size"


def test_a_lower_tier_keeps_to_its_band_while_the_upper_does_not_react():
    m = Model()
    state, town = m.set("state", ["s"]), m.set("town", ["a"])
    upper = m.instrument("upper", state, value=0.1, bounds=(0, 1))
    lower = m.instrument("lower", town, value=0.1, bounds=(0, 1))
    base = m.define("base", 1 - upper["s"] - lower["a"])
    followers = Game(m, players=town, controls=lower, payoff=lower * base)
    game = Game(m, players=state, controls=upper, payoff=upper * base, alongside=followers)
    table = load(game).nash(maximum=0.1, instrument="lower").table
    assert table["payoff_difference_no_reaction"].item() == pytest.approx((2 / 3 - 0.1) / 3 - 1 / 9)
    assert table["payoff_difference"].item() == pytest.approx(0.45**2 - 1 / 9)


def test_a_model_with_no_game_has_no_nash_baseline_and_no_agreement():
    study = load(towns()[0])
    with pytest.raises(InputError, match="no game, and so no Nash equilibrium"):
        study.measured_from("nash")
    with pytest.raises(InputError, match="no game, and so no agreement"):
        study.agreement(study.harmonize(10))


def test_means_leave_out_rates_that_do_not_exist_and_change_in_points():
    m = Model()
    i = m.set("town", ["a", "b", "c"])
    j, people = i.alias("j"), m.parameter("people", i, value=PEOPLE)
    toll = m.instrument("toll", i, j, value=0.2 - 0.2 * np.eye(3), where=i != j, unit="%")
    tax = m.instrument("tax", i, value=[0, 0.3, 0.1], where=i == "c", unit="%")
    markup = m.variable("markup", i, where=people > 1, unit="%")
    m.condition(markup, markup == 2 * tax)
    m.report(population=people)
    m.report(headline=[toll, tax, markup])  # keeps the population
    result = load(m).harmonize(0.25)
    numbers = result.aggregates
    assert numbers["mean_toll"] == pytest.approx(0.25)
    assert numbers["mean_tax"] == pytest.approx((0.3 + 8 * 0.25) / 9)
    assert numbers["mean_markup"] == pytest.approx(0.5)
    assert numbers["mean_toll_difference"] == pytest.approx(0.05)
    assert "+5.00 points" in repr(result)
    assert "+25.00%" not in repr(result)
    assert "where there is one, weighted by population" in repr(result)
    assert result.tables["region_facts"]["may_tax"].tolist() == [False, True, True]


def test_what_is_zero_but_for_rounding_has_no_relative_change():
    m = Model()
    i = m.set("town", ["a", "b", "c"])
    given = m.parameter("given", i, value=[0.1, 0.2, -0.3])  # in floating point, 5.6e-17 in all
    net, gap = m.variable("net", i), m.variable("gap")
    m.condition(net, net == given)
    m.condition(gap, gap == m.parameter("slack", value=1e-16))
    m.report(headline=[net, gap])
    values = m.copy({net: [0.1, 0.2, -0.3], gap: 1e-16})
    for changes, moved in (({given: [0.2, 0.4, -0.6]}, 0), ({"slack": 2}, 2)):
        numbers = compare(solve(values, changes), solve(values)).aggregates
        assert "total_net_change" not in numbers
        assert numbers["total_net_difference"] == pytest.approx(0)
        assert numbers.get("gap_difference", 0) == pytest.approx(moved)
    assert "gap_change" not in numbers


def test_a_sweep_goes_by_the_total_of_a_payoff_in_the_headline():
    m, i, levy, revenue = towns()
    m.report(population=PEOPLE, headline=revenue)
    game = Game(m, players=i, controls=levy, payoff=revenue)
    swept = sweep(game, over={"maximum": [10, 20]}, workers=1)
    loss = (20 * (SIZE - 20)).sum() / (SIZE**2 / 4).sum() - 1
    assert f"total revenue is highest, at −{-loss:.2%}" in " ".join(repr(swept).split())


def test_a_result_names_the_zero_that_leaves_a_column_blank():
    m, i, _, revenue = towns()
    m.define("per_bed", revenue / m.parameter("beds", i, value=[4, 0, 2]))
    study = load(m)
    study.solve()
    result = study.solve()
    assert result.table["per_bed"].tolist() == pytest.approx([19, np.nan, 98], nan_ok=True)
    (note,) = result.summary["notes"]
    assert "blanks in 'per_bed'. Change beds" in note


def test_compare_says_that_data_moved_as_well_as_rates():
    m, _, levy, _ = towns()
    result = compare(solve(m, {levy: 3, "size": 50}), solve(m))
    assert result.summary["baseline"].endswith("at earlier rates, before the change in size")


def test_a_headline_that_divides_by_zero_is_blank_in_a_result_and_raises_when_read():
    m, i, _, revenue = towns()
    per_bed = m.define("per_bed", total(revenue, i) / m.parameter("beds", value=0))
    m.report(headline=per_bed)
    result = load(m).solve()
    assert "Change beds" in result.summary["notes"][0]
    with pytest.raises(ModelError, match="Change beds"):
        result.solution[per_bed]


def test_a_second_shock_of_one_name_is_refused():
    with pytest.raises(InputError, match="already has the shock 'size"):
        load(towns()[0]).shocked({"size*": 2}).shocked({"size*": 2})


def test_sentences_keep_a_unit_s_scale():
    m, i, levy, revenue = towns(unit="€ a night")
    net = m.define("net", revenue - 10, unit="€ thousand")
    result = load(Game(m, players=i, controls=levy, payoff=net)).nash(maximum=40)
    assert "−€100.00 thousand in c" in " ".join(repr(result).split())  # 40 * 60 less 50 * 50


def test_a_network_is_worded_in_the_units_of_a_rate_and_skips_rates_on_nothing():
    m = Model()
    i = m.set("town", ["a", "b", "c"])
    has_port = m.subset("has_port", i, value=["a", "b"])
    fee = m.instrument("fee", i, value=0, bounds=(0, 99), where=has_port, unit="€ a ship")
    ships = m.define("ships", where(has_port, 30 - 2 * fee + total(fee, i, where=has_port), 0))
    m.report(incidence=ships)
    result = load(Game(m, players=i, controls=fee, payoff=fee * ships)).network()
    assert result.aggregates["mean_own_incidence"] == pytest.approx(-1)
    assert "by one unit, a government raises its own by 0.5 units" in " ".join(repr(result).split())


def test_a_study_s_own_change_has_the_sign_of_the_difference():
    class Towns(Study):
        name = "towns"

        def build(self):
            m, self.regions, _, revenue = towns()
            m.define("net", revenue - 1000)
            self.model = solve(m).model

    change = Towns().harmonize(10).table["net_change"]
    old, new = 2 * (SIZE - 2) - 1000, 10 * (SIZE - 10) - 1000
    assert change.tolist() == pytest.approx((new - old) / -old)
