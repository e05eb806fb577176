"""Text that pdflatex prints as it stands: the one escaper for tables, exhibits and equations."""

from __future__ import annotations

import re
import unicodedata

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega epsilon vartheta varpi varrho phi mu "
    "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SIGNS = "le ge ne approx equiv infty partial nabla sum prod surd in perp leftrightarrow Rightarrow"


def _commands(characters: str, names: str) -> dict[str, str]:
    return {each: f"\\{name}" for each, name in zip(characters, names.split(), strict=True)}


# What pdflatex has only in mathematics.
_MATHEMATICS = (
    _commands("αβγδεζηθικλμνξπρςστυφχψωϵϑϖϱϕµΓΔΘΛΞΠΣΥΦΨΩ", _GREEK)
    | _commands("≤≥≠≈≡∞∂∇∑∏√∈⊥↔⇒", _SIGNS)
    # Greek letters that look like Latin ones have no command.
    | {a: rf"\mathrm{{{b}}}" for a, b in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)}
    | {each: f"{{}}_{{{k}}}" for k, each in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {each: f"{{}}^{{{k}}}" for k, each in zip("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", strict=True)}
    | {"−": "-", "∆": r"\Delta", "′": "'", "⋅": r"\cdot"}
)  # fmt: skip
_RESERVED = {each: f"\\{each}" for each in "&%$#_{}"}
_IN_TEXT = str.maketrans(
    _RESERVED
    | {each: f"${command}$" for each, command in _MATHEMATICS.items()}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the line break before it.
        "[": "{[}",
        "*": "{*}",
    }
)
_IN_MATHEMATICS = (
    _RESERVED
    | {each: f"{{{command}}}" for each, command in _MATHEMATICS.items()}
    | {"\\": r"\backslash ", "^": r"\hat{}", "~": r"\sim ", " ": r"\ "}
)


def latex_text(text: object) -> str:
    """Any value as running text, or as a cell of a table."""
    escaped = _normalised(text).translate(_IN_TEXT)
    return re.sub(r"^-(?=\d)", "$-$", escaped)


def latex_math(text: object) -> str:
    """A name for use in mathematics, where an accented letter needs a box of text."""
    return "".join(
        _IN_MATHEMATICS.get(each, each if each.isascii() else rf"\mbox{{{each}}}")
        for each in _normalised(text)
    )


def _normalised(text: object) -> str:
    """With each accent joined to its letter, and every kind of space a plain one."""
    return re.sub(r"\s", " ", unicodedata.normalize("NFC", str(text)))
