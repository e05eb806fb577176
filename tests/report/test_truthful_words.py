"""Labels and sentences that could say what is not so."""

import re
from html import unescape

import numpy as np
import openpyxl
import pandas as pd
import pytest
from shipped import MODELS, shock, small_study

import tiebout
from tiebout import Band, Game, Model, total
from tiebout.report.answer import answer
from tiebout.report.atlas import frame_of
from tiebout.report.capitals import capital, small
from tiebout.report.result_view import ResultView
from tiebout.report.scenarios import Scenarios

pytestmark = pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")


def countries(codes=("DEU", "FRA", "LUX"), tax_label="Pigouvian tax", **report):
    m = Model("countries")
    i = m.set("country", list(codes))
    tax = m.instrument("tax", i, value=0.2, bounds=(0, 2), label=tax_label)
    size = m.parameter("size", i, value=np.arange(1.0, len(codes) + 1))
    base = size - tax + 0.1 * (total(tax, i) - tax)
    welfare = m.define("U", tax * base, label="Welfare", unit="€ million")
    m.report(**report)
    return Game(m, players=i, controls=tax, payoff=welfare)


def capped(**stated):
    return tiebout.load(countries(**stated)).nash(maximum=0.7)


def words_of(result):
    page = re.sub("<(script|style).*?</(script|style)>", "", result.to_html(), flags=re.S)
    return " ".join(unescape(re.sub("<.*?>", " ", page)).split())


@pytest.mark.parametrize("population", [None, [80, 15, 5]])
def test_a_sweeps_mean_says_how_it_is_weighted(population):
    swept = tiebout.sweep(countries(population=population), over={"maximum": [0.7, 0.9]})
    means = np.average(swept.table["payoff_difference"].unstack(), axis=1, weights=population)
    opening = " ".join(answer(ResultView(swept)))
    assert f"€{abs(means.max()):.2g}" in opening
    assert ("weighted by population" in opening) == bool(population)
    assert ("Weighted by population" if population else "every country counting alike") in words_of(
        swept
    )


def test_each_scenario_is_weighted_by_its_own_population():
    m = Model("moving")
    i = m.set("region", ["a", "b"])
    share, gain = m.parameter("share", value=0.5), m.parameter("gain", i, value=[1, -1])
    tax = m.instrument("tax", i, value=0.0)
    people, welfare = m.variable("people", i, start=1), m.define("welfare", 2 + gain * tax)
    m.condition(people, people == 0.5 + gain * (share - 0.5))
    m.report(population=people)
    swept = tiebout.sweep(m, over={"share": [0.1, 0.9], "shift": [0.2]})
    means = Scenarios(ResultView(swept)).table[f"mean_{welfare.name}_change"]
    assert means.tolist() == pytest.approx([-0.08, 0.08])


@pytest.mark.parametrize("label", ["", "Tax"])
def test_so_does_a_mean_rate(label):
    result = capped(population=[80, 15, 5], tax_label=label)
    assert result.aggregates["mean_tax"] == pytest.approx(result.table["tax"] @ [0.8, 0.15, 0.05])
    for name in ("mean_tax", "mean_tax_difference"):
        assert "weighted by population" in ResultView(result).glossary.definition(name)


def test_the_map_names_the_regions_that_have_no_name():
    result = capped(names={"FRA": "La France"}, shapes="world")
    assert ResultView(result).names == ["Germany", "La France", "Luxembourg"]


@pytest.mark.parametrize(
    ("codes", "shapes", "tiny"),
    [
        (["LUX", "SGP", "USA", "AUS", "FRA"], "world", ["LUX", "SGP"]),
        (["LIE", "CHE", "AUT", "LUX"], "world", ["LIE"]),
        (["DC", "CA", "ME"], "states", ["DC"]),
    ],
)
def test_a_region_too_small_to_see_is_a_dot_on_top(codes, shapes, tiny):
    outlines = ResultView(tiebout.load(countries(codes, shapes=shapes)).solve()).atlas.outlines
    dots = outlines.tail(len(tiny))
    assert dots["code"].tolist() == tiny
    widths = (dots["right"] - dots["left"]) / frame_of(outlines)[2]
    assert widths.between(0.007, 0.03).all()


@pytest.mark.parametrize(
    ("codes", "hints"),
    [
        (["DEU", "FRA", "ROW"], ["world"]),
        (["DE", "FR", "IT"], ["world"]),
        (["OH", "NY", "CA"], ["states"]),
        (["north", "south"], []),
        (["4", "8", "12"], []),  # which are Afghanistan, Albania and Algeria too
    ],
)
def test_codes_that_fit_a_map_get_a_hint(codes, hints):
    result = tiebout.load(countries(codes)).solve()
    for text in (repr(result), words_of(result)):
        assert re.findall(r'shapes="(\w+)"', text) == hints
    for shapes in hints:
        assert "shapes=" not in words_of(result.with_shapes(shapes))


def test_a_currency_and_a_proper_name_survive_in_headings_and_sentences():
    result = capped()
    text = words_of(result)
    assert "the Pigouvian tax falls" in text
    assert "pigouvian" not in text
    assert "Change in welfare (€ million)" in text
    assert not re.search(r"[^€] million", re.sub(r"€[\d.e-]+", "€", text))
    assert "(€ million)" in result.to_latex("regions", ["U"])
    assert 'data-label="Welfare (€ million)"' in result.to_html()  # all that a phone shows


def test_only_a_common_word_loses_its_capital():
    kept = ["Ramsey price", "R&D credit", "Ohio's share", "New York tax", "Δ welfare", "Q ratio"]
    kept += ["Hicksian demand", "German wage", "GDP", "Cobb-Douglas share"]
    assert list(map(small, kept)) == kept
    for label in ("Median wage", "Utilitarian welfare", "New rate", "Real GDP", "A tax", "Φόρος"):
        assert small(label) == label[0].lower() + label[1:]
    assert capital("τ on capital") == "τ on capital"


def assert_labels_differ(result):
    glossary = ResultView(result).glossary
    for name, columns in {"regions": result.table, "": result.aggregates, **result.tables}.items():
        labels = pd.Series([glossary.in_table(name, each).label for each in columns])
        assert not labels.duplicated().any(), (name, labels[labels.duplicated()].tolist())


def test_no_two_columns_share_a_label():
    m = Model("twins")
    i = m.set("region", ["a", "b"])
    taxes = [m.instrument(n, i, value=0.2, bounds=(0, 2), label="Tax") for n in ("t_k", "t_l")]
    welfare = m.define("U", 1 + sum(each * (1 - each) for each in taxes), label="Welfare")
    m.report(headline=[welfare])
    game = Game(m, players=i, controls=taxes, payoff=welfare)
    result = tiebout.load(game).nash(Band(taxes[0], maximum=0.3))
    assert_labels_differ(result)
    glossary = ResultView(result).glossary
    names = ("t_k", "t_l_before", "U", "payoff", "payoff_difference", "U_change")
    assert [glossary[name].label for name in names] == [
        "Tax (t_k)",
        "Tax before (t_l)",
        "Welfare",
        "Welfare (payoff)",
        "Change in welfare",
        "Percent change in welfare",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_nor_do_those_of_any_shipped_model(name):
    study = small_study(name)
    for result in (study.solve(changes=shock(study)), study.harmonize("10%")):
        assert_labels_differ(result)
    if study.game is not None:
        assert_labels_differ(study.network())


def tariff_opening(*changes):
    places, keys = ["H", "A", "B"], ["origin", "destination", "sector"]
    flows = [(o, d, "g", 80 if o == d else 20) for o in places for d in places]
    tables = {
        "regions": pd.DataFrame({"region": places, "country": places}),
        "sectors": pd.DataFrame({"sector": ["g"], "trade_elasticity": 8, "is_goods": True}),
        "flows": pd.DataFrame(flows, columns=[*keys, "value"]),
        "tariffs": pd.DataFrame([("H", "A", "g", 0.4)], columns=[*keys, "rate"]),
    }
    policy = pd.DataFrame(changes, columns=[*keys, "rate"])
    result = tiebout.load("tariffs", tables).solve(policy)
    return answer(ResultView(result))[0], result.tables["countries"]


def test_a_tariff_is_said_to_move_only_if_it_did():
    opening, table = tariff_opening(("all", "H", "goods", 0.25))
    assert abs(table.loc["A", "mean_tariff"] - table.loc["A", "mean_tariff_before"]) > 0.01
    assert "the mean tariff in H goes from 0.00% to 25.00%," in opening


def test_a_tariff_that_chokes_off_its_own_base_is_still_said_to_rise():
    opening, table = tariff_opening(("H", "A", "goods", 0.9))
    assert table.loc["A", "mean_tariff"] < table.loc["A", "mean_tariff_before"]
    assert "at the baseline's weights in A goes from 20.00% to 45.00%," in opening


def test_sheets_have_names_that_excel_takes(tmp_path):
    result, long = capped(), "by_country_of_residence_and_of_work"
    names = [long, f"{long}_year", f"{long}_sector", "Results", "a/b", "definitions"]
    result.tables |= {name: pd.DataFrame({f"x{k}": [k]}) for k, name in enumerate(names)}
    result.to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert max(map(len, book.sheetnames)) == 31
    defined = {column: sheet for sheet, column, *_ in book.worksheets[-1].values}
    for k in range(len(names)):
        assert list(book[defined[f"x{k}"]].values) == [(f"x{k}",), (k,)]
