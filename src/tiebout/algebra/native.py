"""A CasADi expression as a function of NumPy arrays, without CasADi's slow conversions."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca
import numpy as np

from tiebout.types import Array


class Native:
    """Gives the stored entries of `output`. Several threads may call it at once."""

    def __init__(self, inputs: Sequence[ca.SX | ca.MX], output: ca.SX | ca.MX) -> None:
        self._function = ca.Function("native", list(inputs), [output])
        self._idle: list[_Workspace] = []

    def __deepcopy__(self, memo: object) -> Native:
        return self  # it holds no values, and CasADi's buffers cannot be copied

    def __getstate__(self) -> dict[str, object]:
        return {"_function": self._function, "_idle": []}

    def __call__(self, *arguments: Array | float) -> Array:
        try:
            space = self._idle.pop()
        except IndexError:
            space = _Workspace(self._function)
        for array, argument in zip(space.inputs, arguments, strict=True):
            array[:] = argument
        space.run()
        result = space.output.copy()
        self._idle.append(space)
        return result


class _Workspace:
    """The memory in which one call at a time runs."""

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self.run = function.buffer()
        self.inputs = [np.zeros(function.nnz_in(k)) for k in range(function.n_in())]
        self.output = np.zeros(function.nnz_out(0))
        for k, array in enumerate(self.inputs):
            if array.size:
                self._buffer.set_arg(k, array.data)
        if self.output.size:
            self._buffer.set_res(0, self.output.data)
