"""Sentences, labels and units, in every form of report."""

import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from browser import assert_shows
from hypothesis import given
from hypothesis import strategies as st
from reports import county_reform, county_tables
from shipped import MODELS, shock, small_study

import tiebout
from tiebout import Constraint, Game, Model, ModelError, open_result, total
from tiebout.cli import main
from tiebout.report import scales
from tiebout.report.charts import distribution
from tiebout.report.quantities import in_full
from tiebout.report.result_view import ResultView
from tiebout.study import Quantity

pytestmark = pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
STORED = Path(__file__).parents[1] / "support" / "stored"


def answer_of(result):
    return unescape(re.sub("<.*?>", "", re.search(r'id="answer">(.*?)</p>', result.to_html())[1]))


def layers_of(result):
    options = re.search(r'<select id="layer">(.*?)</select>', result.to_html())
    return re.findall(r'value="(.*?)"', options[1]) if options else []


@pytest.mark.parametrize(
    ("show", "currency", "value", "text"),
    [
        ("difference", "$", -7.594, "−$7.59 a year"),
        ("difference", "$", 1234.5678, "+$1,235 a year"),
        ("difference", "$", -1e-11, "$0.00 a year"),
        ("number", "$", 2.5e9, "$2.5 billion a year"),
        ("change", "", -0.00012, "−0.012% a year"),
        ("change", "", -1e-12, "0.00% a year"),
        ("points", "", 0.0125, "+1.25 points a year"),
        ("count", "", 3108.0, "3,108 a year"),
        ("percent", "", float("nan"), "n/a"),
    ],
)
def test_how_values_are_written(show, currency, value, text):
    assert in_full(Quantity("", "a year", show=show, currency=currency), value) == text


def test_an_unknown_way_to_show_is_refused():
    with pytest.raises(ModelError, match="percent"):
        Quantity("Tax", show="percentage")


@pytest.mark.slow
def test_the_answer_agrees_with_the_table():
    result, people = county_reform(), county_tables()["regions"]["households"].to_numpy()
    table, text = result.table, answer_of(result)
    moves, gains = table["local_tax"] - table["local_tax_before"], table["equivalent_variation"]
    mean = np.average(gains, weights=people)
    assert text.count(". ") == 2
    assert f"rises in {sum(moves > 1e-8)} of {len(table)} counties" in text
    assert f"{'gain' if mean > 0 else 'loss'} of ${abs(mean):.2f} per household a year" in text
    share = people[gains > 0].sum() / people.sum()
    assert (
        f"{sum(gains > 0)} counties ({share:.0%} of households) gain and {sum(gains < 0)}" in text
    )
    assert f"−${-gains.min():.2f} in {table['name'][gains.idxmin()]}" in text
    assert "compared with today's rates" in text


def test_the_answer_says_how_far_rates_move():
    table = county_reform().table
    points = 100 * (table["local_tax"] - table["local_tax_before"])
    sizes = re.findall(r"\(by ([\d.]+) point", answer_of(county_reform()))
    expected = [abs(s.mean()) for s in (points[points > 1e-6], points[points < -1e-6]) if len(s)]
    assert list(map(float, sizes)) == pytest.approx(expected, rel=0.05)


def test_the_answer_names_the_constraints_that_were_imposed():
    game = linear_game()
    cap = Constraint("a cap", game.controls[0] <= 0.2)
    study = tiebout.load(game)
    assert "with the constraint 'a cap'" in answer_of(study.nash(constraints=[cap]))
    assert "with the constraint 'a cap'" in answer_of(study.optimize(constraints=[cap]))


def linear_game():
    """Each rate is 1/3 in competition and 1/2 in concert."""
    m = Model("rivals")
    i = m.set("region", ["a", "b"])
    tax = m.instrument("tax", i, value=0.1, bounds=(0, 1))
    base = m.variable("base", i, start=1)
    m.condition(base, base == 1 - 3 * tax + total(tax, i))
    return Game(m, players=i, controls=tax, payoff=tax * base)


def test_an_agreements_page_gives_the_verdict_and_payoffs_as_payoffs():
    study = tiebout.load(linear_game())
    # Payoffs are 1/4 as agreed, 9/32 on leaving and 2/9 in competition.
    result = study.agreement(study.harmonize(0.5))
    assert f"hold only at a discount factor of {9 / 17:.4f} or more" in answer_of(result)
    assert f">+{1 / 4 - 2 / 9:.5f}</td>" in result.to_html()
    assert r"50.00\% & 37.50\% & 33.33\%" in result.to_latex("leaving_rates")
    assert "would not hold: 2 governments" in answer_of(study.agreement(study.harmonize(0.9)))


def test_a_lower_tiers_rates_are_told_and_charted():
    m = Model("two tiers")
    state, county = m.set("state", ["east"]), m.set("county", ["a", "b"])
    of = m.map("state_of", county, state, ["east", "east"])
    upper = m.instrument("state_tax", state, value=0.1, bounds=(0, 1))
    lower = m.instrument("county_tax", county, value=0.1, bounds=(0, 1))
    base = m.define("base", 1 - lower - upper[of])
    counties = Game(m, players=county, controls=lower, payoff=lower * base)
    revenue = upper * total(base, county, by=of)
    game = Game(m, players=state, controls=upper, payoff=revenue, followers=counties)
    # The state sets 1/2 and counties 1/4. Capped at 0.1, they leave it 0.45.
    result = tiebout.load(game).nash(maximum=0.1, instrument="county_tax")
    assert answer_of(result).startswith(
        "Under a 10% maximum on county tax, the state tax in east goes from 50.00% to 45.00%, "
        "and the county tax falls in both counties (by 15 points on average)"
    )
    assert "<span>25.00% → </span>10.00%" in result.to_html()


def test_only_a_search_earns_the_name_of_nash():
    study = small_study("mobile-firms")
    assert "This is a local equilibrium" in answer_of(study.nash(minimum=0.3))
    result = study.nash(minimum=0.3, verify=True)
    assert "This is a Nash equilibrium" in answer_of(result)
    result.summary["status"] = "Not a Nash equilibrium: these players can gain: a."
    assert answer_of(result).endswith(result.summary["status"])


def test_a_number_has_its_unit_and_definition_everywhere(tmp_path):
    result = county_reform()
    value = result.aggregates["equivalent_variation"]
    text = f"{'−' if value < 0 else '+'}${abs(value):.2f} per household a year"
    meaning = "worth as much as the change in welfare"
    result.to_excel(tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    row = next(row for row in book["results"].values if row[0] == "equivalent_variation")
    assert row[1] == pytest.approx(value)
    latex = result.to_latex("results").replace("$-$", "−").replace(r"\$", "$")
    page = re.sub(
        "<.*?>", "", re.search('data-name="equivalent_variation".*?</div>', result.to_html())[0]
    )
    for form in (repr(result), page, result._repr_html_(), latex, str(row)):
        assert text in form
        assert meaning in form
    assert r"& (\$ per household a year) &" in result.to_latex()
    assert ("regions", "local_tax", "Local sales tax", "fraction (0.01 is 1%)") in [
        each[:4] for each in book["definitions"].values
    ]
    assert result.to_html().count("data-name=") == 6
    columns = {each[0].value: each for each in book["regions"].columns}
    heading, cell, *_ = columns["equivalent_variation"]
    assert heading.comment.text.startswith("Gain to households ($ per household a year).")
    assert (cell.number_format, columns["local_tax"][1].number_format) == ('"$"#,##0.00', "0.00%")
    assert "Washington County, VT" in result.to_latex()


@pytest.mark.parametrize("name", MODELS)
def test_every_number_and_column_of_a_shipped_model_is_worded(name):
    study = small_study(name)
    results = [study.solve(changes=shock(study)), study.harmonize("10%")]
    for result in results:
        glossary = ResultView(result).glossary
        names = [*result.aggregates, *result.table.select_dtypes("number")]
        assert [n for n in names if "The model's '" in glossary.definition(n)] == []


def test_the_distribution_counts_households_by_group():
    result, people = county_reform(), county_tables()["regions"]["households"].to_numpy()
    chart, table = distribution(ResultView(result)), result.table
    below = chart.edges[1:] <= 1e-12
    for group, inside in (("Treated", table["treated"]), ("Untreated", ~table["treated"])):
        shares, losing = chart.stacks[f"{group} counties"], table["equivalent_variation"] < 0
        assert shares.sum() == pytest.approx(people[inside].sum() / people.sum())
        assert shares[below].sum() == pytest.approx(people[inside & losing].sum() / people.sum())
    means = re.findall(
        r"<td[^>]*>([+−]\$[\d.]+)</td>", re.search('id="groups".*?</table>', result.to_html())[0]
    )
    for text, group in zip(means, ("treated", "untreated"), strict=True):
        assert_shows(text, result.aggregates[f"equivalent_variation_{group}"])


@given(st.lists(st.integers(-400, 400), min_size=1, max_size=40), st.integers(-3, 2), st.booleans())
def test_a_value_lies_within_its_colours_range(wholes, power, signed):
    values, quantity = (
        np.array(wholes) * 10.0**power,
        Quantity("", show="difference" if signed else "number"),
    )
    scale = scales.scale_for(quantity, values, is_a_gain=True)
    legend = scale.legend(quantity)
    for value, colour in zip(values, scale.colours(values), strict=True):
        words = legend[colour].replace("−", "-").replace(",", "")
        ends = [float(each) for each in re.findall(r"[-+]?[\d.]+", words)]
        low, high = {"zero": (0, 0), "any": (-np.inf, np.inf)}.get(words) or (
            [-np.inf] * words.startswith("below") + ends + [np.inf] * words.endswith("more")
        )
        assert low - 1e-9 <= value <= high + 1e-9


@pytest.mark.slow
def test_no_map_is_of_one_colour_or_of_rates_that_nobody_chose():
    states = tiebout.load("state-taxes")
    layers = layers_of(states.cut("CA"))
    assert "income_tax moves" in layers
    assert not any(name.startswith(("sales_tax", "corporate_tax")) for name in layers)
    layers = layers_of(states.harmonize("4%", instrument="sales_tax"))
    assert "sales_tax moves" in layers
    assert "sales_tax" not in layers
    assert 'id="map"' not in states.solve().to_html()
    # Only countries differ in today's tariffs, and the map would be of the states alone.
    assert 'id="map"' not in tiebout.load("tariffs").solve().to_html()


def test_a_planners_page_charts_its_policy_first():
    result = small_study("mobile-firms").optimize()
    page = result.to_html()
    assert page.index("<h2>The policy") < page.index("<h2>Region by region")
    for old, new in result.table[["tax_before", "tax"]].to_numpy():
        assert f"<span>{old:.2%} → </span>{new:.2%}" in page
    assert "Objective less that at nash" not in page + repr(result)


def test_a_sum_of_money_is_not_taken_for_a_fraction():
    m = Model("tolls")
    i = m.set("region", ["a", "b"])
    tax = m.instrument("tax", i, value=100, bounds=(0, 1000))
    trips = m.variable("trips", i, start=1)
    m.condition(trips, trips == 400 - tax)
    result = tiebout.load(Game(m, players=i, controls=tax, payoff=tax * trips)).nash(minimum=None)
    assert result.table["tax"].tolist() == pytest.approx([200, 200])
    assert "20,000" not in result.to_html() + repr(result)


def test_a_scripts_sweep_is_judged_by_its_mean_gain():
    script = Path(__file__).parents[2] / "examples" / "own_game.py"
    result = tiebout.sweep(script, over={"minimum": [0.26, 0.3, 0.5]}, workers=1)
    means = result.table["payoff_difference"].groupby("scenario").mean()
    assert means.idxmax() == 2
    assert f"highest, at {means.max():+.4g}, with a minimum rate of 30%" in answer_of(result)
    assert "Best: 30%" in result.to_html()


def test_a_path_over_years_is_charted():
    m = Model("paths")
    i, t = m.set("region", ["a", "b"]), m.set("year", range(2025, 2035))
    tax = m.instrument("tax", i, t, value=0.1)
    base = m.variable("base", i, t, start=1)
    m.condition(base, base == 1 - tax)
    rates = np.linspace(0.1, 0.3, 20).reshape(2, 10)
    result = tiebout.load(m).solve(changes={tax: rates})
    lines = result.figures()["path_tax"].axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], rates)
    assert ">2030</text>" in result.to_html()


def test_a_result_of_the_first_release_borrows_its_models_words(tmp_path):
    result = open_result(STORED / "format_1")
    assert "Tax on firms" in result.to_html()
    assert "quantities" not in result.summary
    shutil.copytree(STORED / "format_1", tmp_path / "old")
    command = ["report", str(tmp_path / "old"), "--html", str(page := tmp_path / "page.html")]
    assert [main(command), main(command)] == [0, 0]
    assert page.read_text("utf-8") == result.to_html()
    page.write_text("mine")
    assert (main(command), page.read_text()) == (2, "mine")


@pytest.mark.slow
def test_the_page_is_written_without_matplotlib(tmp_path):
    county_reform().save(tmp_path, report=False)
    program = (
        "import sys, tiebout; sys.modules['matplotlib'] = None; "
        "assert '<svg' in tiebout.open_result(sys.argv[1]).to_html()"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path], check=True, timeout=120)


@pytest.mark.slow
def test_figures_for_a_paper_carry_the_same_units(tmp_path):
    figures = county_reform().figures()
    assert {"map_welfare_change", "map_local_tax", "map_local_tax_change"} < set(figures)
    assert figures["distribution"].axes[0].get_xlabel().endswith(r"(\$ per household a year)")
    for name, figure in figures.items():
        figure.savefig(tmp_path / f"{name}.png", dpi=30)


def test_a_sweep_names_its_failures_and_keeps_its_words_when_resumed(tmp_path):
    over = {"alpha": [0.5, 0.9, 0.6]}
    tiebout.sweep("mobile-firms", over=over, workers=1, out=tmp_path)
    result = tiebout.sweep("mobile-firms", over={"alpha": [0.9, 0.6]}, workers=1, out=tmp_path)
    assert result.summary["quantities"]["tax"]["label"] == "Tax on firms"
    assert "tax_before" not in result.tables["region_facts"]  # it differs with alpha
    assert "No solution was found in 1" in answer_of(result)
    assert "alpha + 1/theta is 1.1" in result.to_html()


@pytest.mark.slow
def test_the_largest_county_pages_are_under_4_mb():
    network = tiebout.load("sales-tax").network(minimum="2%")
    swept = tiebout.sweep("sales-tax", over={"rate": np.linspace(0.01, 0.05, 41)}, workers=1)
    for result in (network, swept):
        assert len(result.to_html().encode()) < 4e6
    assert "the slider stops at" in swept.to_html()
