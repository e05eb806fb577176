"""The flags --error and --estimates: which parameters are uncertain, and by how much."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from tiebout.data.remarks import remark
from tiebout.errors import InputError, listing
from tiebout.inference import open_fit
from tiebout.inference.uncertainty import Uncertain, uncertain
from tiebout.study.parameters import Parameter, present_values, read_number


def read_errors(
    settings: Mapping[str, Parameter],
    given: Mapping[str, str],
    errors: Mapping[str, str],
    estimates: str | None,
) -> Uncertain | None:
    """Values are those `given` with --set, or else the fit's, or else the defaults."""
    sizes = {name: read_number(f"The error of {name}", text) for name, text in errors.items()}
    if estimates is None:
        return uncertain(present_values(settings, given, sizes), sizes) if sizes else None
    fit = open_fit(estimates)
    if twice := [name for name in sizes if name in fit.parameters]:
        raise InputError(f"--estimates gives {listing(twice)} an error already. Drop its --error.")
    if overruled := [name for name in given if name in fit.parameters]:
        remark(f"--set replaces the estimate of {listing(overruled)}, whose error stays.")
    values = present_values(settings, {**fit.parameters, **given}, sizes)
    blocks = [fit.covariance, *([uncertain(values, sizes).covariance] if sizes else [])]
    names = [name for block in blocks for name in block.index]
    padded = (block.reindex(columns=names, fill_value=0.0) for block in blocks)
    return uncertain(values, pd.concat(padded))
