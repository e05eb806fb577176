"""States set their sales taxes first, and counties follow. What does a county minimum do then?

python examples/county_states_first.py [STATE ... | all]

It takes three neighbouring states unless others are named. All take about a minute.

Counties here expect to share their state's lost receipts. If each expects to bear them, it cuts its
own rate by several points for each point that the state adds, and soon reaches zero. A state then
gains from a large rise, so today's state rates are no equilibrium.
"""

import sys

import pandas as pd

import tiebout
from tiebout import Band, Game, baseline, log, total
from tiebout.data import read_dataset


def staged_game(states):
    """The game among states, in which today's state and county rates are an equilibrium."""
    data = read_dataset("sales-tax")
    counties, links = data["regions"], data["adjacency"].reset_index()
    if states != ["all"]:
        counties = counties[counties["state"].isin(states)]
        links = links[links[["region", "neighbor"]].isin(set(counties.index)).all(axis=1)]
    tables = {"regions": counties.reset_index(), "adjacency": links}
    study = tiebout.load("sales-tax", tables, state_budget="shared")

    m = study.model.copy()
    county, state, of, households = m["region"], m["state"], m["state_of"], m["households"]
    today = counties.groupby("state")["state_tax"].mean()
    rate = m.instrument("state_rate", state, value=today, bounds=(0, 0.3))
    m.condition(m["state_tax"], m["state_tax"] == rate[of])

    def mean(expr):
        return total(households * expr, county, by=of) / total(households, county, by=of)

    # A state weighs its residents' welfare against its own services, by a weight to be found.
    taste = m.parameter("taste", state, value=0)
    services = m["state_services"] / baseline(mean(m["consumption"]), study.baseline)
    payoff = mean(log(m["welfare"])) + taste * services
    game = Game(m, players=state, controls=rate, payoff=payoff, followers=study.game)
    return game.replace(model=m.copy({taste: game.rationalize(taste)}))


if __name__ == "__main__":
    game = staged_game(sys.argv[1:] or ["CO", "NM", "UT"])
    minimum = Band("local_tax", minimum=0.03)
    today, after = game.nash(), game.nash(minimum)
    unchanged = game.nash(minimum, Band("state_rate", frozen=True))
    print(after.status)

    m = game.model
    county, of, households = m["region"], m["state_of"], m["households"]
    people = total(households, county, by=of)
    local = total(households * m["local_tax"], county, by=of) / people
    gain = (
        total(households * log(m["welfare"] / baseline("welfare", today)), county, by=of) / people
    )
    table = {
        "state rate today": today.rates,
        "with the minimum": after.rates,
        "county rate today": today[local],
        "with the minimum ": after[local],
        "welfare change": after[gain],
        "if states stood still": unchanged[gain],
    }
    print(pd.DataFrame(table).to_string(float_format="{:.3%}".format))
    bound = after.lower_tier.bounds["binding"] == "minimum"
    print(f"The minimum binds in {bound.sum():,} of {len(bound):,} counties.")
