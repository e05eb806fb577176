"""The economics of the examples that write their own model, against NumPy and closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

import tiebout

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def index(values, prices, sigma):
    return (values @ prices ** (1 - sigma) / values.sum()) ** (1 / (1 - sigma))


def ramsey_economy(sam, tax, sigma=0.3):
    """Welfare and revenue. Prices follow from the rental rate, which clears capital's market."""
    inputs, hired, bought = sam[:3, :3], sam[3:5, :3], sam[:3, 5]
    added, materials = hired.sum(0), inputs.sum(0)
    sales, spent = added + materials, 1.2 * bought

    def state(rental):
        pv, p = rental ** (hired[1] / added), np.ones(3)
        for _ in range(200):
            pm = p @ inputs / materials
            p = ((added * pv**0.5 + materials * pm**0.5) / sales) ** 2
        q = p * (1 + tax) / 1.2
        away, home = (
            index(np.array([100, spent[2]]), np.array([1, q[2]]), sigma),
            index(spent[:2], q[:2], 0.5),
        )
        living = index(np.array([100 + spent[2], spent[:2].sum()]), np.array([away, home]), 1.2)
        welfare = (250 + 90 * rental) / 340 / living
        nests, inner = np.array([home, home, away]), np.array([0.5, 0.5, sigma])
        demand = bought * welfare * (living / nests) ** 1.2 * (nests / q) ** inner
        y = np.linalg.solve(np.diag(sales) - inputs * (p / pm) ** 0.5, demand)
        return hired[1] @ (y * (p / pv) ** 0.5 * pv / rental) - 90, welfare, tax * p @ demand

    return np.array(state(fsolve(lambda r: state(r[0])[0], 1.0, xtol=1e-12)[0])[1:])


def test_ramsey_taxes_equalise_the_marginal_cost_of_funds():
    names = example("ramsey_taxes")
    sam, study = names["sam"].to_numpy(float), tiebout.load(names["model"])
    np.testing.assert_array_equal(sam.sum(0), sam.sum(1))
    assert tiebout.diagnose(names["model"]) == []  # the accounts are the equilibrium
    best = study.optimize(constraints=study.constraints(neutral="revenue")).solution
    tax = best["tax"].to_numpy()
    assert ramsey_economy(sam, tax) == pytest.approx([best["welfare"], 40])
    assert best["welfare"] > 1
    steps = 1e-5 * np.eye(3)
    slopes = np.array([ramsey_economy(sam, tax + h) - ramsey_economy(sam, tax - h) for h in steps])
    costs = slopes[:, 0] / slopes[:, 1]
    assert costs == pytest.approx(np.full(3, costs[0]), rel=1e-5)
    assert tax[2] > tax[0]  # Corlett and Hague: travel goes with leisure, and food does not


def land_values(flows, tax):
    wage, rent, services = np.ones((3, 6))
    for _ in range(600):
        pull = flows * (wage * (services**0.08 / (rent * (1 + tax) / 1.15) ** 0.3)[:, None]) ** 4
        people = flows.sum() * pull / pull.sum()
        value = people @ wage / flows.sum(1) * 1.15 / (1 + tax)
        target = value * tax / 0.15 * flows.sum(1) / people.sum(1)
        wage = wage**0.6 * (people.sum(0) / flows.sum(0)) ** (-0.3 * 0.4)
        rent, services = rent**0.6 * value ** (0.4 / 2.5), services**0.6 * target**0.4
    return 0.3 * flows.sum(1) / 1.15 * rent**2.5


def test_no_town_can_raise_its_land_value():
    names = example("commuting_towns")
    flows, nash = names["FLOWS"], names["game"].nash()
    tax = nash["tax"].to_numpy()
    assert len(nash["commuters"]) == (flows > 0).sum() < 36
    np.testing.assert_allclose(nash["land_value"], land_values(flows, tax))
    for town, step in enumerate(1e-4 * np.eye(6)):
        down, level, up = (land_values(flows, tax + k * step)[town] for k in (-1, 0, 1))
        assert level > max(down, up)
        assert abs(up - down) < 0.01 * (2 * level - up - down)  # the top is within 1e-6


def test_equal_countries_follow_the_closed_form_over_a_century():
    nash = example("dynamic_competition")["game"].nash(changes={"productivity": 1})
    # A rate costs its country capital in every year that is left, fading by the inertia.
    lasting = (1 - (0.96 * 0.8) ** np.arange(100, 0, -1)) / (1 - 0.96 * 0.8)
    flight = (1 + 0.5) * 0.33 * 0.5 * (1 - 1 / 3) * lasting
    np.testing.assert_allclose(nash["tax"], np.tile(0.5 / (1.5 + flight), 3), rtol=1e-6)
    capital = [6.0]
    for _ in range(99):
        capital.append(0.92 * capital[-1] + 0.2 * 3 * (capital[-1] / 3) ** 0.33)
    np.testing.assert_allclose(nash["world_capital"], capital)


@pytest.mark.slow
@pytest.mark.parametrize("floor", [0.25, 0.27, 0.3])
def test_a_floor_above_every_countrys_choice_leaves_all_indifferent(floor):
    found = example("global_minimum_tax")["game"].nash(changes={"floor": floor}, verify=True)
    np.testing.assert_allclose(found["effective"], floor, atol=1e-9)
    np.testing.assert_allclose(found["hosted"], 0, atol=1e-9)
    assert len(found.indifferent) == len(found.rates)
