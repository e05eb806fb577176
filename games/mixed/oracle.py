"""The double oracle: solve the game on some rates, add better ones, and stop when nobody gains.

The method is that of Adam, Horčík, Kasl and Kroupa (2021). One reply at a time would take long to
fill an interval, so each round also cuts the mesh wherever it is too coarse.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from tiebout.errors import LimitReached, NotSolved, listing
from tiebout.games.controls import Limits
from tiebout.games.mixed import size
from tiebout.games.mixed.atoms import atoms_on, polish
from tiebout.games.mixed.finite import spread_of
from tiebout.games.mixed.gains import Judged, judge, usual_tolerances, with_proof
from tiebout.games.mixed.mesh import Grid, Mesh
from tiebout.games.mixed.payoffs import Payoffs
from tiebout.games.mixed.rounds import Round, play_first, play_next
from tiebout.progress import logger
from tiebout.types import Array

_ROUNDS = 60  # halving an edge takes 30 to reach the least distance between points
_CLOSER_LOOKS = 8  # rounds that a support of few points gets once it is within the tolerance
_POLISHES = 2  # attempts on one count of atoms
_NEARLY = 1e-3  # of a payoff's range over the band: a gain that is small whatever the stake
_SETTLED = 0.1  # change in the mesh's size, below which cuts no longer lower the gains much
_CAUTION = 0.8  # of the tolerance: what the mesh aims at, and again after each search that fails
_LOOSER = 1.25  # small steps, as the work falls with the cube of the tolerance among three players
_BYSTANDER = 0.25  # of the largest stake, each in its payoff's spread: the least that one counts as
_OPEN_WINDOW = 2  # sizes of a rate that the first mesh covers on a side with no bound


@dataclass(frozen=True, eq=False)
class Solved:
    """`is_exact` if the supports are atoms that meet the solver's tolerance."""

    judged: Judged
    tolerances: Array
    is_exact: bool


class Oracle:
    """Finds mixtures against which no gain passes `tolerance`, or the usual one if that is None."""

    def __init__(self, payoffs: Payoffs, tolerance: float | None) -> None:
        self._payoffs, self._tolerance, self._run = payoffs, tolerance, payoffs.game.run
        self._rates = [len(each) for each in payoffs.places]  # how many each player has
        game, windows = payoffs.game, _windows(payoffs)
        count = size.require_small(game.model, game.controls, game.band)
        self._meshes = {
            rates: Mesh.over([each for each in windows if len(each.lower) == rates], count)
            for rates in set(self._rates)
        }
        self._latest = play_first(payoffs, self._grids(self._meshes))
        self._ranges = np.array([np.ptp(each) or 1.0 for each in self._latest.tables])
        self._spreads = np.array([spread_of(each) for each in self._latest.tables])
        # Exact probabilities alternate from point to point, which may double a gain.
        self._caution, self._leniency = 0.5 if len(self._rates) <= 2 else _CAUTION, 1.0
        self._searched: list[tuple[Judged, tuple[Array, Array]]] = []  # each with its stakes
        self._polished: Counter[tuple[int, ...]] = Counter()

    def solve(self) -> Solved:
        try:
            return self._solve()
        except LimitReached as error:
            raise LimitReached(f"{error} {self._how_far()}", error.stop) from None

    def _solve(self) -> Solved:
        looks = before = 0
        for _ in range(_ROUNDS):
            latest, judged = self._latest, None
            self._report(latest)
            aims, points = self._aims(latest), sum(len(each.points) for each in latest.grids)
            # A search costs many rounds, so on an interval it waits until the mesh has settled.
            has_settled, before = abs(points - before) <= _SETTLED * before, points
            if has_settled or latest.is_sparse or self._is_curve_fine(latest):
                offered = self._offered(latest)
                judged, tolerances = self._judge(offered), self._tolerances(offered.stakes())
                if exact := self._exact(offered, judged):
                    return exact
                if judged.excess(tolerances) > 1:
                    self._caution *= 1.0 if latest.is_sparse else _CAUTION
                elif not latest.is_sparse or (looks := looks + 1) > _CLOSER_LOOKS:
                    judged = with_proof(self._payoffs, judged)
                    self._searched[-1] = judged, offered.stakes()
                    if judged.excess(tolerances) <= 1:
                        return Solved(judged, tolerances, False)
            if (meshes := self._refined(latest, judged)) is None:
                if judged is None:
                    self._judge(self._offered(latest))
                return self._best_or_failure("and finer supports would be too large")
            self._meshes = meshes
            self._latest = play_next(self._payoffs, self._grids(meshes), latest, aims)
        self._judge(self._offered(self._latest))
        return self._best_or_failure(f"after {_ROUNDS} rounds")

    def _report(self, latest: Round) -> None:
        self._run.count()
        played = listing(f"{(each > 0).sum()} of {len(each)}" for each in latest.chances)
        self._run.note(note := f"finite game: {played} rates played")
        logger.info(note)

    def _grids(self, meshes: dict[int, Mesh]) -> list[Grid]:
        pairs = zip(self._rates, self._payoffs.bands, strict=True)
        return [meshes[rates].within(band) for rates, band in pairs]

    def _tolerances(self, stakes: tuple[Array, Array], leniency: float | None = None) -> Array:
        if self._tolerance is not None:
            return np.full(len(self._rates), self._tolerance)
        means, ranges = stakes
        # One who stays out of the others' race may be paid the same in every draw.
        least = _BYSTANDER * min((ranges / self._spreads).max(), 1) * self._spreads
        return usual_tolerances(means, np.maximum(ranges, least), leniency or self._leniency)

    def _aims(self, latest: Round) -> Array:
        """The gains for which the mesh is cut."""
        return self._caution * self._tolerances(latest.stakes())

    def _is_curve_fine(self, latest: Round) -> bool:
        """A mesh in the plane never settles, as some of its exact probabilities stay high."""
        bridges = sum(map(len, latest.bridges(2 * self._tolerances(latest.stakes()))))
        return 2 in self._rates and bridges <= _SETTLED * sum(len(r) for r, _ in latest.mixtures)

    def _offered(self, latest: Round) -> Round:
        """Among more than two players, fine games have whole families of exact equilibria.

        The path to one of them is long, so the rough one stands.
        """
        return latest.exactly(self._run) if len(self._rates) <= 2 else latest

    def _judge(self, latest: Round) -> Judged:
        judged = judge(self._payoffs, latest.mixtures)
        self._searched.append((judged, latest.stakes()))
        self._run.note(f"search: the largest gain is {judged.gains.max():.2g}")
        return judged

    def _exact(self, latest: Round, judged: Judged) -> Solved | None:
        """The equilibrium with exact atoms, if the supports are few points that nearly hold."""
        if judged.excess(np.fmax(usual_tolerances(*latest.stakes()), _NEARLY * self._ranges)) > 1:
            return None
        found = map(atoms_on, latest.grids, latest.chances, self._payoffs.bands)
        guesses = [each for each in found if each is not None]
        counts = tuple(len(each.boxes) for each in guesses)
        if len(guesses) < len(latest.grids) or self._polished[counts] >= _POLISHES:
            return None
        self._polished[counts] += 1
        mixtures = polish(self._payoffs, guesses, self._ranges)
        exact = None if mixtures is None else judge(self._payoffs, mixtures)
        if exact is not None and exact.excess(exact.noise) <= 1:
            exact = with_proof(self._payoffs, exact)
        if exact is None or exact.excess(exact.noise) > 1:
            self._run.note(f"atoms: no exact equilibrium on {listing(counts)}")
            return None
        self._run.note(f"atoms: {listing(counts)} polished")
        return Solved(exact, exact.noise, True)

    def _refined(self, latest: Round, judged: Judged | None) -> dict[int, Mesh] | None:
        """The next meshes, or None if they are too large. The usual tolerance gives way first."""
        stakes, cost = latest.stakes(), self._payoffs.economies.cost
        shares = np.array([(each > 0).mean() for each in latest.chances])
        while True:
            meshes = self._cut(latest, judged)
            points = np.array([len(each.points) for each in self._grids(meshes)])
            is_loosest = (self._tolerances(stakes) == self._tolerances(stakes, np.inf)).all()
            if size.fits(size.MOST if is_loosest else size.QUICK, cost, points, shares * points):
                return meshes
            if is_loosest:
                return None
            self._leniency *= _LOOSER

    def _cut(self, latest: Round, judged: Judged | None) -> dict[int, Mesh]:
        """The meshes with their coarse edges cut, and with the replies that gain."""
        meshes, aims = {}, self._aims(latest)
        parts, bridges = latest.parts(aims), latest.bridges(aims)
        for rates, mesh in self._meshes.items():
            sharing = [k for k, each in enumerate(self._rates) if each == rates]
            more, cuts = np.empty((0, rates)), np.zeros(len(mesh.edges))
            for k in sharing:
                grid, own = latest.grids[k], parts[k]
                beyond = grid.beyond(latest.mixtures[k].rates, self._payoffs.bands[k])
                more = np.vstack([more, bridges[k], beyond])
                if judged and judged.gains[k] > judged.noise[k]:
                    more = np.vstack([more, reply := judged.replies[k].rates])
                    own = np.maximum(own, 2 * (grid.edges == grid.nearest(reply)).any(1))
                cuts[grid.in_mesh] = np.maximum(cuts[grid.in_mesh], own)
            played = np.vstack([latest.mixtures[k].rates for k in sharing])
            meshes[rates] = mesh.refined(played, cuts, more)
        return meshes

    def _best(self) -> Solved:
        tried = [
            Solved(judged, self._tolerances(stakes, np.inf), False)
            for judged, stakes in self._searched
        ]
        return min(tried, key=lambda each: each.judged.excess(each.tolerances))

    def _best_or_failure(self, why: str) -> Solved:
        best = self._best()
        if best.judged.excess(best.tolerances) <= 1:
            return best
        if not np.isfinite(best.judged.gains).all():
            raise NotSolved(
                "No mixed equilibrium was found: at rates that the players would draw, the economy "
                "has no equilibrium or a payoff has no value. Narrow the band."
            )
        raise NotSolved(
            f"No mixed equilibrium was found within the tolerance, {why}. {self._how_far()}",
            "iterations",
        )

    def _how_far(self) -> str:
        if not self._searched or not np.isfinite(self._best().judged.gains).all():
            sizes = listing(len(each.rates) for each in self._latest.mixtures)
            return f"The supports had reached {sizes} points, and their gains were not yet known."
        best, players = self._best(), self._payoffs.game.controls.players
        gains, sizes = best.judged.gains, listing(len(each.rates) for each in best.judged.mixtures)
        rows = zip(players.labels[self._payoffs.movers], gains, best.tolerances, strict=True)
        short = [
            f"{label} could gain {gain:.3g}, against a tolerance of {allowed:.3g}"
            for label, gain, allowed in rows
            if gain > allowed or gain == gains.max()
        ]
        return (
            f"At best, with supports of {sizes} points, {'; '.join(short)}. Give a tolerance above "
            f"{gains.max():.3g}, or narrow the band."
        )


def _windows(payoffs: Payoffs) -> list[Limits]:
    """Each player's band, with a few sizes of the rate in place of a side that is open."""
    found = []
    for own, (lower, upper), sizes in zip(
        payoffs.places, payoffs.bands, payoffs.sizes, strict=True
    ):
        here = payoffs.today[own].clip(lower, upper)
        low = np.where(np.isfinite(lower), lower, here - _OPEN_WINDOW * sizes)
        found.append(Limits(low, np.where(np.isfinite(upper), upper, here + _OPEN_WINDOW * sizes)))
    return found
