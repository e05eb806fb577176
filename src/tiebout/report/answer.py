"""The sentences that a report opens with: what changed, who gains, and how sure that is."""

from __future__ import annotations

import numpy as np

from tiebout.report.glossary import difference_in
from tiebout.report.movements import Movement, movements
from tiebout.report.quantities import (
    Quantity,
    capital,
    heading_unit,
    in_full,
    roughly,
    scaled,
    small,
    to_scale,
    unsigned,
    written,
)
from tiebout.report.result_view import STILL, ResultView
from tiebout.report.scenarios import Scenarios
from tiebout.report.verdicts import how_sure, would_it_hold
from tiebout.types import Array

# How a question begins, and how a sentence about its answer does.
_OPENINGS = (
    ("governments' equilibrium under ", "Under "),
    ("governments' equilibrium", "In governments' equilibrium"),
    ("the equilibrium under ", "Under "),
    ("the equilibrium at today's rates", "With rates as given"),
    ("the equilibrium", "In this equilibrium"),
    ("who reacts to whom, and the effect of a reform under ", "Under "),
    ("who reacts to whom", "In governments' equilibrium"),
)
_CHECKS = {
    "curvature": ", as a local equilibrium: large changes in a government's rates were not tried",
    "sample": ", as a local equilibrium: large changes were tried for a sample of governments only",
    "search": ", as a Nash equilibrium: a search found no better rates for any government",
    "mixed": ", with strategies that may be mixed: figures are means over governments' draws",
}


def answer(view: ResultView) -> list[str]:
    """Two or three sentences, made from the result alone."""
    if view.is_sweep:
        return _of_sweep(view, Scenarios(view))
    if verdict := would_it_hold(view):
        sentences = [_in_brief(view), verdict]
    elif "reactions" not in view.result.tables:
        sentences = [_what_changed(view), _who_gains(view)]
    elif view.is_at_baseline:
        sentences = [_who_reacts(view, f"At {view.baseline}, if"), _who_leads(view)]
    elif "rate_first_order" in view.result.tables["reactions"]:
        sentences = [_who_reacts(view, "Before the reform, if"), _in_brief(view)]
    else:
        sentences = [_in_brief(view), _who_reacts(view, "From there, if")]
    return [each for each in (*sentences, how_sure(view)) if each]


def _in_brief(view: ResultView) -> str:
    """What changed and who gains in one sentence, to leave room for another answer."""
    gains = small(_who_gains(view, briefly=True))
    return _what_changed(view).removesuffix(".") + (f"; {gains}" if gains else ".")


def _count(view: ResultView, number: int) -> str:
    return f"{number:,} {view.words['region' if number == 1 else 'regions']}"


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _opening(view: ResultView) -> str:
    question = view.question.removesuffix(", as an agreement")
    numbers = view.summary["results"]
    for start, words in _OPENINGS:
        if question.startswith(start):
            return words + question.removeprefix(start)
    if " harmonised " in question:
        level = numbers.get("common_rate")
        at = "" if level is None else f"at {written(view.glossary['common_rate'], level)} "
        return "With " + question.replace("harmonised with ", f"harmonised {at}and ")
    chosen = [n for n in ("best_minimum", "best_maximum", "best_tariff") if n in numbers]
    levels = " to ".join(written(view.glossary[name], numbers[name]) for name in chosen)
    return f"Under {question.replace(' under a ', ' within a ')}" + f" ({levels})" * bool(levels)


def _what_changed(view: ResultView) -> str:
    opening, moved, baseline = _opening(view), movements(view), view.baseline
    if view.is_at_baseline and view.summary["command"] == "solve":
        return f"This is the baseline itself ({baseline}), so nobody gains or loses."
    if view.is_at_baseline and opening == "In governments' equilibrium":
        return f"Governments' equilibrium is the baseline itself ({baseline}), so nothing changes."
    if view.is_at_baseline:
        return f"{opening}, nothing changes from {baseline}."
    if not moved:
        return f"This is the outcome {small(opening)}, compared with {baseline}."
    if len(moved) > 2:
        what = f"the {_joined([small(each.quantity.label) for each in moved])} change"
        if len(moved) == len(view.moved_rates):
            regions = np.any([each.steps != 0 for each in moved], axis=0)
            what += f" in {_count(view, regions.sum())}"
    else:
        what = ", and ".join(map(_movement, moved))
    return f"{opening}, {what}, compared with {baseline}."


def _movement(rate: Movement) -> str:
    steps, subject = rate.steps, f"the {small(rate.quantity.label)}"
    if np.count_nonzero(steps) == 1:
        k = int(np.abs(steps).argmax())
        old, new = (to_scale(rate.quantity, each[k]) for each in (rate.old, rate.new))
        return f"{subject} in {rate.names[k]} goes from {old} to {new}"
    sides = {"rises": steps[steps > 0], "falls": steps[steps < 0]}
    (verb, first), *other = ((verb, side) for verb, side in sides.items() if len(side))
    where = _all(len(steps)) if len(first) == len(steps) else f"{len(first):,} of {len(steps):,}"
    text = f"{subject} {verb} in {where} {rate.nouns} (by {_size(rate, first)}"
    text += " on average)" if len(first) > 1 else ")"
    return text + "".join(f" and {v} in {len(s):,} (by {_size(rate, s)})" for v, s in other)


def _size(rate: Movement, steps: Array) -> str:
    return scaled(rate.quantity, unsigned(roughly(difference_in(rate.quantity), steps.mean())))


def _all(number: int) -> str:
    return "both" if number == 2 else f"all {number:,}"


def _overall(quantity: Quantity, value: float) -> str:
    amount = unsigned(in_full(quantity, value))
    if amount == in_full(quantity, value):  # it rounds to zero, or is a level
        return f"Overall, the {small(quantity.label)} is {amount}"
    if quantity.label.startswith("Change in "):
        subject = quantity.label.removeprefix("Change in ")
        return f"Overall, {subject} {'rises' if value > 0 else 'falls'} by {amount}"
    return f"Overall that is a {'gain' if value > 0 else 'loss'} of {amount}"


def _who_gains(view: ResultView, briefly: bool = False) -> str:
    numbers, glossary = view.summary["results"], view.glossary
    if view.gain is None or not view.signs.any():
        stated = [
            f"the {small(glossary[name].label)} is {in_full(glossary[name], numbers[name])}"
            for name in view.headline
            if glossary[name].show != "count" and not glossary[name].unit.startswith("of ")
        ]
        return capital(_joined(stated[:2])) + "." if stated else ""
    name = view.overall([name for name, value in numbers.items() if value is not None])
    if name is not None:
        overall = _overall(glossary[name], numbers[name]) + _beside(view, name)
        return f"{overall}: {_sides(view)}{'' if briefly else _extremes(view, name)}."
    measure = glossary[view.gain]
    unit = heading_unit(measure) or "in the model's own units" * (
        not view.glossary.has_unit(view.gain)
    )
    by = small(measure.label.removeprefix("Change in "))
    by += f" ({unit})" * bool(unit and by not in unit)
    return f"In {by}, {_sides(view)}{'' if briefly else _extremes(view)}."


def _beside(view: ResultView, overall: str) -> str:
    """What the overall gain is best read against: that of competition, or the home country's."""
    numbers, glossary = view.summary["results"], view.glossary
    remarks = []
    if "gain_over_nash" in view.headline:
        gap = written(glossary["gain_over_nash"], numbers["gain_over_nash"])
        remarks.append(f"{gap} against competition")
    if (home := numbers.get(f"home_{overall}")) is not None and numbers.get("home"):
        remarks.append(f"{to_scale(glossary[overall], home)} in {numbers['home']}")
    return f" ({', '.join(remarks)})" if remarks else ""


def _sides(view: ResultView) -> str:
    signs, people, words = view.signs, view.population, view.words
    up, down = int(sum(signs > 0)), int(sum(signs < 0))
    if len(signs) in (up, down):
        return f"every {words['region']} {'gains' if up else 'loses'}"
    winners = _count(view, up) if up else f"no {words['region']}"
    if up and people is not None:
        share = people[signs > 0].sum() / people.sum()
        home = "under 1%" if share <= 0.005 else "over 99%" if share >= 0.995 else f"{share:.0%}"
        winners += f" ({home} of {words['people']})"
    losers = f"{down:,}" if down else "none"
    return f"{winners} gain{'s' * (up <= 1)} and {losers} lose{'s' * (down <= 1)}"


def _extremes(view: ResultView, overall: str | None = None) -> str:
    values = view.table[view.gain].to_numpy(dtype=float)
    ends = int(np.nanargmax(values)), int(np.nanargmin(values))
    best, worst = (to_scale(view.glossary[view.gain], values[k]) for k in ends)
    if best == worst:
        alike = " alike" * bool(view.signs.all() and len(values) > 1)
        return alike if overall else f"{alike}, at {best}"
    return f", from {best} in {view.names[ends[0]]} to {worst} in {view.names[ends[1]]}"


def _who_reacts(view: ResultView, opening: str) -> str:
    rates = view.result.tables["reactions"]
    responses = rates["responsiveness"][rates["reacts"]]
    if not responses.any():
        return "No government's best rate moves with a small change in all the others'."
    mean, up, down = responses.mean(), int(sum(responses > 0)), int(sum(responses < 0))
    free = "rates that are free to react"
    split = f"of the {len(responses):,} {free}, {up:,} would rise and {down:,} fall"
    if len(responses) == 1:
        split = "only one rate is free to react"
    elif len(responses) in (up, down):
        split = f"{_all(len(responses))} {free} would {'rise' if up else 'fall'}"
    size = np.format_float_positional(abs(mean), 2, fractional=False, trim="-")
    step = view.glossary.step
    return (
        f"{opening} all other governments raise their rates by one {step}, a government "
        f"{'raises' if mean > 0 else 'lowers'} its own by {size} {step}s on average: {split}."
    )


def _who_leads(view: ResultView) -> str:
    if "impact" not in view.table or not view.table["impact"].any():
        return ""
    impacts = view.table["impact"].to_numpy(dtype=float)
    k, step = int(np.nanargmax(np.abs(impacts))), view.glossary.step
    return (
        f"The most influential is {view.names[k]}: one {step} more there moves the others' "
        f"rates by {roughly(view.glossary['impact'], impacts[k])} {step}s in all."
    )


def _of_sweep(view: ResultView, scenarios: Scenarios) -> list[str]:
    numbers = view.summary["results"]
    ranges = _joined([scenarios.span(name) for name in scenarios.varied])
    these = f"These {numbers['scenarios']:,} scenarios vary"
    these = these if numbers["scenarios"] > 1 else "This scenario has"
    if held := [n for n in view.summary["swept"]["over"] if n not in scenarios.varied]:
        ranges += f", {scenarios.where(0, held)}"
    sentences = [f"{these} {ranges}, and changes are measured from {view.baseline}."]
    if view.is_comparison:
        sentences = [f"In every scenario, changes are measured from {view.baseline}."]
    if scenarios.lead is not None:
        sentences.append(_best_scenario(view, scenarios, scenarios.lead))
    solved = "Every scenario was solved"
    if numbers["failed"]:
        solved = f"No solution was found in {numbers['failed']:,} of them, and the rest were solved"
    return [*sentences, f"{solved}{_CHECKS.get(view.summary.get('check') or '', '')}."]


def _best_scenario(view: ResultView, scenarios: Scenarios, name: str) -> str:
    quantity, values = view.glossary[name], scenarios.table[name]
    subject = f"The {'median ' * scenarios.has_draws}{small(quantity.label)}"
    if quantity.unit.startswith("of "):  # "Better off", "of households"
        subject = f"The {'median ' * scenarios.has_draws}share {small(quantity.label)}"
    subject += ", weighted by population," * (name == scenarios.weighted)
    best, worst = int(values.argmax()), int(values.argmin())
    highest, lowest = in_full(quantity, values.iloc[best]), to_scale(quantity, values.iloc[worst])
    if len(values) == 1 and scenarios.has_draws:
        low, high = (
            to_scale(quantity, scenarios.edge(name, e).iloc[0]) for e in ("lower", "upper")
        )
        return f"{subject} is {highest}, and 95% of draws lie between {low} and {high}."
    if to_scale(quantity, values.iloc[best]) == lowest:
        return f"{subject} is {highest}{' throughout' * (len(values) > 1)}."
    end = " (an end of the range)" * scenarios.is_at_an_end(best)
    is_a_gain = name == view.overall(scenarios.numbers)
    losses = "; none is a gain" * bool(is_a_gain and values.max() < STILL)
    return (
        f"{subject} is highest, at {highest}, {scenarios.where(best)}{end}, and lowest, at "
        f"{lowest}, {scenarios.where(worst)}{losses}."
    )
