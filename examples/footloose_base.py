"""Two regions undercut each other for a footloose base, until a minimum tax stops them.

Each region has a captive base. The footloose one goes wherever the tax is lower, so a region does
best either just below its rival or, giving that base up, at the rate that suits its captives. No
pair of rates is an equilibrium, and the regions draw theirs at random.

Run it, or pass it to a command: tiebout nash examples/footloose_base.py --mixed --min 15%
"""

import pandas as pd

from tiebout import Band, Game, Model, total, where

m = Model("competition for a footloose base")
i = m.set("region", ["north", "south"])
captive = m.parameter("captive", i, value={"north": 0.6, "south": 0.5})
footloose = m.parameter("footloose", value=1.0)
tax = m.instrument("tax", i, value=0.3, bounds=(0, 1), label="Tax rate", unit="%")
base = m.variable("base", i, start=0.7, label="Declared base")

rival = total(tax, i) - tax
attracted = m.define("attracted", where(tax < rival, 1, where(tax > rival, 0, 0.5)), unit="%")
m.condition(base, base == (captive + footloose * attracted) * (1 - tax), name="avoidance")
revenue = m.define("revenue", tax * base)
m.report(headline=revenue)

game = Game(m, players=i, controls=tax, payoff=revenue)

if __name__ == "__main__":
    rows = {}
    for floor in (0.0, 0.12, 0.14, 0.16, 0.2):
        found = game.mixed(Band(tax, minimum=floor))
        north = found.supports.loc["north"]
        rows[floor] = {
            "lowest rate": north["lowest"],
            "highest rate": north["highest"],
            "chance of the minimum": north["at_minimum"],
            "expected revenue": found.mean(total(revenue, i)),
            "pure": found.is_pure,
        }
    print("North's strategy, and both regions' revenue, by minimum tax")
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())
