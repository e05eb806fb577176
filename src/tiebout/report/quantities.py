"""A quantity's label, unit and definition, and its values written for people."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import get_args

import numpy as np

from tiebout.errors import ModelError, unknown_choice
from tiebout.report.capitals import capital as capital
from tiebout.report.capitals import small as small
from tiebout.report.summary import QuantitySpec, Show

MINUS = "−"
_FRACTIONS = {"percent": "%", "change": "%", "points": " points", "spread": "%"}
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


@dataclass(frozen=True)
class Quantity:
    """What people call a column or a headline number, and how it is written.

    `unit` follows the number and `currency` precedes it: "−$7.59 per household a year".
    `show` is "number", "difference" (with a sign) or "count"; or, for a fraction, "percent",
    "change" (a percentage with a sign), "points" (percentage points with a sign) or "spread" (a
    standard error, as a percentage with a change's digits).
    """

    label: str
    unit: str = ""
    definition: str = ""
    show: Show = "number"
    currency: str = ""

    def __post_init__(self) -> None:
        if self.show not in get_args(Show):
            raise ModelError(unknown_choice("way to show a quantity", self.show, get_args(Show)))

    @property
    def spec(self) -> QuantitySpec:
        """The quantity as a summary holds it."""
        return {
            "label": self.label,
            "unit": self.unit,
            "definition": self.definition,
            "show": self.show,
            "currency": self.currency,
        }


def change_in(what: str, definition: str) -> Quantity:
    """A relative change from the baseline."""
    return Quantity(f"Change in {what}", definition=definition, show="change")


def is_fraction(quantity: Quantity) -> bool:
    return quantity.show in _FRACTIONS


def is_signed(quantity: Quantity) -> bool:
    return quantity.show in ("difference", "change", "points")


def error_of(quantity: Quantity) -> Quantity:
    """A quantity's standard error, which has its unit and no sign."""
    return replace(
        quantity,
        label=f"Standard error: {small(quantity.label)}",
        definition="What the errors of the parameters imply, by the delta method.",
        show="spread" if is_fraction(quantity) else "number",
    )


def in_parentheses(quantity: Quantity, error: float, digits: int | None = None) -> str:
    """A standard error as it stands under its number, or nothing if there is none."""
    return "" if math.isnan(error) else f"({written(error_of(quantity), error, digits)})"


def written(quantity: Quantity, value: object, digits: int | None = None) -> str:
    """A value without the words of its unit, as in a table's cell. `digits` fixes its decimals."""
    if not isinstance(value, float):  # floats first, since a county page writes 40,000
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, Real):
            return "n/a" if value is None else str(value)
    number = float(value)
    if not math.isfinite(number):
        return "n/a" if math.isnan(number) else "no limit"
    is_whole = isinstance(value, int) or (quantity.show == "count" and number.is_integer())
    if digits is not None and not is_whole:
        size = abs(number) * (100 if is_fraction(quantity) else 1)
        return _dressed(quantity, number, f"{size:,.{digits}f}")
    return _dressed(quantity, number, _digits(quantity, abs(number), isinstance(value, int)))


def _digits(quantity: Quantity, size: float, whole: bool) -> str:
    if quantity.show == "percent":
        return f"{100 * size:,.2f}"
    if is_fraction(quantity):
        places = 2 + (size < 1e-2) + (size < 1e-4) if size >= 5e-7 else 2
        return f"{100 * size:,.{places}f}"
    if whole or (quantity.show == "count" and size.is_integer()):
        return f"{size:,.0f}"
    for unit, word in _LARGE:
        if unit <= size < 999.9 * unit and not _scale_word(quantity):
            return f"{size / unit:.4g} {word}"
    if 1e3 <= size < 1e15:
        return f"{size:,.0f}"
    if quantity.currency and (size >= 0.1 or size < 1e-6):
        return f"{size:.2f}"
    return f"{size:.{2 if quantity.currency else 4}g}" if size >= 1e-12 else "0"


def _dressed(quantity: Quantity, number: float, digits: str) -> str:
    """Digits with their sign, currency and percent sign. What rounds to zero has no sign."""
    sign = MINUS if number < 0 else "+" * is_signed(quantity)
    sign *= bool(digits.strip("0."))
    return f"{sign}{quantity.currency}{digits}{_FRACTIONS.get(quantity.show, '')}"


def in_full(quantity: Quantity, value: object, digits: int | None = None) -> str:
    """A value with its unit: "−$7.59 per household a year"."""
    text = written(quantity, value, digits)
    return f"{text} {unit_of(quantity, value)}".strip() if re.search(r"\d", text) else text


def to_scale(quantity: Quantity, value: object) -> str:
    """A value for a sentence that has given the unit already. "thousand" is still part of it."""
    return scaled(quantity, written(quantity, value))


def scaled(quantity: Quantity, text: str) -> str:
    """A value that is written already, with the "million" that its unit may begin with."""
    return f"{text} {_scale_word(quantity)}".strip()


def _scale_word(quantity: Quantity) -> str:
    found = re.match(r"((thousand|million|billion|trillion)s?|bn|mn)\b", quantity.unit)
    return found[0] if found else ""


def unit_of(quantity: Quantity, value: object) -> str:
    """The unit, which for a count of one is singular."""
    is_one = quantity.show == "count" and value == 1
    return re.sub("s$", "", re.sub("ies$", "y", quantity.unit)) if is_one else quantity.unit


def unsigned(text: str) -> str:
    """A written value, for a sentence whose verb gives the direction."""
    return text.lstrip("+" + MINUS)


def without_points(text: str) -> str:
    """A written value, for a place whose heading says that it is in points."""
    return re.sub(" points?$", "", text)


def rounded(quantity: Quantity, value: float) -> str:
    """A round value in as few digits as it needs, for an axis or a legend."""
    size, word = abs(value) * (100 if is_fraction(quantity) else 1), ""
    for unit, name in _LARGE:
        if size >= unit:
            size, word = size / unit, f" {name}"
    digits = np.format_float_positional(size, 6, fractional=False, trim="-")
    digits = f"{size:,.0f}" if size >= 1e4 and size.is_integer() else digits  # years have no comma
    if quantity.currency and not word and re.search(r"\.\d$", digits):
        digits += "0"
    text = _dressed(quantity, value, f"{size:.3g}" if 0 < size < 1e-6 else digits + word)
    return text.removesuffix("s") if digits == "1" else text  # "1 point"


def roughly(quantity: Quantity, value: float) -> str:
    """A value to two digits, for a sentence."""
    return rounded(quantity, float(f"{value:.2g}"))


def heading_unit(quantity: Quantity) -> str:
    """The unit where no number stands beside it, and so with its currency: "€ million"."""
    return f"{quantity.currency} {quantity.unit}".strip() if quantity.unit else ""


def with_unit(quantity: Quantity) -> str:
    """A label that carries the unit, to head a column or an axis."""
    return quantity.label + (f" ({heading_unit(quantity)})" if quantity.unit else "")


def with_scale(quantity: Quantity) -> str:
    """A label for a tight place, with its unit only if that changes the size of the number."""
    return with_unit(quantity) if _scale_word(quantity) else quantity.label
