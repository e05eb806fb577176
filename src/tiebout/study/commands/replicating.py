"""The command `replicate`, which finds a shipped model's paper and makes its exhibits."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

from tiebout.data import model_names
from tiebout.data.dataset import DataSource
from tiebout.errors import InputError, unknown_choice
from tiebout.study.loading import load

if TYPE_CHECKING:
    from tiebout.exhibits import Replication


def replicate(
    model: str,
    data: DataSource = None,
    *,
    only: str | Iterable[str] | None = None,
    encoding: str | None = None,
    **parameters: object,
) -> Replication:
    """The tables and figures of a shipped model's paper, ours beside the published ones.

    `only` names some exhibits, such as "Table 4". The other arguments are as for `load`.
    """
    from tiebout.exhibits import make_exhibits  # it draws, and matplotlib is slow to import

    require_paper(model)
    module = importlib.import_module(f"tiebout.studies.{model.replace('-', '_')}.exhibits")
    chosen = module.PAPER.chosen(only)
    study = load(model, data, encoding=encoding, **parameters)
    summary = study.result(study.baseline, "the paper's exhibits").summary
    changed = tuple(n for n, each in study.settings.items() if study.parameters[n] != each.default)
    return make_exhibits(module.PAPER, chosen, module.Work(study), summary, changed)


def require_paper(model: object) -> None:
    if not isinstance(model, str) or model not in model_names():
        choice = unknown_choice("model", str(model).partition("\n")[0], model_names())
        raise InputError(f"Only the shipped models follow a paper. {choice}")
