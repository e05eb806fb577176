"""The bundled datasets agree with the published figures that they were built from."""

import pytest

import tiebout
from tiebout.data import read_dataset


@pytest.fixture(scope="module")
def counties():
    return read_dataset("sales-tax")


def test_the_counties_are_whole_and_say_what_is_imputed(counties):
    regions = counties["regions"]
    assert (len(regions), regions["state"].nunique()) == (3108, 49)
    assert regions["state"][regions["local_tax_imputed"]].nunique() == 13
    described = {name.removeprefix("regions.") for name in counties.provenance["columns"]}
    assert set(regions.columns) - described == {"local_tax_imputed"}


@pytest.mark.parametrize(
    ("state", "published", "taxing"),
    [("AL", 0.0524, 67), ("TX", 0.0195, 254), ("MS", 0.0007, 2), ("PA", 0.0034, 2)],
)
def test_a_states_mean_local_rate_is_the_tax_foundations(counties, state, published, taxing):
    own = counties["regions"].query("state == @state")
    mean = own["local_tax"] @ own["households"] / own["households"].sum()
    assert mean == pytest.approx(published, abs=5e-5)
    assert (own["local_tax"] > 0).sum() == taxing


@pytest.mark.slow
def test_states_have_their_populations_of_the_2010_census():
    columns = {"state-taxes": "employment", "personal-taxes": "population", "tariffs": "population"}
    for model, column in columns.items():
        people = read_dataset(model)["regions"][column]
        assert people[["FL", "GA"]].tolist() == [18_801_310, 9_687_653]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tiebout.TieboutWarning")
def test_harmonising_brazil_buys_public_goods_once_margins_count_as_services():
    study = tiebout.load("fiscal-war")
    assert study.data["input_output"]["share"]["SP", "services", "manufacturing"] > 0.3
    assert study.harmonize(neutral="spending").aggregates["public_goods_change"] > 0
