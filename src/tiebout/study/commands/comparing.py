"""Any solution beside its baseline, as a result."""

from __future__ import annotations

from dataclasses import replace

from tiebout.algebra.calls import usage
from tiebout.algebra.derived import sources
from tiebout.errors import InputError, listing
from tiebout.games import Equilibrium
from tiebout.games.results import Choice
from tiebout.solvers import Solution
from tiebout.study.results.describing import describe_choice
from tiebout.study.results.result import Result
from tiebout.study.scripts.script_study import OwnStudy


@usage()
def compare(
    solution: Solution, baseline: Solution, question: str = "", *, called: str = ""
) -> Result:
    """Any solution beside its baseline, as a result that can be shown, saved and reported.

    The baseline is a solution of the same model, or of one that `solution`'s model extends.
    `question` is the result's title, and `called` completes "Changes are measured from ...".
    """
    for each in (solution, baseline):
        if not isinstance(each, Solution):
            raise InputError(
                f"compare takes two solutions, and got a {type(each).__name__}. Pass what solve, "
                "optimize or a game's nash returns, or a result's `solution`."
            )
    if not isinstance(question, str) or not isinstance(called, str):
        raise InputError("compare takes two solutions, and then words: compare(new, old, 'a cut').")
    if not baseline.model.values.keys() <= solution.model.values.keys():
        raise InputError(
            "The baseline is a solution of another model. Build the model once, and solve it "
            "for both, with `changes` or as an extended copy."
        )
    payoff, players = None, None
    for each in (baseline, solution):
        if isinstance(each, Equilibrium):
            rules = each.problem.rules
            if sources([rules.payoff]) & solution.model.values.keys() <= {*baseline.model.values}:
                payoff, players = rules.payoff.body, rules.controls.players.base

    class Compared(OwnStudy):
        name = title = solution.model.name

        def build(self) -> None:
            self._begin(baseline, payoff)
            if players is not None and self.model.reporting.regions is None:
                self.regions = players
            self._word()

    study = Compared()
    study.wording = replace(study.wording, baseline=called or _called(baseline, solution))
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
