"""`replicate`: its tables, its files, and every paper's exhibits."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from datasets.sales_tax import grid
from shipped import MODELS, small_data

import tiebout
from tiebout.calibration.least_squares import least_squares
from tiebout.cli import main
from tiebout.data.schemas.state_taxes import COLLECTIONS
from tiebout.exhibits import Exhibit, MissingData, Paper, Table, make_exhibits
from tiebout.exhibits.findings import Made
from tiebout.exhibits.latex import tabular

pytestmark = pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")

PANEL = ["Table 2", "Table 3", "Table A.3", "Table A.4", "Table A.5", "Table A.8"]
LACKING = {
    "sales-tax": {"Table 2", "Figure 1", "Figure 2"},
    "state-taxes": {*PANEL, "Figure 2", "Figure A.1", "Figure A.2"},
    "fiscal-war": {"Figure 8"},
}


def numbers(found, exhibit, k=0):
    return found[exhibit].tables[k].numbers


def test_a_table_keeps_the_papers_figures_as_printed():
    ours = pd.DataFrame({"a": [-0.00001, 0.1234], "b & c": [-25.4, np.nan]}, ["x", "y"])
    paper = {"y": "-12% $1,037", "theirs alone": "0.5(0.25) ."}
    table = Table(ours, {"": ".1%", "b & c": "$,.0f"}, paper)
    assert table.cells.to_numpy().tolist() == [
        ["0.0%", "", "−$25", ""],
        ["12.3%", "−12%", "", "$1,037"],
        ["", "0.5 (0.25)", "", ""],
    ]
    assert table.numbers["paper"].dropna().tolist() == [-0.12, 1037, 0.5]
    assert table.numbers.loc[("theirs alone", "a"), "paper_error"] == 0.25
    assert r"\multicolumn{2}{c}{b \& c}" in tabular(table)
    with pytest.raises(ValueError, match="each column"):
        Table(ours, paper={"x": "1"})


@pytest.mark.parametrize(
    ("ours", "printed", "verdict"),
    [
        ([40.6, -0.0109], "$37 -1.0%", "reproduced"),
        ([41.0, -0.010], "$37 -1.0%", "sign only"),
        ([37.0, 0.010], "$37 -1.0%", "not reproduced"),
        ([0.00014, -0.00004], "0.01% 0.00%", "reproduced"),  # each rounds to the paper's
        ([0.00016, -0.5], "0.01% 0", "sign only"),
        ([0.0, 1.0], "2(1.5) 1", "not reproduced"),
        ([np.nan, 1.0], "2 1", "reproduced"),
        ([np.nan, 1.0], "2 .", "nothing to compare"),
    ],
)
def test_a_verdict_follows_from_the_numbers(ours, printed, verdict):
    table = Table(pd.DataFrame([ours], ["x"], ["a", "b"]), paper={"x": printed})
    assert Made("Table 1", "", [table]).verdict == verdict


def test_the_page_and_the_record_give_each_verdict_and_the_reason_for_a_gap(tmp_path):
    def exhibit(number, ours, **more):
        frame = pd.DataFrame({"a": ours, "n": 5}, [f"row {k}" for k in range(40)])
        table = Table(frame, paper={"row 0": "1 900", "theirs": "1 ."}, unjudged=("n",))
        return Exhibit(number, "Title", lambda work: iter([table]), **more)

    exhibits = (
        exhibit("Table 1", 1, gap="Never shown."),
        exhibit("Table 2", 2, gap="Other data."),
        exhibit("Table 3", -1),
        Exhibit("Table 4", "Title", needs="a panel"),
    )
    paper = Paper("A", "B", "C", "D", exhibits, lambda given: [f"Ours has {given['payoff']}."])
    summary = tiebout.load("mobile-firms").solve().summary
    found = make_exhibits(paper, exhibits, None, summary, ("theta",))
    record = json.loads((found.save(tmp_path) / "replication.json").read_text("utf-8"))
    verdicts = ["reproduced", "sign only", "not reproduced", "nothing to compare"]
    assert [each["verdict"] for each in record["exhibits"].values()] == verdicts
    assert record["exhibits"]["Table 1"]["reason"].startswith("We have nothing beside 1 ")
    page = (tmp_path / "replication.html").read_text("utf-8")
    opening = page[page.index("<h1>") : page.index('<h2 id="table-1">')]
    said = (
        "Other data.",
        "The cause is not known.",
        "Ours has welfare.",
        "theta = 5",
        "no evidence",
    )
    for text in (opening, (tmp_path / "replication.tex").read_text("utf-8")):
        assert all(words in text for words in (*verdicts, *said))
        assert "Never shown" not in text
    assert re.findall(r'<td class="(\w+)" title', page) == ["agrees", "near", "differs"]
    assert "<details" not in page
    assert page.count("row 39") == 3


def test_least_squares_matches_its_formulas():
    random = np.random.default_rng(0)
    terms = pd.DataFrame(random.normal(size=(40, 2)), columns=["a", "b"])
    outcome, groups = terms @ [1.0, -2.0] + random.normal(size=40), pd.Series(np.arange(40) % 8)
    x = np.column_stack([terms, np.ones(40)])
    slopes = np.linalg.lstsq(x, outcome, rcond=None)[0]
    residuals, bread = outcome.to_numpy() - x @ slopes, np.linalg.inv(x.T @ x)
    together = groups.to_numpy()[:, None] == groups.to_numpy()
    variance = bread @ x.T @ (np.outer(residuals, residuals) * together) @ x @ bread
    fit = least_squares(outcome, terms, groups)
    np.testing.assert_allclose(fit.slopes, slopes[:2])
    np.testing.assert_allclose(fit.errors**2, variance.diagonal()[:2] * 8 / 7 * 39 / 37)
    assert least_squares(outcome, terms.assign(b=2 * terms["a"])).slopes.isna().all()


def test_an_exhibit_that_fails_is_named_and_stops_no_other(tmp_path):
    def raising(error):
        def make(work):
            raise error

        return make

    exhibits = (
        Exhibit("Table 1", "Unsolved", raising(tiebout.SolveError("No root."))),
        Exhibit("Table 2", "Unfed", raising(MissingData("a column"))),
        Exhibit("Table 3", "<Made>", lambda work: iter([Table(pd.DataFrame({"a": [1]}, ["x"]))])),
    )
    summary = tiebout.load("mobile-firms").solve().summary
    with pytest.warns(tiebout.TieboutWarning, match="Table 1 failed"):
        found = make_exhibits(Paper("A", "B", "C", "D", exhibits), exhibits, None, summary)
    assert (found.failed, found.missing) == ({"Table 1": "No root."}, {"Table 2": "a column"})
    page = (found.save(tmp_path) / "replication.html").read_text("utf-8")
    assert all(words in page for words in ("No root.", "It needs a column.", "&lt;Made&gt;"))


@pytest.mark.slow
def test_the_command_replaces_its_own_files_and_no_others(tmp_path, capsys):
    def run(*flags):
        return main(["replicate", "mobile-firms", "--out", str(tmp_path), *flags])

    (tmp_path / "equation-46.tex").write_text("mine")
    assert run("--only", "equation-8,proposition-2") == 0
    assert (tmp_path / "proposition-2.pdf").read_bytes().startswith(b"%PDF")
    assert run("--only", "equation-46") == 2
    assert (tmp_path / "equation-46.tex").read_text() == "mine"
    assert run("--only", "Equation 8", "--set", "beta=0.1") == 0
    record = json.loads((tmp_path / "replication.json").read_text("utf-8"))
    kept = {*record["files"], "replication.json", "equation-46.tex"}
    assert {each.name for each in tmp_path.iterdir()} == kept
    assert record["parameters"]["beta"] == 0.1
    assert run("--only", "equation-9") == 2
    assert "Did you mean 'equation-8'" in capsys.readouterr().err


@pytest.mark.slow
def test_gravity_leaves_the_users_logging_alone():
    pytest.importorskip("pyfixest")
    code = "import logging, tiebout; tiebout.replicate('fiscal-war', only='Table 3')['Table 3']; "
    subprocess.run([sys.executable, "-c", code + "assert not logging.root.handlers"], check=True)


def test_a_script_has_no_paper():
    with pytest.raises(tiebout.InputError, match="Only the shipped models"):
        tiebout.replicate("mine.py")


@pytest.mark.slow
def test_solved_games_of_mobile_firms_equal_the_papers_formulas():
    found = tiebout.replicate("mobile-firms", gamma=0.6, theta=8, payoff="profit")
    for exhibit in ("Equation 8", "Equation 46", "Equations 49 to 51"):
        both = numbers(found, exhibit).dropna(subset=["ours", "paper"])
        assert len(both) >= 5
        np.testing.assert_allclose(both["ours"], both["paper"], atol=1e-6)
    assert (found["Proposition 3"].plots[0].numbers > 0).all(axis=None)
    assert {each.verdict for each in found.verdicts.values()} == {"reproduced"}


@pytest.mark.slow
def test_county_exhibits_agree_with_the_commands():
    tables = grid(30, per_state=9)
    tables["regions"]["other_revenue"] = 3000
    found, study = tiebout.replicate("sales-tax", tables), tiebout.load("sales-tax", tables)
    assert (list(found.missing), found.failed) == (["Table 2"], {})
    gain = study.nash(minimum="2%").aggregates["equivalent_variation"]
    assert numbers(found, "Section 4.1")["ours"].iloc[0] == pytest.approx(gain)

    network = study.network()
    effects = network.network.incidence(study.incidence)
    across = [effects.at[a, b] for a, b in tables["adjacency"].to_numpy()]
    incidence = numbers(found, "Table 4")["ours"]["Adjacent counties"]
    assert list(incidence) == pytest.approx([np.mean(across), np.std(across, ddof=1), len(across)])
    counts = numbers(found, "Table 6")["ours"]
    assert counts["Complements", "Mean"] + counts["Substitutes", "Mean"] == pytest.approx(29)


@pytest.mark.slow
def test_state_exhibits_use_the_columns_that_the_data_have():
    tables = small_data("state-taxes")
    regions, only = tables["regions"], ["Table 8", "Figure A.2", "Figure A.3", "Figure A.5"]
    today = tiebout.load("state-taxes", tables).baseline
    for column, tax in zip(COLLECTIONS, ("sales", "income", "corporate"), strict=True):
        regions[column] = today[f"{tax}_revenue"].to_numpy()
    regions["corporate_subsidy_share"] = regions["top_income_tax"] = 0.0
    found = tiebout.replicate("state-taxes", tables, only=only)
    gains = numbers(found, "Table 8")["ours"]
    assert list(gains["Net of subsidies"]) == pytest.approx(list(gains["Benchmark"]))
    revenue = found["Figure A.2"].plots[0].numbers
    np.testing.assert_allclose(revenue["Model"], revenue["Observed"])
    costs = found["Figure A.3"].plots[0].panels[2].data
    assert np.abs(costs["Harmonised"] - 1).max() < 1e-9 < np.ptp(costs["Today"])

    flows = tables["flows"].pivot(index="origin", columns="destination", values="value")
    state = regions.loc[regions["gdp"].idxmax(), "region"]
    bought, sold = (panel.data.iloc[:, 0] for panel in found["Figure A.5"].plots[0].panels)
    np.testing.assert_allclose(bought, (flows.loc[state] / flows.sum()).drop(state))
    np.testing.assert_allclose(sold, (flows[state] / flows.sum(axis=1)).drop(state))


def test_brazils_average_rates_are_weighted_by_trade():
    found = tiebout.replicate("fiscal-war", only=["Table 2", "Figure 2"])
    slopes = numbers(found, "Table 2")["ours"]  # the bundled rates are imputed to match these
    assert slopes["Manufacturing", "(1)"] == pytest.approx(-0.652, abs=0.01)
    assert slopes["Their product", "(3)"] == pytest.approx(0.146, abs=0.01)


@pytest.mark.slow
def test_flows_made_by_gravity_fit_it():
    fit = numbers(tiebout.replicate("tariffs", only="Table 3"), "Table 3")["ours"]
    assert fit.min() > 0.999


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_every_exhibit_is_made_from_the_bundled_data(model, tmp_path):
    found = tiebout.replicate(model)
    unfed = {number for number, what in found.missing.items() if "pyfixest" not in what}
    assert (unfed, found.failed) == (LACKING.get(model, set()), {})
    for exhibit in found.made:
        values = [table.numbers["ours"] for table in exhibit.tables]
        values += [panel.data for plot in exhibit.plots for panel in plot.panels]
        assert values, exhibit.number
        assert all(np.isfinite(each.to_numpy(float)).any() for each in values), exhibit.number
    page = (found.save(tmp_path) / "replication.html").read_text("utf-8")
    assert all((tmp_path / name).exists() for name in re.findall(r'href="([\w.-]+)"', page))
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "replication.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)


@pytest.mark.slow
def test_the_reference_counties_gain_only_with_their_own_budgets(shared):
    found = tiebout.replicate("sales-tax", shared("us_counties"), only="Section 4.1")
    gains = numbers(found, "Section 4.1")["ours"].round().tolist()
    assert (gains[:2], gains[-3:-1]) == ([38, 75], [-25, -69])
    assert found["Section 4.1"].verdict == "sign only"
