"""The words for the columns and numbers that commands add, whatever the model.

In the text, {region} and {regions} stand for the model's own nouns.
"""

from __future__ import annotations

from dataclasses import replace

from tiebout.report.quantities import Quantity

_PER_STEP = "{step}s per {step}"
_PAYOFF = "in the payoff's units"

# A model may use these names too, so they hold only in a command's own tables.
OF_COMMANDS = {
    "rate": Quantity("Rate", "", "The rate in this equilibrium.", "percent"),
    "minimum": Quantity("Minimum rate", "", "The lowest rate allowed.", "percent"),
    "maximum": Quantity("Maximum rate", "", "The highest rate allowed.", "percent"),
    "shift": Quantity("Shift in the rate", "", "What is added to the baseline's rate.", "points"),
    "slope": Quantity(
        "Reaction",
        _PER_STEP,
        "How far a rate moves when another rises by one {step}, and the rest stay.",
        "difference",
    ),
    "slope_below": Quantity(
        "Slope below",
        "payoff per unit of the rate",
        "The payoff's slope just below the kink.",
        "difference",
    ),
    "slope_above": Quantity(
        "Slope above",
        "payoff per unit of the rate",
        "The payoff's slope just above the kink.",
        "difference",
    ),
    "rate_before": Quantity("Rate before", "", "The rate without the reform.", "percent"),
}

_OF_RATES = {
    "common_rate": Quantity(
        "Common rate", "", "The one rate of every {region} that may tax.", "percent"
    ),
    "binding": Quantity(
        "Limit that binds", "", "Whether the rate is held at its minimum or maximum, or is frozen."
    ),
    "shadow_price": Quantity(
        "Cost of the limit",
        "payoff per unit of the rate",
        "What the government would gain if the limit that binds gave way.",
    ),
    "treated": Quantity(
        "Treated", "", "Whether the reform itself moves the {region}'s rate, before anyone reacts."
    ),
    "rates_at_their_minimum": Quantity(
        "Held at a minimum", "rates", "Rates that would be lower if they could.", "count"
    ),
    "rates_at_their_maximum": Quantity(
        "Held at a maximum", "rates", "Rates that would be higher if they could.", "count"
    ),
    "rates_on_a_kink": Quantity(
        "On a kink", "rates", "Rates that sit on a corner of their government's payoff.", "count"
    ),
    "kink": Quantity("Kink", "", "The corner of the payoff that the rate sits on."),
    "one_sided": Quantity(
        "One-sided",
        "",
        "Whether the rate sits on a kink, so that it reacts otherwise in the other direction.",
    ),
    "distinct_equilibria": Quantity(
        "Equilibria found", "", "Distinct equilibria reached from the different starts.", "count"
    ),
    "payoff": Quantity("Payoff", _PAYOFF, "What the {region}'s government maximises."),
}

_OF_OPTIMA = {
    "best_minimum": Quantity(
        "Best minimum rate",
        "",
        "The minimum that serves the leader best, given reactions.",
        "percent",
    ),
    "best_maximum": Quantity(
        "Best maximum rate",
        "",
        "The maximum that serves the leader best, given reactions.",
        "percent",
    ),
    "objective": Quantity("Objective", _PAYOFF, "What is maximised."),
    "objective_difference": Quantity(
        "Rise in the objective",
        _PAYOFF,
        "What is maximised, less its baseline value.",
        "difference",
    ),
    "gain_over_nash": Quantity(
        "Gain over competition",
        "",
        "Overall welfare here, against the Nash equilibrium in which governments act alone.",
        "change",
    ),
    "objective_less_that_at_nash": Quantity(
        "Rise in the objective over competition",
        _PAYOFF,
        "What is maximised, less its value at the Nash equilibrium.",
        "difference",
    ),
}

_OF_NETWORKS = {
    "responsiveness": Quantity(
        "Response to all others",
        _PER_STEP,
        "How far a rate moves when every other government's rises by one {step}.",
        "difference",
    ),
    "responsiveness_positive": Quantity(
        "Response to those it follows",
        _PER_STEP,
        "The part of the response that comes from rates that it moves with.",
        "difference",
    ),
    "responsiveness_negative": Quantity(
        "Response to those it moves against",
        _PER_STEP,
        "The part of the response that comes from rates that it moves against.",
        "difference",
    ),
    "impact": Quantity(
        "Influence on all others",
        _PER_STEP,
        "How far other governments' rates move, in sum, when this one rises by one {step}.",
        "difference",
    ),
    "impact_positive": Quantity(
        "Influence on those who follow",
        _PER_STEP,
        "The part of the influence on rates that move with this one.",
        "difference",
    ),
    "impact_negative": Quantity(
        "Influence on those who move against",
        _PER_STEP,
        "The part of the influence on rates that move against this one.",
        "difference",
    ),
    "reacts": Quantity("Free to react", "", "Whether the rate is chosen, and not at a limit."),
    "rates_that_react": Quantity(
        "Free to react", "rates", "Rates that are chosen, and not held at a limit.", "count"
    ),
    "own_incidence": Quantity(
        "Incidence of its own rate",
        "per unit of the rate",
        "The slope of the model's measure of incidence in the {region}'s own rate.",
        "difference",
    ),
    "rate_first_order": Quantity(
        "Predicted rate", "", "The rate after the reform, from the slopes alone.", "percent"
    ),
    "rate_exact": Quantity("Exact rate", "", "The rate after the reform, as solved.", "percent"),
    "incidence_first_order": Quantity(
        "Predicted incidence", "", "The reform's incidence, from the slopes alone.", "difference"
    ),
    "incidence_exact": Quantity(
        "Exact incidence", "", "The reform's incidence, as solved.", "difference"
    ),
    "largest_first_order_error_in_a_rate": Quantity(
        "Largest error of the prediction",
        "",
        "The widest gap between a rate predicted from the slopes and the rate as solved.",
        "points",
    ),
}

_OF_SWEEPS = {
    "baseline_population": Quantity(
        "Population", "", "At the scenario's own baseline, which its parameters move."
    ),
    "scenarios": Quantity("Scenarios", "", "Combinations of the values swept or drawn.", "count"),
    "solved": Quantity("Solved", "scenarios", "Those with an equilibrium to report.", "count"),
    "failed": Quantity("Failed", "scenarios", "Those for which none was found.", "count"),
    "draws": Quantity("Draws", "", "The draws that solved.", "count"),
}

_OF_AGREEMENTS = {
    "least_discount_factor": Quantity(
        "Patience needed to hold",
        "as a discount factor",
        "If the next period counts this much or more, a return to competition deters everyone.",
    ),
    "players_tempted": Quantity(
        "Tempted to leave",
        "governments",
        "Those that gain by leaving alone, for as long as the others keep the agreed rates.",
        "count",
    ),
    "players_undeterred": Quantity(
        "Would leave, however patient",
        "governments",
        "Those that do at least as well under competition as under the agreement.",
        "count",
    ),
    "gain_from_leaving": Quantity(
        "Gain from leaving alone",
        _PAYOFF,
        "For one period, while all others keep the agreed rates.",
        "difference",
    ),
    "discount_factor": Quantity(
        "Patience needed to stay",
        "as a discount factor",
        "How much the next period must count for the government to stay; n/a if no amount will do.",
    ),
}

_OF_MIXING = {
    "governments_that_mix": Quantity(
        "Governments that mix", "", "Those that draw their rates at random.", "count"
    ),
    "gain_from_deviating": Quantity(
        "Gain from deviating", _PAYOFF, "The most that it could add to its expected payoff."
    ),
    "largest_gain_from_deviating": Quantity(
        "Largest gain from deviating", _PAYOFF, "How far the strategies are from an equilibrium."
    ),
}
_OF_STRATEGIES = {"probability": Quantity("Probability", "", "Of drawing these rates.", "percent")}

_OF_SOLVES = {
    "iterations": Quantity("Iterations", "", "The solver's steps.", "count"),
    "residual": Quantity("Residual", "", "The largest relative gap in any equation."),
    "seconds": Quantity("Time", "seconds", "What the solve took."),
}

# The tables that commands add, with the columns whose names mean something else elsewhere.
OF_TABLES: dict[str, dict[str, Quantity]] = {
    **{name: {} for name in ("bounds", "curve", "kinks", "lower_tier", "reactions")},
    "agreement": {
        "agreed": Quantity("Payoff as agreed", _PAYOFF, "If all keep the agreed rates."),
        "leaving": Quantity("Payoff on leaving", _PAYOFF, "If it alone sets its best rates."),
        "nash": Quantity("Payoff under competition", _PAYOFF, "At the Nash equilibrium."),
        "gain_over_nash": Quantity(
            "Gain over competition",
            _PAYOFF,
            "The payoff as agreed, less that under competition.",
            "difference",
        ),
    },
    "leaving_rates": {
        "agreed": Quantity("Agreed rate", "", "The rate under the agreement.", "percent"),
        "leaving": Quantity("Rate on leaving", "", "Its best reply to the others'.", "percent"),
        "nash": Quantity("Rate under competition", "", "At the Nash equilibrium.", "percent"),
    },
    "indifferent": {
        "minimum": Quantity("As good from", "", "The lowest rate that does as well.", "percent"),
        "maximum": Quantity("As good up to", "", "The highest rate that does as well.", "percent"),
    },
    "competitors": {"rank": Quantity("Rank", "", "1 is the rate that it reacts to most.", "count")},
    "intervals": {
        "mean": Quantity("Mean", "in the quantity's units", "Over the draws that solved."),
        "median": Quantity("Median", "in the quantity's units", "Over the draws that solved."),
        "lower": Quantity("Lower end", "in the quantity's units", "2.5% of draws lie below it."),
        "upper": Quantity("Upper end", "in the quantity's units", "2.5% of draws lie above it."),
    },
    "solvers": _OF_SOLVES,
    "strategies": _OF_STRATEGIES,
    "strategies_before": _OF_STRATEGIES,
    "supports": {
        "lowest": Quantity("Lowest rate", "", "The lowest that it may draw.", "percent"),
        "mean": Quantity("Mean rate", "", "Over its draws.", "percent"),
        "highest": Quantity("Highest rate", "", "The highest that it may draw.", "percent"),
        "at_minimum": Quantity("Chance of the minimum", "", "Of drawing that rate.", "percent"),
        "at_maximum": Quantity("Chance of the maximum", "", "Of drawing that rate.", "percent"),
    },
    "sweep": _OF_SOLVES,
}

_MEAN_RESPONSES = {
    f"mean_{name}": replace(
        each,
        label=f"Mean {each.label.lower()}",
        definition=f"{each.definition} This is the mean of the rates that are free to react.",
    )
    for name, each in _OF_NETWORKS.items()
    if name.startswith("responsiveness")
}

VOCABULARY = _OF_RATES | _OF_OPTIMA | _OF_NETWORKS | _MEAN_RESPONSES | _OF_SWEEPS | _OF_AGREEMENTS
VOCABULARY |= _OF_MIXING

# What a result leads with, before the study's own headline.
LEADING = (
    "best_minimum",
    "best_maximum",
    "least_discount_factor",
    "common_rate",
    "gain_over_nash",
    "distinct_equilibria",
    "rates_that_react",
    "mean_responsiveness",
    "largest_first_order_error_in_a_rate",
)

TABLES = {
    "agreement": "Whether each government would keep to the policy",
    "bounds": "Every chosen rate, and its limits",
    "curve": "The bands that the leader tried",
    "equilibria": "The rates in each equilibrium found",
    "groups": "Totals and means by group",
    "indifferent": "Ranges of rates between which a government is indifferent",
    "kinks": "Rates that sit on a kink",
    "leaving_rates": "The rates that each government would set on leaving",
    "lower_tier": "The lower tier's rates, and their limits",
    "reactions": "Responses and influence, by rate",
    "solvers": "The solvers, compared",
    "strategies": "The rates that each government draws, and their probabilities",
    "strategies_before": "The same at the baseline",
    "supports": "The range of each rate",
}
