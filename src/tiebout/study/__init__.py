"""Studies: a model with its data, the commands on it, and their results."""

from tiebout.report.summary import Summary
from tiebout.study.commands.comparing import compare
from tiebout.study.commands.replicating import replicate
from tiebout.study.inputs.requests import describe_bands
from tiebout.study.loading import load
from tiebout.study.parameters import Parameter, read_number
from tiebout.study.results.result import Chart, Result, open_result
from tiebout.study.results.wording import Quantity, Wording, change_in
from tiebout.study.study import Study
from tiebout.study.sweep.runner import sweep

__all__ = [
    "Chart",
    "Parameter",
    "Quantity",
    "Result",
    "Study",
    "Summary",
    "Wording",
    "change_in",
    "compare",
    "describe_bands",
    "load",
    "open_result",
    "read_number",
    "replicate",
    "sweep",
]
