"""Estimates with their errors: as a table, as LaTeX, and as a file."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tiebout.algebra.calls import usage, with_usage
from tiebout.console import printable
from tiebout.data.paths import path_of
from tiebout.data.saving import write_file
from tiebout.errors import InputError
from tiebout.inference.propagate import normal_reach
from tiebout.latex import latex_text

_KIND, _FORMAT = "tiebout fit", 1
_TABLES = ("covariance", "sensitivity", "moments", "starts")
_FACTS = ("method", "j_statistic", "observations", "clusters", "notes")


@with_usage
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimated `parameters`, which serve as `changes`, and their `covariance`.

    `moments` has each moment in the data and in the model. `sensitivity` is the derivative of each
    estimate in each moment's data (Andrews, Gentzkow and Shapiro, 2017); under GMM, in a shift of
    the moment's mean. `starts` has the estimates and the objective that each start led to.
    """

    method: str
    parameters: pd.Series
    covariance: pd.DataFrame
    sensitivity: pd.DataFrame
    moments: pd.DataFrame
    j_statistic: float
    starts: pd.DataFrame
    observations: int | None = None
    clusters: int | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def errors(self) -> pd.Series:
        variances = np.diag(self.covariance).clip(0)
        return pd.Series(np.sqrt(variances), self.parameters.index, name="standard_error")

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.moments) - len(self.parameters)

    @property
    def p_value(self) -> float:
        """Of the J test that all moments hold. NaN if there are no more than parameters."""
        from scipy.special import chdtrc

        spare = self.degrees_of_freedom
        return float(chdtrc(spare, self.j_statistic)) if spare else np.nan

    @property
    def table(self) -> pd.DataFrame:
        """Each estimate, its standard error, and the ends of its 95% interval."""
        reach, estimates = normal_reach() * self.errors, self.parameters
        columns = {"estimate": estimates, "standard_error": self.errors}
        return pd.DataFrame(columns | {"lower": estimates - reach, "upper": estimates + reach})

    def _facts(self, digits: int) -> dict[str, str]:
        counts = {"Moments": len(self.moments), "Observations": self.observations}
        facts = {k: f"{n:,}" for k, n in (counts | {"Clusters": self.clusters}).items() if n}
        if not np.isnan(self.p_value):
            facts["J statistic"] = f"{self.j_statistic:.{digits}f}"
            facts["p-value"] = f"{self.p_value:.{digits}f}"
        return facts

    def _footer(self) -> list[str]:
        facts = ". ".join(f"{name}: {value}" for name, value in self._facts(3).items())
        return [f"{facts}.", *(f"Note: {note}" for note in self.notes)]

    def __repr__(self) -> str:
        return printable(
            "\n".join([f"Estimates by {self.method}", repr(self.table), *self._footer()])
        )

    def _repr_html_(self) -> str:
        import html

        lines = [f"Estimates by {self.method}", *self._footer()]
        first, *rest = (f"<p>{html.escape(line)}</p>" for line in lines)
        return first + self.table.to_html(max_rows=40) + "".join(rest)

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        digits: int = 3,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        r"""The table, with errors under their estimates. It needs \usepackage{booktabs}."""

        def row(*cells: str) -> str:
            return " & ".join(map(latex_text, cells)) + r" \\"

        lines = [r"\begin{tabular}{lr}", r"\toprule", row("", "Estimate"), r"\midrule"]
        for name, value, error in self.table.iloc[:, :2].itertuples():
            lines.append(row(name, f"{value:.{digits}f}"))
            lines += [] if np.isnan(error) else [row("", f"({error:.{digits}f})")]
        lines += [r"\midrule", *(row(*each) for each in self._facts(digits).items())]
        lines += [r"\bottomrule", r"\end{tabular}"]
        if caption or label:
            named = [
                rf"\caption{{{latex_text(caption or '')}}}",
                *[rf"\label{{{label}}}"] * bool(label),
            ]
            lines = [r"\begin{table}", r"\centering", *named, *lines, r"\end{table}"]
        text = "\n".join(lines) + "\n"
        if path is not None:
            write_file(path, text, replace=True)
        return text

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one JSON file, which `open_fit` and `--estimates` read. It replaces only a fit."""
        stored = {"kind": _KIND, "format": _FORMAT, "parameters": self.parameters.to_dict()}
        stored |= {name: getattr(self, name) for name in _FACTS}
        for name in _TABLES:
            table = getattr(self, name).astype(object)
            stored[name] = table.where(table.notna(), None).to_dict("split")
        stored["j_statistic"] = None if np.isnan(self.j_statistic) else self.j_statistic
        try:
            is_a_fit = bool(open_fit(path))
        except InputError:
            is_a_fit = False
        write_file(path, json.dumps(stored, indent=1) + "\n", replace=is_a_fit)


@usage()
def open_fit(path: str | os.PathLike[str]) -> Fit:
    """A fit that `Fit.save` wrote."""
    file = path_of(path)
    try:
        stored = json.loads(file.read_bytes())
        is_known = (stored["kind"], stored["format"]) == (_KIND, _FORMAT)
        parts = {name: stored[name] for name in _FACTS}
        parts |= {name: pd.DataFrame(**stored[name], dtype=float) for name in _TABLES}
        parts["j_statistic"] = np.nan if parts["j_statistic"] is None else parts["j_statistic"]
        fit = Fit(parameters=pd.Series(stored["parameters"], dtype=float, name="estimate"), **parts)
    except OSError as error:
        raise InputError(f"Cannot read the fit {file}: {error.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError):
        is_known = False
    if not is_known:
        raise InputError(
            f"{file} is not a fit that this version can read. Write one with Fit.save."
        )
    return fit
