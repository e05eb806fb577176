"""The page as a reader uses it, checked against the CSV files beside it."""

import shutil

import numpy as np
import pandas as pd
import pytest
from browser import Browser, assert_shows
from reports import counties, county_reform, county_tables, square, write_geojson
from shipped import MODELS, shock, small_study

import tiebout

pytestmark = pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
RIGHT, HOME, TAB, ENTER = "\ue014", "\ue011", "\ue004", "\ue007"  # WebDriver's keys


@pytest.fixture(scope="module")
def chromium():
    started = Browser()
    yield started
    started.driver.quit()


@pytest.fixture
def browser(chromium):
    yield chromium
    assert chromium.faults() == []


def table_in(folder, name="regions"):
    return pd.read_csv(folder / f"{name}.csv", dtype={"region": str, "competitor": str})


@pytest.fixture(scope="module")
def reform(tmp_path_factory):
    folder = county_reform().save(tmp_path_factory.mktemp("reform"))
    table = table_in(folder)
    return folder, table.assign(state=county_tables()["regions"]["state"])


def shown(browser, place, column):
    return browser.one(f"#{place} [data-column='{column}'] b").get_attribute("textContent")


def test_hovering_reads_a_county(browser, reform):
    folder, table = reform
    browser.open(folder)
    for code in ("16073", "53025"):
        k = table.index[table["region"] == code][0]
        browser.hover(f"#regions [data-region='{k}']")
        assert browser.one("#tip h3").text == f"{table['name'][k]}, {table['state'][k]}"
        for column in ("equivalent_variation", "local_tax", "local_tax_before"):
            assert_shows(shown(browser, "tip", column), table[column][k])


def test_a_search_tells_namesakes_apart_and_zooms_to_the_state(browser, reform):
    folder, table = reform
    browser.open(folder)
    whole = browser.one("#map").get_dom_attribute("viewBox")
    for query, code in (("washington county, vt", "50023"), ("Idaho Washington", "16087")):
        browser.search(query)
        row = table.set_index("region").loc[code]
        assert browser.one("#card h3").text == f"Washington County, {row['state']} {code}"
        for column in table.select_dtypes("float"):
            assert_shows(shown(browser, "card", column), row[column])
        assert browser.one("#map").get_dom_attribute("viewBox") != whole
        assert {name[-2:] for name in browser.texts("#table td:first-child")} == {row["state"]}
    browser.search("53033")
    assert browser.one("#card h3").text.startswith("King County, WA")


def test_another_column_recolours_the_map_and_marks_who_may_not_tax(browser, reform):
    folder, table = reform
    browser.open(folder)
    browser.click("#layer option[value='local_tax']")
    script = "return [...document.querySelectorAll('#regions path')].map(e => e.classList[0])"
    colours = pd.Series(browser.driver.execute_script(script))
    barred = table["binding"] == "frozen"
    assert barred.any()
    assert ((colours == "x") == barred).all()
    assert colours[~barred][table["local_tax"][~barred].sort_values().index].is_monotonic_increasing
    assert "may not tax" in browser.one("#legend").text
    browser.search("Malheur")
    assert shown(browser, "card", "local_tax") == "may not tax"


def test_the_table_sorts_all_regions_and_not_only_those_in_view(browser, reform):
    folder, table = reform
    browser.open(folder)
    assert browser.texts("#table th")[1:3] == ["Old rate", "New rate"]
    taxing = table[table["binding"] != "frozen"]
    for place, column, rows in (
        (2, "local_tax_before", taxing),
        (4, "equivalent_variation", table),
    ):
        for rising in (False, True):
            browser.click(f"#table th:nth-child({place})")
            texts = browser.texts(f"#table td:nth-child({place})")
            assert 0 < len(texts) < len(rows)
            for text, value in zip(texts, rows[column].sort_values(ascending=rising), strict=False):
                assert_shows(text, value)
    browser.click("#more")
    assert len(browser.all("#table tbody tr")) > len(texts)


@pytest.mark.slow
def test_further_tables_sort_by_value(browser, reform):
    folder, _ = reform
    browser.open(folder)
    groups = next(each for each in browser.all("details") if each.text.startswith("Totals"))
    browser.centred(groups).find_element("css selector", "summary").click()
    table = groups.find_element("css selector", "table")
    heading = table.find_element("css selector", "th:nth-child(4)")
    for rising in (False, True):
        browser.centred(heading).click()
        expected = table_in(folder, "groups").sort_values(
            "equivalent_variation_total", ascending=rising
        )
        names = table.find_elements("css selector", "td:first-child")
        assert [each.text for each in names] == expected["group"].tolist()


def test_choosing_a_region_shows_whom_it_reacts_to(browser, tmp_path):
    folder = counties().network().save(tmp_path)
    names, rivals = table_in(folder).set_index("region")["name"], table_in(folder, "competitors")
    browser.open(folder)
    browser.search("53063")
    expected = rivals[rivals["region"] == "53063"]
    listed = zip(browser.texts("#reacts-to span"), browser.texts("#reacts-to b"), strict=True)
    for (name, slope), (_, row) in zip(list(listed)[:5], expected.iterrows(), strict=True):
        assert name.startswith(names[row["competitor"]])
        assert_shows(slope, row["slope"])
    targets = [int(line.get_attribute("data-target")) for line in browser.all("[data-target]")]
    assert names.index[targets[:5]].tolist() == expected["competitor"].tolist()
    browser.search("Malheur")
    assert "Does not react" in browser.one("#card").text


def test_the_slider_moves_through_a_sweep(browser, tmp_path):
    levels = [0.4, 0.3, 0.35]  # the slider puts them in order
    tiebout.sweep("mobile-firms", over={"minimum": levels}, workers=1, out=tmp_path)
    scenarios, regions = table_in(tmp_path, "sweep"), table_in(tmp_path).set_index("scenario")
    best = scenarios["minimum"][scenarios["welfare_change"].idxmax()]
    browser.open(tmp_path)
    assert browser.texts("#curve .mark") == [f"Best: {best:.0%}"]
    browser.search("Northeast")
    browser.one("#slider").send_keys(HOME)
    for k, (_, row) in enumerate(scenarios.sort_values("minimum").iterrows()):
        assert browser.one("#scenario").text == f"Minimum rate {row['minimum']:.0%}"
        assert_shows(browser.one("[data-name=welfare_change] strong").text, row["welfare_change"])
        here = regions.loc[row["scenario"]].set_index("region")
        assert_shows(shown(browser, "card", "welfare_change"), here["welfare_change"]["Northeast"])
        names, rates = (browser.texts(f"#table td:nth-child({n})") for n in (1, 3))
        for name, rate in zip(names, rates, strict=True):
            assert_shows(rate, here["tax"][name])
        for axis in ("cx", "cy"):
            dot = browser.all("#curve g circle")[k].get_dom_attribute(axis)
            assert browser.one("#cursor").get_dom_attribute(axis) == dot
        browser.one("#slider").send_keys(RIGHT)


@pytest.fixture(scope="module")
def county_sweep(tmp_path_factory):
    """A sweep's folder, and its table by county at the first scenario. It opens on the last."""
    folder, levels = tmp_path_factory.mktemp("sweep"), {"minimum": ["1%", "3%", "6%"]}
    tiebout.sweep("sales-tax", county_tables(), over=levels, workers=1, out=folder)
    regions = county_tables()["regions"].set_index("region")
    table = table_in(folder).query("scenario == 1").set_index("region")
    table = table.assign(state=regions["state"], name=regions["name"] + ", " + regions["state"])
    return folder, table.sort_values("equivalent_variation", ascending=False)


def all_that_shows(browser):
    script = """
    const byId = (id) => document.getElementById(id);
    return [
      ...["slider", "layer", "zoom"].map((id) => byId(id).value),
      ...["scenario", "caption", "ranking", "card", "table"].map((id) => byId(id).textContent),
      byId("map").getAttribute("viewBox"),
      [...byId("regions").children].map((shape) => shape.getAttribute("class")).join(""),
    ];
    """
    return browser.driver.execute_script(script)


@pytest.mark.slow
def test_after_a_slide_the_table_and_its_print_follow_that_scenario(browser, county_sweep):
    folder, table = county_sweep
    names = table["name"].tolist()
    browser.open(folder)
    assert browser.texts("#table td:first-child") != names[:15]
    browser.one("#slider").send_keys(HOME)
    assert browser.texts("#table td:first-child") == names[:15]
    rows, gains, count = browser.printed("#table td:first-child", "#table td:last-child", "#count")
    assert rows == names[:10] + names[-10:]
    assert "$" in gains[0]
    assert_shows(gains[-1], table["equivalent_variation"].min())
    assert count == [
        f"These are the two ends of the {len(table)} counties, by gain to households. "
        "Minimum rate 1%."
    ]


@pytest.mark.slow
def test_the_address_holds_the_view_for_back_and_for_sharing(browser, county_sweep):
    browser.open(county_sweep[0])
    opening = all_that_shows(browser)
    browser.one("#slider").send_keys(HOME)
    browser.click("#layer option[value='local_tax']")
    browser.click("#zoom option[value='WA']")
    browser.click("#table th:nth-child(2)")
    browser.search("53033")
    chosen, address = all_that_shows(browser), browser.driver.current_url
    assert chosen[:3] == ["0", "local_tax", "WA"]
    browser.leave_and_come_back()
    assert all_that_shows(browser) == chosen
    browser.open(county_sweep[0])
    assert all_that_shows(browser) == opening
    browser.driver.get(address)  # pasted over the open page
    assert all_that_shows(browser) == chosen
    browser.driver.refresh()
    assert all_that_shows(browser) == chosen
    browser.driver.get(address.partition("#")[0] + "#scenario=99&zoom=XX&show=__proto__&region=%")
    assert all_that_shows(browser) == opening


@pytest.mark.slow
def test_a_page_copied_alone_opens_from_disk(browser, county_sweep, tmp_path):
    folder = tmp_path / "São Paulo #2 100%"
    folder.mkdir()
    shutil.copy(county_sweep[0] / "report.html", folder)
    browser.open(folder)
    browser.one("#slider").send_keys(HOME)
    assert browser.driver.current_url == (folder / "report.html").as_uri() + "#scenario=1"


@pytest.mark.slow
def test_a_state_is_ranked_and_named_on_paper(browser, county_sweep):
    folder, table = county_sweep
    browser.open(folder)
    browser.one("#slider").send_keys(HOME)
    browser.click("#zoom option[value='ID']")
    titles, ranked = browser.printed(".stage figcaption", "#ranking button")
    names = table.query("state == 'ID'")["name"].tolist()
    assert ranked == names[:6] + names[-6:]
    assert titles == [
        "Idaho: Gain to households ($ per household a year)",
        "Highest and lowest in Idaho",
    ]
    browser.search("Madison")  # on the screen, its card takes the ranking's place
    browser.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert browser.one("#card").is_displayed()
    assert browser.one("#ranking").is_displayed()


@pytest.mark.slow
def test_on_a_phone_a_county_that_is_tapped_comes_into_view(browser, county_sweep):
    browser.open(county_sweep[0], width=390, height=660)
    browser.centred(browser.one("#search")).send_keys("Spokane")
    browser.one("#found button").click()
    script = "return document.querySelector(arguments[0]).getBoundingClientRect()"
    card, slider = (browser.driver.execute_script(script, each) for each in ("#card", ".slide"))
    assert slider["bottom"] <= card["top"] < card["bottom"] <= 660


@pytest.mark.slow
def test_a_search_lists_every_match_however_it_is_spelt(browser, tmp_path):
    names = ["St. Louis", "Sainte-Marie", "Prince George's", "O’Brien", "Łódź", "La Salle"]
    names += [f"Washington {k}" for k in range(30)] + [f"Town {k}" for k in range(104)]
    regions = pd.DataFrame({"region": map(str, range(len(names))), "name": names})
    regions = regions.assign(productivity=1.0, population=1.0)
    browser.open(tiebout.load("mobile-firms", {"regions": regions}).solve().save(tmp_path))

    def found(query):
        browser.one("#search").clear()
        browser.one("#search").send_keys(query)
        return browser.texts("#found button")

    queries = ["saint louis", "ste marie", "prince george’s", "o'brien", "lodz", "lasalle"]
    assert [found(each) for each in queries] == [[name] for name in names[:6]]
    assert found("Washington") == names[6:36]
    assert len(found("town")) == 100
    assert browser.texts("#found p") == ["104 match. Type more to see the other 4."]


@pytest.mark.slow
def test_the_keyboard_reaches_a_cards_list_and_the_rows(browser, tmp_path):
    browser.open(counties().network().save(tmp_path))
    browser.search("53063")
    first = browser.texts("#reacts-to span")[0]
    for key in (TAB, TAB, ENTER):  # past the button that closes the card
        browser.driver.switch_to.active_element.send_keys(key)
    assert browser.one("#card h3").text.startswith(first)
    row = browser.one("#table td button")
    name = row.text
    row.send_keys(ENTER)
    assert browser.one("#card h3").text.startswith(name)


def test_names_stay_text(browser, tmp_path):
    names = ["</script><b id=made>", '"><img src=x id=made>', "<!--<script>", "__proto__", "&lt;"]
    regions = pd.DataFrame({"region": names, "name": names[::-1], "productivity": 1.0})
    regions["population"] = np.arange(1.0, 6)
    shapes = {name: [square(k, 0)] for k, name in enumerate(names[:4])}
    result = tiebout.load("mobile-firms", {"regions": regions}).network(minimum=0.31)
    result.with_shapes(write_geojson(tmp_path / "shapes.json", shapes)).save(tmp_path / "out")
    browser.open(tmp_path / "out")
    assert sorted(browser.texts("#table td:first-child")) == sorted(names)
    assert browser.texts("#unmapped li") == [names[0]]
    browser.hover("#regions [data-region='3']")
    assert browser.one("#tip h3").text == names[1]
    browser.search("</script><b id=m")
    browser.click("#layer option:last-child")
    assert names[0] in browser.one("#card h3").text
    assert browser.all("#made") == []


@pytest.mark.slow
@pytest.mark.parametrize("how", [{"scripts": False}, {"media": "print", "width": 720}], ids=str)
def test_the_page_reads_with_scripts_off_and_in_print(browser, reform, how):
    folder, table = reform
    browser.open(folder, **how)
    assert "per household a year" in browser.one("#answer").text
    assert not browser.one("#search").is_displayed()
    assert browser.one("#legend").is_displayed()
    assert (
        len({path.value_of_css_property("fill") for path in browser.all("#regions path")[:30]}) > 2
    )
    best = table.loc[table["equivalent_variation"].idxmax()]
    name, *_, gain = (cell.text for cell in browser.all("#table tbody tr:first-child td"))
    assert name.startswith(best["name"])
    assert_shows(gain, best["equivalent_variation"])


@pytest.mark.slow
def test_a_printed_table_has_the_losers_too(browser, reform):
    folder, table = reform
    browser.open(folder)
    browser.driver.execute_script("dispatchEvent(new Event('beforeprint'))")
    assert_shows(browser.texts("#table td")[-1], table["equivalent_variation"].min())


@pytest.mark.slow
def test_a_page_with_no_map_still_finds_a_county(browser, tmp_path):
    folder = counties().solve().save(tmp_path)
    browser.open(folder)
    browser.search("53033")
    rates = table_in(folder).set_index("region")["local_tax"]
    assert_shows(shown(browser, "card", "local_tax"), rates["53033"])


@pytest.mark.slow
def test_no_line_ends_between_a_sign_and_its_amount(browser, reform):
    browser.open(reform[0])
    script = """
    const answer = document.getElementById("answer"), range = document.createRange();
    answer.style.cssText = "width: 0; overflow-wrap: normal";  // every line that can break does
    const texts = document.createTreeWalker(answer, NodeFilter.SHOW_TEXT);
    while (!texts.nextNode().data.includes("−$"));
    const at = texts.currentNode.data.indexOf("−$");
    range.setStart(texts.currentNode, at);
    range.setEnd(texts.currentNode, at + 3);
    return range.getClientRects().length;
    """
    assert browser.driver.execute_script(script) == 1


def assert_fits(browser, folder):
    for width in (390, 800, 1300):
        browser.open(folder, width)
        assert browser.clipped() == [], width


@pytest.mark.slow
def test_nothing_is_clipped(browser, reform):
    assert_fits(browser, reform[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_nothing_is_clipped_for_any_model(browser, name, tmp_path):
    study = small_study(name)
    results = [study.solve(), study.solve(changes=shock(study)), study.harmonize("10%")]
    results += [study.network(), study.optimize()] if study.game is not None else []
    for k, result in enumerate(results):
        assert_fits(browser, result.save(tmp_path / str(k)))
