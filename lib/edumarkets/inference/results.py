"""The result that every estimator returns."""

import html
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.errors import ConvergenceError, in_range, one_of
from edumarkets.numerics.linear import inverse

LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
)


def estimate_table(estimate: pd.Series, std_error: pd.Series, level: float = 0.95) -> pd.DataFrame:
    """Estimates with their errors and normal confidence limits."""
    in_range("level", level, 0.0, 1.0)
    half = special.ndtri(0.5 + level / 2) * std_error
    columns = {"estimate": estimate, "std_error": std_error}
    return pd.DataFrame({**columns, "lower": estimate - half, "upper": estimate + half})


@dataclass(frozen=True)
class WaldTest:
    """A chi-squared test that some coefficients are all zero."""

    stat: float
    df: int

    @property
    def pval(self) -> float:
        return float(special.chdtrc(self.df, self.stat))

    def __repr__(self) -> str:
        return f"chi2({self.df}) = {self.stat:.2f}, p = {self.pval:.4f}"


@dataclass(frozen=True)
class Summary:
    """A fit's facts and coefficients, as text in a terminal and as HTML in a notebook."""

    title: str
    facts: dict[str, str]
    table: pd.DataFrame

    def __repr__(self) -> str:
        facts = [f"{name}: {value}" for name, value in self.facts.items()]
        table = self.table.to_string(float_format="{:.4g}".format)
        return "\n".join([self.title, "=" * len(self.title), *facts, "", table])

    def __call__(self) -> "Summary":
        """So that ``fit.summary()`` works too, as it does in other packages."""
        return self

    def to_latex(self, digits: int = 3) -> str:
        """The table as a LaTeX ``tabular`` for booktabs, with the facts beneath it."""
        table = self.table.rename(index=str, columns=str)
        body = table.to_latex(escape=True, na_rep="", float_format=f"{{:.{digits}f}}".format)
        span = table.shape[1] + table.index.nlevels
        lines = [f"{name}: {value}".translate(LATEX) for name, value in self.facts.items()]
        notes = "".join(f"\\multicolumn{{{span}}}{{l}}{{{line}}} \\\\\n" for line in lines)
        return body.replace("\\end{tabular}", notes + "\\end{tabular}")

    def _repr_html_(self) -> str:
        facts = "<br>".join(html.escape(f"{name}: {value}") for name, value in self.facts.items())
        table = self.table.to_html(float_format="{:.4g}".format, border=0, max_rows=24, na_rep="")
        return (
            f'<div class="exhibit tex2jax_ignore mathjax_ignore"><b>{html.escape(self.title)}</b>'
            f'<p class="note">{facts}</p><div class="scroll">{table}</div></div>'
        )


class Summarised:
    """A result with no coefficients, which prints as its summary."""

    @property
    def summary(self) -> Summary:
        raise NotImplementedError

    def to_latex(self, digits: int = 3) -> str:
        """The summary as a LaTeX table."""
        return self.summary.to_latex(digits)

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()


@dataclass(kw_only=True, repr=False)
class Estimates:
    """Coefficients with their covariance, in the manner of `linearmodels`.

    Attributes
    ----------
    params
        The estimates, by name.
    cov
        Their covariance matrix.
    nobs
        The number of observations used.
    converged
        Whether every search reached its optimum.
    dropped
        The number of rows set aside for missing values.
    notes
        Further lines for the summary.
    """

    title: str
    params: pd.Series
    cov: pd.DataFrame
    nobs: int
    converged: bool = True
    dropped: int = 0
    notes: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Estimators may pass a bare matrix.
        self.cov = pd.DataFrame(self.cov, index=self.params.index, columns=self.params.index)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors, by name."""
        with np.errstate(invalid="ignore"):
            return pd.Series(np.sqrt(np.diag(self.cov)), self.params.index, name="std_error")

    @property
    def tstats(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.std_errors).rename("tstat")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from the normal distribution."""
        return (2 * special.ndtr(-self.tstats.abs())).rename("pvalue")

    @property
    def table(self) -> pd.DataFrame:
        """Each coefficient's ``estimate``, ``std_error``, and 95% ``lower`` and ``upper`` limit."""
        return estimate_table(self.params, self.std_errors)

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each ``term``, with its error, test and limits."""
        table = estimate_table(self.params, self.std_errors, level)
        table.insert(2, "tstat", self.tstats)
        table.insert(3, "pvalue", self.pvalues)
        return table.rename_axis(["group", "term"][-table.index.nlevels :]).reset_index()

    def to_latex(self, digits: int = 3) -> str:
        """The summary as a LaTeX table."""
        return self.summary.to_latex(digits)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Normal confidence limits, ``lower`` and ``upper``."""
        return estimate_table(self.params, self.std_errors, level)[["lower", "upper"]]

    def combine(self, weights: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
        """Weighted sums of coefficients, with errors. ``weights`` has a row for each sum."""
        names = [one_of("coefficient", name, self.params.index) for name in weights.columns]
        rows = weights.fillna(0.0).to_numpy(dtype=float)
        variances = ((rows @ self.cov.loc[names, names].to_numpy()) * rows).sum(axis=1)
        sums = pd.Series(rows @ self.params[names].to_numpy(), weights.index)
        return estimate_table(sums, pd.Series(np.sqrt(variances), weights.index), level)

    def wald_test(self, names: list[str]) -> WaldTest:
        """Test that the named coefficients are all zero."""
        names = [one_of("coefficient", name, self.params.index) for name in names]
        values, cov = self.params[names].to_numpy(), self.cov.loc[names, names].to_numpy()
        return WaldTest(float(values @ inverse(cov) @ values), len(names))

    @property
    def summary(self) -> Summary:
        """The facts and coefficients, for printing or for a notebook."""
        facts = {"Observations": f"{self.nobs:,}"}
        if self.dropped:
            facts["Rows dropped for missing values"] = f"{self.dropped:,}"
        facts |= {"Converged": "yes" if self.converged else "NO", **self.notes}
        return Summary(self.title, facts, self.table.assign(pvalue=self.pvalues))

    def require_converged(self) -> None:
        """Stop, rather than report a fit that did not converge."""
        if not self.converged:
            raise ConvergenceError(f"{self.title} did not converge.")

    def __repr__(self) -> str:
        return repr(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()
