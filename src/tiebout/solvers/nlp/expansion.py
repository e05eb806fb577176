"""A small function written out entry by entry, as CasADi's expressions."""

from __future__ import annotations

from functools import partial

import casadi as ca
import numpy as np
import scipy.sparse as sp

from tiebout.algebra.linearization import Link
from tiebout.algebra.stage import BoundStage
from tiebout.algebra.system import Function
from tiebout.types import Array


def expand(function: Function, inputs: ca.SX) -> ca.SX:
    """Its outputs, at a column of expressions for its inputs."""
    lifted = np.empty(function.system.size, dtype=object)
    for k in range(inputs.numel()):
        lifted[k] = inputs[k]
    for step in function.steps:
        if isinstance(step, Link):
            operand = lifted[step.columns].reshape(step.matrix.shape[1], -1)
            lifted[step.rows] = (sp.csr_array(step.matrix).toarray() @ operand).ravel()
        else:
            for bound in step[1]:
                lifted[bound.stage.rows] = _stage(bound, lifted)
    return ca.vertcat(ca.SX(0, 1), *(e for bound in function.last for e in _stage(bound, lifted)))


def _stage(bound: BoundStage, lifted: Array) -> Array:
    tape = bound.pattern.value.given(bound.given)
    slots = list(tape.slots)
    for slot, read in zip(tape.inputs, bound.stage.reads, strict=True):
        slots[slot] = lifted[read]
    for code, target, reads in tape.steps:
        operate = np.frompyfunc(partial(_operate, code), len(reads), 1)
        slots[target] = operate(*(_boxed(slots[each]) for each in reads))
    terms = np.broadcast_to(_boxed(slots[tape.outputs[0]]), bound.pattern.shape)
    return np.asarray(terms.reshape(bound.stage.formula.size, -1).sum(1))


def _boxed(value: object) -> Array:
    """NumPy must not look inside an expression, nor hand its own functions to one."""
    if isinstance(value, ca.SX):
        box = np.empty((), dtype=object)
        box[()] = value
        return box
    return np.asarray(value, dtype=object)


def _operate(code: int, *args: ca.SX | float) -> ca.SX:
    build = ca.SX.unary if len(args) == 1 else ca.SX.binary
    return build(code, *(each if isinstance(each, ca.SX) else ca.SX(float(each)) for each in args))
