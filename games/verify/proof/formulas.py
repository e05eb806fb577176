"""Some players' economy, payoffs and constraints, compiled to be bounded on many pieces at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiebout.algebra.intervals.enclosure import (
    NOWHERE,
    Enclosure,
    constant,
    enclosure,
    join,
    padded,
)
from tiebout.algebra.intervals.graph import Entries, Graph
from tiebout.algebra.intervals.program import Program
from tiebout.algebra.intervals.switches import ANY_SIGN
from tiebout.algebra.linearization import chunks
from tiebout.games.conduct.own_economy import EQUATION, INEQUALITY, OwnEconomy
from tiebout.games.verify.proof.explicit import Explicit, explicit_conditions
from tiebout.games.verify.proof.pieces import Pieces, turns
from tiebout.games.verify.search.trials import Sampler
from tiebout.solvers.problem import row_scales
from tiebout.types import Array

_CACHE_SIZED = 8e5  # numbers in the widest step of one block of pieces
_IDLE = 3000  # empty places in boxes, from which it pays to compile for the players who are left


class Unknowns:
    """The economy's unknowns: those that are `explicit`, and the mask of those `left` to enclose.

    `weights` put each condition in the units of its unknown.
    """

    def __init__(self, economy: OwnEconomy) -> None:
        anchor, every = economy.anchor, economy.anchor.unknowns
        sizes = np.maximum(np.abs(anchor.inputs), anchor.typical)
        sizes[every.columns[every.positive]] = anchor.inputs[every.columns[every.positive]]
        self.weights = sizes[every.columns]
        if every.active.any():
            point = anchor.function.at(anchor.inputs)
            scales = row_scales(point.linearization.reach(sizes)[1], point.magnitudes)
            self.weights = self.weights / scales[every.rows]
        self.explicit = explicit_conditions(economy, self.weights)
        self.left = every.active.copy()
        for each in self.explicit:
            self.left &= ~each.chosen
        self.count = int(self.left.any(0).sum())


@dataclass(frozen=True, eq=False)
class Evaluated:
    """With a column for each piece: the conditions, and then the payoff and the slacks.

    The last slacks are the gaps of the switches that are assumed, if any are. `switch` is one whose
    side a piece leaves open, or -1, and `is_jump` says what it is.
    `assumes_jump` says the same of each that is assumed.
    """

    conditions: Enclosure
    observed: Enclosure
    switch: Array
    is_jump: Array
    assumes_jump: Array


@dataclass(frozen=True, eq=False)
class _Compiled:
    program: Program
    players: Array  # a mask of those whom it serves
    owners: Array  # and of the economies: each of theirs, or the only one
    rows: list[Array]  # each player's rows of the conditions, and of what is observed
    width: int  # how many boxes are best run together


class Formulas:
    """For the players who have controls in `table`, which has a row for each player.

    Positive unknowns are in logs. `rates` and `state` are those of the point, by player, and
    `is_equation` says which slacks must be zero, to within each player's `give`: as much as the
    point itself misses them. `cost` is the work of one piece.
    """

    def __init__(
        self, economy: OwnEconomy, unknowns: Unknowns, sampler: Sampler, table: Array
    ) -> None:
        self._economy, self._unknowns, self._is_private = economy, unknowns, sampler.is_private
        system, anchor, count = economy.systems.conditions, economy.anchor, len(table)
        self._graph = graph = Graph(economy.values, system.inputs)
        self.players, self._real = np.asarray((table >= 0).any(1)), table >= 0
        self._slots = np.flatnonzero(unknowns.left.any(0))
        columns = economy.controls[table]
        self.rates = np.where(self._real, anchor.inputs[columns], 0.0)
        rates = graph.input(np.nonzero(self._real)[0] * self._is_private)
        free = graph.input(np.arange(len(unknowns.left)).repeat(unknowns.count))
        for symbol in system.inputs:
            graph.symbols[symbol] = Entries.fixed(anchor.inputs[system.places[symbol]])
        self._move(columns[self._real], rates)
        self._move_unknowns(free)
        for each in unknowns.explicit:
            whole = graph.symbols[each.symbol]
            graph.symbols[each.symbol] = graph.placed(whole, each.entries, self._solved(each))

        every = graph.join([graph.symbols[each] for each in system.inputs])
        limits = self._limits(every)
        conditions, parts = self._conditions(every, free), [self._observed(sampler), limits]
        stated, limited = 1 + sampler.constraints, len(limits.rows) // len(unknowns.left)
        self._outputs = conditions, graph.join(parts)
        first, last = _rows_of(parts[0], count, stated), _rows_of(limits, count, limited)
        observed = np.hstack([first, len(parts[0].rows) + last])
        self._rows = _rows_of(conditions, count, unknowns.count), observed
        kinds = np.append(sampler.kinds[: sampler.constraints], np.full(limited, INEQUALITY))
        self.is_equation = kinds == EQUATION
        self.give = np.pad(np.abs(sampler.excused), [(0, 0), (0, limited)]) * self.is_equation
        self.constraints = sampler.constraints
        # By the numbers of the switches: those in the conditions, and those that unknowns move.
        rows = [len(node.owner) for node in graph.nodes]
        self._in_conditions = graph.behind(conditions).repeat(rows)
        self._follows_unknowns = graph.after(free).repeat(rows)
        self._all = self._some = self._compiled(self.players)
        work = sum(self._all.program.sizes(self._slopes)) / (self.players.sum() ** self._is_private)
        self.cost = 200 + work + unknowns.count**2 * (10 + unknowns.count / 20)

    @property
    def _slopes(self) -> tuple[int, int]:
        return self.rates.shape[1], self.rates.shape[1] + self._unknowns.count

    def _move(self, columns: Array, entries: Entries, in_logs: bool = False) -> None:
        """Let the inputs in these columns be `entries`."""
        graph, system = self._graph, self._economy.systems.conditions
        for symbol in system.inputs:
            place = system.places[symbol]
            if (own := (place.start <= columns) & (columns < place.stop)).any():
                part = graph.apply("exp", entries[own]) if in_logs else entries[own]
                places = columns[own] - place.start
                graph.symbols[symbol] = graph.placed(graph.symbols[symbol], places, part)

    def _move_unknowns(self, free: Entries) -> None:
        anchor, slots = self._economy.anchor, self._slots
        left, columns = self._unknowns.left[:, slots], anchor.unknowns.columns[:, slots]
        in_logs = anchor.unknowns.positive[:, slots] & left
        for chosen, is_log in ((in_logs, True), (left & ~in_logs, False)):
            self._move(columns[chosen], free[chosen.ravel()], is_log)
        state = np.where(left, anchor.inputs[columns], 0.0)
        state[in_logs] = np.log(state[in_logs])
        least = np.maximum(np.abs(state), 1e-3 * np.minimum(anchor.unknowns.typical[:, slots], 1))
        shape = len(self.rates), len(slots)
        self.state, self.in_logs = np.broadcast_to(state, shape), np.broadcast_to(in_logs, shape)
        self._least = np.broadcast_to(np.where(in_logs | (least == 0), 1.0, least), shape)

    def sizes(self, player: Array, state: Array) -> Array:
        """What is a large move of each unknown."""
        origin = np.where(self.in_logs[player], self.state[player], 0.0)
        return np.maximum(self._least[player], np.abs(state - origin))

    def _solved(self, explicit: Explicit) -> Entries:
        graph, every, chosen = self._graph, self._economy.anchor.unknowns, explicit.chosen
        rest = graph.of(explicit.rest)[explicit.rows]
        found = graph.apply("div", rest, Entries.fixed(-explicit.coefficient))
        for name, bound in (("max", every.lower[chosen]), ("min", every.upper[chosen])):
            rows = np.flatnonzero(np.isfinite(bound) & ~every.is_equation[chosen])
            clipped = graph.apply(name, found[rows], Entries.fixed(bound[rows]))
            found = graph.placed(found, rows, clipped)
        return found

    def _conditions(self, inputs: Entries, free: Entries) -> Entries:
        """As equations. An unknown x with bounds has max(min(F, x - lower), x - upper) = 0."""
        graph, every, slots = self._graph, self._economy.anchor.unknowns, self._slots
        if not len(slots):
            return free

        def own(array: Array) -> Array:
            return array[:, slots].ravel()

        outputs = graph.join([graph.of(each) for each in self._economy.systems.conditions.outputs])
        found, left = outputs[own(every.rows)], own(self._unknowns.left)
        is_paired = left & ~own(every.is_equation) & ~own(every.positive)
        rows = np.flatnonzero(is_paired & np.isfinite([own(every.lower), own(every.upper)]).any(0))
        weights = Entries.fixed(own(self._unknowns.weights)[rows])
        found = graph.placed(found, rows, graph.apply("mul", found[rows], weights))
        for name, bound in (("min", own(every.lower)), ("max", own(every.upper))):
            rows = np.flatnonzero(is_paired & np.isfinite(bound))
            room = graph.apply("sub", inputs[own(every.columns)[rows]], Entries.fixed(bound[rows]))
            found = graph.placed(found, rows, graph.apply(name, found[rows], room))
        # Where a player has fewer unknowns than others, the spare ones are zero.
        return graph.placed(found, np.flatnonzero(~left), free[~left])

    def _observed(self, sampler: Sampler) -> Entries:
        """For each player, its payoff and its constraints' slacks."""
        graph, systems, width = self._graph, self._economy.systems, 1 + sampler.constraints
        slacks = [each.formula for each in systems.levels if each.kind <= INEQUALITY]
        outputs = graph.join([graph.of(each) for each in [systems.payoff, *slacks]])
        excused = np.column_stack([np.zeros(len(self.rates)), sampler.excused])
        found = graph.apply(
            "if", Entries.fixed(sampler.applies[:, :width]), outputs[sampler.rows[:, :width]]
        )
        rows = np.flatnonzero(excused)
        less = graph.apply("sub", found.flat()[rows], Entries.fixed(excused.flat[rows]))
        return graph.placed(found.flat(), rows, less)

    def _limits(self, inputs: Entries) -> Entries:
        """Slacks of the bounds beyond which a solution of the equations is no equilibrium."""
        graph, every = self._graph, self._economy.anchor.unknowns
        lower = np.where(every.is_equation, every.lower, -np.inf)
        lower = np.where(every.positive, np.where(self._unknowns.left, -np.inf, 0.0), lower)
        bounds = np.hstack([lower, np.where(every.is_equation, every.upper, np.inf)])
        signs = (
            np.repeat([1.0, -1.0], lower.shape[1]) * np.isfinite(bounds) * np.tile(every.active, 2)
        )
        kept = signs.any(0)
        unknowns = inputs[np.tile(every.columns, 2)[:, kept]]
        room = graph.apply("sub", unknowns, Entries.fixed(np.where(signs, bounds, 0.0)[:, kept]))
        return graph.apply("mul", room, Entries.fixed(signs[:, kept])).flat()

    def _compiled(self, players: Array) -> _Compiled:
        outputs, rows = [], []
        for entries, own in zip(self._outputs, self._rows, strict=True):
            wanted, back = np.unique(own[players], return_inverse=True)
            outputs.append(entries[wanted])
            rows.append(np.zeros(own.shape, dtype=int))
            rows[-1][players] = back.reshape(players.sum(), own.shape[1])
        owners = players if self._is_private else np.ones(1, dtype=bool)
        program = Program(self._graph, outputs, owners)
        widest = max([*program.sizes(self._slopes), 10 * sum(len(each.rows) for each in outputs)])
        return _Compiled(program, players, owners, rows, max(int(_CACHE_SIZED // widest), 1))

    def blocks(self, player: Array) -> Iterator[Array]:
        """Groups of pieces, each of which must be evaluated before the next is asked for.

        With private economies one box holds a piece of each player, or else a single piece.
        """
        if not self._is_private:
            yield from (np.arange(e.start, e.stop) for e in chunks(len(player), 1, self._all.width))
            return
        turn, counts, done = turns(player), np.bincount(player, minlength=len(self.players)), 0
        while done < counts.max():
            waiting = counts > done
            if (waiting & ~self._some.players).any():
                self._some = self._all
            idle = self._some.players.sum() - waiting.sum()
            if idle > waiting.sum() / 2 and idle * (counts.max() - done) > _IDLE:
                self._some = self._compiled(waiting)
            rows = np.flatnonzero((done <= turn) & (turn < done + self._some.width))
            done += self._some.width
            yield rows

    def evaluate(self, pieces: Pieces, centre: Array, reach: Array, observing: bool) -> Evaluated:
        """At the rates `centre + reach * u`, with the unknowns anywhere within their radius.

        The pieces must be anchored at `centre`. The entries of u that follow are the unknowns'.
        Unless `observing`, only the conditions are computed.
        """
        compiled, player = self._some, pieces.player
        program, owner = compiled.program, player * self._is_private
        box = turns(player) if self._is_private else np.arange(len(player))
        boxes = box.max() + 1
        assumed = np.full((len(program.numbers), boxes), ANY_SIGN)
        piece, slot = np.nonzero(pieces.switch >= 0)
        switch = np.searchsorted(program.numbers, pieces.switch[piece, slot])
        assumed[switch, box[piece]] = pieces.sign[piece, slot]
        inputs = [
            self._rates(pieces, centre, reach, box, boxes),
            self._state(pieces, reach, owner, box, boxes),
        ]
        found = program.run(inputs, assumed, first_only=not observing)

        slopes = self._slopes[1]
        conditions, *rest = (
            _picked(each, rows[player].T, box, slopes)
            for each, rows in zip(found.outputs, compiled.rows, strict=False)
        )
        observed = rest[0] if observing else conditions[np.arange(0)]
        assumes_jump = np.zeros(pieces.switch.shape, dtype=bool)
        if observing and len(piece):
            gaps = np.full(pieces.switch.shape, -1)
            gaps[piece, slot], assumes_jump[piece, slot] = switch, program.is_jump[switch]
            every = join([*found.gaps, constant(np.zeros((1, boxes)))])
            observed = join([observed, _picked(every, gaps.T, box, slopes)])
        # Sides that are enclosed apart can land on different branches. So until a piece is
        # enclosed, it is split only by a switch that halving alone might never get past.
        obstructs = self._in_conditions[program.numbers]
        obstructs &= program.is_jump | self._follows_unknowns[program.numbers]
        is_enclosed = np.zeros((len(self.players), boxes), dtype=bool)
        is_enclosed[owner, box] = pieces.is_enclosed
        is_open = found.is_open & (obstructs[:, None] | is_enclosed[program.owner])
        # Of the open switches, a jump is preferred, and then the first.
        rank = np.argsort(~program.is_jump, kind="stable")
        first = np.full((owner.max() + 1, boxes), len(rank))
        order, where = np.nonzero(is_open[rank] & (program.owner[rank] < len(first))[:, None])
        np.minimum.at(first, (program.owner[rank][order], where), order)
        chosen = np.append(rank, -1)[first[owner, box]]
        return Evaluated(
            conditions,
            observed,
            np.append(program.numbers, -1)[chosen],
            np.append(program.is_jump, False)[chosen],
            assumes_jump,
        )

    def _rates(
        self, pieces: Pieces, centre: Array, reach: Array, box: Array, boxes: int
    ) -> Enclosure:
        """Every rate that is compiled, in each box. Those of other players stay where they are."""
        piece, slot = np.nonzero(self._real[pieces.player])
        real = self._real & self._some.players[:, None]
        rows = (np.cumsum(real) - 1).reshape(real.shape)[pieces.player[piece], slot]
        middle, low, high = (self.rates[real][:, None].repeat(boxes, 1) for _ in range(3))
        for whole, own in ((middle, centre), (low, pieces.low), (high, pieces.high)):
            whole[rows, box[piece]] = own[piece, slot]
        slopes = np.zeros((self.rates.shape[1], *middle.shape))
        slopes[slot, rows, box[piece]] = reach[piece, slot]
        return enclosure(middle, slopes, np.zeros(middle.shape), low, high)

    def _state(
        self, pieces: Pieces, reach: Array, owner: Array, box: Array, boxes: int
    ) -> Enclosure:
        rates, count = self.rates.shape[1], self._unknowns.count
        owners = self._some.owners
        owner = (np.cumsum(owners) - 1)[owner]
        centre = self.state[np.flatnonzero(owners)].reshape(-1, 1).repeat(boxes, 1)
        slopes, rows = (
            np.zeros((rates + count, *centre.shape)),
            owner[:, None] * count + np.arange(count),
        )
        centre[rows, box[:, None]] = pieces.state
        if count:
            slopes[:rates, rows, box[:, None]] = (pieces.response * reach[:, None]).transpose(
                2, 0, 1
            )
            slopes[rates + np.arange(count), rows, box[:, None]] = pieces.radius
        return enclosure(centre, slopes, np.zeros(centre.shape))


def _rows_of(part: Entries, players: int, width: int) -> Array:
    """Each player's `width` rows of `part`, which has so many for each or for all together."""
    return np.arange(players)[:, None] * width % max(len(part.rows), 1) + np.arange(width)


def _picked(x: Enclosure, rows: Array, box: Array, slopes: int) -> Enclosure:
    """Each piece's own rows of its own box."""
    places = rows % len(x.centre) * x.centre.shape[1] + box
    return Enclosure(
        x.centre.take(places),
        padded(x.slopes.reshape(len(x.slopes), x.centre.size).take(places, 1), slopes),
        x.spread.take(places),
        x.error.take(places),
        x.low.take(places),
        x.high.take(places),
        np.broadcast_to(x.undefined, x.low.shape).take(places) if np.any(x.undefined) else NOWHERE,
    )
