"""Bundled shapes, and a user's GeoJSON."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from reports import square, write_geojson

import tiebout
from tiebout import InputError, open_result
from tiebout.cli import main
from tiebout.data import read_dataset
from tiebout.report.atlas import bundled
from tiebout.report.geojson import read_geojson
from tiebout.report.outlines import area, rings_of
from tiebout.report.result_view import ResultView

CODES = pd.Index(["01", "02", "03"])


def reform(codes):
    regions = pd.DataFrame({"region": codes, "productivity": 1.0, "tax": 0.2})
    regions["population"] = np.arange(1.0, len(codes) + 1)
    return tiebout.load("mobile-firms", {"regions": regions}).harmonize(0.3)


def unmapped(result):
    listed = re.search('id="unmapped".*?</details>', result.to_html())
    return re.findall("</i>(.*?)</li>", listed[0]) if listed else []


@pytest.mark.parametrize(
    ("shapes", "names"),
    [
        (
            "counties",
            {"46113": "Oglala Lakota, SD", "9110": "Capitol, CT", "09003": "Hartford, CT"},
        ),
        (
            "counties",
            {"46102": "Oglala Lakota, SD", "02063": "Chugach, AK", "12025": "Miami-Dade, FL"},
        ),
        ("states", {"ca": "California", "48": "Texas", "New York": "New York"}),
        ("brazil", {"SP": "São Paulo", "33": "Rio de Janeiro", "Pará": "Pará"}),
        ("world", {"IRL": "Ireland", "DE": "Germany", "840": "United States", "BMU": "Bermuda"}),
    ],
)
def test_codes_old_and_new_find_their_shapes(shapes, names):
    result = reform([*names, "nowhere"]).with_shapes(shapes)
    found = dict(zip(result.table.index, ResultView(result).names, strict=True))
    assert found == names | {"nowhere": "nowhere"}
    assert unmapped(result) == ["nowhere"]


@pytest.mark.parametrize(
    ("model", "shapes"),
    [("fiscal-war", "brazil"), ("state-taxes", "states"), ("sales-tax", "counties")],
)
def test_shapes_lie_where_the_bundled_coordinates_say(model, shapes):
    both = read_dataset(model)["regions"].join(bundled(shapes)[["x", "y"]], how="inner")
    both = both.drop(["AK", "HI"], errors="ignore")
    assert len(both) >= len(read_dataset(model)["regions"]) - 2
    assert both["x"].corr(both["longitude"]) > 0.98
    assert both["y"].corr(both["latitude"]) < -0.95


def test_countries_are_in_place_and_none_is_torn_by_the_date_line():
    world = bundled("world")
    assert world.loc[["USA", "BRA", "FRA", "IND", "JPN", "NZL"], "x"].is_monotonic_increasing
    assert world.loc[["NOR", "ITA", "EGY", "KEN", "ZAF"], "y"].is_monotonic_increasing
    assert (world["right"] - world["left"]).max() < 0.45 * np.ptp(
        world[["left", "right"]].to_numpy()
    )


def test_a_users_shapes_are_saved_with_the_result(tmp_path):
    shapes = {1: [square(0, 0, 3), square(1, 1)], "02": [square(1, 1)], "99": [square(5, 5)]}
    path = write_geojson(tmp_path / "towns.geojson", shapes)
    result = reform(CODES)
    saved = open_result(result.with_shapes(path).save(tmp_path / "out"))
    path.unlink()
    assert "outlines" not in result.tables
    outer, hole = map(area, rings_of(saved.tables["outlines"]["path"]["01"]))
    assert hole == pytest.approx(-outer / 9, rel=1e-3)
    assert unmapped(saved) == ["03"]
    assert saved.summary["notes"][-1].endswith("are not drawn: 99.")
    assert "map_welfare_change" in saved.figures()


@pytest.mark.parametrize(
    "corners",
    [
        [(10, 0), (11, 0), (11, 1)],
        [(179, 0), (-180, 0), (-180, 1)],
        [(5e5, 6e6), (5e5 + 1, 6e6), (5e5 + 1, 6e6 + 1)],
    ],
    ids=["degrees", "across the date line", "projected"],
)
def test_north_is_up_and_neighbours_touch(corners, tmp_path):
    shapes = {code: [square(*corner)] for code, corner in zip(CODES, corners, strict=True)}
    table, _ = read_geojson(write_geojson(tmp_path / "s.json", shapes), CODES)
    assert table["right"]["01"] == table["left"]["02"]
    assert table["top"]["02"] == table["bottom"]["03"]
    assert table["right"]["01"] - table["left"]["01"] == pytest.approx(10_000, rel=0.01)


@pytest.mark.slow
def test_detailed_boundaries_are_coarsened(tmp_path):
    turns = np.linspace(0, 2 * np.pi, 250_000)
    coast = (2 + np.sin(40 * turns))[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    table, _ = read_geojson(
        write_geojson(tmp_path / "s.json", {"01": [coast.round(5).tolist()]}), CODES
    )
    (ring,) = rings_of(table["path"]["01"])
    assert 10_000 < len(ring) <= 200_000
    assert area(ring) / np.ptp(ring[:, 0]) ** 2 == pytest.approx(4.5 * np.pi / 36, rel=0.01)


def test_two_properties_that_fit_and_disagree_are_refused(tmp_path):
    features = [{"properties": {"a": a, "b": b}} for a, b in (("02", "03"), ("03", "02"))]
    (tmp_path / "s.json").write_text(json.dumps({"features": features}))
    with pytest.raises(InputError, match="'a' and 'b' both fit"):
        read_geojson(tmp_path / "s.json", CODES)


def collection(geometry, code="01"):
    return json.dumps({"features": [{"properties": {"name": code}, "geometry": geometry}]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("region,x\n", "is not JSON"),
        ('{"type": "Topology"}', "not a FeatureCollection"),
        ('{"features": []}', "No feature"),
        (collection(None, "elsewhere"), r"such as 01.*\(name\)"),
        (collection({"type": "Point", "coordinates": [0, 0]}), "no Polygon"),
        (collection({"type": "Polygon", "coordinates": [[0, 0], [1, 1]]}), "01 is not valid"),
        (collection({"type": "Polygon", "coordinates": [[[0, None]] * 4]}), "01 is not valid"),
    ],
)
def test_bad_geojson_is_refused_by_name(text, message, tmp_path):
    (tmp_path / "s.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_geojson(tmp_path / "s.json", CODES)


@pytest.mark.parametrize(
    "command", ["nash mobile-firms --min 0.3", "sweep mobile-firms --min 0.3,0.32 --workers 1"]
)
def test_shapes_on_the_command_line(command, tmp_path, capsys):
    path = write_geojson(tmp_path / "s.json", {"North": [square(0, 1)], "South": [square(0, 0)]})
    words = [*command.split(), "--out", str(tmp_path / "out"), "--shapes"]
    assert main([*words, "wrold"]) == 2
    assert "world" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert main([*words, str(path)]) == 0
    assert (tmp_path / "out" / "report.html").read_text("utf-8").count('<path class="') == 2
    assert len(unmapped(open_result(tmp_path / "out"))) == 3


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="do not fit regions such as a"):
        reform(["a", "b"]).with_shapes("brazil")
