"""Regions and groups, by the names that users give them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from tiebout.algebra import Map, Model, Set
from tiebout.algebra.subsets import Subset
from tiebout.data.codes import Codes
from tiebout.errors import InputError, unknown_choice


def find_group(model: Model, by: Map | str) -> Map:
    """A map by its own name, or by that of its target."""
    maps = {n: each for n, each in model.names.items() if isinstance(each, Map)}
    maps |= {each.target.name: each for each in maps.values() if each.target.name not in maps}
    if not isinstance(by, Map) and by not in maps:
        raise InputError(unknown_choice("grouping", by, maps))
    return by if isinstance(by, Map) else maps[by]


def find_members(model: Model, over: Set, names: Iterable[Hashable]) -> list[Hashable]:
    """Members of a set by label, or by the name of a group or a subset that they belong to."""
    players, members = over.labels, []
    known: dict[str, list[Any]] = {}
    for each in model.names.values():
        if isinstance(each, Map) and each.source.base is over.base:
            known |= {
                str(g): list(players[each.positions == k]) for k, g in enumerate(each.target.labels)
            }
        elif isinstance(each, Subset) and [s.base for s in each.sets] == [over.base]:
            known[each.name] = list(each.tuples.labels)
    known |= {str(label): [label] for label in players}
    codes = Codes(known)
    for name in [names] if isinstance(names, str) else names:
        members += known[codes.find(name, "region or group")]
    return list(dict.fromkeys(members))
