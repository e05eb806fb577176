"""A study at a glance, for the prompt and for notebooks."""

from __future__ import annotations

from html import escape

from tiebout.console import printable
from tiebout.errors import listing
from tiebout.study.calibrated import Calibrated
from tiebout.study.inputs.shocks import describe_shocks


def _facts(study: Calibrated) -> dict[str, str]:
    """What is known without solving anything."""
    regions, values = study.regions, study.parameters
    facts = {
        "Results by": f"{regions.name} ({len(regions):,}): {listing(regions.labels, 4)}",
        "Rates": listing(rate.name for rate in study.rates),
        "Parameters": listing((f"{k} = {v}" for k, v in values.items() if v is not None), 12),
        "Baseline": study.wording.baseline,
        "Shocks": describe_shocks(study.shocks).removeprefix(", with "),
    }
    if (game := vars(study).get("game")) is not None:  # some studies build theirs on first use
        facts["Game"] = repr(game).splitlines()[0].removeprefix("Game: ")
    facts["Notes"] = " ".join(study.notes)
    facts["Ask it"] = "solve, nash, network, harmonize, optimize"
    return {name: text for name, text in facts.items() if text}


def study_text(study: Calibrated) -> str:
    lines = [f"  {name}: {text}" for name, text in _facts(study).items()]
    return printable("\n".join([f"Study: {study.title}", *lines]))


def study_html(study: Calibrated) -> str:
    cell = 'style="text-align: left; vertical-align: top"'
    rows = "".join(
        f"<tr><th {cell}>{name}</th><td {cell}>{escape(text)}</td></tr>"
        for name, text in _facts(study).items()
    )
    return f"<p><strong>{escape(study.title)}</strong></p><table>{rows}</table>"
