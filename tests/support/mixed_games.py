"""Games with no pure equilibrium, whose mixed ones have closed forms."""

from tiebout import Game, Model, maximum, minimum, total, where


def polynomial():
    """Stein, Ozdaglar and Parrilo (2008), example 2.3."""
    m = Model("polynomial")
    i = m.set("player", ["one", "two"])
    t = m.instrument("t", i, value=0, bounds=(-1, 1))
    x, y = t["one"], t["two"]
    one = 2 * x * y + 3 * y**3 - 2 * x**3 - x - 3 * x**2 * y**2
    two = 2 * x**2 * y**2 - 4 * y**3 - x**2 + 4 * y + x**2 * y
    return Game(m, players=i, controls=t, payoff={"one": one, "two": two})


def undercutting(capacities=(0.5, 0.5), **conduct):
    """Levitan and Shubik: demand is 1 - price, and the dearer seller gets what is left."""
    m = Model("undercutting")
    i = m.set("seller", ["a", "b"])
    price = m.instrument("price", i, value=0.2, bounds=(0, 1))
    capacity = m.parameter("capacity", i, value=capacities)
    rival, theirs = total(price, i) - price, total(capacity, i) - capacity
    first = minimum(capacity, 1 - price)
    second = minimum(capacity, maximum(0, 1 - price - theirs))
    sold = where(price < rival, first, where(price > rival, second, (first + second) / 2))
    return Game(m, players=i, controls=price, payoff=price * sold, **conduct)


def all_pay():
    m = Model("all-pay auction")
    i = m.set("bidder", ["keen", "cool"])
    bid = m.instrument("bid", i, value=0.2, bounds=(0, 2))
    value = m.parameter("value", i, value=[2, 1])
    rival = total(bid, i) - bid
    won = where(bid > rival, 1, where(bid < rival, 0, 0.5))
    return Game(m, players=i, controls=bid, payoff=value * won - bid)


def sales(sellers=2, economy=None, loyal=None, **conduct):
    """Varian: half of the buyers go to the cheapest, and the rest are loyal to one seller.

    What is sold is a formula, or the variable of an "explicit" or an "implicit" economy.
    """
    m = Model("sales")
    i = m.set("seller", list("abcdefghijkl"[:sellers]))
    price = m.instrument("price", i, value=0.5, bounds=(0, 1))
    sold = m.parameter("loyal", i, value=loyal or 0.5 / sellers) + 0.5 * won_by_lowest(price, i)
    if economy:
        demand, sold = sold, m.variable("sold", i, start=0.4, positive=True)
        stated = {"explicit": sold == demand, "implicit": sold**2 + sold == demand**2 + demand}
        m.condition(sold, stated[economy])
    return Game(m, players=i, controls=price, payoff=price * sold, **conduct)


def won_by_lowest(offer, i):
    """Each player's share of a prize that the lowest offers divide."""
    j = i.alias("rival")
    lower, tied = (total(where(test, 1, 0), j) for test in (offer[j] < offer, offer[j] == offer))
    return where(lower > 0, 0, 1 / tied)
