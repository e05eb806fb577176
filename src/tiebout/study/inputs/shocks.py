"""Parameters that move while the baseline stays where it is."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from tiebout.algebra import Model, Set, Symbol
from tiebout.algebra.labelled import to_array
from tiebout.errors import InputError, unknown_choice
from tiebout.study.inputs.members import find_members
from tiebout.study.parameters import read_number
from tiebout.types import Array, Labelled, Rate

# By "name" or "name[label, ...]". A key that ends in * gives a factor, and in + an amount to add.
Shocks: TypeAlias = Mapping[str, Rate | Labelled]
SWEPT = "shock:"  # before a key, where a sweep varies it

_KEY = re.compile(r"\s*(?P<name>[^\[\]]*?)\s*(?:\[(?P<labels>.*)\])?\s*(?P<sign>[*+]?)\s*")
_WORDS = {"": "at", "*": "times", "+": "plus"}


def shocked_values(model: Model, shocks: Shocks) -> dict[Symbol, Array]:
    """The new value of each symbol that `shocks` move. They apply in order."""
    moved: dict[Symbol, Array] = {}
    for key, amount in shocks.items():
        symbol, labels, sign = _read_key(model, key)
        old = moved.get(symbol, model.values[symbol])
        is_labelled = isinstance(amount, Mapping | pd.Series | pd.DataFrame | np.ndarray | list)
        size: Any = amount if is_labelled else read_number(f"The shock to {key}", amount)
        if symbol.kind == "kernel":
            if sign != "*" or labels is not None or is_labelled:
                raise InputError(f"'{symbol.name}' is a kernel. Scale it: {symbol.name}*=0.9.")
            moved[symbol] = old * size
            continue
        size = to_array(symbol.name, symbol.sets, size, {"": old, "*": 1, "+": 0}[sign])
        new = old * size if sign == "*" else old + size if sign == "+" else size
        moved[symbol] = np.where(_entries(model, symbol, labels), new, old)
    return moved


def _read_key(model: Model, key: str) -> tuple[Symbol, str | None, str]:
    if not isinstance(key, str) or (parts := _KEY.fullmatch(key)) is None:
        raise InputError(
            f"Cannot read the shock {key!r}. Write it as the text NAME or NAME[label]."
        )
    given = {each.name: each for each in model.values if each.kind != "variable"}
    if parts["name"] not in given:
        raise InputError(unknown_choice("parameter to shock", parts["name"], given))
    symbol = given[parts["name"]]
    for each in model.conditions:
        if each.variable.symbol is symbol and each.active.sum() == symbol.size:
            raise InputError(f"The model determines '{symbol.name}', so it cannot be shocked.")
    return symbol, parts["labels"], parts["sign"]


def _entries(model: Model, symbol: Symbol, labels: str | None) -> Array:
    """The mask of the entries that `labels` name. Each is a label, a group's, or : for all."""
    if labels is None:
        return np.ones(symbol.shape, bool)
    items = [labels] if len(symbol.sets) == 1 else labels.split(",")
    if len(items) != len(symbol.sets):
        names = ", ".join(each.name for each in symbol.sets) or "nothing"
        raise InputError(f"'{symbol.name}' is indexed by {names}, not by [{labels}].")
    mask = np.zeros(symbol.shape, bool)
    pairs = zip(symbol.sets, items, strict=True)
    mask[np.ix_(*(over.labels.isin(_members(model, over, item)) for over, item in pairs))] = True
    return mask


def _members(model: Model, over: Set, item: str) -> list[Hashable]:
    item = item.strip().strip("'\"")
    return list(over.labels) if item == ":" else find_members(model, over, item)


def describe_shocks(shocks: Shocks) -> str:
    """Words to end a question with, such as ", with productivity[north] times 1.1"."""
    words = []
    for key, amount in shocks.items():
        target = key.strip().rstrip("*+")
        shown = f"{_WORDS[key.strip()[len(target) :]]} {amount}"
        words.append(f"{target.strip()} {shown if np.isscalar(amount) else 'changed'}")
    return ", with " + " and ".join(words) if words else ""
