"""Results that release 0.1.0 saved without labels or units get those of their model."""

from __future__ import annotations

from tiebout.data import model_names
from tiebout.report.summary import Summary
from tiebout.study.shipped import shipped_study


def with_labels(summary: Summary) -> Summary:
    """The summary itself, or a copy that has its model's labels, nouns and shapes."""
    if "quantities" in summary or summary["model"] not in model_names():
        return summary
    study = shipped_study(summary["model"])
    if study.title != summary["title"]:  # a script that took a shipped model's name
        return summary
    labelled = summary.copy()
    study.wording.write_into(labelled)
    labelled["baseline"] = summary.get("baseline", "the study's baseline")
    labelled["shapes"] = study.shapes
    labelled.setdefault("outcome", study.outcome)
    return labelled
