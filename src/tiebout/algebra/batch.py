"""A function at many inputs at once, so that NumPy's overhead is paid once for all of them.

All formulas become one list of instructions, in which a term that several of them share is
computed once. A solver that varies only some inputs repeats only the instructions that follow them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from tiebout.algebra.linearization import Link, chunks
from tiebout.algebra.pattern import contract
from tiebout.algebra.stage import BoundStage
from tiebout.algebra.system import Function
from tiebout.algebra.tape import _NUMPY
from tiebout.types import Array

_CACHE_SIZED = 1e5  # entries in the widest term of one block of inputs
_BESIDE_KERNELS = 64  # points that share one pass over a kernel, at least
_NARROW = 10  # points for each entry of the lifted vector
_LIFTED = 0  # the slot with a row for each point: its lifted vector, and then its outputs

# What a block of points keeps between evaluations, by slot. Each array has a row for each point.
Prepared = dict[int, Array]


class _Instruction(NamedTuple):
    run: Callable[..., Array | None]
    target: int
    reads: Sequence[int]


class Batch:
    """`varying` are the inputs that `evaluate` may change after `prepare` has seen the rest."""

    def __init__(self, function: Function, varying: Array | None = None) -> None:
        self.system = system = function.system
        widest = max(_term_sizes(function), default=1)
        has_kernel = any(isinstance(step, Link) and step.is_kernel for step in function.steps)
        self._block = max(_CACHE_SIZED // max(widest, 1), _BESIDE_KERNELS if has_kernel else 1)
        self._varying = np.empty(0, dtype=int) if varying is None else varying
        self._varies = np.zeros(system.size + system.n_outputs, dtype=bool)
        self._varies[self._varying] = True
        self._constants: list[Array | None] = [None]
        self._slots: dict[Hashable, int] = {}
        self._late: set[int] = set()
        self._program: list[_Instruction] = []
        with np.errstate(all="ignore"):
            for step in function.steps:
                if isinstance(step, Link):
                    self._add_link(step)
                else:
                    for bound in step[1]:
                        self._add_stage(bound, 0)
            for bound in function.last:
                self._add_stage(bound, system.size)
        early = [each for each in self._program if each.target not in self._late]
        late = [each for each in self._program if each.target in self._late]
        read_late = {slot for each in late for slot in each.reads} | {_LIFTED}
        self._kept = [slot for slot in read_late - self._late if self._constants[slot] is None]
        self._first, self._again = _freeing(early, self._kept), _freeing(late, self._kept)

    def blocks(self, count: int) -> list[slice]:
        """Groups of points that are best evaluated together."""
        return chunks(count, 1, self._block)

    def outputs(self, inputs: Array) -> Array:
        """One row of outputs for each row of `inputs`."""
        outputs = np.empty((len(inputs), self.system.n_outputs))
        for part in self.blocks(len(inputs)):
            outputs[part] = self.evaluate(self.prepare(inputs[part]), inputs[part, self._varying])
        return outputs

    def prepare(self, inputs: Array) -> Prepared:
        """Compute all that the varying inputs do not touch, at each row of `inputs`."""
        # NumPy is quick along a long contiguous axis, so many narrow points go side by side.
        is_narrow = len(inputs) > _NARROW * len(self._varies)
        lifted = np.empty((len(inputs), len(self._varies)), order="F" if is_narrow else "C")
        lifted[:, : self.system.n_inputs] = inputs
        work = self._run(self._first, {_LIFTED: lifted})
        return {slot: np.asarray(work[slot]) for slot in self._kept}

    def evaluate(self, prepared: Prepared, varying: Array) -> Array:
        """The outputs at these values of the varying inputs. The next call overwrites them."""
        lifted = prepared[_LIFTED]
        lifted[:, self._varying] = varying
        self._run(self._again, prepared)
        return lifted[:, self.system.size :]

    def _run(
        self, program: list[tuple[_Instruction, list[int]]], given: Prepared
    ) -> list[Array | None]:
        work = self._constants.copy()
        for slot, value in given.items():
            work[slot] = value
        with np.errstate(all="ignore"):
            for (run, target, reads), spent in program:
                work[target] = run(*[work[slot] for slot in reads])
                for slot in spent:
                    work[slot] = None
        return work

    def _constant(self, value: Array) -> int:
        value = np.asarray(value)
        key = "constant", value.dtype, value.shape, value.tobytes()
        if key not in self._slots:
            self._slots[key] = len(self._constants)
            self._constants.append(value)
        return self._slots[key]

    def _add(
        self, key: Hashable, run: Callable[..., Array | None], reads: Sequence[int], is_late: bool
    ) -> int:
        """The slot of an instruction's result. It is added unless one with this `key` was."""
        if key not in self._slots:
            self._slots[key] = target = len(self._constants)
            self._constants.append(None)
            self._program.append(_Instruction(run, target, reads))
            if is_late:
                self._late.add(target)
        return self._slots[key]

    def _add_link(self, link: Link) -> None:
        self._varies[link.rows] = is_late = bool(self._varies[link.columns].any())
        self._add(("link", link.rows.start), partial(_apply, link), [_LIFTED], is_late)

    def _add_stage(self, bound: BoundStage, offset: int) -> None:
        tape, reads = bound.pattern.value, iter(bound.stage.reads)
        slots = [self._leaf(next(reads)) if g is None else self._constant(g) for g in bound.given]
        slots += [-1 if c is None else self._constant(c) for c in tape.slots[len(slots) :]]
        for code, target, arguments in tape.steps:
            args = [slots[each] for each in arguments]
            known = [self._constants[each] for each in args]
            if all(each is not None for each in known):
                slots[target] = self._constant(_NUMPY[code](*known))
            else:
                is_late = not self._late.isdisjoint(args)
                slots[target] = self._add((code, *args), _NUMPY[code], args, is_late)
        terms, own = slots[tape.outputs[0]], bound.stage.rows
        rows = slice(offset + own.start, offset + own.stop)
        self._varies[rows] = is_late = terms in self._late
        store = partial(_store, rows, bound.pattern.shape)
        self._add(("store", rows.start, rows.stop), store, [_LIFTED, terms], is_late)

    def _leaf(self, read: Array) -> int:
        key, take = ("leaf", read.shape, read.tobytes()), partial(_take, read)
        return self._add(key, take, [_LIFTED], bool(self._varies[read].any()))


def _freeing(program: list[_Instruction], kept: list[int]) -> list[tuple[_Instruction, list[int]]]:
    """Each instruction with the slots that it is the last to read, which frees the cache."""
    needed, steps = set(kept), []
    for each in reversed(program):
        steps.append((each, [slot for slot in each.reads if slot not in needed]))
        needed.update(each.reads)
    return steps[::-1]


def _take(read: Array, lifted: Array) -> Array:
    if lifted.flags.c_contiguous:
        return lifted.take(read, axis=1)
    return np.moveaxis(lifted.T.take(read, axis=0), -1, 0)


def _apply(link: Link, lifted: Array) -> None:
    lifted[:, link.rows] = contract(link.matrix, lifted[:, link.columns].T).T


def _store(rows: slice, shape: tuple[int, ...], lifted: Array, terms: Array) -> None:
    if rows.stop == rows.start:
        return
    if np.shape(terms) != (len(lifted), *shape):
        terms = np.broadcast_to(terms, (len(lifted), *shape))
    terms = terms.reshape(len(lifted), rows.stop - rows.start, -1)
    lifted[:, rows] = terms[:, :, 0] if terms.shape[2] == 1 else np.einsum("kes->ke", terms)


def work_of(function: Function) -> int:
    """About how many terms one evaluation computes."""
    kernels = sum(step.matrix.size for step in function.steps if isinstance(step, Link))
    return int(sum(_term_sizes(function)) + kernels // 20)


def _term_sizes(function: Function) -> list[int]:
    inner = [bound for step in function.steps if not isinstance(step, Link) for bound in step[1]]
    return [math.prod(bound.pattern.shape) for bound in [*inner, *function.last]]
