"""Derivatives in a parameter where some data are zero, such as the flow on a closed route.

The chain rule multiplies such a zero by the infinite slope of a logarithm or a root. The term is
zero whatever the parameter, and so its derivative is zero too.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from tiebout.algebra.tape import Tape

STEEPEST = 1e30  # stands for an infinite slope, which a product with zero would make NaN
_MAY_BE_INFINITE = {ca.OP_POW, ca.OP_CONSTPOW, ca.OP_SQRT, ca.OP_LOG}


def with_absorbing_zeros(inputs: Sequence[ca.SX], tape: Tape) -> Tape:
    """The same tape, but zero times or over anything is zero, and no output is infinite."""
    if _MAY_BE_INFINITE.isdisjoint(code for code, _, _ in tape.steps):
        return tape
    work = [*inputs, *(None if c is None else ca.SX(c) for c in tape.slots[len(inputs) :])]
    for code, target, reads in tape.steps:
        args = [work[each] for each in reads]
        value = (ca.SX.unary if len(args) == 1 else ca.SX.binary)(code, *args)
        for factor in args if code == ca.OP_MUL else args[:1] if code == ca.OP_DIV else ():
            value = _only_if(factor, value)
        work[target] = value
    return Tape(inputs, [_finite(work[each]) for each in tape.outputs])


def _only_if(test: ca.SX, value: ca.SX) -> ca.SX:
    return ca.SX.binary(ca.OP_IF_ELSE_ZERO, test, value)


def _finite(value: ca.SX) -> ca.SX:
    return ca.if_else(ca.fabs(value) == ca.inf, ca.sign(value) * STEEPEST, value)
