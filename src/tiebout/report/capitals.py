"""A label at the start of a sentence, and in the middle of one."""

from __future__ import annotations

import re
import unicodedata
from functools import cache

import pandas as pd

from tiebout.data.dataset import BUNDLED

# Beside places, the proper names that begin labels in this field.
_NAMES = """
    Allen Armington Arrow Atkinson Baumol Bertrand Beveridge Clarke Coase Cobb Cournot Diamond Dixit
    Edgeworth Engel Euler Fisher Fréchet Frisch Gini Harberger Herfindahl Hicks Hotelling Kaldor
    Keynes Krugman Laffer Lagrange Laspeyres Leontief Lerner Lindahl Lorenz Marshall Melitz Mirrlees
    Nash Oates Okun Paasche Pareto Phillips Pigou Ramsey Roback Robin Rosen Samuelson Shapley
    Slutsky Solow Stackelberg Taylor Theil Tiebout Tobin Törnqvist Vickrey Walras
    Medicaid Medicare
    British Danish Dutch English Finnish Flemish French Greek Irish Nordic Polish Scottish Spanish
    Swedish Swiss Thai Turkish Welsh Czech German Chinese Japanese Portuguese Vietnamese Taiwanese
    African American Mexican Chilean European Korean Europe Africa Asia America Britain England
"""
# Adjectives in -ian come from names, as Pigouvian and Canadian do, but for these.
_COMMON = r"(Med|Civil|Pedestr|Agrar|Guard|Physic|\w+tar)ian"


@cache
def _proper_names() -> tuple[str, ...]:
    files = (BUNDLED / "shapes" / f"{kind}.csv.gz" for kind in ("world", "states", "brazil"))
    places = (name for file in files for name in pd.read_csv(file, usecols=["name"])["name"])
    return (*_NAMES.split(), *(name.partition(",")[0] for name in places))


@cache
def _keeps_its_capital(label: str) -> bool:
    word = re.split(r"[\s'’-]", label)[0]
    if len(word) == 1:  # a symbol, as in "Q ratio"
        return word != "A"
    if any(each.isupper() for each in word[1:]):  # GDP, R&D, McFadden
        return True
    if word.endswith("ian"):
        return not re.fullmatch(_COMMON, word)
    return any(
        label.startswith(name) and not label[len(name) :][:1].isalpha() for name in _proper_names()
    )


def _is_a_symbol(text: str) -> bool:
    """Whether text begins with a Greek letter that stands alone, so that its case has a meaning."""
    return "GREEK" in unicodedata.name(text[0], "") and (
        "GREEK" not in unicodedata.name(text[1:2] or " ", "")
    )


def capital(text: str) -> str:
    """Text for the start of a sentence or a heading."""
    return text if not text or _is_a_symbol(text) else text[0].upper() + text[1:]


def small(label: str) -> str:
    """A label for the middle of a sentence. Acronyms, symbols and proper names keep capitals."""
    if not label[:1].isupper() or _is_a_symbol(label) or _keeps_its_capital(label):
        return label
    return label[0].lower() + label[1:]
