"""Between labelled pandas objects and the engine's arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from tiebout.algebra.sets import Logic, Set, entry_name, shape_of
from tiebout.algebra.tuples import Tuples
from tiebout.errors import InputError, listing, unknown_choice
from tiebout.types import Array, Value


def to_array(name: str, sets: Sequence[Set], value: Any, default: Any = None) -> Array:
    """Align `value` with `sets`. Entries that it leaves out take `default`, or are refused."""
    shape = shape_of(sets)
    if isinstance(value, Logic):
        raise InputError(
            f"'{name}' takes numbers, and got algebra. Name algebra with Model.define, take its "
            "present numbers with Model.value, or state it in a condition."
        )
    if isinstance(value, Mapping):
        value = pd.Series(dict(value), dtype=None if value else float)
    if len(sets) == 1 and isinstance(sets[0], Tuples):
        value = _on_tuples(name, sets[0], value, default)
    try:
        if isinstance(value, pd.Series | pd.DataFrame):
            array = _aligned(name, sets, value, default)
        else:
            array = np.array(value, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"'{name}' must be numeric: {error}.") from None
    if array.shape not in ((), shape):
        raise InputError(
            f"'{name}' has shape {array.shape}, but its sets need {shape}. "
            "Give one number, an array of that shape or a labelled pandas object."
        )
    array = np.full(shape, array) if array.ndim == 0 else array
    if np.isnan(array).any():
        missing = np.flatnonzero(np.isnan(array))
        shown = ", ".join(entry_name(name, sets, int(k)) for k in missing[:4])
        more = f" and {len(missing) - 4:,} more" if len(missing) > 4 else ""
        raise InputError(f"No value for {shown}{more}. Give a number for each.")
    return array


def _on_tuples(name: str, tuples: Tuples, value: Any, default: Any) -> Any:
    """Data on whole sets, at the tuples of a subset alone."""
    table = tuples.table
    places = tuple(part.positions for part in table.parts)
    if not isinstance(value, pd.Series | pd.DataFrame):
        return np.asarray(value)[places] if np.shape(value) == shape_of(table.sets) else value
    where, numbers = _located(name, table.sets, value)
    found = table.find(where, absent=-1)
    array = np.full(len(tuples), np.nan if default is None else default, dtype=float)
    array[found[found >= 0]] = numbers[found >= 0]
    return array


def _aligned(name: str, sets: Sequence[Set], value: Any, default: Any) -> Array:
    array = np.full(shape_of(sets), np.nan if default is None else default, dtype=float)
    where, numbers = _located(name, sets, value)
    array[tuple(where)] = numbers
    return array


def _located(name: str, sets: Sequence[Set], value: Any) -> tuple[list[Array], Array]:
    """For labelled numbers, their positions in each set, and the numbers."""
    frame = isinstance(value, pd.DataFrame)
    axes = [value.index, value.columns] if frame else [value.index]
    levels = [axis.get_level_values(k) for axis in axes for k in range(axis.nlevels)]
    if len(levels) != len(sets):
        wanted = ", ".join(each.name for each in sets) or "nothing"
        raise InputError(f"'{name}' is indexed by {wanted}, but its data have {len(levels)} keys.")
    for axis in axes:
        if axis.has_duplicates:
            raise InputError(f"'{name}' has {listing(axis[axis.duplicated()])} twice. Keep one.")
    names = [each.name for each in sets]
    given = [level.name for level in levels]
    # Keys that carry the sets' own names are matched by name, whatever their order.
    order = [names.index(str(n)) for n in given] if set(given) == set(names) else range(len(sets))
    where: list[Any] = [None] * len(sets)
    for k, (level, slot) in enumerate(zip(levels, order, strict=True)):
        found = locate(name, sets[slot], level)
        where[slot] = found[:, None] if frame and k < value.index.nlevels else found
    return where, value.to_numpy(dtype=float, na_value=np.nan)


def to_limits(name: str, sets: tuple[Set, ...], lower: Any, upper: Any) -> tuple[Array, Array]:
    low = to_array(f"lower bound of {name}", sets, -np.inf if lower is None else lower, -np.inf)
    high = to_array(f"upper bound of {name}", sets, np.inf if upper is None else upper, np.inf)
    if (low > high).any():
        k = int(np.argmax(low > high))
        raise InputError(
            f"{entry_name(name, sets, k)} has a lower bound of {low.flat[k]:g}, "
            f"above its upper bound of {high.flat[k]:g}. Swap or widen them."
        )
    return low, high


def locate(name: str, over: Set, labels: Any) -> Array:
    """The position in `over` of each label. Codes match as they do in files: deu is DEU."""
    index = pd.Index(labels, tupleize_cols=False)
    found: Array = over.labels.get_indexer(index)
    if (found >= 0).all():
        return found
    from tiebout.data.codes import Codes  # a model with exact labels never loads the reader

    # Rows that are merely numbered 0, 1, 2 must not pass for the codes "01" and "02".
    is_numbered = isinstance(labels, pd.RangeIndex) and labels.start == 0
    codes = Codes(() if is_numbered else over.labels)
    spellings = {label: label for label in index[found >= 0]}
    for spelling in index[found < 0].unique().tolist():
        code = codes.get(spelling)
        if code is None:
            kind = f"{over.base.name} in '{name}':"
            raise InputError(unknown_choice(kind, spelling, over.labels))
        if (other := spellings.setdefault(code, spelling)) != spelling:
            raise InputError(f"'{name}' has both {other!r} and {spelling!r}. Spell it one way.")
    meant = {spelling: code for code, spelling in spellings.items()}
    return over.labels.get_indexer(pd.Index([meant[each] for each in index], tupleize_cols=False))


def to_kernel(name: str, sets: Sequence[Set], value: Any) -> Any:
    """A dense or sparse matrix. Arrays are not copied, since kernels are large."""
    if isinstance(value, pd.Series):
        if value.index.nlevels != 2 or value.index.has_duplicates:
            raise InputError(f"Kernel '{name}' needs a Series with one row for each pair of keys.")
        if list(value.index.names) == [each.name for each in reversed(sets)]:
            value = value.swaplevel()
        pair = [locate(name, each, value.index.get_level_values(k)) for k, each in enumerate(sets)]
        value = sp.csr_array((value.to_numpy(dtype=float), tuple(pair)), shape=shape_of(sets))
    if sp.issparse(value):
        value = sp.csr_array(value, dtype=float)
    elif not (isinstance(value, np.ndarray) and value.dtype == float):
        value = to_array(name, sets, value)
    if value.shape != shape_of(sets):
        raise InputError(f"Kernel '{name}' has shape {value.shape}; it needs {shape_of(sets)}.")
    if not np.isfinite(value @ np.ones(value.shape[1])).all():  # quicker than a sum
        raise InputError(f"Kernel '{name}' has entries that are not finite. Use 0 for no link.")
    return value


def index_of(sets: Sequence[Set]) -> pd.Index:
    if len(sets) == 1:
        return sets[0].labels
    return pd.MultiIndex.from_product([each.labels for each in sets])


def to_pandas(name: str | None, sets: Sequence[Set], array: Any) -> Any:
    """A float for a scalar, else a Series with one index level for each set."""
    if not sets:
        return float(array)
    array = array.toarray() if sp.issparse(array) else array
    return pd.Series(np.array(array).ravel(), index=index_of(sets), name=name or None, copy=False)


def relative_change(new: Value, old: Value) -> Value:
    """The difference over the size of `old`, so that it has the difference's sign."""
    with np.errstate(all="ignore"):
        return (np.divide(new, old) - 1) * np.where(old < 0, -1, 1)
