"""The delta method and joint draws, against closed forms."""

import numpy as np
import pandas as pd
import pytest

from tiebout import InputError, Model, TieboutWarning, propagate, solve

VALUES = {"a": 2.0, "b": 0.5}
COVARIANCE = pd.DataFrame([[0.04, -0.006], [-0.006, 0.0025]], list("ab"), list("ab"))


def test_the_delta_method_on_a_model():
    m = Model()
    i = m.set("town", ["east", "west"])
    a, b, y = m.parameter("a", value=1.0), m.parameter("b", value=1.0), m.variable("y", i)
    m.condition(y, y * b == a ** m.parameter("power", i, value=[1, 2]))
    spread = propagate(lambda values: solve(m, values)[y], VALUES, COVARIANCE)
    slopes = np.array([[2, -8], [8, -16]])
    errors = np.sqrt(np.diag(slopes @ COVARIANCE @ slopes.T))
    assert np.allclose(spread.slopes, slopes, rtol=1e-5)
    assert np.allclose(spread.error[["east", "west"]], errors, rtol=1e-5)
    assert np.allclose(spread.interval(0.9)[1], [4, 8] + 1.644854 * errors, rtol=1e-5)


def test_draws_keep_the_correlation_and_the_skew():
    def answer(values):
        return {"sum": values["a"] + 4 * values["b"], "exp": np.exp(5 * values["a"] - 10)}

    spread = propagate(answer, VALUES, COVARIANCE, draws=1000, seed=1)
    assert spread.error["sum"] == pytest.approx(np.sqrt(0.04 + 0.04 - 0.048), rel=0.06)
    ends = [each["exp"] for each in spread.interval()]
    assert np.allclose(np.log(ends), [-1.96, 1.96], atol=0.2)


def test_draws_of_ones_own_and_those_that_fail():
    def root(values):
        if values["a"] < 0:
            raise InputError("a is negative.")
        return np.sqrt(values["a"]) + values["b"]

    with pytest.warns(TieboutWarning, match="1 of 4 draws"):
        spread = propagate(root, VALUES, draws=pd.DataFrame({"a": [1, 4, -1, 9]}))
    assert (spread.error, spread.failed) == (1, 1)
    assert propagate(root, {"a": 0.0, "b": 1}, {"b": 0.1}).error == pytest.approx(0.1)


def test_a_kink_is_named_and_its_steeper_side_used():
    with pytest.warns(TieboutWarning, match="kink.* in a at"):
        spread = propagate(lambda v: max(v["a"], 2), VALUES, {"a": 0.1, "b": 0.1})
    assert spread.error == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (None, "have no errors"),
        ({"c": 1}, "Unknown parameter"),
        ({"a": -1}, "at least 0"),
        ({"a": np.inf}, "not finite"),
        (COVARIANCE + 1 - np.eye(2), "negative variance"),
        (np.eye(2), "by name"),
    ],
)
def test_bad_errors_are_named(errors, message):
    with pytest.raises(InputError, match=message):
        propagate(lambda values: values["a"], VALUES, errors)
