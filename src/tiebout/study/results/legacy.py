"""Lends today's words to a shipped model's result that was saved without any."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from tiebout.data import model_names

if TYPE_CHECKING:
    from tiebout.study.results.result import Result


def worded(result: Result) -> Result:
    """The result, or a copy whose summary has its model's labels, nouns and shapes."""
    summary = result.summary
    if "quantities" in summary or summary["model"] not in model_names():
        return result
    from tiebout.study.loading import study_class  # it imports results

    study = study_class(summary["model"])
    if study.title != summary["title"]:  # a script that took a shipped model's name
        return result
    lent = summary.copy()
    study.wording.write_into(lent)
    lent["baseline"] = summary.get("baseline", "the study's baseline")
    lent["shapes"] = study.shapes
    lent.setdefault("outcome", study.outcome)
    return replace(result, summary=lent)
