"""Runs a graph on enclosures, for only the rows that its outputs need."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from tiebout.algebra.intervals import elementary, switches
from tiebout.algebra.intervals.enclosure import (
    MODERATE,
    NOWHERE,
    Enclosure,
    Sums,
    add,
    constant,
    join,
    multiply,
    negative,
    scaled,
    shifted,
    subtract,
)
from tiebout.algebra.intervals.graph import Entries, Graph, Node
from tiebout.types import Array

_OPERATIONS: dict[str, Callable[..., Enclosure]] = {
    "add": add,
    "sub": subtract,
    "mul": multiply,
    "div": elementary.divide,
    "pow": elementary.general_power,
    "neg": negative,
    "abs": switches.absolute,
    "min": switches.smaller,
    "max": switches.larger,
    "if": switches.only_if,
    "not": switches.negation,
    "and": switches.both,
    "or": switches.either,
    "sign": switches.sign_of,
    "join": lambda *parts: join(parts),
    **elementary.FUNCTIONS,
}


class _Operand:
    """Reads some rows of a node, with constants among them."""

    def __init__(self, entries: Entries, needed: Sequence[Array]) -> None:
        moves = entries.moves
        self.node, self._constants = entries.node if moves.any() else -1, entries.value[~moves]
        self._rows: Array | None = None
        if self.node >= 0:
            count = needed[self.node].sum()
            rows = (np.cumsum(needed[self.node]) - 1)[entries.rows]
            rows[~moves] = count + np.arange(len(self._constants))
            if len(self._constants) or not np.array_equal(rows, np.arange(count)):
                self._rows = rows

    def read(self, results: dict[int, Enclosure], boxes: int) -> Enclosure:
        parts = [results[self.node]] if self.node >= 0 else []
        if len(self._constants) or not parts:
            parts.append(constant(self._constants[:, None].repeat(boxes, 1)))
        whole = parts[0] if len(parts) == 1 else join(parts)
        return whole if self._rows is None else whole[self._rows]


@dataclass(frozen=True, eq=False)
class _Step:
    target: int
    run: Callable[..., Enclosure]
    operands: list[_Operand]
    switches: slice | None  # the switches whose signs it finds
    spent: list[int]  # the nodes that it is the last to read


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`is_open` has a row for each switch: whether a box holds more than one of its sides."""

    outputs: list[Enclosure]
    gaps: list[Enclosure]
    is_open: Array


class Program:
    """The kinks and comparisons that the `outputs` need are its *switches*.

    For each, `is_jump` says whether a tie is a case of its own, and `owner` is that of its inputs.
    Their `numbers` ascend, and are the same in every program of one graph.
    """

    def __init__(self, graph: Graph, outputs: Sequence[Entries], owners: Array) -> None:
        """It takes only the inputs of the `owners` in this mask, and its outputs need no others."""
        nodes = graph.nodes
        needed = [owners[node.owner] & (node.operation == "input") for node in nodes]
        is_jump = [np.zeros(len(node.owner), dtype=bool) for node in nodes]
        for each in outputs:
            _mark(needed, each)
        pruned: dict[int, Node] = {}
        for k in reversed(range(len(nodes))):
            if needed[k].any() and nodes[k].operation != "input":
                pruned[k] = node = _pruned(nodes[k], needed[k])
                for each in node.operands:
                    _mark(needed, each)
                if node.operation == "test":
                    _mark(is_jump, node.operands[0])
        self._inputs = [k for k, node in enumerate(nodes) if node.operation == "input"]
        self._outputs = [_Operand(each, needed) for each in outputs]
        self._is_behind_first = graph.behind(outputs[0])
        self._nodes = dict(sorted(pruned.items()))
        signs = [k for k, node in self._nodes.items() if node.operation == "sign"]
        self.owner = np.concatenate([np.empty(0, int), *(pruned[k].owner for k in signs)])
        self.is_jump = np.concatenate([np.empty(0, bool), *(is_jump[k][needed[k]] for k in signs)])
        starts = np.cumsum([0, *map(len, needed)])
        self.numbers = np.concatenate(
            [np.empty(0, int), *(starts[k] + np.flatnonzero(needed[k]) for k in signs)]
        )

        self._steps: list[_Step] = []
        read_later, end = {-1, *(each.node for each in self._outputs)}, len(self.owner)
        for k, node in pruned.items():
            run, given = _operation(node)
            operands, own = [_Operand(each, needed) for each in given], None
            if node.operation == "sign":
                own, end = slice(end - len(node.owner), end), end - len(node.owner)
            spent = {each.node for each in operands} - read_later
            read_later |= spent
            self._steps.insert(0, _Step(k, run, operands, own, list(spent)))

    def sizes(self, slopes: Sequence[int]) -> list[int]:
        """The numbers that each step computes for one box, if the inputs have so many `slopes`."""
        counts = dict(zip(self._inputs, slopes, strict=True)) | {-1: 0}
        for step in self._steps:
            counts[step.target] = max(counts[each.node] for each in step.operands)
        # Beside its slopes, a row takes about as much work as ten of them.
        return [len(node.owner) * (10 + counts[k]) for k, node in self._nodes.items()]

    def run(
        self, inputs: Sequence[Enclosure], assumed: Array, first_only: bool = False
    ) -> Evaluation:
        """`assumed` has a sign, or `ANY_SIGN`, for each switch (row) and each box (column).

        With `first_only`, what only the later outputs need is skipped, their switches too.
        """
        results, boxes = dict(zip(self._inputs, inputs, strict=True)), assumed.shape[1]
        gaps, is_open = [], np.zeros(assumed.shape, dtype=bool)
        with np.errstate(all="ignore"):
            for step in self._steps:
                if first_only and not self._is_behind_first[step.target]:
                    continue
                operands = [each.read(results, boxes) for each in step.operands]
                if (own := step.switches) is None:
                    results[step.target] = step.run(*operands)
                else:
                    results[step.target] = sign = step.run(operands[0], assumed[own])
                    is_split = sign.high - sign.low > ~self.is_jump[own, None]
                    is_open[own] = is_split & (sign.undefined == NOWHERE)
                    gaps.append(operands[0])
                for node in step.spent:
                    del results[node]
            outputs = self._outputs[:1] if first_only else self._outputs
            return Evaluation([each.read(results, boxes) for each in outputs], gaps, is_open)


def _mark(masks: list[Array], entries: Entries) -> None:
    if entries.moves.any():
        masks[entries.node][entries.rows[entries.moves]] = True


def _pruned(node: Node, needed: Array) -> Node:
    """The node with only the rows that are needed."""
    data, owner = node.data, node.owner[needed]
    if isinstance(data, sp.csr_array):
        matrix = data[np.flatnonzero(needed)]
        used = np.unique(matrix.indices)
        return Node(node.operation, (node.operands[0][used],), owner, matrix[:, used])
    masks = [needed] * len(node.operands)
    if node.operation == "join":
        masks = np.split(needed, np.cumsum([len(each.rows) for each in node.operands])[:-1])
    operands = tuple(e[mask] for e, mask in zip(node.operands, masks, strict=True) if mask.any())
    return Node(node.operation, operands, owner, None if data is None else data[needed])


def _operation(node: Node) -> tuple[Callable[..., Enclosure], Sequence[Entries]]:
    """A function, and the operands that it takes."""
    name, last = node.operation, node.operands[-1]
    if name == "sums":
        return Sums(node.data), node.operands
    if name == "test":
        return partial(switches.outcome, outcomes=np.asarray(node.data)), node.operands
    if name == "pow" and not last.moves.any() and np.isfinite(last.value).all():
        exponent = last.value[:1] if (last.value == last.value[0]).all() else last.value
        return partial(elementary.power, exponent=exponent[:, None]), node.operands[:1]
    if name in ("add", "sub", "mul", "div") and (quick := _with_constant(name, *node.operands)):
        return quick
    return _OPERATIONS[name], node.operands


def _with_constant(
    name: str, first: Entries, last: Entries
) -> tuple[Callable[[Enclosure], Enclosure], Sequence[Entries]] | None:
    is_reversed = last.moves.any()
    moving, fixed = (last, first) if is_reversed else (first, last)
    by, sizes = fixed.value[:, None], np.abs(fixed.value)
    if fixed.moves.any() or not (sizes < MODERATE).all():
        return None
    if name == "sub" and is_reversed:
        return lambda x: shifted(negative(x), by), [moving]
    if name in ("add", "sub"):
        return partial(shifted, by=by if name == "add" else -by), [moving]
    if (name == "div" and is_reversed) or not (sizes > 1 / MODERATE).all():
        return None
    return partial(scaled, by=by if name == "mul" else 1 / by), [moving]
