"""Any solution beside its baseline, as a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from tiebout.algebra.calls import usage
from tiebout.algebra.derived import sources
from tiebout.errors import InputError, listing
from tiebout.games import Equilibrium
from tiebout.games.results import Choice
from tiebout.solvers import Solution
from tiebout.study.commands.scenario_table import side_by_side
from tiebout.study.results.describing import describe_choice
from tiebout.study.results.result import Result
from tiebout.study.scripts.script_study import OwnStudy


@usage()
def compare(
    solution: Solution | Mapping[str, Solution | Result],
    baseline: Solution | None = None,
    question: str = "",
    *,
    called: str = "",
) -> Result:
    """Any solution beside its baseline, as a result that can be shown, saved and reported.

    The baseline is a solution of the same model, or of one that `solution`'s model extends.
    `question` is the result's title, and `called` completes "Changes are measured from ...".

    A dictionary of scenarios by name sets them side by side. They are solutions, or else a study's
    results, which bring their own baseline and any standard errors.
    """
    if not isinstance(question, str) or not isinstance(called, str):
        raise InputError("compare takes two solutions, and then words: compare(new, old, 'a cut').")
    if not isinstance(solution, Mapping):
        return _described(_study_of([solution], baseline, called), solution, question)
    scenarios = {str(name): each for name, each in solution.items()}
    if not scenarios or len(scenarios) < len(solution) or "" in scenarios:
        raise InputError('Give each scenario a name of its own: compare({"Nash": nash}, today).')
    results = {name: each for name, each in scenarios.items() if isinstance(each, Result)}
    if not results:
        solutions = {name: _as_solution(each) for name, each in scenarios.items()}
        study = _study_of(list(solutions.values()), baseline, called)
        results = {name: _described(study, each, "") for name, each in solutions.items()}
    elif len(results) < len(scenarios) or baseline is not None or called:
        raise InputError(
            "Results have their own baseline. Give only results, or give each one's `solution` "
            "and then the baseline."
        )
    return side_by_side(results, question)


def _as_solution(given: object) -> Solution:
    if not isinstance(given, Solution):
        kind = "no baseline" if given is None else f"a {type(given).__name__}"
        raise InputError(
            f"compare takes two solutions, and got {kind}. Pass what solve, optimize or a game's "
            "nash returns, or a result's `solution`."
        )
    return given


def _study_of(solutions: list[Solution], given: Solution | None, called: str) -> OwnStudy:
    """A study at the baseline. If a game was played, regions win or lose by its payoff."""
    *_, baseline = map(_as_solution, [*solutions, given])
    if not all(baseline.model.values.keys() <= each.model.values.keys() for each in solutions):
        raise InputError(
            "The baseline is a solution of another model. Build the model once, and solve it "
            "for both, with `changes` or as an extended copy."
        )
    payoff, players = None, None
    for each in (baseline, *solutions):
        if isinstance(each, Equilibrium):
            rules = each.problem.rules
            if sources([rules.payoff]) & each.model.values.keys() <= {*baseline.model.values}:
                payoff, players = rules.payoff.body, rules.controls.players.base

    class Compared(OwnStudy):
        name = title = solutions[0].model.name

        def build(self) -> None:
            self._begin(baseline, payoff)
            if players is not None and self.model.reporting.regions is None:
                self.regions = players
            self._word()

    study = Compared()
    words = {_called(baseline, each) for each in solutions}
    called = called or (words.pop() if len(words) == 1 else "the baseline equilibrium")
    study.wording = replace(study.wording, baseline=called)
    return study


def _described(study: OwnStudy, solution: Solution, question: str) -> Result:
    if not isinstance(solution, Choice):
        return study.result(solution, question or "the equilibrium")
    if isinstance(solution, Equilibrium):
        return describe_choice(
            study, solution, question or "governments' equilibrium", "nash", {}, {}
        )
    return describe_choice(study, solution, question or "the best policy", "optimize", {}, {})


def _called(baseline: Solution, solution: Solution) -> str:
    """Words for a baseline, from what it is or from how it differs."""
    old, new = baseline.model.values, solution.model.values
    given = (each for each in old if each.kind != "variable" and old[each] is not new[each])
    moved = [each for each in given if abs(old[each] - new[each]).max() > 0]
    data = [each.name for each in moved if each.kind != "instrument"]
    before = f" before the change in {listing(data)}" if data else ""
    if isinstance(baseline, Equilibrium):
        return f"the game's equilibrium{before}" if data else "an earlier equilibrium of the game"
    at = "" if moved and len(data) == len(moved) else " at earlier rates" + "," * bool(data)
    return f"the equilibrium{at}{before}"
