"""How sure a result is, and whether it would hold as an agreement, each in one plain sentence."""

from __future__ import annotations

import math
import re

from tiebout.report.quantities import capital, small
from tiebout.report.result_view import ResultView

# Only these very statuses are put more plainly. Any other is quoted, so that none is overstated.
_AMONG = r"(?P<coalition> among coalitions and the rest)?"
_LOCAL_EQUILIBRIUM = re.compile(
    rf"Local equilibrium{_AMONG}: first- and second-order conditions hold( for every player)?"
    r"(, under (?P<conduct>[\w ]+))?(; distant deviations were not searched)?\."
)
_NASH_EQUILIBRIUM = re.compile(
    rf"Nash equilibrium{_AMONG}: no player can gain (anywhere|at any rate tried) in its band"
    r"(, under (?P<conduct>[\w ]+))? \((?P<tried>[\d,]+) deviations tried\)\."
    r"(?P<searched> Only searched: .+?)?(?P<indifferent> Indifferent: .+)?"
)
_PROOF = r" This is proved, to a tolerance of (?P<tolerance>\S+) in payoffs\.(?P<limits> .+?)??"
_PROVED_EQUILIBRIUM = re.compile(
    rf"Nash equilibrium{_AMONG}: no player can gain anywhere in its band"
    rf", under (?P<conduct>[\w ]+)\.{_PROOF}(?P<indifferent> Indifferent: .+)?"
)
_PROVED_OPTIMUM = re.compile(
    rf"Optimum: the whole band holds nothing better, with the whole economy re-clearing\.{_PROOF}"
)
_LOCAL_OPTIMUM = re.compile(
    r"Local optimum: first- and second-order conditions hold"
    r"(, with the whole economy re-clearing)?\."
)
_OPTIMUM = (
    "Optimum: a search of the whole band found nothing better, with the whole economy re-clearing."
)
_UNTRIED = "but large changes were not tried."


def how_sure(view: ResultView) -> str:
    summary = view.summary
    status = summary.get("status") or ""
    if found := _LOCAL_EQUILIBRIUM.fullmatch(status):
        status = (
            f"This is a local equilibrium: {_nobody(view, found)} gains from a small change in "
            f"its rates, {_UNTRIED}"
        )
    elif found := _NASH_EQUILIBRIUM.fullmatch(status):
        ties = ", though some do equally well at other rates" * bool(found["indifferent"])
        status = (
            f"This is a Nash equilibrium: in a search of {found['tried']} other choices, "
            f"{_nobody(view, found)} did better on its own{ties}.{found['searched'] or ''}"
        )
    elif found := _PROVED_EQUILIBRIUM.fullmatch(status):
        ties = ", though some do equally well at other rates" * bool(found["indifferent"])
        status = (
            f"This is a Nash equilibrium: it is proved that {_nobody(view, found)} can gain more "
            f"than {found['tolerance']} on its own{ties}.{found['limits'] or ''}"
        )
    elif found := _PROVED_OPTIMUM.fullmatch(status):
        status = (
            "This is an optimum: it is proved that no rates allowed do better by more than "
            f"{found['tolerance']}.{found['limits'] or ''}"
        )
    elif _LOCAL_OPTIMUM.fullmatch(status):
        status = f"This is a local optimum: no small change in the rates does better, {_UNTRIED}"
    elif status == _OPTIMUM:
        status = "This is an optimum: a search across the rates allowed found nothing better."
    elif status.startswith("Nash equilibrium: "):
        status = f"This is a {status}"
    elif status.startswith("Optimum: "):
        status = f"This is an {small(status)}"
    elif not status:
        digits = min(int(-math.log10(max(summary["residual"], 1e-16))), 12)
        status = (
            f"The rates are taken as given; the model's equations hold to {digits} digits, and "
            "other equilibria were not sought."
        )
    if (count := summary["results"].get("distinct_equilibria", 1)) > 1:
        status = f"{status.removesuffix('.')}; it is one of {count} that were found."
    return capital(status)


def _nobody(view: ResultView, status: re.Match[str]) -> str:
    """Who cannot gain, and what they expect unless it is that the whole economy adjusts."""
    who = "no coalition or other government" if status["coalition"] else "no government"
    who += " of either tier" * ("lower_tier" in view.result.tables)
    conduct = status["conduct"] or "general conduct"
    if conduct == "general conduct":
        return who
    if conduct == "local conduct":
        return f"{who}, expecting only its own markets to adjust,"
    if held := re.fullmatch(r"general conduct with (\w+) held", conduct):
        return f"{who}, taking {held[1].replace('_', ' ')} as given,"
    return f"{who}, under {conduct},"


def would_it_hold(view: ResultView) -> str:
    """The verdict on the rates as an agreement, or nothing if that was not asked."""
    numbers = view.summary["results"]
    if "players_tempted" not in numbers:
        return ""
    if leaving := numbers["players_undeterred"]:
        return (
            f"As an agreement, these rates would not hold: {_governments(leaving)} would leave "
            "it, even if that brought back competition for ever."
        )
    if not (factor := numbers["least_discount_factor"]):
        return "As an agreement, these rates hold by themselves: no government gains by leaving."
    return (
        f"As an agreement, these rates hold only at a discount factor of {factor:.4g} or more: "
        f"{_governments(numbers['players_tempted'])} would gain by leaving, until competition "
        "came back."
    )


def _governments(count: int) -> str:
    return f"{count:,} government{'s' * (count != 1)}"
