"""Standard errors of anything that depends on estimates: by the delta method, or by joint draws."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from tiebout.algebra.calls import usage
from tiebout.console import printable
from tiebout.errors import InputError, NotSolved, TieboutWarning, listing
from tiebout.inference.uncertainty import Errors, Estimates, Uncertain, uncertain
from tiebout.progress import logger
from tiebout.types import Array, Value

Answer = Callable[[dict[str, float]], Value]  # from the parameters' values, by name
_Numbers = Callable[[pd.Series], Array]

# In standard errors. A difference then misses a 400th of the curvature that the delta method
# ignores anyway, and the solver's noise grows only 200 times.
_STEP = 1 / 200
_LEAST_STEP = 1e-6  # relative to the parameter
_KINK = 0.2  # the gap between the slopes on two sides, relative to the steepest of any parameter
_NOISE = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class Spread:
    """An answer at the estimates, with its standard error. Both have the answer's own shape.

    By the delta method, `slopes` has the derivative of each entry in each parameter. By draws,
    `draws` has the answer for each one that solved, and `failed` counts the others.
    """

    value: Value
    error: Value
    slopes: pd.DataFrame | None = None
    draws: pd.DataFrame | None = None
    failed: int = 0

    def interval(self, level: float = 0.95) -> tuple[Value, Value]:
        """The lower and the upper end: of a normal law, or of the central share of the draws."""
        if not 0 < level < 1:
            raise InputError(f"The level is {level}. Give a share between 0 and 1, such as 0.95.")
        if self.draws is None:
            reach = normal_reach(level) * self.error
            return self.value - reach, self.value + reach
        low, high = np.quantile(self.draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return _shaped_as(self.value, low), _shaped_as(self.value, high)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each entry: its value, its error and the ends of its 95% interval."""
        columns = np.column_stack(list(map(np.ravel, (self.value, self.error, *self.interval()))))
        return pd.DataFrame(columns, _entries(self.value), ["value", "error", "lower", "upper"])

    def _headline(self) -> str:
        how = "the delta method" if self.draws is None else f"{len(self.draws):,} joint draws"
        return f"Standard errors and 95% intervals, by {how}"

    def __repr__(self) -> str:
        return printable(f"{self._headline()}\n{self.table!r}")

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self.table.to_html(max_rows=20)}"


@usage('propagate(lambda values: game.nash(changes=values)["tax"], fit)')
def propagate(
    answer: Answer,
    estimates: Estimates | Mapping[str, float] | pd.Series,
    errors: Errors | None = None,
    *,
    draws: int | pd.DataFrame | None = None,
    seed: int = 0,
) -> Spread:
    """The standard error of `answer(values)`: a number, or an array, table or dictionary of them.

    `estimates` is a `Fit`, or values by name with their `errors`: standard errors by name, or a
    covariance table. The default is the delta method, which solves twice more for each parameter.
    `draws` is a number of seeded normal draws, or a table of your own, as from a bootstrap.
    """
    if not callable(answer):
        raise InputError("propagate takes a function of the parameters' values, and then a fit.")
    given = estimates.parameters if isinstance(estimates, Estimates) else estimates
    if not isinstance(given, Mapping | pd.Series):
        raise InputError('The estimates are a fit, or values by name, as in {"sigma": 5}.')
    if isinstance(draws, pd.DataFrame):
        law = uncertain(given, draws.cov())  # which checks the names
    elif errors is not None:
        law = uncertain(given, errors)
    elif isinstance(estimates, Estimates):
        law = uncertain(given, estimates.covariance)
    else:
        raise InputError('These values have no errors. Give them next, as in {"sigma": 0.3}.')
    value = _numeric(answer(dict(given.items())))

    def numbers(point: pd.Series) -> Array:
        return _flat_as(value, _numeric(answer({**dict(given.items()), **point.to_dict()})))

    if draws is None:
        found = differences(numbers, law, np.ravel(value))
        if len(kinked := law.parameters.index[found.is_kinked.any(axis=0)]):
            warnings.warn(kink_warning("The answer", kinked), TieboutWarning, stacklevel=3)
        slopes = pd.DataFrame(found.slopes, _entries(value), law.parameters.index)
        return Spread(value, _shaped_as(value, delta_errors(found.slopes, law)), slopes)
    points = (
        draws[law.parameters.index] if isinstance(draws, pd.DataFrame) else law.draws(draws, seed)
    )
    return _by_draws(numbers, value, points)


def normal_reach(level: float = 0.95) -> float:
    """How many standard errors an interval reaches to each side."""
    return NormalDist().inv_cdf((1 + level) / 2)


def delta_errors(slopes: Array, law: Uncertain) -> Array:
    """The standard error of each row of `slopes`."""
    variances = (slopes @ law.covariance.to_numpy() * slopes).sum(axis=1)
    return np.asarray(np.sqrt(variances.clip(0)))


def kink_warning(what: str, parameters: pd.Index) -> str:
    return (
        f"{what} has a kink, a jump or a turning point in {listing(parameters)} at the estimates, "
        "where the delta method does not hold. The steeper side is used. Joint draws do better."
    )


@dataclass(frozen=True)
class Differences:
    """For each entry and parameter: the slope, and whether its two sides disagree."""

    slopes: Array
    is_kinked: Array


def differences(
    numbers: _Numbers, law: Uncertain, centre: Array, both_sides: bool = True
) -> Differences:
    """Slopes by solving again, on both sides of each parameter if both are allowed."""
    errors, sides = law.errors, np.zeros((2, len(centre), len(law.parameters)))
    steps = np.maximum(_STEP * errors, _LEAST_STEP * law.parameters.abs()).to_numpy()
    for k in np.flatnonzero(errors):
        name, found, failure = errors.index[k], [], None
        logger.info(f"solving again at another {name}, for its error")
        for step in (steps[k], -steps[k]):
            try:
                moved = numbers(law.parameters + step * (errors.index == name))
                found.append((moved - centre) / step)
            except (InputError, NotSolved) as error:  # the parameter may be at its limit
                failure = error
            if found and not both_sides:
                break
        if not found:
            kind = InputError if isinstance(failure, InputError) else NotSolved
            raise kind(f"There is no answer on either side of {name}'s value. {failure}")
        sides[:, :, k] = found[0], found[-1]
    above, below = sides
    steeper, gaps = np.where(np.abs(above) > np.abs(below), above, below), np.abs(above - below)
    largest = np.abs(steeper * errors.to_numpy()).max(axis=1, keepdims=True)
    is_kinked = gaps * errors.to_numpy() > _KINK * largest
    is_kinked &= gaps * steps > _NOISE * np.maximum(np.abs(centre), 1)[:, None]
    return Differences(np.where(is_kinked, steeper, (above + below) / 2), is_kinked)


def _by_draws(numbers: _Numbers, value: Value, points: pd.DataFrame) -> Spread:
    solved, failures = {}, []
    for k, (_, point) in enumerate(points.iterrows(), start=1):
        logger.info(f"draw {k} of {len(points)}")
        try:
            solved[k] = numbers(point)
        except (InputError, NotSolved) as error:
            failures.append(error)
    why = f" The first failure: {failures[0]}" if failures else ""
    if len(solved) < 2:
        raise NotSolved(f"An error needs two draws with an answer, and there are fewer.{why}")
    if failures:
        message = f"{len(failures):,} of {len(points):,} draws have no answer, and are left out."
        warnings.warn(message + why, TieboutWarning, stacklevel=4)
    draws = pd.DataFrame(list(solved.values()), pd.Index(solved, name="draw"), _entries(value))
    deviation = _shaped_as(value, draws.to_numpy().std(axis=0, ddof=1))
    return Spread(value, deviation, None, draws, len(failures))


def _numeric(answer: Value) -> Value:
    """A float, an array, a Series or a DataFrame."""
    try:
        if isinstance(answer, Mapping):
            return pd.Series(
                {k: v for k, v in answer.items() if not isinstance(v, str)}, dtype=float
            )
        if isinstance(answer, pd.Series | pd.DataFrame):
            return answer.astype(float)
        if isinstance(answer, list | tuple | np.ndarray):
            return np.array(answer, dtype=float)
        return float(answer)
    except (TypeError, ValueError):
        raise InputError(
            f"The function gave a {type(answer).__name__} that is not all numbers. Return numbers, "
            'such as solution["tax"] or result.aggregates.'
        ) from None


def _entries(value: Value) -> pd.Index:
    if isinstance(value, pd.DataFrame):
        return pd.Index([(row, column) for row in value.index for column in value.columns])
    return value.index if isinstance(value, pd.Series) else pd.RangeIndex(np.size(value))


def _flat_as(value: Value, other: Value) -> Array:
    """`other`, in the order of `value`'s entries."""
    if isinstance(value, pd.Series | pd.DataFrame) and type(other) is type(value):
        other = other.reindex_like(value)
    if np.shape(other) != np.shape(value):
        raise InputError("The function's answer changes its shape with the parameters.")
    return np.ravel(other)


def _shaped_as(value: Value, flat: Array) -> Value:
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(flat.reshape(value.shape), value.index, value.columns)
    if isinstance(value, pd.Series):
        return pd.Series(flat, value.index, name=value.name)
    return flat.reshape(value.shape) if isinstance(value, np.ndarray) else float(flat[0])
