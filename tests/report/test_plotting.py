"""What matplotlib is given to draw, for exhibits and for a result's figures."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

import tiebout
from tiebout.exhibits import Histogram, Lines, Map, Plot, Points
from tiebout.report.style import GREY


def drawn(panel):
    return Plot([panel]).figure().axes[0]


def test_only_the_lines_called_faint_are_grey_however_many_there_are():
    curves = pd.DataFrame(np.arange(18.0).reshape(2, 9), columns=list("abcdefghi"))
    lines = drawn(Lines("Curves", curves, faint=["a"])).lines
    assert [to_hex(each.get_color()) == GREY for each in lines] == [True] + [False] * 8
    assert [each.get_label() for each in lines[1:]] == list("bcdefghi")


def test_a_fit_is_the_least_squares_line():
    points = pd.DataFrame({"x": [0, 1, 2, np.nan], "y": [0, 3, 0, 9]})
    (line,) = drawn(Points("Fit", points, fit=True)).lines
    assert line.get_xydata() == pytest.approx(np.array([[0, 1], [2, 1]]))


def test_each_series_of_a_histogram_has_all_its_weight():
    values = pd.DataFrame({"a": [0.0, 1.0, 1.0], "b": [0.5, np.nan, 1.0]})
    panel = Histogram("Spread", values, weights=pd.Series([6.0, 2.0, 2.0]))
    heights = [each.get_data().values for each in drawn(panel).patches]
    assert [each[each > 0].tolist() for each in heights] == [[60, 40], [75, 25]]


@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
def test_a_dot_on_a_map_keeps_its_own_value():
    m = tiebout.Model("countries")
    i = m.set("country", ["SGP", "USA", "AUS"])
    m.condition(x := m.variable("x", i, start=1), x == m.parameter("size", i, value=[1, 2, 3]))
    m.report(shapes="world")
    result = tiebout.load(m).solve()
    regions = drawn(Map("Size", result.table[["x"]], result)).collections[1]
    widths = [path.get_extents().width for path in regions.get_paths()]
    assert regions.get_array()[np.argsort(widths)].tolist() == [1, 3, 2]
